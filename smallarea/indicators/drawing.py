"""Joint draws of an indicator's true values, with no unit simulated.

    θ = θ(δ) + the unsampled units' own randomness + the error of their shape, their own and that which all share

The first is read from a table. The others have the moments of the indicator's influence, and two indicators'
correlate as their influences do.
"""

import numpy as np
from scipy.special import ndtri

from smallarea.core.arrays import TINY, Floats
from smallarea.core.cached import cached_property
from smallarea.core.distributions import NODES, Distributions
from smallarea.core.study import Study
from smallarea.indicators.tabulation import IndicatorTable, Pooling
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE
from smallarea.numerics.sampling import counts, lognormal, skewed

UNITS, OWN_SHAPE, WHOLE_SAMPLE = range(3)
"""The independent sources of error."""


class Drawing:
    def __init__(self, study: Study, found: Distributions) -> None:
        assert found.uncertainty
        self.uncertainty, self.rest = found.uncertainty, np.maximum(study.unsampled, MARGIN)
        self._seed = int(self.uncertainty.random.integers(2**63))

    @cached_property
    def _moves(self) -> Floats:
        return self.uncertainty.moves()

    def of_level(self, pooling: Pooling, table: IndicatorTable) -> Floats:
        """(rows, draws)"""
        uncertainty, weight = self.uncertainty, pooling.weight
        draws = self._at_moves(pooling, table)
        own = pooling.average @ (weight * uncertainty.design_effect / self.rest)  # 1 / the effective number of units
        variance = (
            table.variance * own
            + table.of_shape * (pooling.average @ (weight * uncertainty.own_shape))
            + table.of_spread
        )
        skewness = (table.third / np.maximum(table.variance, TINY ** (2 / 3)) ** 1.5)[:, None]
        noise = np.sqrt(variance)[:, None] * skewed(self._noise(table.loading, UNITS), skewness * np.sqrt(own)[:, None])
        common = skewed(self._common(table.loading), skewness * np.sqrt(uncertainty.common_shape))
        noise += np.sqrt(table.of_shape * uncertainty.common_shape)[:, None] * common
        return np.asarray(draws + pooling.predicted_share[:, None] * noise)

    def of_poverty(self, pooling: Pooling, head_count: IndicatorTable, table: IndicatorTable) -> Floats:
        """(D, draws) the predicted units' mean term, as the share who are poor times their mean depth.

        A small domain may well have no poor at all, which a continuous draw would rule out.
        """
        uncertainty, trials = self.uncertainty, (self.rest / self.uncertainty.design_effect)[:, None]
        usual = np.clip(head_count.estimate, MARGIN, 1 - MARGIN)[:, None]
        rate = np.clip(self._at_moves(pooling, head_count), MARGIN, 1 - MARGIN)
        depth = np.maximum(self._at_moves(pooling, table), 0) / rate
        own, common = self._noise(head_count.loading, OWN_SHAPE), self._common(head_count.loading)
        # The shape's error moves the rarer of the two sides in proportion.
        rarer = np.minimum(usual, 1 - usual)
        of_shape = head_count.of_shape[:, None] / rarer**2
        of_domain = of_shape * uncertainty.own_shape[:, None] + head_count.of_spread[:, None] / rarer**2
        factor = lognormal(own, of_domain) * lognormal(common, of_shape * uncertainty.common_shape)
        rate = np.clip(np.where(usual < 0.5, rate * factor, 1 - (1 - rate) * factor), MARGIN, 1 - MARGIN)
        # Units with unlike chances vary less than a binomial's.
        unlike = np.clip(head_count.variance[:, None] / (usual * (1 - usual)), MARGIN, 1)
        of_count = self._noise(head_count.loading, UNITS)
        poor = np.clip(counts(trials, trials * rate, trials * rate * (1 - rate) * unlike, of_count), 0, trials)
        if table is head_count:
            return np.asarray(poor / trials)
        # What the count's variance leaves of the term's is the depth's, as a squared cv for one poor unit.
        mean = np.maximum(table.estimate, NEGLIGIBLE)[:, None]
        spread = np.maximum(table.variance[:, None] / mean**2 - head_count.variance[:, None] / usual**2, 0)
        beyond = table.loading - np.sum(table.loading * head_count.loading, axis=1, keepdims=True) * head_count.loading
        depth *= lognormal(
            self._noise(beyond, UNITS), spread * (usual / np.maximum(poor, 1) + uncertainty.own_shape[:, None])
        )
        # A wider spread makes the poor both more and poorer.
        deeper = np.sqrt(table.of_spread)[:, None] / mean - np.sqrt(head_count.of_spread)[:, None] / usual
        depth *= lognormal(own, np.maximum(deeper, 0) ** 2)
        return np.asarray(poor / trials * depth * lognormal(common, spread * uncertainty.common_shape))

    def _at_moves(self, pooling: Pooling, table: IndicatorTable) -> Floats:
        """Straight lines between the nodes, and beyond them."""
        position = (pooling.average @ self._moves) / np.maximum(pooling.shift_sd, TINY)[:, None] - NODES[0]
        values, segment = _filled(table.at_nodes), np.clip(position, 0, len(NODES) - 2).astype(np.intp)
        start, rise = (np.take_along_axis(part, segment, axis=1) for part in (values, np.diff(values)))
        return np.asarray(start + (position - segment) * rise)

    def _common(self, loading: Floats) -> Floats:
        return self._noise(loading.mean(axis=0, keepdims=True), WHOLE_SAMPLE)

    def _noise(self, loading: Floats, source: int) -> Floats:
        """(rows, draws) standard normal, from (rows, G) loadings on the cells' errors, which every indicator shares."""
        random, draws = np.random.default_rng([self._seed, source, len(loading)]), self._moves.shape[1]
        order = np.argsort(loading @ random.standard_normal((loading.shape[1], draws), np.float32), axis=1)
        np.put_along_axis(noise := np.empty(order.shape), order, ndtri((np.arange(draws) + 0.5) / draws), axis=1)
        # Each row takes them in an order of its own, which makes the rows independent.
        random.permuted(noise, axis=1, out=noise)
        lasting = self.uncertainty.persistence
        return noise if lasting is None or lasting.shape[0] != len(noise) else np.asarray(lasting @ noise)


def _filled(at_nodes: Floats) -> Floats:
    """A ratio that is undefined at an outer node has grown without limit there, so it takes its largest value."""
    return np.where(np.isnan(at_nodes), np.nan_to_num(at_nodes).max(axis=1, keepdims=True), at_nodes)
