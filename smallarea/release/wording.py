"""What a job and its figures are called, for the report and the workbook."""

from collections.abc import Sequence

from smallarea.core.domains import ADJUSTMENT, OUTCOME, PERIOD
from smallarea.core.problems import some
from smallarea.indicators.definitions import NAMED
from smallarea.release.published import Published
from smallarea.release.shapes import Key
from smallarea.spec.job import Choice, RelativeLine, Spec, Without

NAMED_OUTCOMES = 3
INDICATORS = {
    "mean": ("Mean", "The mean of {outcome} over all {units}."),
    "head_count": ("Head count", "The share of {units} whose {outcome} is under the line{line}."),
    "poverty_gap": (
        "Poverty gap",
        "The shortfall of {outcome} from the line{line}, as a share of the line, averaged over all {units}.",
    ),
    "poverty_severity": (
        "Poverty severity",
        "The square of the shortfall of {outcome}, as a share of the line{line}, averaged over all {units}.",
    ),
    "gini": ("Gini coefficient", "0 if all {units} have the same {outcome}, and 1 if one of them has it all."),
    "median": ("Median", "The {outcome} that half of the {units} are at or under."),
    "quintile_share": (
        "Quintile share ratio",
        "The total {outcome} of the top fifth of {units}, over that of the bottom fifth.",
    ),
}
"""Each one's title and definition."""


def title(spec: Spec) -> str:
    names, columns, persons = spec.columns.outcomes, spec.columns, spec.columns.size is not None
    outcome = listed(names) if len(names) <= NAMED_OUTCOMES else f"each of {len(names)} outcomes"
    if spec.target == "ratio":
        return f"Ratio of {outcome}{'' if spec.positive is None else f' = {spec.positive}'} to {columns.denominator}"
    if spec.target == "rate":
        return f"Rate of {outcome} per {f'{amount(spec.per)} ' if spec.per else ''}{columns.exposure}"
    if spec.target == "distribution":
        return f"Distribution of {outcome}" + " over persons" * persons
    if spec.target == "categories":
        return f"Shares of {outcome}" + " among persons" * persons
    if spec.target == "mean":
        return f"Mean of {outcome}" + " over persons" * persons
    proportion = "Proportion of persons" if persons else "Proportion"
    if columns.line:
        return f"{proportion} with {outcome} below {columns.line}"
    for side, line in (("below", spec.below), ("above", spec.above)):
        if line is not None:
            return f"{proportion} with {outcome} {side} {line:,.10g}"
    return f"{proportion} with {outcome}" + ("" if spec.positive is None else f" = {spec.positive}")


def series_title(spec: Spec, key: Key) -> str:
    def part(name: str, value: str) -> str:
        if name == "indicator":
            return _indicator(value)[0]
        if name == PERIOD or (name in (OUTCOME, ADJUSTMENT) and name not in spec.by):
            return value
        several = isinstance(spec.columns.outcome, list)
        return f"{spec.columns.outcome if name == 'category' and not several else name}: {value}"

    parts = [part(name, value) for name, value in key.items() if value is not None]
    if None in key.values():
        parts.append("all subgroups" if parts else "All subgroups")
    return ", ".join(parts) or title(spec)


def crossing(estimates: Published) -> str:
    """The columns that figures are given by."""
    columns = estimates.spec.columns
    return listed([columns.area_name, *estimates.subgroups, *filter(None, [columns.period])])


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def definition(estimates: Published, indicator: str | None) -> str:
    if indicator is None:
        return ""
    columns, line = estimates.spec.columns, _line(estimates)
    return _indicator(indicator)[1].format(
        outcome=columns.outcome_name if len(columns.outcomes) == 1 else "outcome",
        units="persons" if columns.size else "units",
        line="" if line is None else f" of {amount(line)}",
    )


def percent(indicator: str | None) -> float | None:
    """10 for p10, and None for what is not written as a percentile."""
    return None if indicator is None or indicator in NAMED else float(indicator.removeprefix("p"))


def amount(value: float) -> str:
    return f"{value:,.10g}"


def line_in_words(estimates: Published) -> str:
    asked, line, found = estimates.spec.line, _line(estimates), estimates.diagnostics.distribution
    if estimates.spec.columns.line:
        return f"Each unit has a poverty line of its own, in {estimates.spec.columns.line}."
    if isinstance(asked, RelativeLine) and line is None:
        lines = found.lines if found and not estimates.diagnostics.outcomes else None
        each = f": {some((f'{amount(own)} in {period}' for period, own in lines.items()), 12)}" if lines else ""
        return f"The poverty line is {asked.share_of_median * 100:g}% of the sample's median in each case{each}."
    if line is None:
        return ""
    source = f", {asked.share_of_median * 100:g}% of the sample's median" if isinstance(asked, RelativeLine) else ""
    return f"The poverty line is {amount(line)}{source}."


def chosen_rows(spec: Spec) -> list[str]:
    """For each table that `where` narrows."""

    def condition(name: str, choice: Choice) -> str:
        values = choice.values if isinstance(choice, Without) else choice
        shown = some("empty" if value is None else str(value) for value in values)
        return f"{name} is {'not ' * isinstance(choice, Without)}{shown}"

    return [
        f"only the {role} rows where {' and '.join(map(condition, choices, choices.values()))}"
        for role, choices in spec.where.items()
        if choices
    ]


def _indicator(name: str) -> tuple[str, str]:
    if (share := percent(name)) is None:
        return INDICATORS[name]
    return f"Percentile {share:g}", f"The {{outcome}} that {share:g}% of the {{units}} are at or under."


def _line(estimates: Published) -> float | None:
    distribution = estimates.diagnostics.distribution
    own = len(estimates.diagnostics.outcomes or ()) > 1 and isinstance(estimates.spec.line, RelativeLine)
    return distribution.line if distribution and not own else None
