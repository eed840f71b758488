"""Each area's direct estimate less the model's, and how large chance makes that gap if the model is right.

Both come from one sample, so the gap varies less than the direct estimate does (docs/release.md):

    Var gap = (1 − f) Vₓ + (1 − f)² (1 − γ) Vₑ + Δ²

Vₓ and Vₑ are the design variances of the sample's mean prediction and mean residual, f is the share sampled, and
γ is the estimate's reliance on its own sample. None of it needs the estimates' own errors.
"""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.domains import Grouping
from smallarea.core.study import Study
from smallarea.models.base import Reliance
from smallarea.release.checks.variances import ROUNDING, area_variance, normal_deviates, supplied_variance
from smallarea.release.levels import LevelTable
from smallarea.survey.cells import Cells, area_cells
from smallarea.survey.repeats import repeats_of
from smallarea.survey.smoothing import Smoother

LEAST_VARIANCE = 1 / 16
"""Of the direct estimate's. The formula is of first order, so no gap under half a standard error counts as large."""
HARMLESS_BIAS = 0.1
"""Of an area's standard error. It leaves a 95% interval covering 94.9%, and a weighted mean has such a bias itself."""
LEAST_RISK = 1 / 4
"""Of the whole sample's p (1 − p). An estimate at or near 0 does not make one case impossible."""


@dataclass(frozen=True)
class Moves:
    """What benchmarking adds to the gaps: one move for each group."""

    member: Ints  # (m,)
    variance: Floats  # (groups,)


