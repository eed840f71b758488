"""The pass over the population for a distribution: each area's histogram of η, and its mean features."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.distributions import ROWS_PER_BLOCK, Bins, moved
from smallarea.core.study import Units
from smallarea.models.kernel_mixed.census import comparison
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.numerics.guards import LEAST_REST, MARGIN
from smallarea.numerics.passes import AreaSums, over_population, rows_per_block


@dataclass(frozen=True)
class Unsampled:
    histogram: Floats  # (D, B) shares
    features: Floats  # (D, raw) their mean raw columns
    drift_variance: Floats  # (D,) of their mean η, from the population table's errors
    table_noise: Floats  # (D,) 1 / the table's effective size, if it is a sample


def unsampled_units(domains: AreaDomains, bins: Bins) -> Unsampled:
    study, context = domains.study, domains.posterior.context
    if study.population.dtype is np.float32:
        context.remarks.approximate("The pass over the population is in single precision.")
    sums, size, rest = partial(_sums, domains, bins), study.areas.size[:, None], study.unsampled[:, None]
    ends, subsample = [bins.count, bins.count + comparison.MEASURES], domains.subsample()
    whole = over_population(study, partial(sums, with_features=not subsample), context, subsample=subsample)
    if subsample:
        rough = subsample.totals(
            partial(_counted_columns, domains), context, rows_per_block(8 * domains.posterior.units.width)
        )
        whole = np.hstack([whole, (rough[1:] / rough[0]).T * size])
    histogram, of_census, _ = np.hsplit(whole, ends)
    drift, variance = domains.compare_census(of_census.T)
    for start in range(0, len(drift) * variance.any(), ROWS_PER_BLOCK):
        rows = slice(start, start + ROWS_PER_BLOCK)
        histogram[rows] = moved(histogram[rows], drift[rows, None] / bins.width)[:, 0]
    means = np.where(
        rest > LEAST_REST * size,
        (whole - study.keeps_sample * sums(study.sample)) / np.maximum(rest, MARGIN),
        whole / size,
    )
    histogram, _, features = np.hsplit(means, ends)
    return Unsampled(histogram, features, variance * domains.on_rest**2, of_census[:, -1] / study.areas.size**2)


def _counted_columns(domains: AreaDomains, block: Units) -> Floats:
    table = np.ones((1 + domains.posterior.units.width, len(block)), np.float32)
    domains.posterior.units.fill(table[1:], block)
    return table


def _sums(domains: AreaDomains, bins: Bins, units: Units, with_features: bool = True) -> Floats:
    posterior = domains.posterior
    features, dtype, areas = posterior.units, posterior.study.population.dtype, len(domains.area)
    slopes, shift = domains.linear_predictor()
    slopes, centre = slopes.astype(dtype), float(features.raw_centre @ slopes)
    width = features.width * with_features
    seen: list[tuple[Floats, Floats, Ints]] = []

    def measure(block: Units) -> Floats:
        table = np.empty((comparison.MEASURES + width, len(block)), dtype)
        if width:
            features.fill(raw := table[comparison.MEASURES :], block)
        of_units = slopes @ raw if width else features.weighted(slopes, block, features.covariates.ranks(block, dtype))
        comparison.measure(of_units - centre, block.sampling, table)
        seen.append((of_units + shift[block.area], block.count, block.area))
        return table

    totals = AreaSums(areas, measure, posterior.context, rows_per_block(width * dtype().itemsize))(units)
    # The last calls have each row once, whatever was measured before to find the table's width.
    eta, count, area = (np.concatenate(own)[-len(units) :] for own in zip(*seen, strict=True))
    return np.hstack([bins.histogram(eta, count, area, areas), totals.T])
