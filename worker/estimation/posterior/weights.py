"""How much each sampled unit counts in the likelihood of `kernel_mixed`."""

import numpy as np

from worker.estimation.data import Floats, Study
from worker.estimation.direct import total_variance


def likelihood_weights(study: Study) -> Floats:
    """Survey weights without their part that is common to an area, scaled to the effective sample size.

    An area's effect already absorbs its sampling rate; counting that again would throw away the
    sample of an oversampled area. What varies within areas is kept, since it can bias the fit.
    """
    weight, area = study.fit_weight, study.sample.area
    if np.ptp(weight) < 1e-12:
        return np.ones(len(weight))
    relative = weight / np.exp(_area_component(np.log(weight), study))[area]
    return np.asarray(relative * relative.sum() / (relative @ relative))


def _area_component(values: Floats, study: Study) -> Floats:
    """Each area's mean of `values`, shrunk by a one-way analysis of variance."""
    size = study.sample_size
    n, areas = len(values), np.count_nonzero(size)
    if areas in (1, n):
        return np.zeros(len(size))
    values = values - values.mean()
    means = study.total(values) / np.maximum(size, 1)
    within = np.sum((values - means[study.sample.area]) ** 2) / (n - areas)
    between = max((size @ means**2 - (areas - 1) * within) / (n - size @ size / n), 0)
    return np.asarray(means * between * size / np.maximum(between * size + within, 1e-300))


def stratification_gain(study: Study, weighted_residual: Floats) -> float:
    """How many times more precise the strata make the areas' residual totals: a factor on the sample size."""
    sample, strata = study.sample, study.design.cluster_stratum
    with_strata, without = (
        total_variance(weighted_residual, sample.cluster, layout, sample.area, len(study.areas)).sum()
        for layout in (strata, np.zeros_like(strata))
    )
    return float(np.clip(without / with_strata, 0.5, 2)) if with_strata > 0 else 1.0
