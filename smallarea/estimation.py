"""One method on one study: its fits, and their tables at every level."""

from dataclasses import replace

from smallarea.core.arrays import Floats
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.diagnostics import DistributionSummary, Findings, FitSummary, MethodUsed
from smallarea.core.families import BERNOULLI
from smallarea.core.study import Study, canonical_order
from smallarea.fitting import REFERENCE, Fits, ranking
from smallarea.indicators.definitions import ADDITIVE, POVERTY, Additive, Indicator, Mean, Poverty, indicator_named
from smallarea.indicators.figures import Figures, OfSample
from smallarea.indicators.lines import OfTwoScales, in_lines
from smallarea.indicators.ratios import Denominators, OfRatios, of_denominator
from smallarea.indicators.shares import OfShares, Share
from smallarea.models.base import Goal
from smallarea.release.adjusting import adjust
from smallarea.release.benchmark import rake
from smallarea.release.checks.review import summarised
from smallarea.release.checks.staleness import stalest
from smallarea.release.comparisons import warn_of_missing_periods
from smallarea.release.density import density
from smallarea.release.series import Series, Tabulated, Tabulator
from smallarea.spec.options import SEEDS, Benchmark, MatchedTable, Options


def series_of(study: Study, options: Options) -> list[Series]:
    """In the order in which they are worked out. The first is additive, so that every job is checked."""
    if study.outcome_names:
        shares = {name: Share(at) for at, name in enumerate(study.outcome_names)}
        return [
            Series(share, study.with_outcome(share.term(study.sample.y), BERNOULLI), {"category": name})
            for name, share in shares.items()
        ]
    if not options.indicators:
        cut = study.line is not None and study.sample.value is not None
        return [Series(Poverty(study.line or 0) if cut else Mean(), study)]
    names = [name for name in ADDITIVE if name in options.indicators] or ["mean"]
    found, relative = [], in_lines(study)
    for name in dict.fromkeys([*names, *options.indicators]):
        indicator, own = indicator_named(name, relative.line), relative if name in POVERTY else study
        if isinstance(indicator, Additive):
            own = own.with_outcome(indicator.term(own.sample.y), indicator.family(own.sample.y))
        found.append(Series(indicator, own, {"indicator": name}))
    return found


