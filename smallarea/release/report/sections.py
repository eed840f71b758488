"""A job's rows as series, such as its indicators: a summary of each, and a section for as many as a page can bear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smallarea.core.domains import FINEST, PERIOD, WHOLE
from smallarea.release import wording
from smallarea.release.estimates import Estimate, Estimates, Key
from smallarea.release.report import charts
from smallarea.release.report.maps import Atlas
from smallarea.release.report.summaries import Summary, summarise

FEWEST_SECTIONS, MOST_SECTIONS, MOST_ROWS = 5, 12, 21_000
"""Between these numbers of sections, as many as keep their tables to this many rows: about 5 MB."""
HIGHEST = 10


@dataclass(frozen=True)
class Section:
    summary: Summary
    definition: str
    areas: list[Estimate]
    groups: dict[str, list[Estimate]]
    images: dict[str, str | None]
    highest: list[Estimate]  # where the chart of ranks names no area
    sides: tuple[int, int] | None  # how many areas are surely above the whole population, and below it


def sections_of(
    estimates: Estimates, atlas: Atlas | None, blank_suppressed: bool
) -> tuple[list[Summary], list[Section]]:
    spec, series, subgroups = estimates.spec, estimates.split(), estimates.subgroups
    position = {name: at for at, name in enumerate(estimates.areas)}
    most = int(np.clip(MOST_ROWS // len(position), FEWEST_SECTIONS, MOST_SECTIONS))
    featured, summaries, sections = _featured([key for key, _ in series], subgroups, most), [], []
    for number, (key, own) in enumerate(series):
        anchor = f"series-{number + 1}" if number in featured else None
        groups = {
            level: own.confidential_rows(level, blank_suppressed)
            for level in (own.levels if anchor else (FINEST, WHOLE))
        }
        areas, (whole,) = groups.pop(FINEST), groups.pop(WHOLE)
        summaries.append(summary := summarise(estimates, key, whole, areas, position, subgroups, anchor))
        if anchor:
            legend, several = wording.series_title(spec, summary.measure), len(featured) > 1
            # Several categories have their maps side by side.
            mapped = atlas if not (several and "category" in key) else None
            images = {
                "map": mapped.large(summary, legend, light=several) if mapped else None,
                "ranked": charts.ranked(areas),
                "direct": charts.against_direct(areas),
                "cv": charts.cv_before_and_after(areas, spec.release_rule),
            }
            definition = wording.definition(estimates, key.get("indicator"))
            sections.append(
                Section(summary, definition, areas, groups, images, _highest(areas), _sides(areas, spec.confidence))
            )
    return summaries, sections


def _featured(keys: Sequence[Key], subgroups: Sequence[str], most: int) -> set[int]:
    """The positions that get a section: of the latest period, for all subgroups. Percentiles give way, evenly."""
    together = {at: key for at, key in enumerate(keys) if all(key[name] is None for name in subgroups)}
    latest = keys[max(together)].get(PERIOD)
    percents = {at: wording.percent(key.get("indicator")) for at, key in together.items() if key.get(PERIOD) == latest}
    others = [position for position, percent in percents.items() if percent is None][:most]
    ordered = sorted((percent, position) for position, percent in percents.items() if percent is not None)
    room = min(most - len(others), len(ordered))
    return {*others, *(ordered[int((step + 0.5) * len(ordered) / room)][1] for step in range(room))}


def _highest(areas: Sequence[Estimate]) -> list[Estimate]:
    ranks = sorted((row.rank_figures.rank, at) for at, row in enumerate(areas) if row.rank_figures)
    return [areas[at] for _, at in ranks[:HIGHEST]] if len(ranks) > charts.NAMED_AREAS else []


def _sides(areas: Sequence[Estimate], confidence: float) -> tuple[int, int] | None:
    chances = np.array([row.rank_figures and row.rank_figures.probability_above_total for row in areas], float)
    if len(areas) < 2 or np.isnan(chances).all():
        return None
    return int(np.sum(chances >= (1 + confidence) / 2)), int(np.sum(chances <= (1 - confidence) / 2))
