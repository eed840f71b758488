"""What the areas' errors have in common, which no one area's sample shows (docs/methods.md, 7).

An area's weighted mean is a ratio, with a bias of order 1 / n if weights or clusters' sizes depend on the outcome.
That is nothing beside one area's error, but it does not average away over many. And a cluster that spans areas
moves them all together.

    correction = k · gap,   variance = k · var gap + the covariances between areas,   k = max(1 − var gap / gap², 0)

where the gap is the jackknifed mean residual of the unsampled units.
"""

from dataclasses import replace

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.core.study import Study
from smallarea.models.kernel_mixed.fit.inference import Mode
from smallarea.numerics.guards import MARGIN
from smallarea.survey.cells import Cells


def shared_error(
    study: Study, cells: Cells, mode: Mode, y: Floats, fitted: Floats, left_out: Floats
) -> tuple[Floats, Floats]:
    """(m,) the correction to each area's effect, and its loading on one common error.

    Both are in proportion to the effect's posterior variance, so that a large sample takes none.
    """
    correction, variance = _of_population(study, cells, mode.weighting.weight, y - fitted, y - left_out)
    mixture, slope = mode.conditional.mixture, study.family.variance(fitted)
    portion = mixture.average(mixture.variance)
    slope = np.where(study.sample_size > 0, study.mean(slope, study.remainder_weight), slope.mean())
    portion /= max(float(np.average(portion * slope, weights=study.unsampled + MARGIN)), TINY)
    return correction * portion, np.sqrt(variance) * portion


def _of_population(
    study: Study, cells: Cells, weight: Floats, residual: Floats, held_out: Floats
) -> tuple[float, float]:
    """`weight` is the likelihood's; `residual` is from the fit, and `held_out` from the fit without a row's cluster."""
    remainder = study.remainder_weight / study.remainder_weight.sum()
    mass = cells.total(remainder)
    # The jackknife's term for the covariance between an area's sum of weights and its fit.
    unbiased = residual + (cells.covary(mass) / mass)[cells.member] * (held_out - residual)
    # The fit makes Σ weight · residual zero, so taking a multiple of it away removes only noise.
    terms, fitted = study.total(remainder * unbiased), study.total(weight * residual)
    fitted -= fitted.sum() * study.total(weight) / weight.sum()
    terms -= fitted * (terms @ fitted) / max(float(fitted @ fitted), TINY)
    gap = float(terms.sum())
    areas = int(np.count_nonzero(study.sample_size))
    noise = float(np.sum((terms - gap * study.total(remainder)) ** 2)) * areas / max(areas - 2, MARGIN)
    real = max(1 - noise / gap**2, 0) if gap and areas > 2 else 0.0  # k
    return real * gap, real * noise + _between_areas(study, cells, remainder * held_out)


def _between_areas(study: Study, cells: Cells, terms: Floats) -> float:
    """The design's covariances between areas' totals of `terms`, if they add up to more than nothing."""
    if not (study.design.clustered or study.design.replication):
        return 0.0
    whole = Cells(study.sample, replace(study.design, fraction=None), np.zeros(len(terms), int), 1)
    return max(float(whole.variance(whole.total(terms))[0] - cells.variance(cells.total(terms)).sum()), 0.0)
