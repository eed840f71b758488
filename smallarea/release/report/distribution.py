"""The charts of a whole distribution. Each gives an image, or None if the job has nothing to show in it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from smallarea.core.diagnostics import DistributionSummary
from smallarea.release import wording
from smallarea.release.report.drawing import BLUE, GREY, ORANGE, PLAIN, as_image, label
from smallarea.release.report.summaries import Summary

SIZE = (8.6, 3.1)
FEWEST_PERCENTILES = 5
"""Fewer make no curve, and are read more easily in the overview."""


def fitted_against_sample(distribution: DistributionSummary, outcome: str) -> str:
    density, line, figure = distribution.density, distribution.line, Figure(SIZE)
    axes, edges = figure.subplots(), np.array(density.edges)
    axes.bar(edges[:-1], density.sample, np.diff(edges), align="edge", color="#cfcfcf", ec="white", label="sample")
    if density.fitted:
        axes.plot((edges[:-1] + edges[1:]) / 2, density.fitted, color=BLUE, marker="o", markersize=3, label="fitted")
    if line is not None:
        axes.axvline(line, color=ORANGE, linestyle="--", label=f"line, {wording.amount(line)}")
    axes.set(xlabel=label(outcome, 60), ylabel="Share of the population")
    axes.xaxis.set_major_formatter(PLAIN)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return as_image(figure)


def percentiles(summaries: Sequence[Summary], outcome: str) -> str | None:
    latest = next(summary.period for summary in summaries if summary.anchor)
    points = sorted(
        (percent, summary.whole.estimate, *summary.extremes)
        for summary in summaries
        if summary.period == latest and not summary.subgroup and summary.extremes and summary.whole.estimate is not None
        if (percent := wording.percent(summary.key.get("indicator"))) is not None
    )
    if len(points) < FEWEST_PERCENTILES:
        return None
    figure, (percents, whole, lowest, highest) = Figure(SIZE), np.transpose(points)
    axes = figure.subplots()
    axes.fill_between(percents, lowest, highest, color=GREY, alpha=0.3, linewidth=0, label="lowest to highest area")
    axes.plot(percents, whole, color=BLUE, marker="o", markersize=2, label="whole population")
    axes.set(xlabel="Percentile", ylabel=label(outcome, 35), xlim=(0, 100))
    axes.yaxis.set_major_formatter(PLAIN)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return as_image(figure)
