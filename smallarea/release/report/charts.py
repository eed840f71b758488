"""The report's charts. Each gives an image, or None if the job has nothing to show in it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter
from numpy.typing import NDArray

from smallarea.core.diagnostics import Diagnostics
from smallarea.release.report.drawing import BLUE, GREY, MANY, ORANGE, PLAIN, QUALITY_STYLES, as_image, label
from smallarea.release.report.rows import Row
from smallarea.spec.options import ReleaseRule

NAMED_AREAS = 60
HALF = (4.25, 3.7)


def ranked(rows: Sequence[Row]) -> str | None:
    rows = sorted((row for row in rows if row.estimate is not None), key=lambda row: row.estimate or 0)
    if not rows:
        return None
    named, many = len(rows) <= NAMED_AREAS, len(rows) > MANY
    figure = Figure((8.6, 1.1 + 0.16 * len(rows) if named else 3.9))
    places = np.array([(row.rank_figures or [None] * 3)[:3] for row in rows], float)
    if np.isnan(places[:, 1]).all() or len(rows) == 1:
        axes = figure.subplots()
    else:
        axes, beside = figure.subplots(1, 2, sharey=named, width_ratios=(2, 1))
        _rank_intervals(beside, places, named)
    rank = np.arange(1, len(rows) + 1)
    estimate, lower, upper = (_column(rows, name) for name in ("estimate", "lower", "upper"))
    for chosen, style in _by_quality(rows):
        lines = axes.hlines if named else axes.vlines
        lines(
            rank[chosen],
            lower[chosen],
            upper[chosen],
            color=style["color"],
            alpha=0.45,
            linewidth=0.4 if many else 1.6,
            rasterized=many,
        )
        axes.scatter(
            *((estimate[chosen], rank[chosen]) if named else (rank[chosen], estimate[chosen])), zorder=3, **style
        )
    if named:
        axes.set_yticks(rank, [label(row.area) for row in rows], size=8)
        axes.set(xlabel="Estimate", ylim=(0.3, len(rows) + 0.7))
    else:
        axes.set(xlabel="Areas, from the lowest estimate", ylabel="Estimate")
    (axes.xaxis if named else axes.yaxis).set_major_formatter(PLAIN)
    _legend(axes, rows)
    return as_image(figure)


def _rank_intervals(axes: Axes, places: NDArray[np.float64], named: bool) -> None:
    """`places` has each area's rank and its interval, from the lowest estimate."""
    (rank, best, worst), count = places.T, len(places)
    position, ends = np.arange(1, count + 1), (count + 0.7, 0.3)
    if named:
        axes.hlines(position, best, worst, color=GREY, alpha=0.6, linewidth=1.6)
        axes.scatter(rank, position, 12, "black", zorder=3)
        axes.set(xlabel="Rank (1 is the highest)", xlim=ends)
        axes.tick_params(left=False)
    else:
        axes.fill_between(position, best, worst, step="mid", color=GREY, alpha=0.5, lw=0, rasterized=count > MANY)
        axes.plot(position, rank, color="black", linewidth=1)
        axes.set(xlabel="Areas, from the lowest estimate", ylabel="Rank (1 is the highest)", ylim=ends)
    ticks = MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]).tick_values(1, count)
    (axes.xaxis if named else axes.yaxis).set_ticks([1, *(tick for tick in ticks if 1 < tick <= count)])


def against_direct(rows: Sequence[Row]) -> str | None:
    rows = [row for row in rows if row.direct is not None and row.estimate is not None]
    if not rows:
        return None
    figure = Figure(HALF)
    axes, model, direct = figure.subplots(), _column(rows, "estimate"), _column(rows, "direct")
    for chosen, style in _by_quality(rows):
        axes.scatter(model[chosen], direct[chosen], alpha=0.8, **style)
    ends = [min(model.min(), direct.min()), max(model.max(), direct.max())]
    axes.plot(ends, ends, color="black", linewidth=0.8)
    axes.set(xlabel="Model estimate", ylabel="Direct estimate")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    _legend(axes, rows)
    return as_image(figure)


