"""The design's variance of a domain's total, as a quadratic form tᵀ K t in the totals t of the domain's clusters.

    Taylor:      K = (1 − fₕ) nₕ / (nₕ − 1) · (I − 11ᵀ / nₕ) within a stratum of nₕ clusters, and 0 between strata
    replicates:  K = D Dᵀ, with D the clusters' rows of `replicates.deviations`

A stratum with one cluster has K = 1 − fₕ, so it adds its squared distance from the overall mean of zero.
"""

from dataclasses import replace

import numpy as np

from smallarea.core.arrays import Floats, Ints, group_sums, pairs, summing_matrix
from smallarea.core.study import Sample, Study, SurveyDesign
from smallarea.survey.replicates import deviations

CANCELLED = 1e-12
"""Of the totals' sum of squares. A variance below it is the rounding of terms that cancel."""


class Cells:
    """The sample's rows, grouped by domain and cluster. A cluster that spans domains has a cell in each."""

    def __init__(self, sample: Sample, design: SurveyDesign, domain: Ints, domains: int) -> None:
        self.domains = domains
        self.domain, cluster, self.member = pairs(domain, sample.cluster)
        stratum = design.cluster_stratum[cluster]
        self.fraction = np.zeros(len(cluster)) if design.fraction is None else design.fraction[stratum]
        # Each stratum's slice of a domain: that slice's domain, and each cell's slice.
        self._slice_domain, _, self._slice = pairs(self.domain, stratum)
        self._drawn = np.bincount(design.cluster_stratum)[stratum]
        self._deviations: Floats | None = None
        if design.replication:
            share = sample.weight / self.total(sample.weight)[self.member]
            self._deviations = summing_matrix(self.member, len(self), share) @ deviations(sample, design.replication)

    def __len__(self) -> int:
        return len(self.domain)

    def total(self, values: Floats) -> Floats:
        """From rows to cells."""
        return group_sums(self.member, values, len(self))

    def by_domain(self, values: Floats) -> Floats:
        """From cells to domains."""
        return group_sums(self.domain, values, self.domains)

    def diagonal(self) -> Floats:
        """Of K."""
        if self._deviations is None:
            return np.asarray(1 - self.fraction)
        return np.asarray(np.einsum("ij,ij->i", self._deviations, self._deviations))

    def covary(self, totals: Floats) -> Floats:
        """K t"""
        if self._deviations is not None:
            moved = summing_matrix(self.domain, self.domains, totals) @ self._deviations
            return np.asarray(np.einsum("ij,ij->i", self._deviations, moved[self.domain]))
        n = self._drawn
        centred = (n * totals - np.bincount(self._slice, totals)[self._slice]) / np.maximum(n - 1, 1)
        return np.asarray((1 - self.fraction) * np.where(n > 1, centred, totals))

    def variance(self, totals: Floats) -> Floats:
        """tᵀ K t for each domain; 0 where only rounding is left of it."""
        found = self.by_domain(totals * self.covary(totals))
        return np.where(found > CANCELLED * self.by_domain(totals**2), found, 0)

    def df(self) -> Floats:
        """Each domain's clusters less its strata, and fewer than the replicates."""
        df = np.bincount(self.domain, minlength=self.domains) - np.bincount(self._slice_domain, None, self.domains)
        most = np.inf if self._deviations is None else self._deviations.shape[1] - 1
        return np.asarray(np.clip(df, 1, most), float)


def area_cells(study: Study) -> Cells:
    """Without the finite population correction, so that the clusters' spread estimates their variance."""
    return Cells(study.sample, replace(study.design, fraction=None), study.sample.area, len(study.areas))
