"""Changes and ranks as they are published."""

from dataclasses import dataclass
from typing import TypeAlias

from smallarea.core.domains import PERIOD, WHOLE
from smallarea.core.problems import ProblemError
from smallarea.release.estimates import Change, Estimates, Rank

Cell: TypeAlias = str | float | None


@dataclass(frozen=True)
class Table:
    header: list[str]
    lines: list[list[Cell]]


def changes_table(estimates: Estimates, level: str, blank_suppressed: bool) -> Table:
    """A change that is withheld keeps its line."""
    if PERIOD not in estimates.keys:
        raise ProblemError("no_periods", "This job has no periods, and so no changes. Name them in columns.period.")
    if "change_figures" not in estimates.levels[WHOLE]:
        raise ProblemError("no_changes", "This result was stored without changes. Run the job again.")
    rows, others = estimates.rows(level), [name for name in estimates.keys if name != PERIOD]
    shown, empty = estimates.rows(level, True) if blank_suppressed else rows, [None] * len(Change._fields)
    lines: list[list[Cell]] = [
        [row.area, row.key[PERIOD], *(left.change_figures or empty), *(row.key[name] for name in others)]
        for row, left in zip(rows, shown, strict=True)
        if row.change_figures
    ]
    return Table(["area", PERIOD, *Change._fields, *others], lines)


def ranks_table(estimates: Estimates, level: str, blank_suppressed: bool) -> Table:
    if "rank_figures" not in estimates.levels[WHOLE]:
        raise ProblemError("no_ranks", "This result was stored without ranks. Run the job again.")
    if level == WHOLE:
        raise ProblemError("no_ranks", f"The level '{WHOLE}' is the whole population, which has no rank.")
    rows, empty = estimates.rows(level, blank_suppressed), [None] * len(Rank._fields)
    lines: list[list[Cell]] = [[row.area, *(row.rank_figures or empty), *row.key.values()] for row in rows]
    return Table(["area", *Rank._fields, *estimates.keys], lines)