class Gaps:
    """Arrays are (m,). An area with no sample, or sampled in full, has a gap of 0."""

    def __init__(self, study: Study, estimate: Floats, fitted: Floats, reliance: Reliance) -> None:
        """`fitted` is each sampled row's prediction."""
        self.study, self.estimate, y = study, estimate, study.sample.y
        self.mass, rest = study.total(study.survey_weight), study.unsampled / study.areas.size
        direct, has_gap = study.mean(y, study.survey_weight), (self.mass > 0) & (rest > 0)
        self.gap = np.where(has_gap, direct - estimate, 0)
        # Δ: a model knows what share of the area was sampled, which the direct estimate takes from the weights.
        reweighting = direct - study.observed_total / study.areas.size - rest * study.mean(y, study.remainder_weight)
        reweighting = np.where(np.abs(reweighting) > ROUNDING * np.abs(y).max(), reweighting, 0)

        smoother = Smoother(study, area_cells(study), study.remainder_weight)
        family = study.family
        risk = np.maximum(family.variance(estimate), LEAST_RISK * family.variance(y.mean()))
        # A probability moves with its logit at the rate p (1 − p).
        covariates, residuals = area_variance(smoother, fitted, risk**2), area_variance(smoother, y - fitted, risk)
        binomial = family.known_dispersion * risk * study.total(smoother.share**2)
        if isinstance(study, AreaStudy):
            residuals, binomial = supplied_variance(study, risk), np.zeros(len(rest))
        self._df, self.pooled_df = residuals.df, residuals.pooled_df
        self.direct_variance = np.maximum(covariates.value + residuals.value, binomial) + reweighting**2
        self.compared = has_gap & (self.direct_variance > 0)

        self._of_sample = rest * covariates.value + reweighting**2
        self._of_residuals = rest**2 * (1 - reliance.least) * residuals.value
        self._least = LEAST_VARIANCE * rest * self.direct_variance
        self._precision = risk / np.where(residuals.value > 0, residuals.value, np.inf)
        self._moves, self._spanning = Moves(np.zeros(len(rest), int), np.zeros(1)), 1.0
        if study.design.replication or len(smoother.cells) > np.count_nonzero(np.bincount(study.sample.cluster)):
            self._allow_for_spanning_clusters(smoother.cells)
        # So many of a place's gaps are worth one, where its periods share their sample.
        repeats = repeats_of(study.by_area, y - fitted, 0)
        self.repeats = float(repeats.design_effect.mean()) if repeats else 1.0
        self._spanning *= self.repeats
        # The covariance of an estimate and its gap.
        self.shared_noise = rest * residuals.value * (1 - rest + rest * np.minimum(self.repeats * reliance.most, 1))

    def allow_for_benchmark(self, table: LevelTable, moved: Mask | bool) -> None:
        """A right target moves its group by no more than the error of the group's direct estimate."""
        self._moves = Moves(table.grouping.member, moved * self.variance_of_direct(table))

    def sizes(self) -> Floats:
        """Each compared area's gap, as the standard normal deviate that is as rare."""
        variance, chosen = np.maximum(self._of_sample + self._of_residuals, self._least), self.compared
        variance += self._moves.variance[self._moves.member]
        return normal_deviates(self.gap[chosen] / np.sqrt(variance[chosen]), self._df[chosen])

    def covariance(self, contrasts: Floats) -> Floats:
        """(k, k), of `contrasts @ gap`.

        A fitted intercept makes a weighted sum of the residuals zero. Its weights lie between the areas' precisions
        and their survey weights, and the one that leaves the first contrast more variance is taken.
        """
        either = [self._after_intercept(contrasts, weight) for weight in (self._precision, self.mass)]
        left = max(either, key=lambda matrix: matrix[0, 0])
        moved = np.array([np.bincount(self._moves.member, row) for row in contrasts])
        sampling = (contrasts * self._of_sample) @ contrasts.T + left
        return np.asarray(self._spanning * sampling + (moved * self._moves.variance) @ moved.T)

    def least_variance_of(self, contrasts: Floats) -> Floats:
        """(k,) a floor under `covariance`. Over thousands of areas it keeps a harmless bias within two deviations."""
        harmless = HARMLESS_BIAS / 2 * np.abs(contrasts) @ np.sqrt(self.compared * self.direct_variance)
        return np.asarray(np.maximum(contrasts**2 @ self._least, harmless**2))

    def group_gaps(self, table: LevelTable) -> Floats:
        """Each row's direct estimate less the model's, as far as its areas' own gaps bear that out.

        The rest comes from weights that share a group among its areas unlike the population, as when some areas have
        no sample. That is no fault of the model's.
        """
        member = table.grouping.member
        of_areas = np.bincount(member, self.shares(table.grouping) * self.gap)
        whole = np.nan_to_num(table.direct.estimate - table.estimate)
        return np.asarray(np.clip(whole, np.minimum(of_areas, 0), np.maximum(of_areas, 0)))

    def variance_of_direct(self, table: LevelTable) -> Floats:
        """Each row's own design variance, or the smoothed one if that is larger."""
        smoothed = np.bincount(table.grouping.member, self.shares(table.grouping) ** 2 * self.direct_variance)
        return np.asarray(np.fmax(table.direct.variance, smoothed))

    def shares(self, grouping: Grouping) -> Floats:
        """Each area's share of its group's survey weight."""
        mass = np.bincount(grouping.member, self.mass)
        return np.asarray(self.mass / np.where(mass > 0, mass, 1)[grouping.member])

    def _after_intercept(self, contrasts: Floats, weight: Floats) -> Floats:
        # Where periods share their sample, the fit weighs them in ways that neither describes.
        spread = self._of_residuals * weight * (not self.study.repeated)
        left = contrasts - np.outer(contrasts @ spread, weight) / (spread @ weight or 1)
        return np.asarray((left * self._of_residuals) @ left.T)

    def _allow_for_spanning_clusters(self, cells: Cells) -> None:
        """A cluster in several areas moves their gaps together."""
        study, sample = self.study, self.study.sample
        whole = Cells(sample, replace(study.design, fraction=None), np.zeros(len(sample), int), 1)
        terms = study.survey_weight * (sample.y - self.estimate[sample.area])
        together, apart = whole.variance(whole.total(terms))[0], cells.variance(cells.total(terms)).sum()
        self._spanning = max(together / apart, 1) if apart else 1
        self.pooled_df = min(self.pooled_df, whole.df()[0])
