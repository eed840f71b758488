"""An indicator for each row of a level, from the pooled distribution of its domains, at every node of their shift.

The shift that a row's domains have in common is integrated outside the indicator. The rest of each domain's shift
spreads the row's units apart, so it is integrated inside.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smallarea.core.arrays import TINY, Floats, summing_matrix
from smallarea.core.context import Context
from smallarea.core.distributions import NODE_WEIGHTS, NODES, ROWS_PER_BLOCK, Distributions, blurred, moved
from smallarea.core.domains import Grouping
from smallarea.core.study import Study
from smallarea.indicators.definitions import Indicator
from smallarea.indicators.grouped import Grouped

MOST_UNDEFINED = 0.025
"""A figure is given if it is undefined with no more chance than one tail of its interval holds."""


@dataclass(frozen=True)
class Table:
    """Of one indicator. Moments are of one predicted unit's influence, given its bin."""

    at_nodes: Floats  # (rows, nodes)
    variance: Floats  # (rows,)
    third: Floats  # (rows,) the third central moment
    of_shape: Floats  # (rows,) the part of the variance that is unrelated to the unit's residual
    by_bin: Floats | None  # (rows, B) the mean influence; only above the finest level

    @property
    def estimate(self) -> Floats:
        weight = NODE_WEIGHTS * ~np.isnan(self.at_nodes)
        defined = weight.sum(axis=1)
        mean = np.sum(weight * np.nan_to_num(self.at_nodes), axis=1) / np.maximum(defined, TINY)
        return np.where(defined >= 1 - MOST_UNDEFINED, mean, np.nan)


class Pooling:
    """The rows of one level. Without `with_sample`, each is only its predicted units."""

    def __init__(self, study: Study, found: Distributions, grouping: Grouping, with_sample: bool = True) -> None:
        self.found, self.grouping, sample, rows = found, grouping, study.sample, len(grouping)
        predicted = study.unsampled if found.keeps_sample else study.domains.size
        # A row with no such units is given its domains' distributions all the same, to keep every figure defined.
        padded = predicted + 1e-12 * study.domains.size
        self.weight = padded / grouping.total(padded)[grouping.member]  # (D,) of the row's predicted units
        self.average = average = summing_matrix(grouping.member, rows, self.weight)
        self.finest = rows == len(predicted)
        self.histogram = found.histogram
        if not self.finest:
            self.histogram = blurred(found.histogram, found.shift_sd * np.sqrt(1 - self.weight))
        self._histogram = average @ self.histogram
        self.shift_sd = np.sqrt(average @ (self.weight * found.shift_sd**2))
        self._correction = None if found.correction is None else average @ found.correction
        size, households = grouping.total(study.domains.size), study.areas.households
        self._units = np.maximum(size if households is None else grouping.total(households.number), 1)
        self.predicted_share = grouping.total(predicted) / size if with_sample else np.ones(rows)
        self._self_pairing = grouping.total(predicted * study.typical_size) / size**2
        row = grouping.member[sample.area]
        share = sample.count / size[row] * (with_sample and found.keeps_sample)
        places, shape = (row, found.grid.cell(sample.y)), (rows, len(found.grid.value))
        self._seen, self._seen_amount = (sparse.csr_array((part, places), shape) for part in (share, share * sample.y))
        value, kernel = found.grid.value, found.kernel
        self._mean_difference = 2 * (kernel * (2 * np.cumsum(kernel, axis=1) - kernel - 1)) @ value  # (B,) E |y − y′|

    def tabulate(self, indicators: Sequence[Indicator], context: Context) -> dict[Indicator, Table]:
        blocks = [slice(start, start + ROWS_PER_BLOCK) for start in range(0, len(self.grouping), ROWS_PER_BLOCK)]
        tables = list(context.threads.map(lambda rows: self._of_block(rows, indicators), blocks))
        joined = {}
        for at, indicator in enumerate(indicators):
            at_nodes, variance, third, of_shape, by_bin = map(
                np.concatenate, zip(*(one[at] for one in tables), strict=True)
            )
            joined[indicator] = Table(at_nodes, variance, third, of_shape, None if self.finest else by_bin)
        return joined

    def population(self, rows: slice, nodes: Floats) -> tuple[Grouped, Floats]:
        """(rows, nodes, G); and the histograms behind it, (rows, nodes, B)."""
        found = self.found
        histogram = moved(self._histogram[rows], self.shift_sd[rows, None] * nodes)
        share = (histogram.reshape(-1, len(found.kernel)) @ found.kernel).reshape(*histogram.shape[:2], -1)
        if self._correction is not None:
            share += self._correction[rows, None]
        np.maximum(share, 0, out=share)
        share *= self.predicted_share[rows, None, None] / share.sum(axis=2, keepdims=True)
        amount = share * found.grid.value + self._seen_amount[rows].toarray()[:, None]
        share += self._seen[rows].toarray()[:, None]
        self_pairs = (self._self_pairing[rows, None] * (histogram @ self._mean_difference))[..., None]
        return Grouped(found.grid, share, amount, self._units[rows, None, None], self_pairs), histogram

    def _of_block(self, rows: slice, indicators: Sequence[Indicator]) -> list[tuple[Floats, ...]]:
        population, histograms = self.population(rows, NODES)
        middle, histogram = self.population(rows, np.zeros(1))[0], np.maximum(NODE_WEIGHTS @ histograms, 0)
        kernel, uncertainty, tables = self.found.kernel.T, self.found.uncertainty, []
        for indicator in indicators:
            moments, by_bin = np.zeros((3, len(histogram))), np.empty((len(histogram), 0))
            if uncertainty:
                influence = np.nan_to_num(indicator.influence(middle)[:, 0])
                influence = influence - np.sum(influence * middle.share[:, 0], axis=1, keepdims=True)
                first, second, third = influence @ kernel, influence**2 @ kernel, influence**2 * influence @ kernel
                variance = second - first**2
                of_shape = variance - (influence @ uncertainty.location.T) ** 2
                moments = np.sum(
                    histogram * np.array([variance, third - first * (3 * variance + first**2), of_shape]), axis=2
                )
                moments[::2] = np.maximum(moments[::2], 0)
                by_bin = by_bin if self.finest else first
            tables.append((indicator.of_population(population)[..., 0], *moments, by_bin))
        return tables
