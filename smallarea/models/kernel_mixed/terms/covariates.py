"""The terms of (1) that depend on a unit's own covariates. With t a covariate's rank, in (0, 1):

linear, category   the standardised numbers, and a 0/1 column for each category
smooth             cos(π k t) / k^WAVE_DECAY,   k = 1 … WAVES
joint              a factor of exp(−‖z − z′‖² / mean ‖z − z′‖²), where z holds the scaled ranks and the categories
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.lazy import compiled
from smallarea.core.study import Sample, Study, Units, canonical_order
from smallarea.models.kernel_mixed.terms.base import Pool, UnitTerm
from smallarea.models.kernel_mixed.terms.ranks import Ranks
from smallarea.numerics import kernels
from smallarea.numerics.encoding import Standardiser, spread
from smallarea.numerics.lowrank import factorise

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.terms.specification import Specification

WAVES = 8
"""More would follow finer wiggles, at a column each for every unit. The ninth would add under 0.2% of the variance."""
POWERS = np.transpose([np.pad(cheb2poly(row), (0, WAVES - k)) for k, row in enumerate(np.eye(WAVES + 1))])
"""Column k has cos(k a) in powers of cos(a)."""
WAVE_DECAY = 1.5
"""The kth cosine's standard deviation falls as k to this power: between a random walk's 1 and a cubic spline's 2."""
LEAST_JOINT_RANK, MOST_JOINT_RANK = 60, 120
"""Between these the rank is 2 √n. Each landmark costs an exponential for every unit of the population."""
KERNEL_TOLERANCE = 1e-3
"""A kernel's factor stops short of its rank once it leaves no point more of its variance than this."""


class Covariates:
    """Their scales and ranks, which `rows` set: the sample's, or without microdata every area's."""

    def __init__(self, study: Study, context: Context) -> None:
        if isinstance(study, AreaStudy):
            given, at = study.covariates, np.arange(len(study.areas))
            # Landmarks are picked by position, so the areas are put in an order that their names do not set.
            rows = canonical_order(
                Sample(at, given.numeric, given.categories, given.count, 0.0 * at, given.count, 0 * at)
            )
            study = replace(study, sample=rows, areas=replace(study.areas, size=given.count))
        self.rows, self.encode, self.ranks = study.sample, Standardiser(study.sample), Ranks(study, context)
        self.threads = context.threads


def joint_rank(sample_size: int) -> int:
    """More data can resolve finer interactions."""
    return int(np.clip(2 * sample_size**0.5, LEAST_JOINT_RANK, MOST_JOINT_RANK))


def linear(model: "Specification") -> Iterator[UnitTerm]:
    centre, scale = model.covariates.encode.centre[:, None], model.covariates.encode.scale[:, None]

    def fill(columns: Floats, units: Units, _: Floats) -> None:
        np.multiply(units.numeric.T - centre, 1 / scale, out=columns)

    def weigh(total: Floats, slopes: Floats, units: Units, _: Floats) -> None:
        slopes = slopes / scale[:, 0]
        total += (slopes @ units.numeric.T - slopes @ centre).astype(total.dtype)

    if len(centre):
        yield UnitTerm("linear", Pool.LINEAR, fill, np.eye(len(centre)), np.arange(len(centre)), weigh)


def categories(model: "Specification") -> Iterator[UnitTerm]:
    numeric, widths = len(model.study.numeric_names), model.covariates.encode.widths
    for at, (name, width) in enumerate(zip(model.study.category_names, widths, strict=True)):
        fill, weigh = partial(_indicators, at), partial(_effects, at)
        yield UnitTerm(f"category:{name}", Pool.UNIT, fill, np.eye(width), np.full(width, numeric + at), weigh)


def smooths(model: "Specification") -> Iterator[UnitTerm]:
    for at, (name, knots) in enumerate(zip(model.study.numeric_names, model.covariates.ranks.knots, strict=True)):
        if len(knots) > 2 and not model.study.population.area_means:
            decay = np.arange(1.0, min(WAVES + 1, len(knots))) ** -WAVE_DECAY
            fill, weigh = partial(_cosines, at), partial(_waves, at)
            yield UnitTerm(f"smooth:{name}", Pool.UNIT, fill, np.diag(decay), np.full(len(decay), at), weigh)


def interactions(model: "Specification") -> Iterator[UnitTerm]:
    rows, widths = model.covariates.rows, model.covariates.encode.widths
    ranks = model.covariates.ranks(rows)
    if len(ranks) + len(widths) < 2 or model.study.population.area_means:
        return
    scale, ends = spread(ranks.T)[:, None], np.cumsum([len(ranks), *widths])

    def points(units: Units, ranks: Floats) -> Floats:
        """z. Then 1 and ‖z‖², which ride along so that one product gives the whole exponent."""
        z = np.empty((ends[-1] + 2, len(units)), ranks.dtype)
        centred = np.subtract(ranks, 0.5, out=z[: len(ranks)])
        centred /= scale.astype(ranks.dtype)
        for at in range(len(widths)):
            _indicators(at, z[ends[at] : ends[at + 1]], units, ranks)
        z[-2], z[-1] = 1, np.einsum("ij,ij->j", z[:-2], z[:-2])
        return z

    width = kernels.typical_squared_distance(sampled := points(rows, ranks)[:-2].T)
    kernel = partial(kernels.gaussian, width=width, census=model.study.population.census)
    factor, _ = factorise(kernel, sampled, joint_rank(len(rows)), KERNEL_TOLERANCE, model.context.threads)
    marks = factor.landmarks
    exponents = np.column_stack([2 * marks, -np.sum(marks**2, axis=1), -np.ones(len(marks))]) / width

    def fill(columns: Floats, units: Units, ranks: Floats) -> None:
        np.exp(np.matmul(exponents.astype(columns.dtype), points(units, ranks), out=columns), out=columns)

    def weigh(total: Floats, slopes: Floats, units: Units, ranks: Floats) -> None:
        of_two = np.ascontiguousarray(exponents / np.log(2), np.float32)
        compiled.add_exponentials(slopes.astype(np.float32), of_two, points(units, ranks), total)

    yield UnitTerm("joint", Pool.UNIT, fill, factor.dual(np.eye(len(marks))), weigh=weigh)


def _indicators(covariate: int, columns: Floats, units: Units, _: Floats) -> None:
    codes = units.categories[:, covariate]
    columns[:] = codes == np.arange(len(columns), dtype=codes.dtype)[:, None]


def _effects(covariate: int, total: Floats, slopes: Floats, units: Units, _: Floats) -> None:
    """A category that the sample lacks has none."""
    codes = np.ascontiguousarray(units.categories[:, covariate], np.int32)
    compiled.add_effects(np.append(slopes, 0).astype(np.float32), codes, total)


def _cosines(covariate: int, columns: Floats, _: Units, ranks: Floats) -> None:
    """By Chebyshev's recurrence."""
    twice = 2 * np.cos(np.pi * ranks[covariate], out=columns[0])
    for at in range(1, len(columns)):
        np.multiply(twice, columns[at - 1], out=columns[at])
        columns[at] -= columns[at - 2] if at > 1 else 1


def _waves(covariate: int, total: Floats, slopes: Floats, _: Units, ranks: Floats) -> None:
    """They add up to a polynomial in the first."""
    coefficients = POWERS[:, 1 : len(slopes) + 1] @ slopes
    compiled.add_cosine_polynomial(coefficients.astype(np.float32), ranks[covariate], total)
