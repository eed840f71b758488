"""Microdata as an area-level model sees it: direct estimates, their design variances, and the areas' covariates.

    ŷₐ = Σ w y / Σ w over area a's sample,      x̄ₐ = Σ count · x / Σ count over its population

A category's covariate is its share among the area's units whose category the sample has.
"""

from collections.abc import Sequence

import numpy as np

from smallarea.core.area_study import AreaStudy, Supplied
from smallarea.core.arrays import TINY, Floats
from smallarea.core.context import Context
from smallarea.core.problems import ProblemError, name_some, quote
from smallarea.core.study import Study, Units
from smallarea.numerics.passes import over_population
from smallarea.survey.direct import direct_estimates

SAME_MEANS = 1e-9
"""Of a covariate's standard deviation among units. Area means that differ by less do so only by rounding."""


def aggregated(study: Study, names: Sequence[str], context: Context) -> AreaStudy:
    """`names` are of the numeric covariates, and then of each categorical one's categories but the first."""
    means, areas = _area_means(study, context), len(study.areas)
    covariates = Units(np.arange(areas), means, np.empty((areas, 0), int), np.ones(areas))
    return AreaStudy.of(study.areas, study.domains, study.family, _direct(study, context), covariates, names, (), True)


def without_each_unit(study: Study) -> Floats:
    """(n,) the direct estimate of each row's area from its other clusters; NaN if it has none."""
    sample, weight = study.sample, study.sample.weight * study.sample.count
    rows, total, mass = map(study.of_others, (np.ones(len(sample)), weight * sample.y, weight))
    return np.where(rows > 0, np.clip(total / np.maximum(mass, TINY), sample.y.min(), sample.y.max()), np.nan)


def _direct(study: Study, context: Context) -> Supplied:
    sample, whole = study.sample, study.unsampled == 0
    direct = direct_estimates(sample, study.design, sample.area, len(study.areas))
    unmeasured, variance = (direct.size > 0) & ~whole & np.isnan(direct.variance), direct.variance
    if not (variance[~whole] > 0).any() and not study.family.known_dispersion:
        # This counts the differences between areas as noise too, and so errs on the side of pooling.
        variance = sample.y.var(ddof=1) / direct.effective_size
    if unmeasured.any():
        context.remarks.warn(
            "variance_not_measured",
            f"The sample cannot measure the variance in {name_some(study.areas.names, unmeasured)}: each has one unit "
            "or cluster, or units that answered alike. Each is given the variance that is usual for its sample size.",
        )
    # A size that reaches the area's own is what marks it as enumerated.
    size = np.minimum(direct.effective_size, np.nextafter(study.areas.size, 0))
    return Supplied(
        np.where(whole, study.mean(sample.y, sample.count), study.family.clip(direct.estimate)),
        np.where(whole, 0, variance),
        np.where(whole, study.areas.size, size),
    )


def _area_means(study: Study, context: Context) -> Floats:
    """(m, columns), from one pass over the population."""
    sample, areas = study.sample, len(study.areas)
    centre, widths = sample.numeric.mean(axis=0), [int(codes.max()) + 1 for codes in sample.categories.T]
    if not sample.columns:
        return np.empty((areas, 0))

    def sums(units: Units) -> Floats:
        """(1 + numbers + categories, m)"""
        rows = [np.bincount(units.area, units.count, areas)]
        for values, middle in zip(units.numeric.T, centre, strict=True):
            rows.append(np.bincount(units.area, units.count * (values.astype(float) - middle), areas))
        for codes, width in zip(units.categories.T, widths, strict=True):
            cell = (codes.astype(int) + 1) * areas + units.area  # UNSEEN fills the first row, which is dropped
            rows.extend(np.bincount(cell, units.count, (width + 1) * areas).reshape(-1, areas)[1:])
        return np.array(rows)

    size, numbers, *counts = np.split(over_population(study, sums, context), np.cumsum([1, len(centre), *widths])[:-1])
    means = numbers / size
    means[np.ptp(means, axis=1) <= SAME_MEANS * sample.numeric.std(axis=0)] = 0
    for name, count in zip(study.category_names, counts, strict=True):
        if (unknown := count.sum(axis=0) == 0).any():
            raise ProblemError(
                "category_not_sampled",
                f"No unit of {name_some(study.areas.names, unknown)} has a category of {quote(name)} that the sample "
                "has, so an area-level model cannot predict there. Merge categories, or leave the covariate out.",
            )
    return np.vstack([means + centre[:, None], *(count[1:] / count.sum(axis=0) for count in counts)]).T
