"""Faults in a request for a ratio, a rate, standardised figures, several outcomes, thresholds or draws."""

from typing import TypeAlias

from smallarea.core.domains import ADJUSTMENT, OUTCOME
from smallarea.core.problems import Faults, quote, quote_some
from smallarea.indicators.definitions import ADDITIVE, POVERTY
from smallarea.spec.job import Spec
from smallarea.spec.result import DENOMINATOR, DRAW_COLUMNS, THRESHOLD_COLUMNS

DIVISORS = {"ratio": "denominator", "rate": "exposure"}
Found: TypeAlias = list[tuple[str, str]]
"""Each fault's field, and its words."""


def check_questions(spec: Spec, faults: Faults) -> None:
    for field, fault in (
        *_of_quotients(spec),
        *_of_lines(spec),
        *_of_standards(spec),
        *_of_outcomes(spec),
        *_of_draws(spec),
    ):
        faults.add("invalid_request", fault, field)
    for name in _further_columns(spec).intersection(name.strip().casefold() for name in spec.by):
        faults.add(
            "invalid_request",
            f"'by' has {quote(name)}, which is a column of this result too. Give it another name with 'rename'.",
            "by",
        )
    for what in _unrehearsed(spec):
        faults.add("validation_unsuitable", f"A rehearsal does not take {what}. Use validate.folds.")
    if len(spec.columns.outcomes) > 1 and spec.benchmark and spec.benchmark.to != "direct":
        faults.add(
            "benchmark_unsuitable",
            "A published figure is for one outcome, and this job has several. Use benchmark.table, or 'direct'.",
        )


def _of_quotients(spec: Spec) -> Found:
    found = []
    for target, field in DIVISORS.items():
        if spec.target == target and not getattr(spec.columns, field):
            found.append((f"columns.{field}", f"The target '{target}' needs columns.{field}."))
        elif spec.target != target and getattr(spec.columns, field):
            found.append(
                (
                    f"columns.{field}",
                    f"columns.{field} is for the target '{target}', but the target is '{spec.target}'.",
                )
            )
    if spec.per is not None and spec.target != "rate":
        found.append(("per", f"'per' is for the target 'rate', but the target is '{spec.target}'."))
    return found


def _of_lines(spec: Spec) -> Found:
    if not spec.columns.line or spec.target == "proportion":
        return []
    if spec.target != "distribution":
        return [
            ("columns.line", f"columns.line is for a proportion or a distribution, but the target is '{spec.target}'.")
        ]
    unused = not set(POVERTY).intersection(spec.indicators)
    return [("indicators", f"columns.line is only used by the indicators {quote_some(POVERTY)}. List one.")] * unused


def _of_standards(spec: Spec) -> Found:
    if (standard := spec.standardise) is None:
        return []
    found = []
    if standard.by in spec.by:
        found.append(f"standardise.by is {quote(standard.by)}, which is added up over, so it cannot be in 'by' too.")
    if isinstance(standard.to, dict) and not any(standard.to.values()):
        found.append("standardise.to needs a share above zero.")
    if pooled := [name for name in spec.indicators if name not in ADDITIVE]:
        found.append(
            f"'standardise' does not suit {quote_some(pooled)}, since an area's figure is not the mean of its "
            f"subgroups'. These do: {quote_some(ADDITIVE)}."
        )
    return [("standardise", fault) for fault in found]


def _of_outcomes(spec: Spec) -> Found:
    names = spec.columns.outcomes
    twice = dict.fromkeys(name for name in names if names.count(name) > 1)
    found = [f"columns.outcome lists {quote_some(twice)} twice."] * bool(twice)
    for field in spec.columns.errors if len(names) > 1 else ():
        found.append(f"columns.{field} is of one outcome, and this job lists several. Run a job for each.")
    return [("columns.outcome", fault) for fault in found]


def _of_draws(spec: Spec) -> Found:
    found = [
        (field, f"'{field}' rests on the draws behind the errors, so it needs 'uncertainty'.")
        for field in ("thresholds", "keep_draws")
        if getattr(spec, field) and not spec.uncertainty
    ]
    if spec.validation and not spec.uncertainty:
        found.append(("validate", "'validate' judges the errors, so it needs 'uncertainty'."))
    if len(set(spec.thresholds)) < len(spec.thresholds):
        found.append(("thresholds", "'thresholds' lists a value twice."))
    if spec.fitted_as == "proportion" and (outside := [f"{own:g}" for own in spec.thresholds if not 0 <= own <= 1]):
        found.append(
            ("thresholds", f"'thresholds' has {', '.join(outside)}, but a proportion lies in [0, 1]. Write 30% as 0.3.")
        )
    return found


def _unrehearsed(spec: Spec) -> list[str]:
    if not (spec.validation and spec.validation.truth):
        return []
    columns = spec.columns
    found = [f"columns.{name}" for name in ("unit", "population_weight", "line") if getattr(columns, name)]
    found += [f"the target '{spec.target}'"] * (spec.target in ("categories", "ratio", "rate"))
    found += ["several outcomes"] * (len(columns.outcomes) > 1)
    return found + ["a population without its sample"] * (not spec.population_includes_sample)


def _further_columns(spec: Spec) -> set[str]:
    """Those that only some results have."""
    return {
        *[OUTCOME] * isinstance(spec.columns.outcome, list),
        *[ADJUSTMENT] * bool(spec.standardise),
        *[DENOMINATOR] * (spec.target == "ratio"),
        *THRESHOLD_COLUMNS * bool(spec.thresholds),
        *DRAW_COLUMNS * bool(spec.keep_draws),
    }
