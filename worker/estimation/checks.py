"""Checks of the estimates against the survey (Brown, Chambers, Heady and Heasman 2001), each with a sentence."""

from typing import Any, TypeAlias

import numpy as np
from scipy import special

from worker.estimation.data import Floats

Check: TypeAlias = dict[str, Any]

SIGNIFICANCE = 0.05
FEWEST_AREAS = 3
HARMLESS_GAP = 0.02
"""A calibration gap under this share of the outcome's standard deviation passes, however large the sample."""


def not_checked(reason: str) -> Check:
    return {"passed": None, "message": f"Not checked: {reason}."}


def area_checks(direct: Floats, variance: Floats, model: Floats, mse: Floats, spread: Floats) -> dict[str, Check]:
    """Over the areas with a direct variance. `spread` is the posterior variance of each true value."""
    usable = variance > 0
    direct, variance, model, mse, spread = (values[usable] for values in (direct, variance, model, mse, spread))
    if len(direct) < FEWEST_AREAS:
        reason = f"fewer than {FEWEST_AREAS} areas have a direct standard error"
        return {name: not_checked(reason) for name in ("bias", "wald", "coverage", "precision")}
    checks = {"bias": bias(direct, model, float(np.nan_to_num(spread).mean()))}
    if np.isnan(mse).any():
        return checks | {name: not_checked("the job asked for no errors") for name in ("wald", "coverage", "precision")}
    gap = direct - model
    return checks | {
        "wald": wald(gap, variance, mse),
        "coverage": coverage(gap, variance, mse),
        "precision": precision(variance, mse),
    }


def bias(direct: Floats, model: Floats, spread: float) -> Check:
    """Regress direct on model, and test intercept 0 and slope 1 jointly.

    A model that shrinks each area's own sample shares its noise, which lifts the slope of a right
    model by up to spread / var(model). The verdict allows for that; `p_value` does not.
    """
    areas, centred, gap = len(model), model - model.mean(), direct - model
    if np.ptp(model) <= 1e-9 * np.abs(direct).max():
        return not_checked("the estimates are the same in every area")
    squares = centred @ centred
    excess = centred @ gap / squares
    noise = max(np.sum((gap - gap.mean() - excess * centred) ** 2) / (areas - 2), 1e-20 * squares)
    allowance = spread * areas / squares

    def test(tilt: float) -> tuple[float, float]:
        statistic = float((areas * gap.mean() ** 2 + tilt**2 * squares) / (2 * noise))
        return statistic, float(special.fdtrc(2, areas - 2, statistic))

    (statistic, p_value), (_, allowed_p) = test(excess), test(excess - np.clip(excess, 0, allowance))
    passed = allowed_p >= SIGNIFICANCE
    finding = "no sign of bias" if p_value >= SIGNIFICANCE else "no more than shrinking noisy areas explains"
    finding = finding if passed else "more than chance explains, so the model looks biased"
    return {
        "passed": passed,
        "message": f"The direct estimates follow the model's with slope {1 + excess:.2f} and differ by "
        f"{gap.mean():+.3g} on average, which is {finding}.",
        "areas": areas,
        "intercept": float(gap.mean() - excess * model.mean()),
        "slope": float(1 + excess),
        "statistic": statistic,
        "p_value": p_value,
        "largest_expected_slope": float(1 + allowance),
        "p_value_allowing_shrinkage": allowed_p,
    }


def wald(gap: Floats, variance: Floats, mse: Floats) -> Check:
    statistic, areas = float(np.sum(gap**2 / (variance + mse))), len(gap)
    p_value = float(special.chdtrc(areas, statistic))
    passed = p_value >= SIGNIFICANCE
    finding = (
        "no more than their errors allow"
        if passed
        else "more than their errors allow, so one of the errors is too small"
    )
    message = f"Over {areas} areas, the model and direct estimates differ by {finding}."
    return {"passed": passed, "message": message, "areas": areas, "statistic": statistic, "p_value": p_value}


def coverage(gap: Floats, variance: Floats, mse: Floats) -> Check:
    ratio, areas = mse / variance, len(gap)
    z = 1.96 * np.sqrt(1 + ratio) / (1 + np.sqrt(ratio))
    overlapping = int(np.sum(np.abs(gap) <= z * (np.sqrt(variance) + np.sqrt(mse))))
    p_value = float(special.bdtr(overlapping, areas, 0.95))
    passed = p_value >= SIGNIFICANCE
    finding = "in line with" if passed else "clearly fewer than"
    message = f"The model and direct intervals overlap in {overlapping} of {areas} areas, {finding} the 95% expected."
    return {"passed": passed, "message": message, "areas": areas, "share": overlapping / areas, "p_value": p_value}


def precision(variance: Floats, mse: Floats) -> Check:
    gain = float(variance.mean() / max(mse.mean(), 1e-12 * variance.mean()))
    message = f"The estimates are as precise as direct ones would be from {gain:.1f} times the sample."
    return {"passed": gain >= 1 - 1e-9, "message": message, "areas": len(mse), "gain": gain}


def calibration(y: Floats, held_out: Floats, weight: Floats, binary: bool) -> Check:
    """Compare outcomes with leave-one-out predictions in bands of the prediction, by χ².

    Bands have a fixed width. Quantiles would sort the units by their own outcome when the model
    has little signal, since leaving out a 1 lowers its prediction.
    """
    sd = float(np.sqrt(np.cov(y, aweights=weight, ddof=0)))
    scale = special.logit(np.clip(held_out, 0.02, 0.98)) if binary else 2 * np.clip((held_out - y.mean()) / sd, -2, 2)
    band = np.unique(np.round(scale - np.median(scale)), return_inverse=True)[1]
    mass = np.bincount(band, weight)
    observed, predicted = np.bincount(band, weight * y) / mass, np.bincount(band, weight * held_out) / mass
    unit_variance = held_out * (1 - held_out) if binary else (y - held_out) ** 2
    # The floor keeps one surprise among near-certain units from deciding the test.
    variance = np.maximum(
        np.bincount(band, weight**2 * unit_variance), np.mean(weight**2) * (1 if binary else 1e-12 * sd**2)
    )
    statistic = float(np.sum((mass * (observed - predicted)) ** 2 / variance))
    p_value, gap = (
        float(special.chdtrc(len(mass), statistic)),
        float(np.average(np.abs(observed - predicted), weights=mass)),
    )
    passed = p_value >= SIGNIFICANCE or gap < HARMLESS_GAP * sd
    finding = "so they can be taken at face value" if passed else "which is more than chance explains"
    return {
        "passed": passed,
        "message": f"Predictions for left-out units miss the observed average of like units by {gap:.3g}, {finding}.",
        "statistic": statistic,
        "p_value": p_value,
        "mean_gap": gap,
        "bands": len(mass),
    }
