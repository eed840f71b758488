"""Each series of a job in brief. It keeps arrays and no rows, so that a hundred take little more memory than a few."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.diagnostics import Check
from smallarea.core.domains import PERIOD
from smallarea.release import wording
from smallarea.release.estimates import Estimate, Estimates, Key, Quality
from smallarea.release.figures import number_format

MEASURES = ("indicator", "category")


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
    title: str
    whole: Estimate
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
    def measure(self) -> Key:
        return {name: value for name, value in self.key.items() if name in MEASURES}

    @property
    def period(self) -> str | None:
        return self.key.get(PERIOD)


def summarise(
    job: Estimates,
    key: Key,
    whole: Estimate,
    areas: Sequence[Estimate],
    position: Mapping[str, int],
    subgroups: Sequence[str],
    anchor: str | None,
) -> Summary:
    known = [row.estimate for row in areas if row.estimate is not None]
    checked = key.get("indicator") or key.get("category") or ""
    return Summary(
        key=key,
        title=wording.series_title(job.spec, key),
        whole=whole,
        figures=_figures(areas, position),
        extremes=(min(known), max(known)) if known else None,
        grades=Counter(row.quality for row in areas),
        number=number_format(known or [whole.estimate]),
        checks=(job.diagnostics.checks_by_series or {}).get(checked, {}),
        subgroup=", ".join(value for name in subgroups if (value := key[name]) is not None),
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


def _figures(rows: Sequence[Estimate], position: Mapping[str, int]) -> Figures:
    table, absent = np.full((len(position), 10), np.nan), (None,) * 4
    for row in rows:
        own = (row.population_size, row.estimate, row.lower, row.upper, row.direct, row.quality == "suppress")
        table[position[row.area]] = (*own, *(row.change_figures or absent))
    size, estimate, lower, upper, direct, suppressed = table.T[:6]
    return Figures(size, estimate, lower, upper, direct, suppressed == 1, table[:, 6:])
