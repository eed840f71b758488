"""The pass over the population for a distribution: each area's histogram of η, and its mean features."""

from functools import partial

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.distributions import Bins
from smallarea.core.study import Units
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.forecast import LEAST_REST
from smallarea.numerics.guards import MARGIN
from smallarea.numerics.passes import over_population, rows_per_block, sum_by_area


def unsampled_units(domains: AreaDomains, bins: Bins) -> tuple[Floats, Floats]:
    """(m, B) their shares, and (m, raw) their mean raw columns."""
    study, context = domains.study, domains.posterior.context
    if study.population.dtype is np.float32:
        context.remarks.approximate("The pass over the population is in single precision.")
    sums, size, rest = partial(_sums, domains, bins), study.areas.size[:, None], study.unsampled[:, None]
    whole = over_population(study, sums, context)
    means = np.where(rest > LEAST_REST * size, (whole - sums(study.sample)) / np.maximum(rest, MARGIN), whole / size)
    return means[:, : bins.count], means[:, bins.count :]


def _sums(domains: AreaDomains, bins: Bins, units: Units) -> Floats:
    posterior = domains.posterior
    features, dtype, areas = posterior.units, posterior.study.population.dtype, len(domains.area)
    slopes, shift = domains.linear_predictor()
    slopes = slopes.astype(dtype)
    seen: list[tuple[Floats, Floats, Ints]] = []

    def measure(block: Units) -> Floats:
        raw = np.empty((features.width, len(block)), dtype)
        features.fill(raw, block)
        seen.append((slopes @ raw + shift[block.area], block.count, block.area))
        return raw

    totals = sum_by_area(units, areas, measure, posterior.context, rows_per_block(features.width * dtype().itemsize))
    # The first call only measures the table's width.
    eta, count, area = map(np.concatenate, zip(*seen[1:], strict=True))
    return np.hstack([bins.histogram(eta, count, area, areas), totals.T])
