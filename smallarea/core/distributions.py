"""What a model of a whole distribution hands over (docs/methods.md, "Distributions").

A unit's linear predictor falls in one of B bins, and its outcome in one of G cells. With hᵈ the histogram of a domain's
predicted units and K the kernel P(cell | bin), their distribution is

    pᵈ(δ) = (hᵈ moved by δ) K + correctionᵈ,      δ ~ N(0, shift_sdᵈ²)

Where domains differ in spread, each has a mixture of K with a narrower kernel and a wider one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smallarea.core.arrays import Floats, Ints, group_sums

NODES = np.arange(-4.0, 5.0)
"""The shifts at which a figure is tabulated, in standard deviations. Their weights integrate a smooth one to 1e-8."""
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
ROWS_PER_BLOCK = 256
"""A table for every node and cell then takes a few megabytes."""


@dataclass(frozen=True)
class Grid:
    """G cells of the outcome, in order. Any poverty line lies between two. A heap is a cell with no width."""

    low: Floats
    high: Floats
    value: Floats  # the mean within each

    def cell(self, y: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.low, y, side="right") - 1, 0)


@dataclass(frozen=True)
class Bins:
    """B evenly spaced values of the linear predictor."""

    first: float
    width: float
    count: int

    @property
    def centres(self) -> Floats:
        return self.first + self.width * np.arange(self.count)

    def position(self, eta: Floats) -> Floats:
        return np.asarray(np.clip((eta - self.first) / self.width, 0, self.count - 1))

    def histogram(self, eta: Floats, weight: Floats, group: Ints, groups: int) -> Floats:
        """(groups, B). A row is shared between its two nearest bins, which keeps each group's mean."""
        position = self.position(eta)
        below = np.minimum(position.astype(np.intp), self.count - 2)
        upper, index = weight * (position - below), group.astype(np.intp) * self.count + below
        flat = group_sums(np.append(index, index + 1), np.append(weight - upper, upper), groups * self.count)
        return flat.reshape(groups, self.count)


@dataclass(frozen=True)
class Uncertainty:
    """What makes draws of the true distributions differ."""

    moves: Callable[[], Floats]  # (D, draws) joint draws of δ, in bins
    design_effect: Floats  # (D,) the unsampled units vary as if they came in independent clusters of this many
    own_shape: Floats  # (D,) a domain's shape is known as well as from 1 / this many of its units
    common_shape: float  # the same, of the shape that all share
    location: Floats  # (B, G) K times the standardised residual, by which δ's part is told from the shape's
    by_scale: Floats  # (B, G) ∂K / ∂ log of the residuals' scale
    scale_variance: Floats  # (D,) of that logarithm
    stretch_variance: Floats  # (D,) of the factor by which a domain's histogram is stretched
    random: np.random.Generator
    persistence: Any = None  # a sparse (D, D) matrix that makes the units' own noise last over the periods


@dataclass(frozen=True)
class Spreads:
    kernels: Floats  # (k, B, G) less the usual kernel
    shares: Floats  # (D, k) of each in a domain's mixture


@dataclass(frozen=True)
class Distributions:
    grid: Grid
    kernel: Floats  # (B, G)
    histogram: Floats  # (D, B) each row adds up to 1
    shift_sd: Floats  # (D,) in bins
    fitted: Floats  # (n,) each sampled row's position among the bins
    held_out: Floats  # (n,) the same, from a fit without it
    keeps_sample: bool = True  # else every unit is predicted, the sampled ones too
    shared_sd: Floats | None = None  # (D,) the part of δ's that an area's subgroups, or a sample area's parts, share
    correction: Floats | None = None  # (D, G) each row adds up to 0
    uncertainty: Uncertainty | None = None
    spreads: Spreads | None = None
    of_areas: Floats | None = None  # (2, D) in bins: what a domain's own effects add to η, and its surroundings


def moved(histogram: Floats, shift: Floats) -> Floats:
    """(D, shifts, B) from (D, B) and (D, shifts) in bins. What passes an end stays in the last bin."""
    rows, bins = histogram.shape
    reached = np.pad(np.cumsum(histogram, axis=1), ((0, 0), (bins + 1, bins + 1)), mode="edge")
    reached[:, : bins + 1] = 0
    start = bins + 1 - np.clip(shift, -bins, bins)
    whole = start.astype(np.intp)
    windows, row = np.lib.stride_tricks.sliding_window_view(reached, bins, axis=1), np.arange(rows)[:, None]
    window = windows[row, whole]
    inner = window[..., :-1] + (start - whole)[..., None] * np.diff(window)
    return np.asarray(np.diff(inner, prepend=0, append=np.broadcast_to(reached[:, None, -1:], (*shift.shape, 1))))


def blurred(histogram: Floats, sd: Floats) -> Floats:
    """(D, B) with each row convolved with a normal of its own standard deviation, in bins."""
    blocks = (slice(start, start + ROWS_PER_BLOCK) for start in range(0, len(sd), ROWS_PER_BLOCK))
    return np.vstack([NODE_WEIGHTS @ moved(histogram[rows], sd[rows, None] * NODES) for rows in blocks])
