"""The predictors turn predictions for units into estimates for areas (docs/methods.md, "From units to areas")."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.problems import name_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.models.base import UNSHRUNK, Goal, Predictions, Reliance

ROUNDING = 1e-9


def area_estimates(study: Study, goal: Goal, predictions: Predictions, remarks: Remarks) -> Floats:
    """(m,) (Σ_U ŷ + k Σ_S (y − ŷ)) / N, with k = N / n for `bias_adjusted` and 1 otherwise."""
    if predictions.final is not None:
        return with_observed(study, predictions.final)
    size, total, residual = study.areas.size, predictions.population_total, study.sample.y - predictions.fitted
    if goal.predictor == "bias_adjusted":
        correction = study.coarse.mean(residual, study.survey_weight)[study.to_coarse]
    else:
        correction = study.keeps_sample * study.total(study.sample.count * residual) / size
    estimate = with_observed(study, total / size + correction)
    if goal.rounds(study.family) and (not total.any() or np.allclose(total, size)):
        remarks.warn(
            "rounding_degenerate",
            f"Rounding at 0.5 makes every unit's prediction {int(total.any())}, so the covariates "
            "add nothing. Use the predictor 'expected'.",
        )
    possible = study.family.clip(estimate)
    if (outside := np.abs(estimate - possible) > ROUNDING).any():
        remarks.warn(
            "clipped",
            f"Estimates outside [{study.family.lowest:g}, {study.family.highest:g}] were clipped to it in "
            f" {name_some(study.areas.names, outside)}.",
        )
    return possible


def with_observed(study: Study, estimate: Floats) -> Floats:
    """An area sampled in full has its observed value."""
    return np.where(study.unsampled > 0, estimate, study.mean(study.sample.y, study.sample.count))


def rest_means(study: Study, estimate: Floats) -> Floats:
    """(m,) what an estimate takes the unsampled units to average. Without any, the estimate."""
    rest = (estimate * study.areas.size - study.observed_total) / np.where(study.unsampled > 0, study.unsampled, np.nan)
    return np.where(np.isnan(rest), estimate, rest)


def reliance_with_predictor(study: Study, goal: Goal, of_fit: Reliance) -> Reliance:
    """Rounded predictions follow the sample in steps, which no γ describes. `bias_adjusted` adds the whole residual."""
    if goal.rounds(study.family):
        return Reliance()
    return UNSHRUNK if goal.predictor == "bias_adjusted" else of_fit
