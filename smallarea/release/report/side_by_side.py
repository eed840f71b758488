"""Categories and subgroups beside each other, in the latest period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from smallarea.core.domains import OUTCOME
from smallarea.release import wording
from smallarea.release.published import Published
from smallarea.release.report.drawing import BLUE, GREY, MANY, PLAIN, as_image, label
from smallarea.release.report.maps import Atlas
from smallarea.release.report.summaries import Summary, by_measure, largest

MOST_PANELS, PANELS_IN_ALL, MOST_COMPARISONS = 12, 24, 6
MOST_LINES, NAMED_AREAS, MOST_CELLS = 24, 30, 40_000
Panels: TypeAlias = list[tuple[str, Summary]]


@dataclass(frozen=True)
class Comparison:
    title: str
    kind: str  # what is compared, in the plural
    count: int  # of those; the panels are the largest
    panels: Panels
    whole: str | None
    areas: str | None
    table: list[tuple[str, list[tuple[str, bool]]]]  # each area's figures, and whether they are marked suppress


def comparisons(estimates: Published, summaries: Sequence[Summary], atlas: Atlas | None) -> list[Comparison]:
    spec, names = estimates.spec, estimates.areas
    period = next(summary.period for summary in summaries if summary.anchor)
    latest, when = [summary for summary in summaries if summary.period == period], f", {period}" if period else ""
    found: list[Comparison] = []

    def add(title: str, kind: str, legend: str, members: list[Summary], overall: Summary | None) -> None:
        def chosen(most: int) -> Panels:
            size = (lambda one: one.whole.population_size) if overall else (lambda one: one.whole.estimate)
            return [(one.subgroup or one.key["category"] or "", one) for one in largest(members, most, size)]

        panels = chosen(MOST_PANELS)
        drawn = len(panels) + sum(len(earlier.panels) for earlier in found)
        if drawn > PANELS_IN_ALL or len(found) == MOST_COMPARISONS:
            return
        areas = None
        if any(summary.extremes for _, summary in panels):
            areas = atlas.small(panels, legend) if atlas else _dots(panels, names, legend)
        table = _table(panels, names) if drawn * len(names) <= MOST_CELLS else []
        whole = _whole(chosen(MOST_LINES), overall, legend)
        found.append(Comparison(title + when, kind, len(members), panels, whole, areas, table))

    of_each: dict[str, list[Summary]] = {}
    for one in (one for one in latest if "category" in one.key and not one.subgroup):
        others = [str(value) for name, value in one.measure.items() if name != "category"]
        named = [] if OUTCOME in one.measure else [spec.columns.outcome_name]
        of_each.setdefault(", ".join([*named, *others]), []).append(one)
    for name, categories in of_each.items():
        if len(categories) > 1:
            add(f"The categories of {name}", "categories", "Share", categories, None)
    for own in by_measure(latest):
        if members := [summary for summary in own if summary.subgroup]:
            legend, overall = wording.series_title(spec, own[0].measure), next(one for one in own if one.anchor)
            heading = f"{legend}, by" if own[0].measure else "By"
            add(f"{heading} {wording.listed(estimates.subgroups)}", "subgroups", legend, members, overall)
    return found


def _whole(lines: Panels, overall: Summary | None, legend: str) -> str | None:
    estimate, lower, upper = np.array(
        [[one.whole.estimate, one.whole.lower, one.whole.upper] for _, one in lines], float
    ).T
    if np.isnan(estimate).all():
        return None
    figure, place = Figure((8.6, 0.7 + 0.22 * len(lines))), np.arange(len(lines))
    axes = figure.subplots()
    axes.hlines(place, lower, upper, color=BLUE, alpha=0.45, linewidth=2.5)
    axes.scatter(estimate, place, 28, BLUE, zorder=3)
    if overall and overall.whole.estimate is not None:
        axes.axvline(overall.whole.estimate, color="black", linewidth=0.8, linestyle="--")
    axes.set_yticks(place, [label(name, 40) for name, _ in lines])
    axes.set(xlabel=label(legend, 70), ylim=(len(lines) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PLAIN)
    return as_image(figure)


def _dots(panels: Panels, names: Sequence[str], legend: str) -> str:
    """Every panel has the areas in one order, so that a subgroup which departs from it stands out."""
    values = np.ma.masked_invalid([summary.figures.estimate for _, summary in panels])
    order = np.argsort((values.mean(axis=0) if panels[0][1].subgroup else values[0]).filled(-np.inf), kind="stable")
    across, named = math.ceil(len(panels) / math.ceil(len(panels) / 4)), len(names) <= NAMED_AREAS
    down, place, many = math.ceil(len(panels) / across), np.arange(len(names)), len(names) * len(panels) > MANY
    figure = Figure((8.6, 0.3 + down * (0.6 + 0.14 * len(names) if named else 2.4)))
    grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, (name, summary) in zip(grid, panels, strict=False):
        own = summary.figures
        for weak, colour, marker in ((False, BLUE, "o"), (True, GREY, "X")):
            at = place[own.suppressed[order] == weak]
            width, size, rows = (1.6, 20, order[at]) if named else (min(80 / len(names), 1), 5, order[at])
            axes.hlines(at, own.lower[rows], own.upper[rows], color=colour, alpha=0.4, linewidth=width, rasterized=many)
            axes.scatter(own.estimate[rows], at, size, colour, marker=marker, linewidths=0, zorder=3, rasterized=many)
        axes.set_title(label(name, 80 // across), size=9)
        axes.tick_params(labelsize=8, labelbottom=True)
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    grid[0].set_yticks(place if named else [], [label(names[at], 22) for at in order] if named else [])
    grid[0].xaxis.set_major_locator(MaxNLocator(4))
    grid[0].xaxis.set_major_formatter(PLAIN)
    figure.supxlabel(label(legend, 70), size=9)
    return as_image(figure)


def _table(panels: Panels, names: Sequence[str]) -> list[tuple[str, list[tuple[str, bool]]]]:
    number = max((summary for _, summary in panels), key=lambda one: max(map(abs, one.extremes or [0]))).number
    columns = [
        [
            (number(None if math.isnan(value) else value), weak)
            for value, weak in zip(own.figures.estimate.tolist(), own.figures.suppressed.tolist(), strict=True)
        ]
        for _, own in panels
    ]
    return [(name, cells) for name, *cells in zip(names, *columns, strict=True)]
