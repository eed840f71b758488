"""`kernel_mixed`: a Bayesian mixed model of units, fitted so that each area's own term follows a design-based estimate.

    μᵢ = link⁻¹(ηᵢ),   ηᵢ = β₀ + Σ_b φ_b(xᵢ)ᵀ β_b + Σ_c ψ_c(a)ᵀ γ_c + uₐ      row i lies in area a      (1)
    β_b ~ N(0, s_b² I),   γ_c ~ N(0, s_c² I),   each scale s ~ exponential
    log L = Σᵢ λₐ πᵢ log p(yᵢ | ηᵢ)                                                                      (2)
    uₐ ~ Σₖ pₖ N(0, τₖ)                                                                                  (6)

Numbers in brackets, here and in this folder, are sections of docs/methods.md, which gives the sources.
Shapes: n sampled rows, m areas, D domains, `raw` columns computed for a unit.

    terms/            φ, ψ and the effects of groups: the list in specification.py is the model
    observations/     λ and π of (2) to (5), direct estimates (15), or events (26)
    fit/              the posterior: scales s, outlying areas (6), and what a fit without a cluster predicts
    calibration/      what areas share (7), and a floor under the errors (8)
    census/           how far the population has moved from its table (21)
    predict/          subgroups (17), the pass over the population, and joint draws
    distribution/     a whole distribution (9 to 13)
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from pydantic import Field, StrictBool

from smallarea.core.area_study import AreaStudy, EventStudy
from smallarea.core.arrays import Floats
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.diagnostics import CensusSummary, Effect
from smallarea.core.draws import Draws
from smallarea.core.families import numeric_family
from smallarea.core.study import Study, Units
from smallarea.models.base import DistributionFit, Fit, Goal, MeanFit, Model, Predictions
from smallarea.models.kernel_mixed.distribution.choice import Candidate, predicts_areas_better
from smallarea.models.kernel_mixed.distribution.fit import bins_of, fit_distribution
from smallarea.models.kernel_mixed.distribution.heaps import heaped
from smallarea.models.kernel_mixed.effects import effects_of
from smallarea.models.kernel_mixed.fit.posterior import Posterior
from smallarea.models.kernel_mixed.observations.direct import AreaObservations, DirectEstimates, Events
from smallarea.models.kernel_mixed.observations.rows import SurveyRows
from smallarea.models.kernel_mixed.predict.amounts import AmountForecast
from smallarea.models.kernel_mixed.predict.areas import AreaForecast
from smallarea.models.kernel_mixed.predict.counts import CountForecast
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.finer import domains_of
from smallarea.models.kernel_mixed.predict.forecast import Forecast
from smallarea.models.kernel_mixed.predict.shifts import draw_count, draws_for
from smallarea.models.kernel_mixed.terms.covariates import WAVES, joint_rank
from smallarea.models.kernel_mixed.terms.graph import RANK as GRAPH_RANK
from smallarea.models.kernel_mixed.terms.specification import MOST_CROSSED
from smallarea.numerics.guards import MARGIN
from smallarea.numerics.search import untuned
from smallarea.survey.supplied import working_errors

FEWEST_VALUES, LEAST_SKEWNESS = 50, 1.5
"""Fewer distinct values outline no distribution. With less skew, the two scales are too alike to be worth two fits."""
AREA_COLUMNS = 180
"""The most that the kernels of the areas' terms add up to."""

LINKED_TABLES = 4
"""With a column for each period, that a thread holds where periods share their sample."""
Fitter: TypeAlias = Callable[[Study, Goal, Context], Fit]


