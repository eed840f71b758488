"""The blocks ψ_c(a) of (1), which describe an area: who lives there, and where it is.

    synthetic          link(the area's mean μ under a first, additive fit)
    area_means         z: its mean ranks, category shares and log N, each standardised, times √reliability
    area_means:joint   a factor of exp(−‖z − z′‖² / mean ‖z − z′‖²)
    spatial            a factor of (1 + d / range) exp(−d / range), with d the distance between areas
    spatial:neighbours the smoothest patterns over the graph of neighbours

A mean's reliability is 1 − its variance between areas by chance / its whole variance between areas.
"""

from functools import partial

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.study import Areas, Study, Units
from smallarea.models.kernel_mixed.graph import graph_features
from smallarea.models.kernel_mixed.scales import Block
from smallarea.models.kernel_mixed.unit_features import CONSTANT_BLOCK, KERNEL_TOLERANCE, UnitFeatures
from smallarea.numerics import kernels
from smallarea.numerics.guards import NEGLIGIBLE
from smallarea.numerics.lowrank import Kernel, factorise
from smallarea.numerics.passes import population_totals, rows_per_block

LEAST_SHARE = 1e-4
"""A first fit cannot tell rarer from this, and one area's logit must not run away from all others'."""
COMPOSITION_RANK = 30
"""A higher one resolves finer shapes, but only m areas inform them, and each column slows every round."""
LINEAR_SHARE = 1 / 2
"""Of the other area blocks' prior scale. Straight lines run on for an unusual area, where a kernel falls back."""
SPATIAL_BLOCKS = (("spatial:local", 0.1, 100), ("spatial:broad", 0.4, 50))
"""Each with its range, as a share of the median distance between areas, and its rank. The data weigh the two."""
LEAST_SIZE = 1e-3
"""A block that varies less is not scaled up all the way to 1, so that one that is nearly constant stays small."""
ORDER_DECIMALS = 6
"""Points are sorted on this many decimals, so that rounding does not set their order."""
PASS_PROGRESS = 0.6
"""Of the stage's progress, for the pass over the population."""


def area_features(
    study: Study, units: UnitFeatures, additive: tuple[float, Floats], logit: float, context: Context
) -> tuple[Floats, list[Block], Floats]:
    """(m, q) features, their blocks, and the synthetic η. `additive` is a first fit's intercept and coefficients."""
    areas = study.areas
    columns_of = _composition(study, units, additive, context)
    synthetic = columns_of["synthetic"][:, 0]
    columns_of["synthetic"] = columns_of["synthetic"] / logit
    return *stacked(columns_of | place_features(areas), len(areas)), synthetic


def stacked(columns_of: dict[str, Floats], areas: int) -> tuple[Floats, list[Block]]:
    """(m, q) centred features and their blocks, without any that is constant."""
    kept = {name: columns for name, columns in columns_of.items() if _size(columns) > CONSTANT_BLOCK}
    blocks = [
        Block(name, columns.shape[1], "synthetic" if name == "synthetic" else "area") for name, columns in kept.items()
    ]
    return np.hstack([np.empty((areas, 0)), *(columns - columns.mean(axis=0) for columns in kept.values())]), blocks


def place_features(areas: Areas) -> dict[str, Floats]:
    found = {} if areas.coordinates is None else _places(areas, areas.coordinates)
    if areas.neighbours is not None:
        columns = _normalised(graph_features(areas.neighbours))
        found["spatial:neighbours"] = columns[areas.periods.place] if areas.periods else columns
    return found


def _size(columns: Floats) -> float:
    return float(np.sqrt(columns.var(axis=0).sum()))


def _normalised(columns: Floats) -> Floats:
    return columns / max(_size(columns), LEAST_SIZE)


def _factor(kernel: Kernel, points: Floats, rank: int) -> Floats:
    """Landmarks are picked by position, so the areas are first put in an order that their names do not set."""
    order = np.lexsort(points.round(ORDER_DECIMALS).T) if points.size else np.arange(len(points))
    return np.asarray(factorise(kernel, points[order], rank, tolerance=KERNEL_TOLERANCE)[1][np.argsort(order)])


def _composition(
    study: Study, units: UnitFeatures, additive: tuple[float, Floats], context: Context
) -> dict[str, Floats]:
    """The synthetic estimate is a block of its own: what makes a unit poor tends to make its neighbours poor too.

    One coefficient then learns what would otherwise need one for each covariate's area mean.
    """
    intercept, slopes = additive
    numeric, dtype = len(units.waves), study.population.dtype
    of_areas = units.columns_of_areas(study)
    intercept += float(units.raw_centre[: len(slopes)] @ (slopes * of_areas))
    slopes = slopes * ~of_areas

    def measure(block: Units) -> Floats:
        columns = np.empty((1 + units.additive_width, len(block)), dtype)
        ranks = units.fill(columns[1:], block)
        eta = intercept + slopes.astype(dtype) @ columns[1:]
        columns[0], columns[1 : 1 + numeric] = study.family.inverse(eta), ranks
        return columns[: 1 + units.encode.width]

    size = study.areas.size
    means = (
        population_totals(study, measure, context, rows_per_block(8 * units.additive_width), PASS_PROGRESS) / size
        if units.width
        else np.full((1, len(size)), 0.5)
    )
    # Areas differ in their means even if units are dealt out at random. Only the excess describes an area.
    between = np.append(means[1:].var(axis=1), np.log(size).var())
    by_chance = np.append(measure(study.sample)[1:].var(axis=1) * np.mean(1 / size), 0)
    varies = between > np.maximum(by_chance, NEGLIGIBLE)
    varies[numeric:-1] &= ~of_areas[numeric : units.encode.width]
    reliability = 1 - by_chance[varies] / between[varies]
    profile = np.column_stack([means[1:].T, np.log(size)])[:, varies]
    profile = (profile - profile.mean(axis=0)) * np.sqrt(reliability / between[varies])  # z, (m, varying)
    kernel = partial(kernels.gaussian, width=kernels.typical_squared_distance(profile))
    strength = reliability.max(initial=0)
    return {
        "synthetic": study.family.link(means[0], LEAST_SHARE)[:, None],
        "area_means": LINEAR_SHARE * strength * _normalised(profile),
        "area_means:joint": strength * _normalised(_factor(kernel, profile, COMPOSITION_RANK)),
    }


def _places(areas: Areas, coordinates: Floats) -> dict[str, Floats]:
    typical = kernels.typical_distance(coordinates, areas.spherical)
    blocks = {}
    for name, share, rank in SPATIAL_BLOCKS:
        kernel = partial(kernels.matern, reach=share * typical, spherical=areas.spherical)
        blocks[name] = _normalised(_factor(kernel, coordinates, rank))
    return blocks
