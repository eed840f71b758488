"""The model's terms for one study, and the design matrix that they make."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.problems import quote
from smallarea.models.kernel_mixed.fit.inference import Mode, find_mode
from smallarea.models.kernel_mixed.fit.scales import Prior
from smallarea.models.kernel_mixed.observations.base import Observations
from smallarea.models.kernel_mixed.terms import composition, covariates, groups, periods, space
from smallarea.models.kernel_mixed.terms.base import AreaTerm, GroupTerm, Pool, Term, UnitTerm
from smallarea.models.kernel_mixed.terms.columns import UnitColumns
from smallarea.numerics.effects import Effects, Level
from smallarea.numerics.equations import ModelMatrix

TERMS: list[Callable[["Specification"], Iterable[Term]]] = [
    covariates.linear,
    covariates.categories,
    covariates.smooths,
    covariates.interactions,
    periods.over_time,
    composition.composition,
    groups.of_levels,
    space.places,
    space.neighbours,
]
"""The model. Each gives as many terms as the study has use for. An area's own effect comes last, in any case."""
FIRST_TOLERANCE = 0.05
"""The first fit only makes terms and weights for the second, so it stops five times as far out."""
MOST_CROSSED = 300
"""Effects of a level that does not nest. Each is a dense column, and these would be as many as all the others."""


@dataclass(frozen=True)
class Design:
    """θ is the intercept, and then each term's coefficients in this order: of units, of areas, of groups."""

    terms: Sequence[Term]
    units: UnitColumns
    matrix: ModelMatrix
    prior: Prior
    of_covariates: UnitColumns  # the first terms', which without microdata are the areas' and not `units`


class Specification:
    """What terms are made from. One may ask for a first fit, of the additive terms before it."""

    def __init__(self, observations: Observations, context: Context) -> None:
        self.observations, self.study, self.context = observations, observations.study, context
        self.covariates = covariates.Covariates(self.study, context)
        self.terms: list[Term] = []
        self._started: dict[tuple[str, ...], Callable[[], UnitColumns]] = {}  # by the names of their terms
        for make in TERMS:
            self.terms += make(self)

    def design(self) -> Design:
        visible = self.composition.visible if self.study.of_units else np.inf
        return self._design(self.terms, visible)

    @cached_property
    def first_fit(self) -> tuple[Design, Mode]:
        additive = [term for term in self.terms if not isinstance(term, UnitTerm) or term.covariate is not None]
        design, every = self._design(additive), _of_units(self.terms)
        # This fit leaves a core idle much of the time, which the second's columns can use.
        columns = partial(UnitColumns, every, self.covariates)
        self._started[_names(every)] = self.context.threads.ahead(columns, design.matrix.heavy)
        return design, find_mode(design.matrix, design.prior, self.observations, None, FIRST_TOLERANCE)

    @cached_property
    def composition(self) -> "composition.Composition":
        return composition.Composition(*self.first_fit, self.study, self.context)

    def _design(self, terms: Sequence[Term], visible: float = np.inf) -> Design:
        study, areas = self.study, len(self.study.areas)
        started = self._started.pop(_names(_of_units(terms)), None)
        units = started() if started else UnitColumns(_of_units(terms), self.covariates)
        of_areas, features = [term for term in terms if isinstance(term, AreaTerm)], units.take_features()
        of_covariates = units
        if not study.of_units:
            # An area's covariates are then its own, whether or not it has a row.
            columns = features[np.argsort(self.covariates.rows.area), 1:]
            own = [AreaTerm(term.name, term.pool, columns[:, span]) for term, span in units.spans]
            of_areas, units, features = (
                own + of_areas,
                UnitColumns([], self.covariates),
                features[study.sample.area, :1],
            )
        nested, crossed = _nested([term for term in terms if isinstance(term, GroupTerm)])
        for term in crossed:
            if term.width <= MOST_CROSSED:
                of_areas.append(AreaTerm(term.name, term.pool, term.level.matrix.toarray()))
            else:
                self.context.remarks.approximate(
                    f"The term {quote(term.name)} is left out: its {term.width:,} effects cut across another level's."
                )
        effects = Effects(study.sample.area, areas, [term.level for term in nested])
        matrix = ModelMatrix(
            features, effects, *(term.columns for term in of_areas), context=self.context, may_round=True
        )
        # The terms look into the design's table, so that their own copies can go.
        parts = np.hsplit(matrix.area_features, np.cumsum([term.width for term in of_areas], dtype=int))
        of_areas = [replace(term, columns=own) for term, own in zip(of_areas, parts, strict=False)]
        pool = Pool.CHANGE if study.areas.periods and len(study.areas.periods.time) > 1 else Pool.AREA
        terms = [*units.terms, *of_areas, *nested, GroupTerm("area", pool, Level.of_groups(np.arange(areas)))]
        return Design(terms, units, matrix, Prior(terms, study.family, visible), of_covariates)


def _of_units(terms: Sequence[Term]) -> list[UnitTerm]:
    return [term for term in terms if isinstance(term, UnitTerm)]


def _names(terms: Sequence[Term]) -> tuple[str, ...]:
    return tuple(term.name for term in terms)


def _nested(terms: Sequence[GroupTerm]) -> tuple[list[GroupTerm], list[GroupTerm]]:
    """Levels that each lie within the one before, which are solved sparsely; and those that cut across them."""
    nested: list[GroupTerm] = []
    crossed = []
    for term in sorted(terms, key=lambda term: len(term.level.slots))[::-1]:
        if not nested or nested[0].level.lies_within(term.level):
            nested.insert(0, term)
        else:
            crossed.append(term)
    return nested, crossed
