"""What the periods of one place share (docs/methods.md, 16).

    uₐ(t) = lastingₐ + driftₐ(t) + the period's own effect

The drift is a Brownian motion, less its mean over the periods.
Its covariance is −|t − t′| / 2, centred, so uneven gaps need no rule. It enters by its leading eigenvectors.

A period that pools years has their mean drift, and the mean of their own effects in place of its own.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.domains import Periods
from smallarea.models.kernel_mixed.terms.base import AreaTerm, GroupTerm, Pool, Term
from smallarea.numerics.effects import Level

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.terms.specification import Specification

PASSING = 1 / 3
"""Of the prior scale, for a year's own effect. What changes an area mostly stays with it, and is then drift."""
DRIFT_TERMS = 8
"""These hold over nine tenths of the drift's variance however many periods there are. The own effects take the rest."""


def over_time(model: "Specification") -> Iterator[Term]:
    if (periods := model.study.areas.periods) is None or len(periods.time) < 2:
        return
    if not model.study.of_units:
        # Units have the period among their covariates.
        yield from AreaTerm.of("category:period", np.eye(len(periods.time))[periods.period], Pool.UNIT)
    yield GroupTerm("area:lasting", Pool.AREA, Level.of_groups(periods.place))
    # Of two periods, a drift cannot be told from their own effects.
    if len(periods.time) > 2:
        yield GroupTerm("area:drift", Pool.CHANGE, Level(periods.place, drift_loadings(periods)))
    if periods.years is not None:
        yield GroupTerm(
            "area:year", Pool.CHANGE, Level(periods.place, PASSING * _leading(periods.overlap())[periods.period])
        )


def drift_loadings(periods: Periods) -> Floats:
    """(m, terms)"""
    centring = np.eye(count := len(periods.time)) - 1 / count
    return _leading(centring @ -periods.distance() @ centring, count - 1)[periods.period]


def _leading(covariance: Floats, rank: int = DRIFT_TERMS) -> Floats:
    """(T, terms) loadings, whose variances add up to 1 on average."""
    values, vectors = np.linalg.eigh(covariance)
    kept = slice(-min(rank, DRIFT_TERMS), None)
    return np.asarray(vectors[:, kept] * np.sqrt(len(values) * np.maximum(values[kept], 0) / values[kept].sum()))
