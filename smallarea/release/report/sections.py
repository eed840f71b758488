"""A job's rows as series, such as its indicators: a summary of each, and a section for as many as a page can bear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from smallarea.core.domains import FINEST, PERIOD, WHOLE
from smallarea.release import wording
from smallarea.release.published import Published
from smallarea.release.report import charts
from smallarea.release.report.maps import Atlas
from smallarea.release.report.rows import Row, as_rows
from smallarea.release.report.summaries import SUMMARISED, Summary, summarise
from smallarea.release.report.thresholds import Threshold, thresholds
from smallarea.release.shapes import KEY_PREFIX, Key

FEWEST_SECTIONS, MOST_SECTIONS, MOST_ROWS = 5, 12, 21_000
"""Between these numbers of sections, as many as keep their tables to this many rows: about 5 MB."""
HIGHEST = 10


@dataclass(frozen=True)
class Section:
    summary: Summary
    definition: str
    areas: list[Row]
    groups: dict[str, list[Row]]
    images: dict[str, str | None]
    highest: list[Row]  # where the chart of ranks names no area
    sides: tuple[int, int] | None  # how many areas are surely above the whole population, and below it
    thresholds: list[Threshold]


def sections_of(estimates: Published, atlas: Atlas | None) -> tuple[list[Summary], list[Section]]:
    spec, wholes = estimates.spec, estimates.levels[WHOLE].collect()
    keys = [{name: row[KEY_PREFIX + name] for name in estimates.keys} for row in wholes.iter_rows(named=True)]
    most = int(np.clip(MOST_ROWS // len(estimates.areas), FEWEST_SECTIONS, MOST_SECTIONS))
    featured, summaries, sections = _featured(keys, estimates.subgroups, most), [], []
    position = pl.col("area").cast(pl.Enum(estimates.areas)).to_physical().alias("position")
    brief = estimates.levels[FINEST].select("series", position, pl.selectors.by_name(SUMMARISED, require_all=False))
    of_series = brief.collect().partition_by("series", as_dict=True)
    for number, (key, series, whole) in enumerate(zip(keys, wholes["series"], as_rows(wholes), strict=True)):
        anchor = f"series-{number + 1}" if number in featured else None
        summaries.append(summary := summarise(estimates, key, whole, of_series.pop((series,)), anchor))
        if anchor:
            own = {level: rows.filter(series=series) for level, rows in estimates.levels.items() if level != WHOLE}
            tables = {level: rows.collect() for level, rows in own.items()}
            groups = {level: as_rows(table) for level, table in tables.items()}
            areas = groups.pop(FINEST)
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
            sides, chances = _sides(areas, spec.confidence), thresholds(estimates, tables[FINEST], atlas, several)
            sections.append(Section(summary, definition, areas, groups, images, _highest(areas), sides, chances))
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


def _highest(areas: Sequence[Row]) -> list[Row]:
    ranks = sorted((row.rank_figures.rank, at) for at, row in enumerate(areas) if row.rank_figures)
    return [areas[at] for _, at in ranks[:HIGHEST]] if len(ranks) > charts.NAMED_AREAS else []


def _sides(areas: Sequence[Row], confidence: float) -> tuple[int, int] | None:
    chances = np.array([row.rank_figures and row.rank_figures.probability_above_total for row in areas], float)
    if len(areas) < 2 or np.isnan(chances).all():
        return None
    return int(np.sum(chances >= (1 + confidence) / 2)), int(np.sum(chances <= (1 - confidence) / 2))
