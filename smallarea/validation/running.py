"""A job's validation: its subtasks, and what they add to its findings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from smallarea.core.arrays import Arrays, Floats
from smallarea.core.cached import cached_property
from smallarea.core.context import VALIDATION, Context, Subtasks
from smallarea.core.diagnostics import Findings, Validated, Validation
from smallarea.core.domains import FINEST
from smallarea.core.finer import FinerStudy
from smallarea.core.problems import ProblemError
from smallarea.core.study import Population, Study
from smallarea.estimation import Estimation, series_of
from smallarea.fitting import REFERENCE
from smallarea.release.levels import coarse_tables
from smallarea.release.series import Tabulated
from smallarea.spec.options import Options
from smallarea.validation.conclusions import assumptions, conclude
from smallarea.validation.folds import thinned_population, without_fold
from smallarea.validation.held_out import HeldOut, Measured
from smallarea.validation.rehearsal import HALVES, Rehearsal, halves
from smallarea.validation.splits import Split, split_of
from smallarea.validation.verdicts import judged, ranked

PLAIN = {"benchmark": None, "shrinkage": "none", "predictor": "expected"}


class Trials:
    """The subtasks of one validation. `study` is an `Estimation`'s."""

    def __init__(self, study: Study, options: Options) -> None:
        assert options.validation
        self.asked, self.study = options.validation, study
        own = options.model_copy(update={"validation": None, "compare": [], "thresholds": [], "keep_draws": 0})
        if own.benchmark and self.asked.truth and own.benchmark.published:
            own = own.model_copy(update={"benchmark": None})  # those figures are not the known population's
        elif own.benchmark and self.asked.folds and isinstance(study, FinerStudy):
            level = next(new for new, old in study.coarse_levels.items() if old == own.benchmark.level)
            own = own.model_copy(update={"benchmark": own.benchmark.model_copy(update={"by": level})})
        others = [method for method in options.compare if method != options.method]
        self.methods = [own, *(own.model_copy(update={"method": method}) for method in others)]
        reference = own.model_copy(
            update=PLAIN | {"method": own.method if own.method.name == REFERENCE.name else REFERENCE}
        )
        self.fitted = [reference, *(method for method in self.methods if method != reference)]

    def arguments(self, control: bool) -> list[dict[str, Any]]:
        if self.asked.folds:
            return [{"fold": fold, "control": control} for fold in range(self.asked.folds)]
        pairs = product(self.asked.sample_scale, range(self.asked.samples))
        return [{"scale": scale, "number": number} for scale, number in pairs]

    def run(self, _: Arrays, arguments: dict[str, Any], context: Context) -> Arrays:
        if self.asked.truth:
            return self.rehearsal.errors(**arguments, context=context)
        return without_fold(self.study.coarse, self.split, self.fitted, self._thinned, **arguments, context=context)

    @cached_property
    def split(self) -> Split:
        return split_of(self.study.coarse, self.asked.folds or 0, self.methods[0].seed)

    @cached_property
    def _thinned(self) -> Population:
        return thinned_population(self.study.coarse)

    @cached_property
    def rehearsal(self) -> Rehearsal:
        return Rehearsal(self.study, self.methods)


