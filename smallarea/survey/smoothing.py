"""The design variance of each area's weighted mean of some values, smoothed across areas (docs/methods.md, 3 and 4).

With π a row's share of its area's weight and V its working variance, a cluster's total of π · value has variance

    D = (1 − ρ) φ Σ π² V + ρ φ (Σ π √V)²

φ is fitted to the rows' squares; ρ, and then a factor g for what strata add or remove, to the areas' own variances.
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.core.study import Study
from smallarea.survey.cells import Cells

PRIOR_DF = 4.0
"""What the working model counts for against the whole sample's design variances: the least with a finite mean."""
AREA_DF = 30.0
"""What it counts for against one area's own variance, as if true ones differ from it by √(2 / 30), a quarter."""
ROUNDING = 1e-9
"""A share of a weight or of a variance that is smaller than this stands for 0."""


@dataclass(frozen=True)
class Smoothed:
    """(m,) variances of an area's weighted mean are 0 where it has no sample."""

    within: Floats  # (m,) what the rows add to that variance, each by itself
    between: Floats  # (m,) what their clusters add, if the area has very many
    correlation: float  # ρ
    df: float  # of the variances' common factor


class Smoother:
    def __init__(self, study: Study, cells: Cells, weight: Floats) -> None:
        self.study, self.cells, area = study, cells, study.sample.area
        self.share = weight / study.total(weight)[area]
        self.cell_share = cells.total(self.share)
        self.sampled = study.sample_size > 0
        self.clusters = 1 / np.where(self.sampled, cells.by_domain(self.cell_share**2), np.inf)  # Kish's number
        self.rows = 1 / np.maximum(study.total(self.share**2), ROUNDING)  # Kish's number
        self.clustered = len(cells) < len(area)
        # Centring takes a cluster's total T to T − π Σ T, so that E tᵀ K t = Σ kept · D.
        pulled = cells.covary(self.cell_share)
        kept = cells.diagonal() - 2 * pulled + cells.by_domain(self.cell_share * pulled)[cells.domain]
        self.kept = np.where(kept > ROUNDING, kept, 0)

    def centre(self, values: Floats) -> tuple[Floats, Floats]:
        """(n,) each value less its area's weighted mean, and the share of its variance that is then left."""
        area = self.study.sample.area
        return values - self.study.total(self.share * values)[area], 1 - 2 * self.share + 1 / self.rows[area]

    def dispersion(self, squares: Floats, variance: Floats) -> float:
        """φ: the rows' squares over their working variances, each counting as it does in its area's variance."""
        weight = self._pooling(variance)[self.study.sample.area] * self.share**2
        return float(weight @ squares / (weight @ variance))

    def unweighted_dispersion(self, squares: Floats, variance: Floats) -> float:
        """The same in the population, where a row counts by π and not by π²."""
        weight = (self._pooling(variance) * self.study.total(self.share**2))[self.study.sample.area] * self.share
        return float(weight @ squares / (weight @ variance))

    def __call__(self, values: Floats, variance: Floats, likely_correlation: float = 0.0) -> Smoothed:
        """`variance` is φ V. `likely_correlation` stands in for ρ as far as areas lack a second cluster."""
        study, cells = self.study, self.cells
        alone, together = cells.total(self.share**2 * variance), cells.total(self.share * np.sqrt(variance)) ** 2
        totals = cells.total(self.share * values)
        totals -= self.cell_share * cells.by_domain(totals)[cells.domain]
        squares = totals**2 / np.maximum(alone + together, TINY)
        kurtosis = max(np.mean(squares**2) / max(np.mean(squares) ** 2, TINY) - 3, 0)
        own, pooling = cells.variance(totals), self._pooling(variance)
        own_df = np.maximum(self.clusters - 1, 0) * (cells.by_domain(self.kept) > 0)
        df = float(own_df.sum())
        belief = df / (df + PRIOR_DF)
        least, most = (cells.by_domain(self.kept * squared) for squared in (alone, together))
        correlation = 0.0
        if self.clustered:
            found = pooling @ (own - least) / max(float(pooling @ (most - least)), TINY)
            correlation = float(belief * np.clip(found, 0, 1) + (1 - belief) * likely_correlation)
        expected = least + correlation * (most - least)
        factor = np.ones(len(own))
        if self.clustered or study.design.stratified or study.design.replication:
            factor *= belief * (pooling @ own) / max(float(pooling @ expected), TINY) + 1 - belief
        if self.clustered or not study.family.known_dispersion:
            ratio = own / np.where(expected > 0, factor * expected, np.inf)
            steady = own_df * 2 / (2 + kurtosis)
            factor *= (AREA_DF + steady * ratio) / (AREA_DF + steady)
        within, between = (1 - correlation) * cells.by_domain(alone), correlation * cells.by_domain(together)
        return Smoothed(factor * within, factor * between, correlation, df + PRIOR_DF)

    def _pooling(self, variance: Floats) -> Floats:
        """Makes an area count by its number of clusters, and not by the size of its variance."""
        typical = self.study.total(self.share * variance)
        return np.asarray(self.clusters**2 / (typical + typical[self.sampled].mean()))
