"""An indicator for each row of a level, from the pooled distribution of its domains, at every node of their shift.

The shift that a row's domains have in common is integrated outside the indicator. The rest of each domain's shift
spreads the row's units apart, so it is integrated inside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smallarea.core.arrays import TINY, Floats, summing_matrix
from smallarea.core.context import Context
from smallarea.core.distributions import NODE_WEIGHTS, NODES, ROWS_PER_BLOCK, Distributions, blurred, moved
from smallarea.core.domains import Grouping
from smallarea.core.study import Study
from smallarea.indicators.definitions import Indicator
from smallarea.indicators.grouped import Grouped
from smallarea.numerics.guards import NEGLIGIBLE

MOST_UNDEFINED = 0.025
"""A figure is given if it is undefined with no more chance than one tail of its interval holds."""


@dataclass(frozen=True)
class IndicatorTable:
    """Of one indicator. Moments are of one predicted unit's influence, given its bin."""

    at_nodes: Floats  # (rows, nodes)
    variance: Floats  # (rows,)
    third: Floats  # (rows,) the third central moment
    of_shape: Floats  # (rows,) the part of the variance that is unrelated to the unit's residual
    of_spread: Floats  # (rows,) the variance that unknown spreads give the figure itself
    loading: Floats  # (rows, G) the influence times the root of each cell's share, scaled to length 1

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
        padded = predicted + NEGLIGIBLE * study.domains.size
        self.weight = padded / grouping.total(padded)[grouping.member]  # (D,) of the row's predicted units
        self.average = average = summing_matrix(grouping.member, rows, self.weight)
        histogram, common = found.histogram, self.weight * found.shift_sd**2  # its covariance with the row's δ
        sharing = study.undivided.member if study.undivided and study.coarse is study else study.to_coarse
        if found.shared_sd is not None:
            together = np.unique(grouping.member * len(predicted) + sharing, return_inverse=True)[1]
            common += (np.bincount(together, self.weight)[together] - self.weight) * found.shared_sd**2
        if rows < len(predicted):
            histogram = blurred(found.histogram, np.sqrt(np.maximum(found.shift_sd**2 - common, 0)))
        self._histogram = average @ histogram
        # Each is a kernel, and the histograms that it applies to.
        self._terms = [(found.kernel, self._histogram)]
        if found.spreads:
            pairs = zip(found.spreads.kernels, found.spreads.shares.T, strict=True)
            self._terms += [(kernel, average @ (share[:, None] * histogram)) for kernel, share in pairs]
        self.shift_sd = np.sqrt(average @ common)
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

    def tabulate(self, indicators: Sequence[Indicator], context: Context) -> dict[Indicator, IndicatorTable]:
        blocks = [slice(start, start + ROWS_PER_BLOCK) for start in range(0, len(self.grouping), ROWS_PER_BLOCK)]
        tables = list(context.threads.map(lambda rows: self._of_block(rows, indicators), blocks))
        return {
            indicator: IndicatorTable(*map(np.concatenate, zip(*(one[at] for one in tables), strict=True)))
            for at, indicator in enumerate(indicators)
        }

    def population(self, rows: slice, nodes: Floats) -> tuple[Grouped, Floats]:
        """(rows, nodes, G); and the histograms behind it, (rows, nodes, B)."""
        found = self.found
        histograms = [moved(histogram[rows], self.shift_sd[rows, None] * nodes) for _, histogram in self._terms]
        histogram, kernels = histograms[0], np.vstack([kernel for kernel, _ in self._terms])
        share = (np.concatenate(histograms, axis=2).reshape(-1, len(kernels)) @ kernels).reshape(
            *histogram.shape[:2], -1
        )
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
        return [
            (indicator.of_population(population)[..., 0], *self._moments(rows, indicator, middle, histogram))
            for indicator in indicators
        ]

    def _moments(self, rows: slice, indicator: Indicator, middle: Grouped, histogram: Floats) -> tuple[Floats, ...]:
        """The fields of an `IndicatorTable` after its first."""
        found, nothing = self.found, np.empty((len(histogram), 0))
        if (uncertainty := found.uncertainty) is None:
            return *np.zeros((4, len(histogram))), nothing
        influence = np.nan_to_num(indicator.influence(middle)[:, 0])
        influence = influence - np.sum(influence * middle.share[:, 0], axis=1, keepdims=True)

        def by_bin(values: Floats) -> Floats:
            mean: Floats = values @ found.kernel.T
            if spreads := found.spreads:
                for kernel, share in zip(spreads.kernels, (self.average @ spreads.shares)[rows].T, strict=True):
                    mean += share[:, None] * (values @ kernel.T)
            return mean

        def averaged(values: Floats) -> Floats:
            return np.asarray(np.einsum("ij,ij->i", histogram, values))

        first = by_bin(influence)
        variance = by_bin(influence**2) - first**2
        third = by_bin(influence**2 * influence) - first * (3 * variance + first**2)
        of_shape = averaged(variance - (influence @ uncertainty.location.T) ** 2)
        distance = np.arange(len(found.kernel)) - (histogram @ np.arange(len(found.kernel)))[:, None]
        by_scale, by_stretch = (
            averaged(influence @ uncertainty.by_scale.T),
            averaged(distance * np.gradient(first, axis=1)),
        )
        # The shape's error already moves the log scale, whose information is 2 for a unit.
        beyond_shape = np.maximum(uncertainty.scale_variance - uncertainty.own_shape / 2, 0)
        scale, stretch = (
            (self.average @ (self.weight * own))[rows] for own in (beyond_shape, uncertainty.stretch_variance)
        )
        of_spread = by_scale**2 * scale + by_stretch**2 * stretch
        loading = influence * np.sqrt(middle.share[:, 0])
        loading /= np.maximum(np.linalg.norm(loading, axis=1, keepdims=True), TINY)
        return (
            np.maximum(averaged(variance), 0),
            averaged(third),
            np.maximum(of_shape, 0),
            of_spread,
            loading.astype(np.float32),
        )


def parts_of(
    study: Study, found: Distributions, grouping: Grouping, indicators: Sequence[Indicator], context: Context
) -> dict[Indicator, Floats]:
    """(rows, 2) of each figure, what the surroundings add and what the row's own sample does (docs/methods.md, 31)."""
    assert found.of_areas is not None
    whole, model = Pooling(study, found, grouping), Pooling(study, replace(found, correction=None), grouping, False)
    nodes = -(model.average @ np.cumsum(found.of_areas, axis=0).T) / np.maximum(model.shift_sd, TINY)[:, None]

    def of_block(rows: slice) -> Floats:
        seen, without = whole.population(rows, np.zeros(1))[0], model.population(rows, nodes[rows])[0]
        figures = [np.hstack([own.of_population(seen), own.of_population(without)])[..., 0] for own in indicators]
        return -np.diff(figures)[..., ::-1]

    blocks = [slice(start, start + ROWS_PER_BLOCK) for start in range(0, len(grouping), ROWS_PER_BLOCK)]
    return dict(zip(indicators, np.nan_to_num(np.hstack(list(context.threads.map(of_block, blocks)))), strict=True))
