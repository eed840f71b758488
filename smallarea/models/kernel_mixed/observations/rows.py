"""A survey's rows, and how much each counts (docs/methods.md, 2 to 5).

A row's log-likelihood is multiplied by v = π · λ. π, its share of its area's remainder weight, makes the area's
equation Σ π (y − μ) = 0, which is design-consistent. λ makes the area's information the inverse of the design
variance of that sum.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.core.study import Study
from smallarea.models.kernel_mixed.fit.inference import Mode
from smallarea.models.kernel_mixed.fit.leave_out import without_own_cluster
from smallarea.models.kernel_mixed.fit.pseudo_data import PseudoData, about_cavity
from smallarea.models.kernel_mixed.observations.base import Observations, Weighting
from smallarea.numerics.guards import MARGIN
from smallarea.survey.cells import Cells, area_cells
from smallarea.survey.cluster_sizes import ClusterSizes
from smallarea.survey.informative import outcome_tilt
from smallarea.survey.repeats import Repeats, repeats_of
from smallarea.survey.smoothing import PRIOR_DF, Smoother

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.terms.specification import Specification

SMALLEST_NOISE = 1e-6
"""Of the outcome's variance. It keeps a perfect fit finite."""
LEAST_RESIDUAL = 1e-3
"""Of a row's variance, that its residual is taken to keep even if the fit passes through it."""
MOST_LIKELY_CORRELATION = 1 / 2
"""Where no area has two clusters, they are taken to vary as much as the areas do, but no more than the units."""
MOST_CHANGE = 4.0
"""A proportion's λ stays within this factor of its value without covariates, or rises to that of unclustered rows.

Nor does it pass this many times its rows. Where a fit is nearly perfect, or nearly every yes was taken with certainty,
a few residuals would decide it.
"""


class SurveyRows(Observations):
    cells: Cells
    repeats: Repeats | None = None  # once a first fit has shown them

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.cells, self._overall = (
            area_cells(study),
            np.full(len(self.y), np.average(self.y, weights=study.fit_weight)),
        )
        self._set_shares(self._overall)

    def refine(self, model: "Specification") -> Mode:
        first = model.first_fit[1]
        self._set_shares(self.study.expected(*without_own_cluster(first, self.cells)))
        residual = self.y - self.study.expected(first.eta, first.variance)
        self.repeats = repeats_of(self.study, residual, first.weighting.correlation)
        return first

    def first_guess(self) -> Weighting:
        """From a fit of the mean alone."""
        return self.weigh(self._overall, np.zeros(len(self.y)), 0, 0)

    def weigh(self, mean: Floats, leverage: Floats, overfit: float, area_variance: float) -> Weighting:
        study, smoother, tilt = self.study, self.smoother, self.tilt
        residual, variance = self.y - mean, np.maximum(self.family.variance(mean), MARGIN)
        repeated = self.repeats.design_effect[study.sample.area] if self.repeats else 1
        left = variance * np.maximum(1 - repeated * leverage, LEAST_RESIDUAL)
        dispersion = max(smoother.dispersion((tilt * residual) ** 2, left), SMALLEST_NOISE)  # φ of (4)
        noise = max(smoother.unweighted_dispersion(tilt * residual**2, tilt * left), SMALLEST_NOISE)
        slope, of_unit = study.total(smoother.share * variance), noise  # ∂μ / ∂η, and var y as one of η
        if self.family.known_dispersion:
            # Only weights that depend on the outcome can change a known variance.
            dispersion, noise, of_unit = dispersion / noise, 1.0, 1 / float(np.mean(variance))
        likely = min(area_variance / of_unit, MOST_LIKELY_CORRELATION)
        found = smoother(tilt * residual / np.sqrt(1 - overfit), dispersion * variance, likely)
        covariance = np.minimum(self.sizes.known.covariance * smoother.clusters, 1)  # Σ π q / Σ π² of (5)
        unclustered = noise * study.total(smoother.share**2 * variance)
        error = np.maximum(found.within + found.between * (1 - covariance), SMALLEST_NOISE * unclustered)  # Dₐ of (4)
        total = np.clip(slope / np.where(smoother.sampled, error, np.inf), *self._bounds)  # λₐ of (2)
        return Weighting(
            self.share * total[study.sample.area] / repeated,
            noise,
            found.correlation,
            found.df if smoother.clustered or not self.family.known_dispersion else np.inf,
            found.between * covariance / np.where(smoother.sampled, slope, 1) ** 2,
            self._variance_ratio(residual, variance * noise),
            self.repeats,
        )

    def design_effect(self, mode: Mode) -> Floats:
        size, correlation = self.study.typical_size, mode.weighting.correlation
        clustered = self.study.unsampled * self.sizes.unshared(mode.conditional.mixture.reliance())
        return np.asarray(np.maximum((1 - correlation) * size + correlation * clustered, size))

    def summary(self, weighting: Weighting, fitted: Floats) -> dict[str, float | str]:
        # A variance on the scale of η is the outcome's over (∂μ / ∂η)².
        variance = self.scale**2 * weighting.noise / float(np.mean(self.family.variance(fitted)))
        found: dict[str, float | str] = {"effective_sample_size": weighting.effective_size}
        if self.smoother.clustered:
            found["cluster_sd"] = (variance * weighting.correlation) ** 0.5
        if not self.family.known_dispersion:
            found["unit_sd"] = (variance * (1 - weighting.correlation)) ** 0.5
        return found

    def _set_shares(self, mean: Floats) -> None:
        """`mean` is each row's μ, from a fit without its cluster."""
        study, cells, residual = self.study, self.cells, self.y - mean
        self.tilt = outcome_tilt(cells, study.remainder_weight, residual, mean)  # t of (3)
        self.smoother = smoother = Smoother(study, cells, study.remainder_weight / self.tilt)
        self.sizes, self.share = ClusterSizes(smoother), smoother.share * self.tilt  # π = π̃ t
        self._bounds: tuple[Floats | float, Floats | float] = (0, np.inf)
        if self.family.known_dispersion:
            plain = study.total(self.first_guess().weight) / np.maximum(study.total(self.share), TINY)
            highest = np.minimum(np.maximum(plain * MOST_CHANGE, smoother.rows), MOST_CHANGE * study.sample_size)
            self._bounds = (np.minimum(plain / MOST_CHANGE, highest), highest)

    def _variance_ratio(self, residual: Floats, variance: Floats) -> Floats:
        """(m,) each area's own variance over the usual one, where its rows are enough to show that it is larger."""
        if self.family.known_dispersion:
            return np.ones(1)
        study, share = self.study, self.smoother.share
        centred, left = self.smoother.centre(residual)
        ratio = study.total(share**2 * centred**2) / np.maximum(study.total(share**2 * left * variance), TINY)
        df = (self.smoother.rows - 1) * self.smoother.sampled
        return np.asarray(np.maximum((PRIOR_DF + df * ratio) / (PRIOR_DF + df), 1))

    def _match_moments(
        self, y: Floats, weight: Floats, mean: Floats, variance: Floats, dtype: Any
    ) -> tuple[PseudoData, Floats]:
        return about_cavity(self.family, y, weight, mean, variance, dtype)
