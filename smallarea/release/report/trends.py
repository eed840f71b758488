"""Figures over the periods, with their bands: the whole population's, and a few areas'."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from smallarea.core.arrays import Floats
from smallarea.core.domains import PERIOD
from smallarea.release import wording
from smallarea.release.published import Published
from smallarea.release.report.drawing import BLUE, LINE_STYLES, ORANGE, PLAIN, as_image, label
from smallarea.release.report.summaries import Summary, by_measure, largest

MOST_TRENDS, ACROSS, DOWN = 4, 4, 3


@dataclass(frozen=True)
class Trend:
    title: str  # empty if the job has only one
    whole: str | None
    areas: str | None
    rows: list[str]  # how each row of areas was chosen; empty if all are drawn
    subgroups: int  # the largest are drawn
    drawn: int


def trends(estimates: Published, summaries: Sequence[Summary]) -> list[Trend]:
    if len(periods := estimates.keys.get(PERIOD, [])) < 2:
        return []
    found, axis, names = [], _Time(periods), estimates.areas
    for own in by_measure(summaries)[:MOST_TRENDS]:
        lines: dict[str, dict[str | None, Summary]] = {}
        for summary in own:
            lines.setdefault(summary.subgroup, {})[summary.period] = summary
        together, legend = lines.pop(""), wording.series_title(estimates.spec, own[0].measure)
        firsts = [next(iter(line.values())) for line in lines.values()]
        drawn = [one.subgroup for one in largest(firsts, len(LINE_STYLES), lambda one: one.whole.population_size)]
        whole = _whole(axis, together, {name: lines[name] for name in drawn}, legend)
        areas, rows = _areas(axis, list(together.values()), names, legend)
        found.append(Trend(legend if own[0].measure else "", whole, areas, rows, len(lines), len(drawn)))
    return found


class _Time:
    """Years lie at their true distances, and other periods evenly."""

    def __init__(self, periods: list[str]) -> None:
        years = all(re.fullmatch(r"[0-9]{4}", period) for period in periods)
        self.periods, self.at = periods, np.array(periods, float) if years else np.arange(len(periods), dtype=float)

    def mark(self, axes: Axes, room: int) -> None:
        """`room` is in letters."""
        texts, span = [label(period, 12) for period in self.periods], float(np.ptp(self.at))
        gap, kept = span * (max(map(len, texts)) + 2) / room, [len(texts) - 1]
        for index in reversed(range(len(texts))):
            if self.at[kept[-1]] - self.at[index] >= gap:
                kept.append(index)
        axes.set_xticks(self.at[kept], [texts[index] for index in kept])
        axes.set_xlim(self.at[0] - 0.06 * span, self.at[-1] + 0.06 * span)
        axes.yaxis.set_major_formatter(PLAIN)

    def band(self, axes: Axes, figures: Floats, style: tuple[str, str]) -> None:
        """`figures` are (periods, 3): the estimate and its interval."""
        (estimate, lower, upper), (colour, marker) = figures.T, style
        axes.fill_between(self.at, lower, upper, color=colour, alpha=0.18, linewidth=0)
        # A period whose neighbours are absent has no band to lie in.
        known = np.pad(~np.isnan(lower), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        axes.vlines(self.at[alone], lower[alone], upper[alone], color=colour, alpha=0.3, linewidth=3)
        size = 3.5 if len(self.at) <= 30 else 1.5
        axes.plot(self.at, estimate, color=colour, marker=marker, markersize=size, linewidth=1.3)


def _whole(
    axis: _Time, together: dict[str | None, Summary], subgroups: dict[str, dict[str | None, Summary]], legend: str
) -> str | None:
    if all(summary.whole.estimate is None for summary in together.values()):
        return None
    figure = Figure((8.6, 3.3 if subgroups else 2.6))
    axes = figure.subplots()
    styles = [("black" if subgroups else BLUE, "o"), *LINE_STYLES]
    for line, style in zip([together, *subgroups.values()], styles, strict=False):
        rows = [line[period].whole if period in line else None for period in axis.periods]
        axis.band(
            axes, np.array([[row.estimate, row.lower, row.upper] if row else [None] * 3 for row in rows], float), style
        )
    if subgroups:
        axes.legend(axes.lines, ["All subgroups", *map(label, subgroups)], loc="upper left", bbox_to_anchor=(1, 1))
    axis.mark(axes, 75)
    axes.set_ylabel(label(legend, 32))
    return as_image(figure)


def _areas(axis: _Time, line: list[Summary], names: Sequence[str], legend: str) -> tuple[str | None, list[str]]:
    figures = np.array([[own.estimate, own.lower, own.upper, own.direct] for own in (one.figures for one in line)])
    chosen, rows = _chosen(figures[:, 0], line[-1].figures.size)
    if not chosen:
        return None, []
    across = min(len(chosen), ACROSS)
    down = math.ceil(len(chosen) / across)
    figure = Figure((8.6, 0.3 + 1.6 * down))
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    whole = np.array([summary.whole.estimate for summary in line], float)
    for axes, area in zip(grid, chosen, strict=False):
        axes.plot(axis.at, whole, color="black", linewidth=0.7, linestyle="--")
        axis.band(axes, figures[:, :3, area], (BLUE, "o"))
        axes.set_title(label(names[area], 80 // across), size=9)
        axes.tick_params(labelsize=8)
        axis.mark(axes, 80 // across)
    # A noisy direct estimate is left off the chart, where it would flatten every trend.
    grid[0].set_ylim(grid[0].get_ylim())
    for axes, area in zip(grid, chosen, strict=False):
        axes.plot(axis.at, figures[:, 3, area], "x", color=ORANGE, markersize=4)
    for axes in grid[len(chosen) :]:
        axes.set_axis_off()
    grid[0].yaxis.set_major_locator(MaxNLocator(4))
    figure.supylabel(label(legend, 22 * down), size=9)
    return as_image(figure), rows


def _chosen(estimates: Floats, size: Floats) -> tuple[list[int], list[str]]:
    """`estimates` are (periods, areas)."""
    known = ~np.isnan(estimates)
    left = np.flatnonzero(known.sum(axis=0) > 1).tolist()
    if len(left) <= ACROSS * DOWN:
        return left, []
    areas = np.arange(len(size))
    first, last = estimates[known.argmax(axis=0), areas], estimates[::-1][known[::-1].argmax(axis=0), areas]
    orders = {"the highest at the end": -last} if np.isnan(size).all() else {"the most populous": -np.nan_to_num(size)}
    orders |= {
        "those that rose most (or fell least)": first - last,
        "those that fell most (or rose least)": last - first,
    }
    chosen: list[int] = []
    for order in orders.values():
        left.sort(key=order.tolist().__getitem__)
        chosen, left = chosen + left[:ACROSS], left[ACROSS:]
    return chosen, list(orders)
