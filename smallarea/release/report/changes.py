"""The areas' changes whose intervals exclude zero."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smallarea.core.arrays import TINY
from smallarea.core.domains import PERIOD
from smallarea.release import wording
from smallarea.release.published import Published
from smallarea.release.report.summaries import Summary
from smallarea.spec.result import Change

MOST_LISTED = 200


class Listed(NamedTuple):
    area: str
    series: str  # empty if the periods are all that tell series apart
    summary: Summary
    change: Change
    suppressed: bool


@dataclass(frozen=True)
class Changes:
    count: int
    rises: int
    falls: int
    by_chance: float  # if nothing had changed
    listed: list[Listed]  # the latest first, and then the clearest


def changes(estimates: Published, summaries: Sequence[Summary]) -> Changes | None:
    order = {period: at for at, period in enumerate(estimates.keys.get(PERIOD, []))}
    counts, clearest = Counter[str](), []
    for position, summary in enumerate(summaries if order else ()):
        change, rmse, lower, upper = summary.figures.change.T
        counts.update(all=int(np.sum(~np.isnan(lower))), rises=int(np.sum(lower > 0)), falls=int(np.sum(upper < 0)))
        clear = np.flatnonzero((lower > 0) | (upper < 0))
        ratios = (-np.abs(change[clear]) / np.maximum(rmse[clear], TINY)).tolist()
        own = sorted(zip(ratios, clear.tolist(), strict=True))[:MOST_LISTED]
        clearest += [(-order[summary.period or ""], ratio, position, area) for ratio, area in own]
    if not counts["all"]:
        return None
    listed, names = [], estimates.areas
    for *_, position, area in sorted(clearest)[:MOST_LISTED]:
        summary = summaries[position]
        key, figures = {name: value for name, value in summary.key.items() if name != PERIOD}, summary.figures
        series = wording.series_title(estimates.spec, key) if key else ""
        listed.append(Listed(names[area], series, summary, Change(*figures.change[area]), figures.suppressed[area]))
    by_chance = counts["all"] * (1 - estimates.spec.confidence)
    return Changes(counts["all"], counts["rises"], counts["falls"], by_chance, listed)