class KernelMixed(Model):
    """The default, and the most accurate. It needs no tuning.

    It adds up smooth covariate effects, area composition, space and area effects, each shrunk as the data ask.
    """

    name: Literal["kernel_mixed"] = "kernel_mixed"
    smooth_variances: StrictBool = Field(
        default=True, exclude_if=bool, description="For an area-level job: steady those supplied."
    )
    transformation: Literal["auto", "none", "normal_scores"] = Field(
        default="auto",
        exclude_if=lambda given: given == "auto",
        description="The scale on which a numeric outcome is fitted. 'auto' goes by how well each predicts area means.",
    )

    targets = ("proportion", "mean", "distribution", "ratio", "rate")
    linear_for = ("mean",)
    takes_areas = True
    invertible = "never"
    in_words = (
        "a Bayesian mixed model that adds up smooth effects of the covariates, each area's composition, a spatial "
        "trend where there are coordinates, and an effect for each area, each shrunk as far as the data ask"
    )
    subgroups_in_words = (
        "The model is fitted to whole areas, with the subgroup among the covariates. Each subgroup of an area then has "
        "an effect of its own, which shrinks away if subgroups differ alike in every area."
    )

    def periods_in_words(self, divided: bool) -> str:
        return (
            "An area's effect has a part that lasts, one that drifts (given three periods or more), and one for the "
            "period alone."
        )

    def fit(self, study: Study, goal: Goal, context: Context) -> Fit:
        if not self.may_transform(study, goal):
            return self._on_own_scale(study, goal, context)
        usual: Fitter = _distribution_fit
        rival: Fitter = self._on_own_scale
        if goal.distribution or study.sample.value is not None or self.transformation != "auto":
            return usual(study, goal, context)
        if heaped(study.sample.y, study.fit_weight):
            usual, rival = rival, usual
        with context.progress.step(0.3), context.remarks.dropped():
            other = _candidate(rival(study, replace(goal, draws=False), context))
        said = context.remarks.mark()
        with context.progress.step(0.9):
            fit = usual(study, goal, context)
        if not predicts_areas_better(study.coarse, other, _candidate(fit)):
            return fit
        context.remarks.forget(said)
        with context.progress.step(1.0):
            return rival(study, goal, context)

    def may_transform(self, study: Study, goal: Goal) -> bool:
        """For a distribution, a share under a line, or a skewed mean. That needs each unit's own covariates."""
        if goal.distribution or goal.predictor != "expected" or not study.of_units or self.transformation == "none":
            return goal.distribution
        cut = study.sample.value is not None
        y = study.sample.y if study.sample.value is None else study.sample.value
        if self.transformation == "normal_scores":
            return cut or not study.family.known_dispersion
        if study.population.area_means or len(np.unique(y)) < FEWEST_VALUES:
            return False
        centred = y - np.average(y, weights=study.fit_weight)
        second, third = (np.average((centred / np.ptp(y)) ** power, weights=study.fit_weight) for power in (2, 3))
        return cut or bool(third > LEAST_SKEWNESS * second**1.5)

    def _on_own_scale(self, study: Study, goal: Goal, context: Context) -> Fit:
        random, draws = np.random.default_rng(goal.seed), draws_for(goal, len(study.areas))
        direct: AreaObservations | None = None
        forecast = CountForecast if study.family.known_dispersion else AmountForecast
        if isinstance(study, EventStudy):
            direct = Events(study)
        elif isinstance(study, AreaStudy):
            direct = DirectEstimates(study, working_errors(study, self.smooth_variances, context.remarks))
        domains = domains_of(Posterior(direct or SurveyRows(study.coarse.by_area), context, draws, random), study)
        return PosteriorFit(
            AreaForecast(domains, goal, direct.known_units) if direct else forecast(domains, goal),
            random,
            selection=untuned(study.coarse, domains.held_out, "approximate"),
            summary=domains.summary(),
            reliance=domains.reliance(),
        )

    def memory(self, study: Study, threads: int) -> int:
        """The rows' features thrice, each thread's tables by area and its equations, and the pass's sums by domain."""
        n, m, sample = len(study.sample), len(study.undivided.areas if study.undivided else study.areas), study.sample
        raw = sample.columns + WAVES * sample.numeric.shape[1] + joint_rank(n)
        width, draws = sample.columns + raw + min(3 * m, AREA_COLUMNS), draw_count(len(study.areas))
        width += sum(min(group.max() + 1, MOST_CROSSED) for group in list(study.domains.groups.values())[1:])
        if study.repeated and study.areas.periods:
            width += LINKED_TABLES * len(study.areas.periods.time)
        if not study.of_units:
            # The fit's tables are gone by the time that the draws are made.
            width += GRAPH_RANK * (study.areas.neighbours is not None)
            return int(m * max((3 + 2 * threads) * width, 2 * width + 2.5 * draws))
        fitting = (3 * n + 4 * m * threads) * width + 8 * width**2 * threads + 3 * m * draws
        fitting += 2 * len(study.areas) * draws * (study.coarse is not study)
        return int(fitting + len(study.areas) * raw * min(len(study.population.chunks), threads + 2))


