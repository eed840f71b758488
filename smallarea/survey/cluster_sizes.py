"""How far an area's unsampled units share the effects of its clusters (docs/methods.md, 5).

With π a sampled cluster's share of the area's weight, and q any cluster's share of its unsampled units,
the sample's mean effect has variance Σ π², the unsampled units' has Σ q², and their covariance is Σ π q.
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.survey.smoothing import Smoother

DENSEST_SHARE = 0.1
"""The share of the sampled clusters whose areas bound the clusters' size. One area alone might just be small."""
MIDPOINTS = (np.arange(4) + 0.5) / 4
"""Of the range of sizes, for a uniform average."""
LARGEST_HOUSEHOLD, UNEVEN = 6, 1 / 4
"""Clusters this small on average, and this uneven, are households taken whole: a second stage takes even numbers."""


@dataclass(frozen=True)
class Sharing:
    covariance: Floats  # (m,) Σ π q
    variance: Floats  # (m,) Σ q²


class ClusterSizes:
    def __init__(self, smoother: Smoother) -> None:
        study, cells = smoother.study, smoother.cells
        self.smoother, self.taken = smoother, cells.total(study.sample.count)
        self.rest = np.where(study.unsampled > 0, study.unsampled, np.inf)
        # A cluster stands for at least itself.
        self.stands_for = np.maximum(cells.total(study.survey_weight), self.taken)
        self.known = Sharing(*np.zeros((2, len(study.areas))))
        if smoother.clustered and study.design.fraction is not None:
            fraction = cells.total(study.design.fraction[study.design.cluster_stratum[study.sample.cluster]])
            self.known = self._sharing(self.stands_for * fraction / np.bincount(cells.member))

    def unshared(self, reliance: Floats) -> Floats:
        """(m,) the variance of the unsampled units' mean effect that the sample says nothing of.

        Unknown sizes are averaged over all that they can be, unless the least gives a larger error.
        An estimate that follows its sample by the share `reliance` has Σ q² − 2 · reliance · Σ π q of it.
        """
        smoother = self.smoother
        if not smoother.clustered or smoother.study.design.fraction is not None:
            return np.asarray(np.maximum(self.known.variance - self.known.covariance, 0))
        cells, rows = smoother.cells, np.bincount(smoother.study.sample.cluster)
        rows = rows[rows > 0]
        sample = smoother.study.sample
        named = sample.unit is not None and np.array_equal(sample.unit, smoother.study.left_out_with)
        if rows.mean() <= LARGEST_HOUSEHOLD and (named or rows.std() > UNEVEN * rows.mean()):
            return self._sharing(self.taken).variance
        each = (smoother.study.areas.size / (np.bincount(cells.domain, None, cells.domains) + 1))[cells.domain]
        largest = np.minimum(self.stands_for, np.quantile(each, DENSEST_SHARE))
        room = np.maximum(largest - self.taken, 0)
        sharings = (self._sharing(self.taken + share * room) for share in (0, *MIDPOINTS))
        least, *others = (item.variance - 2 * reliance * item.covariance for item in sharings)
        return np.asarray(np.maximum(least, np.mean(others, axis=0)))

    def _sharing(self, size: Floats) -> Sharing:
        """If the sampled clusters have these sizes, and the others are like them."""
        cells = self.smoother.cells
        share = np.maximum(size - self.taken, 0) / self.rest[cells.domain]
        share /= np.maximum(cells.by_domain(share), 1)[cells.domain]
        outside = np.maximum(1 - cells.by_domain(share), 0)
        typical = np.average(size, weights=self.stands_for)
        return Sharing(
            cells.by_domain(self.smoother.cell_share * share),
            cells.by_domain(share**2) + outside * np.minimum(typical / self.rest, outside),
        )
