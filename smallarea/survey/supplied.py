"""The sampling errors that an area-level model works with, from those supplied (docs/methods.md, "Area-level data").

    log ψₐ = α + β log nₐ + a true departure + the noise of a variance on nₐ − 1 degrees of freedom

A proportion's ψ is taken over p (1 − p), so that it does not follow the estimate's own error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from smallarea.core.area_study import AreaStudy, EventStudy
from smallarea.core.arrays import Floats, Mask
from smallarea.core.problems import ProblemError, name_some
from smallarea.core.remarks import Remarks

FEWEST_FOR_SLOPE = 8
"""With fewer variances, they are taken to fall as 1 / n."""
PRIOR_DF = (3.0, 30.0)
"""What the curve counts for. Between them it follows from the scatter, so an area with a large sample keeps its own."""
FURTHEST_BELOW = 3.0
"""With no sample sizes to say which are noisy, a variance is raised to this many robust deviations under the curve."""
WEAKEST = 0.9
"""With nothing to tell its size, an estimate with no variance is as imprecise as this quantile of the others."""


@dataclass(frozen=True)
class Working:
    """Each is (m,): NaN where there is no sample, and 0 where the area was enumerated."""

    variance: Floats
    relative: Floats  # the variance over the family's V(μ): for a proportion, 1 / its effective sample size
    description: str  # of what was done
    has_fpc: bool  # whether they allow for the share that was sampled, as a variance does and a sample size not


def working_errors(study: AreaStudy, smooth: bool, remarks: Remarks | None = None) -> Working:
    given, family = study.supplied, study.family
    noisy = ~np.isnan(given.estimate) & ~study.enumerated
    if isinstance(study, EventStudy):
        exposed = np.where(noisy, 1 / study.areas.size, np.nan)
        return Working(exposed * family.scale(study.sample.y, study.sample.weight), exposed, "Poisson", False)
    unit = family.variance(np.nan_to_num(given.estimate))
    measured = noisy & (given.variance > 0) & (unit > 0)
    relative = np.where(measured, given.variance / np.where(measured, unit, 1), np.nan)
    # The sample's own p (1 − p) falls short of the area's by its variance.
    relative, description, has_fpc = relative / (1 + family.known_dispersion * relative), "as supplied", True
    if measured.any():
        curve, smoothed = _smoothed(study, relative, measured)
        relative = np.where(measured, smoothed if smooth else relative, curve)
        description = "smoothed" if smooth else description
    elif family.known_dispersion and not np.isnan(given.size[noisy]).any():
        relative, description, has_fpc = 1 / np.where(noisy, given.size, np.nan), "from the sample sizes", False
    elif family.known_dispersion and (given.variance[noisy] > 0).all():
        relative = np.minimum(given.variance / family.variance(study.sample.y.mean()), 1)
    elif noisy.any():
        raise ProblemError("invalid_variance", "No sampled area has a variance above zero, so none can be weighed.")
    if family.known_dispersion:
        relative = np.minimum(relative, 1)
    # An area's own p would make a low estimate look precise, and so pull every other down.
    variance = relative * family.variance(study.sample.y.mean())
    if not smooth:
        variance = np.where(noisy & (given.variance > 0), given.variance, variance)
    if remarks:
        _remark(study, noisy & (given.variance == 0), remarks)
    variance, relative = (
        np.where(study.enumerated, 0, np.where(noisy, values, np.nan)) for values in (variance, relative)
    )
    return Working(variance, relative, description, has_fpc)


def _smoothed(study: AreaStudy, relative: Floats, measured: Mask) -> tuple[Floats, Floats]:
    """(m,) the curve, and each measured value drawn towards it."""
    size, logs = study.supplied.size, np.log(relative[measured])
    if np.isnan(size[study.sample.area]).any():
        curve, _ = _line(np.log(study.areas.size), logs, measured, np.ones(len(logs)), 0.0)
        spread = 1.4826 * np.median(np.abs(logs - curve[measured]))  # a normal's standard deviation, from its median
        weak = np.exp(curve + np.quantile(logs - curve[measured], WEAKEST))
        return weak, np.maximum(relative, np.exp(curve - FURTHEST_BELOW * spread))
    # The logarithm of χ²ᵥ / ν has mean digamma(ν / 2) − log(ν / 2), and variance trigamma(ν / 2).
    df = np.maximum(size - 1, 1)
    half = df[measured] / 2
    unbiased, noise = logs - digamma(half) + np.log(half), polygamma(1, half)
    if study.family.known_dispersion:
        unbiased = logs  # that noise is mostly the noise of p (1 − p), which has been divided out
    weight = 1 / (noise + 2 / PRIOR_DF[0])
    curve, residual = _line(np.log(np.maximum(size, 1)), unbiased, measured, weight, -1.0)
    departure = np.average(residual**2 - noise, weights=weight**2)
    prior = np.clip(2 / max(departure, 2 / PRIOR_DF[1]), *PRIOR_DF)
    usual = np.exp(curve) * np.average(np.exp(logs - curve[measured]), weights=weight)
    return usual, (prior * usual + df * relative) / (prior + df)


def _line(x: Floats, y: Floats, measured: Mask, weight: Floats, usual_slope: float) -> tuple[Floats, Floats]:
    """At every x, with a slope from −1 to 0; and the residuals."""
    centred, level = x - np.average(x[measured], weights=weight), np.average(y, weights=weight)
    squares, slope = weight @ centred[measured] ** 2, usual_slope
    if len(y) >= FEWEST_FOR_SLOPE and squares > 1e-9:
        slope = float(np.clip(weight * centred[measured] @ y / squares, -1, 0))
    return level + slope * centred, y - level - slope * centred[measured]


def _remark(study: AreaStudy, replaced: Mask, remarks: Remarks) -> None:
    names = study.areas.names
    if replaced.any():
        remarks.warn(
            "zero_variance",
            f"The variance is 0 in {name_some(names, replaced)}, whose few units may just have answered alike. Each is "
            "given the variance that is usual for an area like it.",
        )
    if (assumed := study.enumerated & np.isnan(study.supplied.size)).any():
        remarks.warn(
            "taken_as_enumerated",
            f"The variance is 0 in {name_some(names, assumed)}, so the estimate there is taken as exact. If it comes "
            "from a sample, name columns.sample_size.",
        )
