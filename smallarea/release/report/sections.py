"""A job's rows as series, such as its indicators: a summary of each, and a section for as many as a page can bear."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from smallarea.core.diagnostics import Check
from smallarea.core.domains import FINEST, PERIOD, WHOLE
from smallarea.release import wording
from smallarea.release.estimates import Estimate, Estimates, Key, Quality
from smallarea.release.figures import number_format
from smallarea.release.report import charts
from smallarea.release.report.maps import area_map

FEWEST_SECTIONS, MOST_SECTIONS, MOST_ROWS = 5, 12, 21_000
"""Between these numbers of sections, as many as keep their tables to this many rows: about 5 MB."""


@dataclass(frozen=True)
class Summary:
    """One series in a line."""

    key: Key
    title: str
    whole: Estimate
    extremes: tuple[float, float] | None  # of the areas' figures
    grades: Counter[Quality | None]
    number: Callable[[float | None], str]
    checks: dict[str, Check]
    anchor: str | None  # of its section, if it has one

    @property
    def failures(self) -> int:
        return sum(check.passed is False for check in self.checks.values())


@dataclass(frozen=True)
class Section:
    summary: Summary
    definition: str
    areas: list[Estimate]
    groups: dict[str, list[Estimate]]
    images: dict[str, str | None]


def sections_of(estimates: Estimates, blank_suppressed: bool) -> tuple[list[Summary], list[Section]]:
    """Only a section keeps its rows, so that a hundred series take little more memory than a few."""
    series, area_names = estimates.split(), estimates.areas
    most = int(np.clip(MOST_ROWS // len(area_names), FEWEST_SECTIONS, MOST_SECTIONS))
    featured, summaries, sections = _featured([key for key, _ in series], most), [], []
    for position, (key, own) in enumerate(series):
        groups = {level: [row.confidential() for row in own.rows(level, blank_suppressed)] for level in own.levels}
        areas, (whole,) = groups.pop(FINEST), groups.pop(WHOLE)
        known = [row.estimate for row in areas if row.estimate is not None]
        summary = Summary(
            key=key,
            title=wording.series_title(estimates.spec, key),
            whole=whole,
            extremes=(min(known), max(known)) if known else None,
            grades=Counter(row.quality for row in areas),
            number=number_format(known or [whole.estimate]),
            checks=(estimates.diagnostics.checks_by_series or {}).get(", ".join(filter(None, key.values())), {}),
            anchor=f"series-{position + 1}" if position in featured else None,
        )
        summaries.append(summary)
        if summary.anchor:
            legend = wording.title(estimates.spec) if list(key) == [PERIOD] else summary.title
            images = _images(estimates, area_names, areas, legend, light=len(featured) > 1)
            sections.append(
                Section(summary, wording.definition(estimates, key.get("indicator")), areas, groups, images)
            )
    return summaries, sections


def _featured(keys: Sequence[Key], most: int) -> set[int]:
    """The positions that get a section. Of periods, the latest. Percentiles give way first, and evenly."""
    if keys and list(keys[0]) == [PERIOD]:
        return {len(keys) - 1}
    percents = [wording.percent(key.get("indicator")) for key in keys]
    others = [position for position, percent in enumerate(percents) if percent is None][:most]
    ordered = sorted((percent, position) for position, percent in enumerate(percents) if percent is not None)
    room = min(most - len(others), len(ordered))
    return {*others, *(ordered[int((step + 0.5) * len(ordered) / room)][1] for step in range(room))}


def _images(
    estimates: Estimates, area_names: list[str], areas: list[Estimate], title: str, light: bool
) -> dict[str, str | None]:
    places, by_name = estimates.places, {row.area: row for row in areas}
    area_names = places.areas if places and places.areas else area_names
    # Places stored without names are known by their order, which is lost if a selection drops an area.
    placed = places and len(places.points) == len(area_names)
    return {
        "map": area_map([by_name.get(name) for name in area_names], places, title, light)
        if places and placed
        else None,
        "ranked": charts.ranked(areas),
        "direct": charts.against_direct(areas),
        "cv": charts.cv_before_and_after(areas, estimates.spec.release_rule),
    }
