"""Numeric covariates as ranks, on which a smooth is unaffected by skew and outliers.

t(x) = (F(x) + ½ + Φ⁻¹(F(x)) / SCORE_RANGE) / 2,   with F the mid-rank as a share of the units
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from smallarea.core.arrays import Floats, Ints
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.lazy import compiled
from smallarea.core.study import Study, Units

KNOTS = 48
"""t is linear between these. More would follow F more closely, but every value is compared with each."""
PRECISE_SAMPLE = 10_000
"""A smaller sample's own ranks are noisy enough to roughen a smooth curve, so the population's are used."""
SAMPLE_SHARE = 0.1
"""Of F, even so. It keeps the ranks rising where the population is given only as area means."""
TAIL, SCORE_RANGE = 1e-3, 6.2
"""Normal scores stop at this share from each end, at ±3.09. Their range, rounded up, keeps t within (0, 1)."""


class Ranks:
    """Halfway between mid-ranks and normal scores, in (0, 1), interpolated between quantiles of the sample."""

    def __init__(self, study: Study, context: Context) -> None:
        sample = study.sample
        # Chebyshev spacing puts more knots in the tails, where values are far apart.
        positions = np.round((1 - np.cos(np.linspace(0, np.pi, KNOTS))) / 2 * (len(sample) - 1)).astype(int)
        self.knots = [np.unique(values[positions]) for values in np.sort(sample.numeric, axis=0).T]
        counts = self._counts(sample)
        if len(sample) < PRECISE_SAMPLE and self.knots:

            def of_chunk(load: Callable[[], Units]) -> Floats:
                return self._counts(load())

            census = sum(context.threads.map(of_chunk, study.population.chunks)) / study.areas.size.sum()
            counts = SAMPLE_SHARE * counts + (1 - SAMPLE_SHARE) * len(sample) * census
        elif self.knots:
            context.remarks.approximate("Numeric covariates are ranked within the sample, not the population.")
        heights = np.cumsum(counts, axis=1) / len(sample)  # F at the knots, (d, knots + 1)
        # Plain ranks squeeze the tails, where an effect often changes most; normal scores squeeze the bulk.
        heights = (heights + 0.5 + ndtri(np.clip(heights, TAIL, 1 - TAIL)) / SCORE_RANGE) / 2
        # For the stretch above each knot, and the one below all: its start, its height there, and its slope.
        self._lines = [
            (
                np.concatenate([knots[:1], knots, [np.nan]]),
                np.append(top[0], top[: len(knots)]),
                np.pad(np.diff(top[: len(knots)]) / np.diff(knots), 1),
            )
            for knots, top in zip(self.knots, heights, strict=True)
        ]

    def __call__(self, units: Units, dtype: Any = float) -> Floats:
        """(d, rows)"""
        ranks = np.empty(units.numeric.shape[::-1], dtype)
        for column, (rank, values) in enumerate(zip(ranks, units.numeric.T, strict=True)):
            if ranks.dtype == np.float32:
                compiled.interpolate(
                    np.ascontiguousarray(values, float), self._by_key[column], *self._lines[column], rank
                )
            else:
                rank[:] = self._compared(column, values)
        return ranks

    @cached_property
    def _by_key(self) -> list[Ints]:
        return [compiled.lines_by_key(start) for start, _, _ in self._lines]

    def _compared(self, column: int, values: Floats) -> Floats:
        """Comparing with every knot is five times faster than np.interp's mispredicted branches."""
        knots, (start, height, slope) = self.knots[column], self._lines[column]
        passed = np.add.reduce((values >= knots[:, None]).view(np.uint8), axis=0, dtype=np.uint8).astype(np.intp)
        return np.asarray(height.take(passed) + slope.take(passed) * (values - start.take(passed)))

    def _counts(self, units: Units) -> Floats:
        """(d, knots + 1) units between each knot and the one before; one on a knot counts half on each side."""
        counts = np.zeros((len(self.knots), KNOTS + 1))
        alike = len(units) and (units.count == 1).all()
        for column, knots in enumerate(self.knots):
            values = np.sort(units.numeric[:, column]) if alike else units.numeric[:, column]
            for side in ("left", "right"):
                if alike:  # Sorting them is ten times as fast as placing each.
                    counts[column, : len(knots) + 1] += (
                        np.diff(np.searchsorted(values, knots, side), 1, 0, 0, len(units)) / 2
                    )
                else:
                    counts[column] += np.bincount(np.searchsorted(knots, values, side), units.count / 2, KNOTS + 1)
        return counts
