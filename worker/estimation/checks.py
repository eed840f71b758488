"""Checks of the estimates against the survey (Brown, Chambers, Heady and Heasman 2001), each with a sentence."""

from typing import Any, TypeAlias

import numpy as np
from scipy import special

from worker.estimation.data import Floats
from worker.estimation.direct import Direct

Check: TypeAlias = dict[str, Any]

SIGNIFICANCE = 0.05
FEWEST_AREAS = 3
PRIOR_FREEDOM = 4
HARMLESS_GAP = 0.02
"""A calibration gap under this share of the outcome's standard deviation passes, however large the sample."""


def not_checked(reason: str) -> Check:
    return {"passed": None, "message": f"Not checked: {reason}."}


def area_checks(direct: Direct, model: Floats, mse: Floats, spread: Floats, binary: bool) -> dict[str, Check]:
    """`spread` is the posterior variance of each true value."""
    usable = direct.variance > 0
    if usable.sum() < FEWEST_AREAS:
        reason = f"fewer than {FEWEST_AREAS} areas have a direct standard error"
        return {name: not_checked(reason) for name in ("bias", "wald", "coverage", "precision")}
    checks = {"bias": bias(direct, model, spread, binary)}
    if np.isnan(mse).any():
        return checks | {name: not_checked("the job asked for no errors") for name in ("wald", "coverage", "precision")}
    gap, variance, mse = (direct.estimate - model)[usable], direct.variance[usable], mse[usable]
    smoothed = _smoothed_variance(direct)[usable]
    for name, test in (("wald", wald), ("coverage", coverage)):
        usual, fair = test(gap, variance, mse), test(gap, smoothed, mse)
        verdict = {key: fair.pop(key) for key in ("passed", "message")}
        checks[name] = usual | verdict | {"smoothed": fair}
    return checks | {"precision": precision(variance, mse)}


def _smoothed_variance(direct: Direct) -> Floats:
    """A variance from two or three units can be near zero by chance, and would fail any model.

    So each is pooled with what is usual for its sample size, which counts for PRIOR_FREEDOM degrees of freedom.
    """
    usable, freedom = direct.variance > 0, direct.degrees_of_freedom
    usual = (
        np.average((direct.variance * direct.effective_size)[usable], weights=freedom[usable]) / direct.effective_size
    )
    return np.asarray((freedom * direct.variance + PRIOR_FREEDOM * usual) / (freedom + PRIOR_FREEDOM))


def bias(direct: Direct, model: Floats, spread: Floats, binary: bool) -> Check:
    """Regress direct on model, and test intercept 0 and slope 1 jointly.

    The usual test, over areas with a direct variance, is reported but rejects right models: it leaves
    out areas whose sample is all 0, and a model that shrinks an area's own sample shares its noise.
    So the verdict uses all sampled areas, weighted by precision, and allows for the slope that shrinking gives.
    """
    usable, sampled = direct.variance > 0, direct.size > 0
    if np.ptp(model[usable]) <= 1e-9 * np.abs(direct.estimate[usable]).max():
        return not_checked("the estimates are the same in every area")
    usual = _regression(direct.estimate[usable], model[usable], np.ones(usable.sum()), np.zeros(usable.sum()))
    unit_variance = model * (1 - model) + np.mean(model * (1 - model)) / 4 + 1e-9 if binary else 1
    weight = (direct.effective_size / unit_variance)[sampled]
    fair = _regression(direct.estimate[sampled], model[sampled], weight, spread[sampled])
    passed = fair["p_value"] >= SIGNIFICANCE
    finding = "as near 1 and 0 as chance and shrinkage allow, so there is no sign of bias"
    finding = finding if passed else "further from 1 and 0 than chance and shrinkage explain, so the model looks biased"
    message = (
        f"The direct estimates follow the model's with slope {fair['slope']:.2f} and intercept "
        f"{fair['intercept']:.3g}, {finding}."
    )
    return {"passed": passed, "message": message, **usual, "all_sampled_areas": fair}


def _regression(direct: Floats, model: Floats, weight: Floats, spread: Floats) -> dict[str, float]:
    """An F test in which any slope from 1 to 1 + Σ w spread / Σ w (model − mean)² counts as 1."""
    areas, centre, offset = len(model), np.average(model, weights=weight), np.average(direct - model, weights=weight)
    squares = weight @ (model - centre) ** 2
    excess = weight @ ((model - centre) * (direct - model)) / squares
    noise = max(weight @ (direct - model - offset - excess * (model - centre)) ** 2 / (areas - 2), 1e-20 * squares)
    tilt = excess - np.clip(excess, 0, weight @ spread / squares)
    statistic = float((weight.sum() * offset**2 + tilt**2 * squares) / (2 * noise))
    return {
        "areas": areas,
        "intercept": float(offset - excess * centre),
        "slope": float(1 + excess),
        "statistic": statistic,
        "p_value": float(special.fdtrc(2, areas - 2, statistic)),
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
