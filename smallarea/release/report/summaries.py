"""Each series of a job in brief. It keeps arrays and no rows, so that a hundred take little more memory than a few."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Mask
from smallarea.core.diagnostics import Check
from smallarea.core.domains import ADJUSTMENT, PERIOD
from smallarea.release import wording
from smallarea.release.figures import number_format
from smallarea.release.published import Published
from smallarea.release.report.rows import Row
from smallarea.release.shapes import CHANGES, Key
from smallarea.spec.result import Quality

SUMMARISED = ("quality", "population_size", "estimate", "lower", "upper", "direct", *CHANGES)


class Figures(NamedTuple):
    """Each is (areas,), in the job's order. NaN is absent or withheld."""

    size: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    direct: Floats
    suppressed: Mask
    change: Floats  # (areas, 4) as in `Change`


@dataclass(frozen=True)
class Summary:
    key: Key
    measure: Key  # its part that says what the figure is of
    title: str
    whole: Row
    figures: Figures
    extremes: tuple[float, float] | None  # of the areas' figures
    grades: Counter[Quality | None]
    number: Callable[[float | None], str]
    checks: dict[str, Check]
    subgroup: str  # its values; empty for all subgroups together
    anchor: str | None  # of its section, if it has one

    @property
    def failures(self) -> int:
        return sum(check.passed is False for check in self.checks.values())

    @property
    def period(self) -> str | None:
        return self.key.get(PERIOD)


def summarise(job: Published, key: Key, whole: Row, areas: pl.DataFrame, anchor: str | None) -> Summary:
    """`areas` has the columns in SUMMARISED, and each row's `position` among the job's areas."""
    known = areas["estimate"].drop_nulls().to_numpy()
    extremes = (float(known.min()), float(known.max())) if len(known) else None
    measure = {name: key[name] for name in job.measures}
    checked = ", ".join(value for name, value in measure.items() if value and name != ADJUSTMENT)
    return Summary(
        key=key,
        measure=measure,
        title=wording.series_title(job.spec, key),
        whole=whole,
        figures=_figures(areas, len(job.areas)),
        extremes=extremes,
        grades=Counter(areas["quality"].to_list()),
        number=number_format(extremes or [whole.estimate]),
        checks=(job.diagnostics.checks_by_series or {}).get(checked, {}),
        subgroup=", ".join(value for name in job.subgroups if (value := key[name]) is not None),
        anchor=anchor,
    )


def by_measure(summaries: Sequence[Summary]) -> list[list[Summary]]:
    """For each indicator or category that has a section, its series."""
    grouped: dict[tuple[str | None, ...], list[Summary]] = {}
    for summary in summaries:
        grouped.setdefault(tuple(summary.measure.values()), []).append(summary)
    return [own for own in grouped.values() if any(summary.anchor for summary in own)]


def largest(summaries: Sequence[Summary], most: int, size: Callable[[Summary], float | None]) -> list[Summary]:
    """In their own order."""
    chosen = sorted(range(len(summaries)), key=lambda at: -(size(summaries[at]) or 0))[:most]
    return [summaries[at] for at in sorted(chosen)]


def _figures(rows: pl.DataFrame, areas: int) -> Figures:
    position = rows["position"].to_numpy()

    def spread(name: str) -> Floats:
        values = np.full(areas, np.nan)
        values[position] = rows[name].to_numpy() if name in rows.columns else np.nan
        return values

    suppressed = np.zeros(areas, bool)
    suppressed[position] = rows["quality"].eq_missing("suppress").to_numpy()
    size, estimate, lower, upper, direct, *change = map(spread, SUMMARISED[1:])
    return Figures(size, estimate, lower, upper, direct, suppressed, np.column_stack(change))
