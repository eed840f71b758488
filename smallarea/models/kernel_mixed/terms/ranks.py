"""Numeric covariates as ranks, on which a smooth is unaffected by skew and outliers.

t(x) = (F(x) + ½ + Φ⁻¹(F(x)) / SCORE_RANGE) / 2,   with F the mid-rank as a share of the units
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from smallarea.core.arrays import Floats
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.study import Study, Units

KNOTS = 48
"""t is linear between these. More would follow F more closely, but every value is compared with each."""
FEW_KNOTS, TRAILING_BITS = 12, 15
"""With more knots, a table is quicker. Without those bits, a single-precision number is known to 1 part in 256."""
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
                np.append(knots[0], knots),
                np.append(top[0], top[: len(knots)]),
                np.pad(np.diff(top[: len(knots)]) / np.diff(knots), 1),
            )
            for knots, top in zip(self.knots, heights, strict=True)
        ]

    def __call__(self, units: Units, dtype: Any = float) -> Floats:
        """(d, rows), which must not be changed."""
        if units.held and np.dtype(dtype) == np.float32:
            ranks = units.held.recall(self._key, partial(self._of, dtype=dtype))
            if ranks is not None:
                return ranks
        return self._of(units, dtype)

    @cached_property
    def _key(self) -> list[bytes]:
        return [np.array(line).tobytes() for line in self._lines]

    def _of(self, units: Units, dtype: Any) -> Floats:
        ranks = np.empty(units.numeric.shape[::-1], dtype)
        for column, (rank, values) in enumerate(zip(ranks, units.numeric.T, strict=True)):
            if ranks.dtype == np.float32 and len(self.knots[column]) > FEW_KNOTS:
                self._looked_up(column, values, rank)
            else:
                rank[:] = self._compared(column, values)
        return ranks

    def _compared(self, column: int, values: Floats) -> Floats:
        """Comparing with every knot is five times faster than np.interp's mispredicted branches."""
        knots, (start, height, slope) = self.knots[column], self._lines[column]
        passed = np.add.reduce((values >= knots[:, None]).view(np.uint8), axis=0, dtype=np.uint8).astype(np.intp)
        return np.asarray(height.take(passed) + slope.take(passed) * (values - start.take(passed)))

    def _looked_up(self, column: int, values: Floats, out: Floats) -> None:
        """The leading bits of a value's distance from the middle knot give its line, unless a knot shares them."""
        middle, heights, slopes = self._tables[column]
        with np.errstate(over="ignore", invalid="ignore"):
            distance = (values - middle).astype(np.float32)
            key = (distance.view(np.uint32) >> TRAILING_BITS).astype(np.intp)
            np.add(heights.take(key), np.multiply(slopes.take(key), distance, out=distance), out=out)
        beside_knots = np.flatnonzero(np.isnan(out))
        out[beside_knots] = self._compared(column, values.take(beside_knots))

    @cached_property
    def _tables(self) -> list[tuple[float, Floats, Floats]]:
        """For each column: its middle knot, and by leading bits the line's height there and its slope, or NaN."""
        first = np.arange(2 ** (32 - TRAILING_BITS), dtype=np.uint32) << TRAILING_BITS
        tables = []
        with np.errstate(over="ignore", invalid="ignore"):
            ends = (first.view(np.float32), (first + (2**TRAILING_BITS - 1)).view(np.float32))
            for knots, (start, height, slope) in zip(self.knots, self._lines, strict=True):
                middle = knots[len(knots) // 2]
                line, other = (np.searchsorted(knots - middle, end) for end in ends)
                heights = np.where(line == other, (height + slope * (middle - start))[line], np.nan)
                tables.append((middle, heights.astype(np.float32), slope[line].astype(np.float32)))
        return tables

    def _counts(self, units: Units) -> Floats:
        """(d, knots + 1) units between each knot and the one before; one on a knot counts half on each side."""
        counts = np.zeros((len(self.knots), KNOTS + 1))
        for column, knots in enumerate(self.knots):
            for side in ("left", "right"):
                counts[column] += np.bincount(
                    np.searchsorted(knots, units.numeric[:, column], side), units.count / 2, KNOTS + 1
                )
        return counts
