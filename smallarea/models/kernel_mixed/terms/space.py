"""The terms of (1) for where an area is.

spatial:local, spatial:broad   a factor of (1 + d / range) exp(−d / range), with d the distance between areas
spatial:neighbours             the smoothest patterns over the graph of neighbours
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.threads import Threads
from smallarea.models.kernel_mixed.terms.base import AreaTerm, normalised
from smallarea.models.kernel_mixed.terms.covariates import KERNEL_TOLERANCE
from smallarea.models.kernel_mixed.terms.graph import graph_features, is_coarsened
from smallarea.numerics import kernels
from smallarea.numerics.lowrank import Kernel, factorise

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.terms.specification import Specification

RANGES = (("spatial:local", 0.1, 100), ("spatial:broad", 0.4, 50))
"""Each with its range, as a share of the median distance between areas, and its rank. The data weigh the two."""
ORDER_DECIMALS = 6
"""Points are sorted on this many decimals, so that rounding does not set their order."""


def places(model: "Specification") -> Iterator[AreaTerm]:
    if (points := (areas := model.study.areas).coordinates) is not None:
        typical = kernels.typical_distance(points, areas.spherical)
        for name, share, rank in RANGES:
            kernel = partial(kernels.matern, reach=share * typical, spherical=areas.spherical)
            yield from AreaTerm.of(name, kernel_columns(kernel, points, rank, model.context.threads))


def neighbours(model: "Specification") -> Iterator[AreaTerm]:
    if (areas := model.study.areas).neighbours is not None:
        columns, place = graph_features(areas.neighbours, model.context.threads), model.study.domains.place
        if areas.periods and model.study.of_units:
            place = areas.periods.place
        if is_coarsened(areas.neighbours):
            model.context.remarks.approximate("Patterns over the neighbours are found on a coarser graph.")
        columns, one_each = normalised(columns, out=columns), np.array_equal(place, np.arange(len(columns)))
        yield from AreaTerm.of("spatial:neighbours", columns if one_each else columns[place])


def kernel_columns(kernel: Kernel, points: Floats, rank: int, threads: Threads | None = None) -> Floats:
    """Landmarks are picked by position, so the areas are first put in an order that their names do not set."""
    order = np.lexsort(points.round(ORDER_DECIMALS).T) if points.size else np.arange(len(points))
    columns = factorise(kernel, points[order], rank, KERNEL_TOLERANCE, threads)[1][np.argsort(order)]
    return normalised(columns, out=columns)
