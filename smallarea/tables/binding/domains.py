"""Find the columns that divide the areas by period and subgroup, and refuse a crossing that is too large."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

from smallarea.core.domains import PERIOD
from smallarea.core.problems import Faults, quote
from smallarea.core.study import Study
from smallarea.spec.job import Spec
from smallarea.spec.result import Change, Estimate, Rank
from smallarea.tables.binding.finder import Bound, Finder
from smallarea.tables.readers.table import header_key

MOST_ROWS = 1_000_000
"""About what a spreadsheet holds."""
MOST_LINES = 100_000_000
"""Of draws. They take 400 MB."""
MOST_COMBINATIONS = 1_000
"""Of subgroups and periods. A survey of 30,000 then has 30 units for each, over all its areas."""
RESULT_COLUMNS = (*Estimate.model_fields, *Change._fields, *Rank._fields, "indicator", "category", PERIOD, "by")
"""A subgroup's column stands beside these, under its own name."""


@dataclass(frozen=True)
class Divider:
    sample: Bound
    population: Bound | None  # None for a period that the population lacks


def bind_dividers(spec: Spec, finder: Finder, reserved: list[Bound | None]) -> dict[str, Divider]:
    """The period first, under PERIOD. `reserved` are the sample's area and outcome."""
    faults, found = finder.faults, {}
    if (name := spec.columns.period) and (period := finder.require(name, "sample")):
        found[PERIOD] = Divider(period, finder.find(name, "population"))
    for name in free_names(spec, faults):
        if finder.find(name, "areas") and not finder.find(name, "sample"):
            faults.add(
                "invalid_request", f"{quote(name)} does not divide an area. List it in 'groups', not in 'by'.", "by"
            )
        else:
            sample, population = finder.require(name, "sample"), finder.require(name, "population")
            if sample and sample in [item.sample for item in found.values()]:
                faults.add("invalid_request", f"{quote(name)} is listed twice in 'by', or is the period too.", "by")
            elif sample and population:
                found[name] = Divider(sample, population)
    for divider in found.values():
        if divider.sample in reserved:
            faults.add(
                "invalid_request",
                f"The {divider.sample} is the area or the outcome, so it cannot divide them.",
                "columns.period" if divider is found.get(PERIOD) else "by",
            )
    return found


def free_names(spec: Spec, faults: Faults) -> list[str]:
    """Of the subgroups' columns, those that the result does not have already."""
    taken = [name for name in spec.subgroups if header_key(name) in map(header_key, RESULT_COLUMNS)]
    for name in taken:
        faults.add(
            "invalid_request",
            f"'by' has {quote(name)}, which is a column of the result too. Give it another name with 'rename'.",
            "by",
        )
    return [name for name in spec.subgroups if name not in taken]


def check_known_size(spec: Spec, area: Bound, outcome: Bound, dividers: Mapping[str, Divider], faults: Faults) -> None:
    """From what the uploads counted. The job checks again, once it has counted for itself."""
    sizes = {name: _distinct(item.population or item.sample) for name, item in dividers.items()}
    series = _distinct(outcome) if spec.target == "categories" else len(spec.indicators)
    check_size(_distinct(area), sizes, series, faults)


def check_size(areas: int, sizes: Mapping[str, int], series: int, faults: Faults) -> None:
    """`series` counts the indicators or categories, if there are any."""
    combinations, parts = prod(sizes.values()), [f"{count:,} of {quote(name)}" for name, count in sizes.items()]
    advice = "Use fewer columns in 'by', band their values, or choose some rows with 'where'."
    if combinations > MOST_COMBINATIONS:
        faults.add(
            "crossing_too_large",
            f"{' × '.join(parts)} make {combinations:,} combinations, and at most {MOST_COMBINATIONS:,} can be "
            f"estimated. {advice}",
        )
    elif (rows := areas * combinations * max(series, 1)) > MOST_ROWS:
        advice = (
            advice if sizes else "Ask for fewer outcomes, indicators or categories, or choose some areas with 'where'."
        )
        parts = [f"{areas:,} areas", *parts, *[f"{series:,} figures"] * (series > 1)]
        faults.add(
            "crossing_too_large", f"{' × '.join(parts)} make {rows:,} rows, and the limit is {MOST_ROWS:,}. {advice}"
        )


def check_result_size(spec: Spec, study: Study) -> None:
    """With all of the job's outcomes, and the draws that it keeps."""
    domains, faults = study.domains, Faults()
    rows = len(domains.levels[domains.printed[0]])
    series = max(len(study.outcome_names), len(spec.indicators), 1) * len(spec.columns.outcomes)
    series *= 1 + bool(spec.standardise)
    check_size(rows, {}, series, faults)
    for field, each in (("keep_draws", spec.keep_draws), ("thresholds", len(spec.thresholds))):
        if rows * series * each > MOST_LINES:
            faults.add(
                "crossing_too_large",
                f"{rows * series:,} figures × {each:,} in '{field}' make more than {MOST_LINES:,} values. Ask for "
                f"{MOST_LINES // (rows * series):,} at most, or choose some rows with 'where'.",
                field,
            )
    faults.raise_any()


def _distinct(bound: Bound) -> int:
    """1 where it is not known."""
    return bound.column.distinct or len(bound.column.values or [None])
