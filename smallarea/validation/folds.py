"""What each method predicts without one fold (docs/methods.md, 30)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from smallarea.core.arrays import Arrays, Floats, group_sums
from smallarea.core.context import Context
from smallarea.core.problems import ProblemError
from smallarea.core.study import Population, Study, Units
from smallarea.estimation import Estimation
from smallarea.indicators.definitions import Additive
from smallarea.indicators.predictors import rest_means
from smallarea.models.base import OF_FOLDS, MeanFit
from smallarea.numerics.guards import MARGIN
from smallarea.numerics.passes import over_population
from smallarea.spec.options import Options
from smallarea.validation.splits import Split

ROWS_PER_DOMAIN, FEWEST_ROWS = 40, 100_000
"""Where it serves only to tell how the folds' fits differ, so much of the population is enough."""


def without_fold(
    study: Study,
    split: Split,
    methods: Sequence[Options],
    thinned: Population,
    fold: int,
    control: bool,
    context: Context,
) -> Arrays:
    """`rest` is (methods, series, D): the unsampled units' mean, NaN where a method fails. The first is the reference.

    `control` is (series, held-out parts): ĉ less its mean over those units, or 0.
    """
    training, held = split.without(fold), np.flatnonzero(split.fold == fold)
    estimations = [
        Estimation(training, own.model_copy(update={"uncertainty": False}), context, of_fold=True) for own in methods
    ]
    reference = estimations[0]
    series = [own for own in reference.series if isinstance(own.indicator, Additive)]
    rest, controls = np.full((len(methods), len(series), len(study.areas)), np.nan), np.zeros((len(series), len(held)))
    if any(np.ptp(own.study.sample.y) == 0 for own in series):
        raise ProblemError("validation_unsuitable", "Without one of the folds, the outcome does not vary.")
    with context.progress.step(0.8 / len(methods)):
        fits = [one.own for one in reference.fits]
    control &= study.of_units and len(fits) == 1
    # A lone fit of a mean is its own control, so its area estimates cancel, and need no pass over the whole population.
    alone = control and len(methods) == 1 and isinstance(fits[0], MeanFit)
    for at, own in enumerate(series) if control else ():
        assert isinstance(own.indicator, Additive)
        predict = partial(fits[0].unit_means, term=own.indicator.term)
        rest[0, at] = _mean_of_rest(training, predict, thinned if alone else study.population, context)
        controls[at] = predict(study.sample.take(held)) - rest[0, at, split.domain[held]]
    for at, estimation in enumerate(estimations) if not alone else ():
        try:
            with context.progress.step((at + 1) / len(methods)):
                points = zip(series, estimation.points(), strict=True)
                rest[at] = [rest_means(own.study, point) for own, point in points]
        except ProblemError:
            if estimation is reference:
                raise
    if alone and thinned is not study.population:
        context.remarks.approximate(f"{OF_FOLDS} are compared on a subsample of the population.")
    said = [own for own in context.remarks.approximations if own.startswith(OF_FOLDS)]
    return {"rest": rest, "control": controls, "approximations": np.array(said, str)}


def thinned_population(study: Study) -> Population:
    """An even spread of its rows, which is read once for all folds."""
    whole = study.population
    step = whole.rows // max(ROWS_PER_DOMAIN * len(study.areas), FEWEST_ROWS)

    def thin(load: Callable[[], Units]) -> Units:
        return (units := load()).take(np.arange(0, len(units), step))

    return replace(whole, chunks=[cache(partial(thin, load)) for load in whole.chunks]) if step > 1 else whole


def _mean_of_rest(study: Study, predict: "partial[Floats]", population: Population, context: Context) -> Floats:
    domains, sample = len(study.areas), study.sample

    def sums(units: Units) -> Floats:
        return np.array([group_sums(units.area, units.count * own, domains) for own in (predict(units), 1)])

    total, count = over_population(replace(study, population=population), sums, context, 0)
    of_sample, sampled = sums(sample)
    if population is study.population:
        total, count = total - of_sample, np.where(study.unsampled > 0, study.unsampled, 0)
    return np.asarray(np.where(count > 0, total / np.maximum(count, MARGIN), of_sample / np.maximum(sampled, MARGIN)))