@dataclass(frozen=True)
class PosteriorFit(MeanFit):
    forecast: Forecast
    random: np.random.Generator

    def predictions(self, study: Study, goal: Goal, context: Context) -> Predictions:
        return self._predictions

    def draws(self) -> Draws:
        _ = self._predictions  # one pass serves both
        return self.forecast.draws(self.random)

    def census(self) -> CensusSummary | None:
        _ = self._predictions
        return self.forecast.domains.census

    def without_areas(self, study: Study, rest: Floats) -> tuple[Floats, Floats]:
        posterior, family = self.forecast.posterior, study.family
        eta = family.link((rest - posterior.centre) / posterior.scale, MARGIN)
        moves = self.forecast.follows * np.cumsum(self.forecast.domains.of_areas_own(), axis=0)
        alone, apart = rest + posterior.scale * (family.inverse(eta - moves) - family.inverse(eta))
        return alone, apart

    def effects(self) -> list[Effect] | None:
        return effects_of(self.forecast.posterior)

    def unit_means(self, units: Units, term: Callable[[Floats], Floats] = np.asarray) -> Floats:
        posterior = self.forecast.posterior
        return posterior.centre + posterior.scale * posterior.study.family.inverse(self.forecast.domains.eta(units))

    @cached_property
    def _predictions(self) -> Predictions:
        return self.forecast.run()


@dataclass(frozen=True)
class PosteriorDistributionFit(DistributionFit):
    domains: AreaDomains

    def census(self) -> CensusSummary | None:
        return self.domains.census

    def effects(self) -> list[Effect] | None:
        return effects_of(self.domains.posterior)

    def unit_means(self, units: Units, term: Callable[[Floats], Floats] = np.asarray) -> Floats:
        found, bins = self.distributions, bins_of(self.domains.posterior.y)
        return np.interp(self.domains.eta(units), bins.centres, found.kernel @ term(found.grid.value))


def _candidate(fit: Fit) -> Candidate:
    if isinstance(fit, PosteriorFit):
        posterior = fit.forecast.posterior
        return Candidate(posterior.centre + posterior.scale * fit.forecast.domains.fitted, fit.selection.held_out)
    assert isinstance(fit, DistributionFit)
    found = fit.distributions
    fitted = np.interp(found.fitted, np.arange(len(found.kernel)), found.kernel @ found.grid.value)
    return Candidate(fitted, fit.selection.held_out)


def _distribution_fit(study: Study, goal: Goal, context: Context) -> Fit:
    value = study.sample.value
    numeric = study if value is None else study.with_outcome(value, numeric_family(value))
    domains, found = fit_distribution(numeric, goal, context)
    outcome = found.grid.value if value is None or study.line is None else 1.0 * (found.grid.value < study.line)
    held_out = np.interp(found.held_out, np.arange(len(found.kernel)), found.kernel @ outcome)
    return PosteriorDistributionFit(
        numeric,
        found,
        domains,
        selection=untuned(study.coarse, held_out, "approximate"),
        summary=domains.summary().model_copy(update={"transformation": "normal_scores"}),
    )
