"""How much each sampled unit counts in the likelihood of `kernel_mixed`."""

import numpy as np

from worker.estimation.data import Floats, Study
from worker.estimation.direct import total_variance


def likelihood_weights(study: Study) -> Floats:
    """Survey weights without their part that is common to an area, scaled to the effective sample size.

    An area's effect already absorbs its sampling rate; counting that again would throw away the
    sample of an oversampled area. What varies within areas is kept, since it can bias the fit.
    """
    weight = study.fit_weight
    if np.ptp(weight) < 1e-12:
        return np.ones(len(weight))
    relative = weight / np.exp(_area_component(np.log(weight), study))
    return np.asarray(relative * relative.sum() / (relative @ relative))


def _area_component(values: Floats, study: Study) -> Floats:
    """For each unit, the mean of `values` in the rest of its area, shrunk by a one-way analysis of variance.

    A unit's own weight is left out where there are others, since it may depend on its outcome.
    """
    size, area = study.sample_size, study.sample.area
    n, areas = len(values), np.count_nonzero(size)
    if areas in (1, n):
        return np.zeros(n)
    values = values - values.mean()
    means = study.total(values) / np.maximum(size, 1)
    within = np.sum((values - means[area]) ** 2) / (n - areas)
    between = max((size @ means**2 - (areas - 1) * within) / (n - size @ size / n), 0)
    others = np.maximum(size[area] - 1, 1)
    total = np.where(size[area] > 1, (size * means)[area] - values, values)
    return np.asarray(total * between / np.maximum(between * others + within, 1e-300))


def stratification_gain(study: Study, weighted_residual: Floats) -> float:
    """How many times more precise the strata make the areas' residual totals: a factor on the sample size."""
    sample, strata = study.sample, study.design.cluster_stratum
    with_strata, without = (
        total_variance(weighted_residual, sample.cluster, layout, sample.area, len(study.areas)).sum()
        for layout in (strata, np.zeros_like(strata))
    )
    return float(np.clip(without / with_strata, 0.5, 2)) if with_strata > 0 else 1.0
