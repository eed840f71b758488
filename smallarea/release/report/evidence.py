"""The report's pictures of validation, explanations, covariates' effects and revisions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from smallarea.core.diagnostics import Effect, Validation
from smallarea.core.domains import FINEST
from smallarea.release import wording
from smallarea.release.explanations import ALL_PARTS, in_words, revision_caveat, revisions, with_parts
from smallarea.release.figures import VERDICTS, number_format, validation_in_words
from smallarea.release.published import Published
from smallarea.release.report.drawing import BLUE, GREY, LINE_STYLES, MANY, ORANGE, PLAIN, as_image, label
from smallarea.release.report.summaries import Summary
from smallarea.release.shapes import KEY_PREFIX

WIDTH = 8.6
MOST_BARS, MOST_CURVES, MOST_LINES, MOST_SENTENCES = 20, 12, 150, 500


def evidence(estimates: Published, first: Summary) -> dict[str, Any]:
    """What evidence.html shows. Explanations are of the `first` series that has a section."""
    diagnostics = estimates.diagnostics
    effects = diagnostics.effects if len(diagnostics.outcomes or ()) < 2 else None
    return {
        "validation": diagnostics.validation and _validation(diagnostics.validation),
        "explanation": _explanation(estimates, first),
        "effects": effects and {"rows": effects, "image": _curves(effects[:MOST_CURVES])},
        "revisions": estimates.previous and _revisions(estimates),
    }


def _validation(found: Validation) -> dict[str, Any]:
    first = found.rows[0]
    drawn = [row for row in found.rows if (row.level, row.key) == (first.level, first.key) and row.rmse is not None]
    drawn = [row for row in drawn if row.areas == "all" or (row.own and found.kind == "folds")][: 2 * MOST_BARS]
    figure, place = Figure((WIDTH, 1.1 + 0.25 * len(drawn))), np.arange(len(drawn))
    axes = figure.subplots()
    rmse, lower, upper, claimed = np.reshape(
        [[row.rmse, row.lower, row.upper, row.claimed_rmse] for row in drawn], (-1, 4)
    ).T
    axes.hlines(place, lower, upper, color=BLUE, alpha=0.45, linewidth=2.5)
    axes.scatter(rmse, place, 28, BLUE, zorder=3, label="real")
    axes.scatter(claimed, place, 40, ORANGE, marker="x", zorder=3, label="claimed")
    part = [f"{row.areas} areas" if found.kind == "folds" else f"{row.sample_scale:g} × the sample" for row in drawn]
    axes.set_yticks(place, [f"{row.method}, {own}" for row, own in zip(drawn, part, strict=True)])
    axes.set(xlabel="rmse", xlim=(0, None), ylim=(len(drawn) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PLAIN)
    figure.legend(loc="outside upper right", ncols=2)
    rows = [
        (row, number_format([row.upper, row.claimed_rmse]), VERDICTS[row.verdict]) for row in found.rows[:MOST_LINES]
    ]
    image = as_image(figure) if drawn else None
    return {"kind": found.kind, "words": validation_in_words(found), "rows": rows, "image": image}


def _explanation(estimates: Published, first: Summary) -> dict[str, Any] | None:
    own = [pl.col(KEY_PREFIX + name).eq_missing(value) for name, value in first.key.items()]
    rows = with_parts(estimates, estimates.levels[FINEST].filter(True, *own), FINEST).collect()
    if (rows := rows.drop_nulls("overall")).is_empty():
        return None
    ordered = rows.sort("estimate", descending=True)
    drawn = (
        ordered if len(rows) <= MOST_BARS else pl.concat([ordered.head(MOST_BARS // 2), ordered.tail(MOST_BARS // 2)])
    )
    image = _parts(drawn, ALL_PARTS[1:], "From the whole population's figure")
    return {"title": first.title, "image": image, "sentences": in_words(rows.head(MOST_SENTENCES)), "count": len(rows)}


def _parts(rows: pl.DataFrame, parts: Sequence[str], title: str) -> str:
    """Stacked each way from 0, with a dot at their sum."""
    figure, place, ends = Figure((WIDTH, 1.1 + 0.22 * len(rows))), np.arange(len(rows)), np.zeros((2, len(rows)))
    axes = figure.subplots()
    for part, (colour, _) in zip([*ALL_PARTS[1:], ALL_PARTS[0]], LINE_STYLES, strict=False):
        if part in parts and (sizes := rows[part].to_numpy()).any():
            side = (1 * (sizes > 0), place)
            axes.barh(place, sizes, left=ends[side], color=colour, label=part.replace("_", " "))
            ends[side] += sizes
    axes.scatter(ends.sum(axis=0), place, 16, "black", zorder=3, label="in all")
    axes.set_yticks(place, [label(name) for name in rows["area"]])
    axes.set(xlabel=title, ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PLAIN)
    figure.legend(loc="outside upper right", ncols=len(parts) + 1)
    return as_image(figure)


def _curves(effects: Sequence[Effect]) -> str:
    across = min(len(effects), 4)
    figure = Figure((WIDTH, 0.2 + 1.9 * (down := math.ceil(len(effects) / across))))
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, own in zip(grid, effects, strict=False):
        middle, reach = np.array(own.effects), 2 * np.array(own.standard_errors)
        if isinstance(own.values[0], str):
            axes.errorbar(range(len(middle)), middle, reach, color=BLUE, fmt="o", markersize=3)
            axes.set_xticks(range(len(middle)), [label(str(name), 10) for name in own.values], rotation=45, ha="right")
            axes.margins(x=0.2)
        else:
            axes.fill_between(own.values, middle - reach, middle + reach, color=BLUE, alpha=0.18, linewidth=0)
            axes.plot(own.values, middle, color=BLUE)
        axes.set_title(label(own.covariate), size=9)
        axes.tick_params(labelsize=7)
    for axes in grid[len(effects) :]:
        axes.set_axis_off()
    return as_image(figure)


def _revisions(estimates: Published) -> dict[str, Any]:
    assert estimates.previous
    rows = revisions(estimates, FINEST).drop_nulls("revision")
    keys = rows.columns[4 + len(ALL_PARTS) : -1]
    named = rows.with_columns(pl.concat_str("area", *map(pl.nth, map(rows.columns.index, keys)), separator=", "))
    largest, large = named.sort(pl.col("revision").abs(), descending=True), rows["large"].fill_null(False).to_numpy()
    axes = (figure := Figure((WIDTH / 2, 3.6))).subplots()
    axes.axline((float(rows["previous"].to_numpy()[:1].sum()),) * 2, slope=1, color=GREY, linewidth=0.8)
    axes.scatter(rows["previous"], rows["estimate"], 12, np.where(large, ORANGE, BLUE), rasterized=len(rows) > MANY)
    axes.set(xlabel="Previous", ylabel="Now")
    explained = largest.drop_nulls("overall").head(MOST_BARS)
    return {
        "since": ", ".join(estimates.previous.record.values()) or wording.title(estimates.previous.spec),
        "caveat": revision_caveat(estimates),
        "count": len(rows),
        "large": largest.filter("large").head(MOST_LINES).select("area", "previous", "estimate", "revision").rows(),
        "large_count": int(large.sum()),
        "number": number_format(rows["estimate"]),
        "typical": np.sqrt(np.mean(rows["revision"].to_numpy() ** 2)) if len(rows) else None,
        "scatter": as_image(figure),
        "parts": _parts(explained, ALL_PARTS, "Revision") if len(explained) else None,
    }
