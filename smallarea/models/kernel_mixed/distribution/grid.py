"""Cells of the outcome, made from the sample so that heaps, zeros and top codes stay whole."""

import numpy as np
from scipy.special import ndtr

from smallarea.core.arrays import Floats
from smallarea.core.distributions import Grid

CUTS = ndtr(np.linspace(-4.2, 4.2, 141))
"""Shares of the population. A cell holds at most 2.4% of it, and the outermost one row in 75,000."""
HEAP_SHARE, HEAP_ROWS = 0.01, 4
"""A value that so much of the population and so many rows have is taken to be one that others have exactly."""
EXTREME_ROWS, TAIL_ROWS = 2, 40
"""So many of the highest values may be drawn in, by a Pareto tail that is fitted to the next so many."""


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
    winsorised = _winsorised(values, y, line)
    mean = np.clip(np.add.reduceat(share * winsorised, first) / cell_share, winsorised[first], winsorised[last - 1])
    low, high = (np.where(heap[first], values[first], boundary[end]) for end in (first, last))
    return Grid(low, high, mean), cell_share


def _winsorised(values: Floats, y: Floats, line: float | None) -> Floats:
    """The distinct `values`, with no more than the usual gap under each of the highest.

    With x the ordered excesses over the median, i · log(xᵢ / xᵢ₊₁) has mean ξ in a Pareto tail. One huge value would
    otherwise be spread over every area. It still counts in full where it was observed.
    """
    excess = np.sort(y)[: -(EXTREME_ROWS + TAIL_ROWS + 2) : -1] - np.median(y)
    if len(y) < 5 * TAIL_ROWS or excess[-1] <= 0 or not np.diff(excess[: EXTREME_ROWS + 1]).all():
        return values
    rank = np.arange(1, len(excess))
    gaps = -np.diff(np.log(excess)) * rank
    cut = np.maximum(gaps - gaps[EXTREME_ROWS:].mean(), 0)[:EXTREME_ROWS] / rank[:EXTREME_ROWS]
    drawn_in = values[-EXTREME_ROWS:] + excess[EXTREME_ROWS - 1 :: -1] * np.expm1(-np.cumsum(cut[::-1]))
    return (
        values if line is not None and line > values[-EXTREME_ROWS - 1] else np.append(values[:-EXTREME_ROWS], drawn_in)
    )