def cv_before_and_after(rows: Sequence[Row], rule: ReleaseRule) -> str | None:
    after = np.sort([row.cv for row in rows if row.cv is not None])
    before = np.sort([row.direct_se / abs(row.direct) for row in rows if row.direct_se and row.direct])
    if not len(after):
        return None
    figure = Figure(HALF)
    axes = figure.subplots()
    widest = 1.05 * min(max(after.max(), before.max(initial=0), 0.01), 1.2)
    for values, name, colour, dashes in ((after, "model", BLUE, "-"), (before, "direct", ORANGE, "--")):
        reached = np.append(np.arange(len(values) + 1), len(values)) / len(rows)
        axes.step(
            [0, *values, max(widest, values.max(initial=0))],
            reached,
            where="post",
            label=name,
            color=colour,
            linestyle=dashes,
        )
    for limit in (rule.release_cv, rule.caution_cv) if rule.name == "cv" else ():
        axes.axvline(limit, color=GREY, linewidth=0.8, linestyle=":")
    axes.set(xlabel="Coefficient of variation", ylabel="Areas at or under it", xlim=(0, widest), ylim=(0, 1.02))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return as_image(figure)


def search(diagnostics: Diagnostics) -> str | None:
    candidates, chosen = diagnostics.loocv.candidates, diagnostics.method.hyperparameters
    varied = [name for name in chosen if len({item[name] for item in candidates}) > 1]
    if not varied:
        return None
    figure = Figure((8.6, 2.8))
    for axes, name in zip(figure.subplots(1, len(varied), sharey=True, squeeze=False)[0], varied, strict=True):
        axes.scatter([item[name] for item in candidates], [item["score"] for item in candidates], 14, GREY)
        axes.scatter(chosen[name], diagnostics.loocv.score or 0, 130, ORANGE, marker="*", zorder=3)
        axes.set(xscale="log", xlabel=name)
        tried = sorted({item[name] for item in candidates})
        tried = tried[:: -(-len(tried) // 5)]
        axes.set_xticks(tried, [f"{value:.3g}" for value in tried])
        axes.xaxis.set_minor_formatter(NullFormatter())
    figure.axes[0].set_ylabel(f"Mean {diagnostics.loocv.loss} error")
    return as_image(figure)


def contributions(diagnostics: Diagnostics) -> str | None:
    blocks = sorted(diagnostics.fit.blocks or [], key=lambda block: block.contribution_sd)[-15:]
    if not blocks:
        return None
    figure = Figure((8.6, 0.8 + 0.19 * len(blocks)))
    axes = figure.subplots()
    names = [label(block.name.replace("area_means", "area means").replace(":", ": ", 1), 36) for block in blocks]
    axes.barh(range(len(blocks)), [block.contribution_sd for block in blocks], tick_label=names, color=BLUE)
    axes.set(xlabel="Standard deviation of the part's fitted effect over the sample")
    axes.grid(axis="y", visible=False)
    return as_image(figure)


def _column(rows: Sequence[Row], name: str) -> NDArray[np.float64]:
    return np.array([getattr(row, name) for row in rows], float)


def _by_quality(rows: Sequence[Row]) -> Iterator[tuple[list[int], dict[str, Any]]]:
    many = len(rows) > MANY
    for quality, (colour, marker) in QUALITY_STYLES.items():
        if chosen := [at for at, row in enumerate(rows) if row.quality == quality]:
            yield (
                chosen,
                {
                    "color": colour,
                    "marker": marker,
                    "s": 4 if many else 22,
                    "linewidths": 0,
                    "label": quality,
                    "rasterized": many,
                },
            )


def _legend(axes: Axes, rows: Sequence[Row]) -> None:
    if any(row.quality for row in rows):
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            markerscale=3 if len(rows) > MANY else 1.3,
            handletextpad=0.1,
        )
