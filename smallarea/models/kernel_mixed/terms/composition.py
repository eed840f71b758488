"""The terms of (1) for who lives in an area. Without microdata there is only its size.

    synthetic          link(the area's mean μ under a first, additive fit)
    area_means         z: its mean ranks, category shares and log N, each standardised, times √reliability
    area_means:joint   a factor of exp(−‖z − z′‖² / mean ‖z − z′‖²)

A mean's reliability is 1 − its variance between areas by chance / its whole variance between areas.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from smallarea.core.arrays import Floats, Mask, summing_matrix
from smallarea.core.context import Context
from smallarea.core.study import Study, Units
from smallarea.models.kernel_mixed.distribution.heaps import heaped
from smallarea.models.kernel_mixed.fit.inference import Mode
from smallarea.models.kernel_mixed.terms.base import LINEAR_SHARE, AreaTerm, Pool, normalised
from smallarea.models.kernel_mixed.terms.space import kernel_columns
from smallarea.numerics import kernels
from smallarea.numerics.encoding import Standardiser, spread
from smallarea.numerics.guards import NEGLIGIBLE
from smallarea.numerics.passes import population_totals, rows_per_block

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.terms.specification import Design, Specification

LEAST_SHARE = 1e-4
"""A first fit cannot tell rarer from this, and one area's logit must not run away from all others'."""
COMPOSITION_RANK = 30
"""A higher one resolves finer shapes, but only m areas inform them, and each column slows every round."""
LEAST_WITHIN = 0.1
"""A covariate with less than this share of its variance within areas describes the area, and not its units."""
PASS_PROGRESS = 0.6
"""Of the stage's progress, for the pass over the population."""

Score: TypeAlias = tuple[Floats, Floats, Floats | None]
"""One number for a covariate: each sampled row's, and its mean and any mean square in each area's population."""


def composition(model: "Specification") -> Iterator[AreaTerm]:
    """The synthetic estimate is a term of its own: what makes a unit poor tends to make its neighbours poor too.

    One coefficient then learns what would otherwise need one for each covariate's area mean.
    """
    if not model.study.of_units:
        log_size = np.log(model.study.areas.size)[:, None]
        yield from AreaTerm.of("size", LINEAR_SHARE * log_size / spread(log_size))
        return
    found = model.composition
    kernel = partial(kernels.gaussian, width=kernels.typical_squared_distance(found.profile))
    yield from AreaTerm.of("synthetic", found.synthetic[:, None] / model.study.family.effect_unit, Pool.SYNTHETIC)
    yield from AreaTerm.of("area_means", LINEAR_SHARE * found.reliability * normalised(found.profile))
    yield from AreaTerm.of(
        "area_means:joint", found.reliability * kernel_columns(kernel, found.profile, COMPOSITION_RANK)
    )


class Composition:
    """One pass over the population, under the first fit."""

    def __init__(self, design: "Design", mode: Mode, study: Study, context: Context) -> None:
        units, theta, size, dtype = design.units, mode.conditional.mean, study.areas.size, study.population.dtype
        encode, numeric = units.covariates.encode, study.sample.numeric.shape[1]
        covariate = np.concatenate([np.empty(0, int), *(term.covariate for term in units.terms)])
        of_areas = _describe_areas(study, encode, covariate[: encode.width])[covariate]
        slopes = units.transform @ theta[1 : units.width + 1] * ~of_areas
        intercept = float(theta[0] - units.raw_centre @ slopes)

        def measure(block: Units) -> Floats:
            """μ, the ranks in place of the numbers, and the categories."""
            columns, ranks = np.empty((1 + encode.width, len(block)), dtype), units.covariates.ranks(block, dtype)
            columns[0] = study.family.inverse(intercept + units.weighted(slopes, block, ranks))
            columns[1 : 1 + numeric] = ranks
            for term, span in units.categories:
                term.fill(columns[1:][span], block, ranks)
            return columns

        means = np.full((1, len(size)), 0.5)
        if units.width:
            means = (
                population_totals(study, measure, context, rows_per_block(12 * (1 + encode.width)), PASS_PROGRESS)
                / size
            )
        # Areas differ in their means even if units are dealt out at random. Only the excess describes an area.
        between = np.append(means[1:].var(axis=1), np.log(size).var())
        of_sample = measure(study.sample)
        by_chance = np.append(of_sample[1:].var(axis=1) * np.mean(1 / size), 0)
        varies = between > np.maximum(by_chance, NEGLIGIBLE)
        varies[numeric:-1] &= ~of_areas[numeric : encode.width]
        reliability = 1 - by_chance[varies] / between[varies]
        profile = np.column_stack([means[1:].T, np.log(size)])[:, varies]
        self.profile = (profile - profile.mean(axis=0)) * np.sqrt(reliability / between[varies])  # z, (m, varying)
        self.synthetic, self.reliability = study.family.link(means[0], LEAST_SHARE), reliability.max(initial=0)
        # v of (1). Covariates that differ between areas mostly by chance, as sex does, cannot show them to be alike.
        # Nor can a heaped amount, whose standard deviation is that of its few large values. Nor a ratio, for which
        # who lives in an area is itself a model's guess.
        self.visible = np.inf
        plain = study.family.known_dispersion or not heaped(study.sample.y, study.fit_weight)
        plain &= study.denominators is None
        if plain and means[0].var() > 2 * of_sample[0].var() * np.mean(1 / size) and not of_areas.all():
            of_effects = mode.conditional.scales[~mode.conditional.prior.of_units]
            self.visible = float(np.linalg.norm([self.synthetic.std(), *of_effects]))
        self.scores: dict[str, Score] = {}
        for at, name in enumerate([*study.numeric_names, *study.category_names]):
            if not of_areas[own := np.flatnonzero(covariate[: encode.width] == at)].all():
                effect = np.ones(1) if at < numeric else slopes[own] - slopes[own].mean()
                square = None if at < numeric else effect**2 @ means[1 + own]
                self.scores[name] = (effect @ of_sample[1 + own], effect @ means[1 + own], square)


def _describe_areas(study: Study, encode: Standardiser, covariate: Floats) -> Mask:
    """Which covariates hardly vary within areas. `covariate` is that of each encoded column."""
    spare = len(study.sample) - np.count_nonzero(study.sample_size)
    encoded, area = encode(study.sample), study.sample.area
    means = summing_matrix(area, len(study.areas), 1 / study.sample_size[area]) @ encoded
    within, whole = np.sum((encoded - means[area]) ** 2, axis=0), encoded.var(axis=0) * spare
    return np.asarray(np.bincount(covariate, within) < LEAST_WITHIN * np.bincount(covariate, whole))
