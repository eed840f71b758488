"""`bias`: regress direct on model, and test intercept 0 and slope 1 jointly (Brown and others 2001)."""

import numpy as np
from scipy import special

from smallarea.core.arrays import Floats
from smallarea.core.diagnostics import Check
from smallarea.release.checks.gaps import Gaps
from smallarea.release.checks.variances import ROUNDING
from smallarea.release.checks.verdict import SIGNIFICANCE, not_checked
from smallarea.release.levels import LevelTable


def bias(areas: LevelTable, gaps: Gaps) -> Check:
    """The usual test is reported, but it rejects right models, so the verdict comes from `all_sampled_areas`."""
    usable = areas.direct.variance > 0
    direct, model = areas.direct.estimate[usable], areas.estimate[usable]
    if min(np.ptp(model), np.ptp(areas.estimate[gaps.compared])) <= ROUNDING * np.abs(direct).max():
        return not_checked("the estimates are the same in every area")
    fair = _fair_regression(gaps)
    passed = fair["p_value"] >= SIGNIFICANCE
    finding = "as near 1 and 0 as chance and shrinkage allow, so there is no sign of bias"
    finding = finding if passed else "further from 1 and 0 than chance and shrinkage explain, so the model looks biased"
    message = (
        f"The direct estimates follow the model's with slope {fair['slope']:.2f} and intercept "
        f"{fair['intercept']:.3g}, {finding}."
    )
    return Check(passed=passed, message=message, **usual_regression(direct, model), all_sampled_areas=fair)


def usual_regression(direct: Floats, model: Floats) -> dict[str, float]:
    """Ordinary least squares, and its F test."""
    areas, gap, centred = len(model), direct - model, model - model.mean()
    squares = centred @ centred
    offset, excess = gap.mean(), centred @ gap / squares
    noise = max(np.sum((gap - offset - excess * centred) ** 2) / (areas - 2), ROUNDING**2 * squares)
    statistic = (areas * offset**2 + excess**2 * squares) / (2 * noise)
    return _figures(areas, offset - excess * model.mean(), excess, statistic, areas - 2)


def _fair_regression(gaps: Gaps) -> dict[str, float]:
    """A weighted regression, tested by the gaps' own covariance.

    An estimate shares its direct estimate's noise, so any slope from 1 to 1 + Σ w shared / Σ w (model − mean)²
    counts as 1.
    """
    weight = _weights(gaps)
    centre = weight @ gaps.estimate
    squares = weight @ (gaps.estimate - centre) ** 2
    contrasts = np.array([weight, weight * (gaps.estimate - centre) / squares])
    (offset, excess), covariance = contrasts @ gaps.gap, gaps.covariance(contrasts)
    covariance += np.diag(np.maximum(gaps.least_variance_of(contrasts) - np.diag(covariance), 0))
    nearest = np.clip(excess - offset * covariance[0, 1] / covariance[0, 0], 0, weight @ gaps.shared_noise / squares)
    departure = np.array([offset, excess - nearest]) / (sd := np.sqrt(np.diag(covariance)))
    statistic = departure @ np.linalg.pinv(covariance / np.outer(sd, sd)) @ departure / 2
    return _figures(int(gaps.compared.sum()), offset - excess * centre, excess, statistic, gaps.pooled_df)


def _weights(gaps: Gaps) -> Floats:
    """Each area's survey weight, times the sampling rate that is usual for an area of its size.

    That is about its sample size. But the size itself can follow the outcomes drawn, and would bias the mean gap.
    """
    study, chosen = gaps.study, gaps.compared
    size = np.log(study.areas.size)
    size -= size[chosen].mean()
    rate = np.log(study.sample_size[chosen] / gaps.mass[chosen])
    slope = size[chosen] @ (rate - rate.mean()) / max(size[chosen] @ size[chosen], ROUNDING)
    # From a sample in proportion to the areas' sizes to one of the same size in each.
    weight = chosen * gaps.mass * np.exp(np.clip(slope, -1, 0) * size)
    return np.asarray(weight / weight.sum())


def _figures(areas: int, intercept: float, excess: float, statistic: float, df: float) -> dict[str, float]:
    return {
        "areas": areas,
        "intercept": float(intercept),
        "slope": float(1 + excess),
        "statistic": float(statistic),
        "p_value": float(special.fdtrc(2, df, statistic)),
    }