class Estimation:
    """`study` has its rows in their canonical order, and a ratio's is that of its `denominators`."""

    def __init__(
        self,
        study: Study,
        options: Options,
        context: Context,
        denominators: Denominators | None = None,
        of_fold: bool = False,
    ) -> None:
        self.study, self.options, self.context, self.denominators = study, options, context, denominators
        self.goal = Goal(
            options.predictor, options.needs_draws, options.seed, bool(options.indicators), options.keep_draws, of_fold
        )
        self.series = series_of(study, options)

    @classmethod
    def of(cls, study: Study, options: Options, context: Context, share: float = 1) -> "Estimation":
        """From a study as it was loaded. The `share` is that of the job's progress which its own estimates take."""
        if study.of_units:
            study = replace(study, sample=canonical_order(study.sample))
        if study.sample.denominator is None:
            return cls(study, options, context)
        with context.progress.stage("fitting", 0.35 * share):
            # Its draws are independent of the ratio's, so its seed is one that no job has.
            goal = Goal(draws=options.needs_draws, seed=options.seed + SEEDS, fewest_draws=options.keep_draws)
            denominators = Denominators(own := of_denominator(study), REFERENCE.fit(own, goal, context), goal, context)
            units, study = study.domains.size, denominators.ratio_study(study.sample.y)
        if isinstance(table := options.benchmark, MatchedTable) and table.totals:
            rows = study.domains.levels[table.level]
            figures = {
                name: own * rows.total(units) / rows.total(study.domains.size) for name, own in table.figures.items()
            }
            options = options.model_copy(update={"benchmark": table.model_copy(update={"figures": figures})})
        return cls(study, options, context, denominators)

    def tabulated(self, share: float = 1) -> list[Tabulated]:
        progress, tabulated = self.context.progress, list[Tabulated]()
        with progress.stage("fitting", 0.6 * share):
            _ = self.fits
        if self.goal.draws:
            with progress.stage("measuring errors", 0.7 * share):
                _ = self._truth
        with progress.stage("predicting", 0.93 * share):
            tabulator = Tabulator(self._figures, self._truth, self.options, self.context)
            for done, series in enumerate(self.series, start=1):
                with progress.step(done / len(self.series)):
                    tabulated.append(tabulator(series, tabulated))
        return tabulated

    def points(self) -> list[Floats]:
        """(D,) the estimates alone, of each series that adds up."""
        found, options = [], self.options
        for series in self.series:
            if isinstance(indicator := series.indicator, Additive):
                point = self._figures.additive(indicator, series.study).point
                draws = self._truth.additive_draws(indicator, series.study) if self._truth else None
                found.append(adjust(series.study, options, point, draws, self.context.remarks, None, series.label))
        return found

    def findings(self, tabulated: list[Tabulated], share: float = 1) -> Findings:
        options, fits, remarks = self.options, self.fits, self.context.remarks
        warn_of_missing_periods(self.study, remarks)
        findings = self._findings(fits, tabulated)
        findings.census = stalest([one.census() for one in fits], options.method.name == REFERENCE.name, remarks)
        findings.effects = None if self.study.outcome_names else fits[0].own.effects()
        if options.compare:
            with self.context.progress.stage("comparing methods", 0.97 * share):
                findings.compare = ranking(fits if self.study.outcome_names else fits[:1], options, self.context)
        if self.goal.distribution:
            findings.distribution = DistributionSummary(
                line=self.study.line, density=density(self.study, self._figures)
            )
        return findings

    @cached_property
    def _figures(self) -> Figures:
        return self._joined([one.figures for one in self.fits], self.options.benchmark)

    @cached_property
    def _truth(self) -> Figures | None:
        return self._joined([one.truth() for one in self.fits]) if self.goal.draws else None

    @cached_property
    def fits(self) -> list[Fits]:
        """One; or one for each category, with draws of its own; or one more for poverty against lines that differ."""
        study, goal, indicators = self.study, self.goal, [series.indicator for series in self.series]
        if study.outcome_names:
            seeds = (goal.seed * len(indicators) + at for at in range(len(indicators)))
            wanted = [(own.study, [own.indicator], replace(goal, seed=next(seeds))) for own in self.series]
        else:
            apart: list[Indicator] = [
                own for own in indicators if isinstance(own, Poverty) and study.sample.line is not None
            ]
            wanted = [(study, [own for own in indicators if own not in apart], goal), (in_lines(study), apart, goal)]
        fits, wanted = [], [own for own in wanted if own[1]]
        for done, (own, listed, own_goal) in enumerate(wanted, start=1):
            with self.context.progress.step(done / len(wanted)):
                fits.append(Fits(own, listed, self.options, own_goal, self.context))
        return fits

    def _joined(self, apart: list[Figures], benchmark: Benchmark | None = None) -> Figures:
        """Categories are benchmarked together, so that they still add up to one."""
        if self.denominators:
            return OfRatios(apart[0], self.denominators)
        if self.study.sample.line is not None:
            plain = any(not isinstance(series.indicator, Poverty) for series in self.series)
            return OfTwoScales(apart[-1], apart[0] if plain else OfSample(self.study))
        if len(apart) == 1:
            return apart[0]
        shares = OfShares([series.study for series in self.series], apart)
        if benchmark:
            rows = self.study.domains.levels[benchmark.level]
            targets = [benchmark.targets(rows.names, series.label) for series in self.series]
            shares.rest = rake(shares.studies, rows, shares.rest, targets)
        return shares

    def _findings(self, fits: list[Fits], tabulated: list[Tabulated]) -> Findings:
        first = fits[0].own
        checks = {item.series.label: item.review.checks for item in tabulated if item.review}
        loocv, summary = first.selection.describe(self.context.remarks), first.summary
        if self.denominators and (own_review := self.denominator.review):
            checks[self.denominator.series.label] = own_review.checks
            summary = summary.model_copy(update={"denominator": self.denominators.fit.summary})
            summary.converged = summary.converged is not False and self.denominators.fit.summary.converged
        if self.study.outcome_names:
            each = {series.label: one.own.summary for series, one in zip(self.series, fits, strict=True)}
            summary = FitSummary(converged=all(own.converged is not False for own in each.values()), categories=each)
            loocv.score = sum(one.own.selection.score for one in fits)
            loocv.candidates = [{**first.selection.best, "score": loocv.score}]
        return Findings(
            method=MethodUsed(name=self.options.method.name, **first.selection.best),
            loocv=loocv,
            fit=summary,
            checks=summarised(checks),
            checks_by_series=checks if self.series[0].key else None,
        )

    @cached_property
    def denominator(self) -> Tabulated:
        """It is checked and protected as any figure is, though it has no rows of its own."""
        assert self.denominators
        series = Series(Mean(), self.denominators.study, {"part": "the denominator"})
        return Tabulator(self.denominators.figures, None, self.of_denominator, self.context)(series, [])

    @property
    def of_denominator(self) -> Options:
        return Options(uncertainty=False, release_rule=self.options.release_rule.model_copy(update={"name": "cv"}))
