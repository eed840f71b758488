"""A ratio of totals, as a mean over the denominator (docs/methods.md, 25).

    Z = Σ_S z + Z_rest,      R = (Σ_S y + Z_rest · m) / Z

The study of m has y / z as its outcome, and counts each row z times. An unsampled unit counts for its expected z.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from smallarea.core.arrays import TINY, Floats, group_sums
from smallarea.core.context import Context
from smallarea.core.domains import Households
from smallarea.core.draws import Draws
from smallarea.core.families import BERNOULLI, Family, numeric_family
from smallarea.core.study import Areas, Basis, Study, Undivided, Units
from smallarea.indicators.definitions import Additive, Mean
from smallarea.indicators.figures import Figures, Predicted, figures_of
from smallarea.models.base import Fit, Goal
from smallarea.numerics.guards import LEAST_REST

LEAST_SHARE = 1e-3
"""Of the usual denominator, that an unsampled unit is expected to have. A model of amounts can predict less than 0."""


def family_of(values: Floats) -> Family:
    return BERNOULLI if np.isin(values, (0, 1)).all() else numeric_family(values)


def of_denominator(study: Study) -> Study:
    assert study.sample.denominator is not None
    return study.with_outcome(study.sample.denominator, family_of(study.sample.denominator))


class Denominators:
    """`study` has the denominator as its outcome, and `fit` is the reference model's."""

    def __init__(self, study: Study, fit: Fit, goal: Goal, context: Context) -> None:
        self.study, self.fit, self._context = study, fit, context
        self.figures = figures = figures_of(fit, study, [Mean()], goal, context)
        self._least = LEAST_SHARE * np.average(study.sample.y, weights=study.survey_weight)
        size, observed = study.areas.size, study.observed_total
        self.rest = np.maximum(figures.additive(Mean(), study).point * size - observed, self._least * study.unsampled)
        # A domain that was counted in full and has none keeps a token size, and its ratio is left empty.
        self._empty = observed + self.rest == 0
        self.rest[self._empty] = LEAST_SHARE * self._least
        self.total = observed + self.rest  # (D,) Z
        self.draws = None  # (D, draws) of Z_rest, over its estimate
        if goal.draws:
            drawn = figures.additive_draws(Mean(), study)[:] * size[:, None] - observed[:, None]
            self.draws = np.maximum(drawn / np.maximum(self.rest, TINY)[:, None], LEAST_SHARE).astype(np.float32)

    def ratio_study(self, y: Floats) -> Study:
        """`y` is the numerator. A row without one counts for its denominator alone."""
        study, z = self.study, self.study.sample.y
        quotient = np.divide(y, z, out=np.zeros(len(z)), where=z > 0)
        sample = replace(study.sample, y=quotient, count=study.sample.count * z, denominator=None)
        sample = sample.take(np.flatnonzero((z > 0) & ~np.isnan(y)))
        areas, undivided = self._resized(study.areas), study.undivided
        if undivided and (known := areas.households):
            size, *sums = (group_sums(undivided.member, own) for own in (areas.size, known.number, known.squared_size))
            undivided = Undivided(replace(undivided.areas, size=size, households=Households(*sums)), undivided.member)
        return replace(
            study,
            sample=sample,
            population=replace(study.population, chunks=self._chunks()),
            areas=areas,
            domains=replace(study.domains, size=self.total),
            family=family_of(sample.y),
            undivided=undivided,
            basis=Basis(study.areas.size, study.sample_size, np.where(self._empty, 0, self.total)),
        )

    def _resized(self, areas: Areas) -> Areas:
        """Each unit that has a denominator is a household of that size."""
        study, sample = self.study, self.study.sample
        amount, weight = sample.count * sample.y, sample.weight * (sample.y > 0)
        usual, typical = (np.average(amount, weights=own) for own in (weight, weight * amount))
        number, squares = (study.keeps_sample * study.total(own) for own in (1.0 * (amount > 0), amount**2))
        units = areas.size if areas.households is None else areas.households.number
        left = np.maximum(units - study.keeps_sample * study.sample_size, 0)
        rest = left if amount.all() else np.minimum(self.rest / usual, left)
        return replace(areas, size=self.total, households=Households(number + rest, squares + typical * self.rest))

    def _chunks(self) -> list[Callable[[], Units]]:
        """The population, each unit counted as its denominator. A last chunk puts the sample's own in their place."""
        study, sample, areas = self.study, self.study.sample, len(self.study.areas)

        def expected(units: Units) -> Floats:
            return np.maximum(self.fit.unit_means(units), self._least).astype(np.float32)

        def total(load: Callable[[], Units], values: Callable[[], Floats]) -> Floats:
            return group_sums((units := load()).area, units.count * values(), areas)

        chunks = [(load, cache(lambda load=load: expected(load()))) for load in study.population.chunks]
        whole = np.sum(list(self._context.threads.map(lambda pair: total(*pair), chunks)), axis=0)
        of_sample = study.keeps_sample * sample.count * expected(sample)
        left = whole - study.total(of_sample)
        # The sample need not match the census row for row, so taking it away can leave next to nothing.
        apart = left > LEAST_REST * whole
        factor = self.rest / np.where(apart, left, whole)

        def weighted(load: Callable[[], Units], values: Callable[[], Floats]) -> Units:
            each = values() * factor[(units := load()).area]
            sampling = None if units.sampling is None else units.sampling * each
            return replace(units, count=units.count * each, sampling=sampling)

        own = study.keeps_sample * sample.count * sample.y - of_sample * (apart * factor)[sample.area]
        exchange = Units(sample.area, sample.numeric, sample.categories, own)
        return [*(partial(weighted, *pair) for pair in chunks), lambda: exchange]


class RatioDraws(Draws):
    """The domains' ratios. A group's is weighted by the same draw's denominators."""

    def __init__(self, ratio: Floats, weight: Floats) -> None:
        """`weight` is each denominator over its estimate."""
        super().__init__(len(ratio), ratio.shape[1], ratio.dtype, ratio)
        self._weight = weight

    def combined(self, matrix: Any) -> Draws:
        return Draws.of((matrix @ (self[:] * self._weight)) / (matrix @ self._weight))


@dataclass(frozen=True)
class OfRatios(Figures):
    """`at_estimate` takes the denominators as known."""

    at_estimate: Figures
    denominators: Denominators

    def additive(self, indicator: Additive, of_terms: Study) -> Predicted:
        return self.at_estimate.additive(indicator, of_terms)

    def additive_draws(self, indicator: Additive, of_terms: Study) -> Draws:
        known, ratio = self.denominators, self.at_estimate.additive_draws(indicator, of_terms)[:]
        assert known.draws is not None
        further = known.rest[:, None] * (known.draws[:, np.arange(ratio.shape[1]) % known.draws.shape[1]] - 1)
        size, rest = known.total[:, None], np.maximum(of_terms.unsampled, TINY)[:, None]
        of_rest = (ratio * size - of_terms.observed_total[:, None]) / rest  # m
        return RatioDraws((ratio * size + further * of_rest) / (size + further), 1 + further / size)
