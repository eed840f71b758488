"""Design-based estimates: weighted means of domains, with Taylor variances."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from worker.estimation.data import Floats, Ints, Sample, SurveyDesign


@dataclass(frozen=True)
class Direct:
    """One value for each domain; NaN where there is none."""

    estimate: Floats
    variance: Floats
    size: Floats
    effective_size: Floats  # Kish's, with each cluster as one unit
    degrees_of_freedom: Floats

    def interval(self, confidence: float, binary: bool) -> tuple[Floats, Floats]:
        """Korn and Graubard's interval for a proportion, and Student's for a mean."""
        tail = (1 - confidence) / 2
        design_t = special.stdtrit(self.degrees_of_freedom, 1 - tail)
        if not binary:
            return self.estimate - design_t * np.sqrt(self.variance), self.estimate + design_t * np.sqrt(self.variance)
        p = self.estimate
        simple_t = special.stdtrit(np.maximum(self.size - 1, 1), 1 - tail)
        measured = np.minimum(p * (1 - p) / self.variance * (simple_t / design_t) ** 2, self.size)
        n = np.where(np.isnan(self.variance), self.effective_size, measured)
        lower = np.where(p == 0, 0, special.betaincinv(n * p, n * (1 - p) + 1, tail))
        upper = np.where(p == 1, 1, special.betaincinv(n * p + 1, n * (1 - p), 1 - tail))
        return lower, upper


def direct_estimates(sample: Sample, design: SurveyDesign, domain: Ints, domains: int) -> Direct:
    """Each domain is a part of the whole design, whose clusters are drawn with replacement."""
    weight = sample.weight / sample.weight.mean()
    size = np.bincount(domain, minlength=domains).astype(float)
    mass = np.where(size > 0, np.bincount(domain, weight, domains), np.nan)
    estimate = np.bincount(domain, weight * sample.y, domains) / mass
    influence = weight * (sample.y - estimate[domain]) / mass[domain]
    variance = total_variance(influence, sample.cluster, design.cluster_stratum, domain, domains)

    cell_domain, _, cell_mass = _cells(domain, sample.cluster, weight)
    clusters = np.bincount(cell_domain, minlength=domains)
    strata = np.bincount(_cells(domain, design.cluster_stratum[sample.cluster], weight)[0], minlength=domains)
    effective_size = mass**2 / np.where(size > 0, np.bincount(cell_domain, cell_mass**2, domains), np.nan)
    # A variance of zero says that the sample cannot measure the error, not that there is none.
    measurable = (clusters > 1) & (variance > (1e-10 * np.abs(sample.y).max()) ** 2)
    freedom = np.maximum(clusters - strata, 1).astype(float)
    return Direct(estimate, np.where(measurable, variance, np.nan), size, effective_size, freedom)


def total_variance(values: Floats, cluster: Ints, cluster_stratum: Ints, domain: Ints, domains: int) -> Floats:
    """Σₕ nₕ / (nₕ − 1) Σ_c (t_c − t̄ₕ)², over the clusters' totals t of `values` in each domain.

    A stratum with one cluster adds t², its squared distance from the overall mean of zero.
    """
    cell_domain, cell_cluster, totals = _cells(domain, cluster, values)
    stratum = cluster_stratum[cell_cluster]
    part_domain, part_stratum, sums = _cells(cell_domain, stratum, totals)
    squares = _cells(cell_domain, stratum, totals**2)[2]
    n = np.bincount(cluster_stratum)[part_stratum]
    spread = np.where(n > 1, (n * squares - sums**2) / np.maximum(n - 1, 1), squares)
    return np.bincount(part_domain, np.where(spread > 1e-12 * squares, spread, 0), domains)


def _cells(outer: Ints, inner: Ints, values: Floats) -> tuple[Ints, Ints, Floats]:
    """The pairs of codes that occur, and the sum of `values` in each."""
    width = int(inner.max()) + 1
    keys, cell = np.unique(outer.astype(np.int64) * width + inner, return_inverse=True)
    return keys // width, keys % width, np.bincount(cell, values)
