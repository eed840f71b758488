"""Cells of the outcome, made from the sample so that heaps, zeros and top codes stay whole."""

import numpy as np
from scipy.special import ndtr

from smallarea.core.arrays import Floats
from smallarea.core.distributions import Grid

CUTS = ndtr(np.linspace(-4.2, 4.2, 141))
"""Shares of the population. A cell holds at most 2.4% of it, and the outermost one row in 75,000."""
HEAP_SHARE, HEAP_ROWS = 0.01, 4
"""A value that so much of the population and so many rows have is taken to be one that others have exactly."""


def outcome_grid(y: Floats, weight: Floats, line: float | None) -> tuple[Grid, Floats]:
    """And each cell's share of the weight."""
    values, which, rows = np.unique(y, return_inverse=True, return_counts=True)
    share = np.bincount(which, weight) / weight.sum()
    heap = (share >= HEAP_SHARE) & (rows >= HEAP_ROWS)
    begins = heap | np.append(True, heap[:-1])
    begins[np.minimum(np.searchsorted(np.cumsum(share) - share / 2, CUTS), len(values) - 1)] = True
    # The boundary between a value and the one before: half way, unless the line or a heap is there.
    boundary = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    if line is not None and 0 < (at := int(np.searchsorted(values, line))) < len(values):
        begins[at], boundary[at] = True, line
    first = np.flatnonzero(begins)
    cell_share = np.add.reduceat(share, first)
    last = np.append(first[1:], len(values))
    mean = np.clip(np.add.reduceat(share * values, first) / cell_share, values[first], values[last - 1])
    low, high = (np.where(heap[first], mean, boundary[end]) for end in (first, last))
    return Grid(low, high, mean), cell_share