class Validator:
    """Offers its subtasks at once, so that other workers can start while the job makes its own estimates."""

    def __init__(self, study: Study, options: Options, context: Context) -> None:
        self.trials, self.options, self.context = Trials(study, options), options, context
        if self.trials.asked.folds:
            _ = self.trials.split  # A sample that cannot be split is refused before any fit.
        self._control = study.of_units and study.population.chunks[0]().sampling is None
        self._results = self._offered()

    @staticmethod
    def share_left(options: Options) -> float:
        """Of the progress, for the job's own estimates."""
        if (asked := options.validation) is None:
            return 1.0
        return max(1 / (1 + (asked.folds or asked.samples * len(asked.sample_scale))), 0.2)

    def finish(self, tabulated: list[Tabulated], findings: Findings) -> bool:
        """Whether the survey shows the claimed errors to be too small."""
        trials = self.trials
        if trials.asked.truth:
            rows = list(self._of_rehearsal(np.array([own["sums"] for own in self._results])))
        else:
            if self._control and findings.census and findings.census.chance > 1 / 2:
                self._control = False
                self._results = self._offered()
            with self.context.progress.step(0.9):
                results = list(self._results)
            for said in np.concatenate([own.get("approximations", []) for own in results]).tolist():
                self.context.remarks.approximate(said)
            rows = list(self._of_folds(results, tabulated))
        kind = "rehearsal" if trials.asked.truth else "folds"
        findings.validation = Validation.model_validate(
            {"kind": kind, "rows": rows, "assumptions": assumptions(trials.study, self.options)}
        )
        return conclude(findings, self.context.remarks)

    def _offered(self) -> Iterator[Arrays]:
        work = Subtasks(VALIDATION, self.trials.run, {}, self.trials.arguments(self._control))
        return self.context.share(work)

    def _of_folds(self, results: list[Arrays], tabulated: list[Tabulated]) -> Iterator[Validated]:
        trials, study, split = self.trials, self.trials.study.coarse, self.trials.split
        own = [item for item in tabulated if item.review]
        names = {level: rows[0] for level, rows in study.domains.published.items()}
        if isinstance(finer := trials.study, FinerStudy):
            own = [replace(item, tables=coarse_tables(finer, item.tables)) for item in own]
            names = {finer.coarse_levels[level]: rows for level, rows in names.items()}
        plain = trials.fitted[0] == trials.methods[0]
        reference = own if plain else Estimation(study, trials.fitted[0], self.context.aside()).tabulated()
        points = [self._points(method, own, reference) for method in trials.methods]
        for at, item in enumerate(own):
            y = series_of(study, trials.fitted[0])[at].study.sample.y if split.y is None else split.y
            rest, residual = np.array([result["rest"][:, at] for result in results]), np.zeros(len(y))
            for fold, result in enumerate(results):
                held = split.fold == fold
                residual[held] = y[held] - result["control"][at] - rest[fold, 0, split.domain[held]]
            for level, rows in names.items():
                table = reference[at].tables[rows]
                claimed, estimate = np.nan_to_num(table.errors.rmse**2), table.estimate
                held_out, average = (
                    HeldOut(study, split, table.grouping, residual, rest, claimed),
                    study.domains.averaging(table.grouping),
                )
                apart = [np.nan_to_num(average @ np.nan_to_num(point[at]) - estimate) for point in points]
                claims = [np.nan_to_num(item.tables[rows].errors.rmse ** 2), *(claimed + own**2 for own in apart[1:])]
                for half, chosen in zip(HALVES, halves(held_out.size, held_out.seen), strict=True):
                    if chosen.any() and (half == "all" or rows == study.domains.printed[0]):
                        positions = map(trials.fitted.index, trials.methods)
                        found = [held_out.of_method(*pair, chosen) for pair in zip(positions, apart, strict=True)]
                        where = {"level": level, "areas": half, "sample_scale": 1, "key": item.series.key}
                        yield from self._rows(where, found, [np.mean(own[chosen]) ** 0.5 for own in claims])

    def _points(self, method: Options, own: list[Tabulated], reference: list[Tabulated]) -> list[Floats]:
        """(D,) of each series, from the whole sample."""
        trials = self.trials
        if method in (trials.methods[0], trials.fitted[0]):
            return [item.tables[FINEST].estimate for item in (own if method == trials.methods[0] else reference)]
        try:
            without_errors = method.model_copy(update={"uncertainty": False})
            return Estimation(trials.study.coarse, without_errors, self.context.aside()).points()
        except ProblemError:
            return [np.full(len(trials.study.coarse.areas), np.nan)] * len(own)

    def _of_rehearsal(self, sums: Floats) -> Iterator[Validated]:
        """`sums` is (samples, methods, series, levels, HALVES, SUMS)."""
        trials, asked = self.trials, self.trials.asked
        keys = [own.key for own in series_of(trials.study, self.options)]
        for scale, of_scale in zip(asked.sample_scale, np.split(sums, len(asked.sample_scale)), strict=True):
            for at, place, half in np.ndindex(sums.shape[2:5]):
                own, level = of_scale[:, :, at, place, half], list(trials.rehearsal.levels)[place]
                if (half and place) or not own.any():
                    continue
                means = own.sum(axis=0) / np.maximum(own[..., :1].sum(axis=0), 1)
                found = [_over_samples(*own[:, method, [0, 2]].T) for method in range(len(means))]
                seen = [{"bias": row[1], "coverage": row[4], "released": row[5]} if row[0] else {} for row in means]
                where = {"level": level, "areas": HALVES[half], "sample_scale": scale, "key": keys[at]}
                yield from self._rows(where, found, np.sqrt(means[:, 3]).tolist(), seen)

    def _rows(
        self,
        where: dict[str, Any],
        found: list[Measured | None],
        claimed: list[float],
        seen: list[dict[str, float]] | None = None,
    ) -> list[Validated]:
        rows = []
        for at, method in enumerate(self.trials.methods):
            figures = judged(found[at], float(claimed[at]), self.options.confidence) | (seen[at] if seen else {})
            rows.append(Validated.model_validate(where | figures | {"method": method.method.name, "own": at == 0}))
        return ranked(rows, found)


def _over_samples(rows: Floats, squares: Floats) -> Measured | None:
    """With the variance widened as Student's t widens an interval."""
    if len(each := squares[rows > 0] / rows[rows > 0]) < 2:
        return None
    widening = stdtrit(len(each) - 1, 0.975) / ndtri(0.975)
    return Measured(float(each.mean()), float(widening**2 * each.var(ddof=1) / len(each)))
