"""Changes between periods, and ranks, each judged by the joint draws."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.domains import FINEST, PERIOD, WHOLE, Grouping, margin
from smallarea.core.problems import MOST_NAMED, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.core.threads import Threads
from smallarea.indicators.errors import judge
from smallarea.release.levels import LevelTable

TIE = 1e-9
"""Of the draws' range: the noise that breaks their ties, so that tied areas take each other's ranks in turn."""
DRAWS_PER_BLOCK = 64


def with_comparisons(
    study: Study,
    tables: Mapping[str, LevelTable],
    draws_of: Callable[[str], Floats] | None,
    confidence: float,
    threads: Threads,
) -> dict[str, LevelTable]:
    """`draws_of` gives a level's (rows, draws), if the job has errors."""
    compared = {}
    for level, table in tables.items():
        whole = WHOLE if level in study.domains.published else margin(WHOLE)
        draws = draws_of(level) if draws_of else None
        if study.areas.periods:
            before = rows_before(table.grouping, list(study.areas.periods.names))
            if isinstance(study, AreaStudy):
                # An area with no row still has its people, so the difference would be of two populations.
                before = np.where(_other_areas(study, table.grouping, before), -1, before)
            table = replace(table, before=before, changes=_changes(table, draws, before, confidence))
        if level != whole:
            totals = dict(zip(_keys(tables[whole].grouping), draws_of(whole), strict=True)) if draws_of else {}
            table = replace(table, ranks=_ranks(table, draws, totals, confidence, threads))
        compared[level] = table
    return compared


def warn_of_missing_periods(study: Study, remarks: Remarks) -> None:
    if not (periods := study.areas.periods):
        return
    has = np.zeros((periods.place.max() + 1, len(periods.names)), bool)
    has[periods.place, periods.period] = True
    if (lacking := ~has[periods.place].all(axis=1)).any():
        names = dict.fromkeys(np.array(study.domains.levels[FINEST].names, object)[lacking])
        effect = (
            "so their changes are left out. To estimate an area in a period, give it a row with an empty outcome"
            if isinstance(study, AreaStudy)
            else "and their changes include that"
        )
        remarks.warn(
            "areas_differ_by_period",
            f"Some periods lack {quote_some(names, MOST_NAMED)}. The groups that hold them, and the whole population, "
            f"cover other areas from one period to the next, {effect}.",
        )


def _other_areas(study: Study, grouping: Grouping, before: Ints) -> Mask:
    """Whether a row is made of other places than the row before it."""
    assert study.areas.periods
    places: list[set[int]] = [set() for _ in before]
    for row, place in zip(grouping.member.tolist(), study.areas.periods.place.tolist(), strict=True):
        places[row].add(place)
    return np.array([own != places[earlier] for own, earlier in zip(places, before.tolist(), strict=True)])


def rows_before(grouping: Grouping, periods: list[str]) -> Ints:
    """Each row's own in the period before, or −1."""
    keys, earlier = dict(grouping.keys), dict(zip(periods[1:], periods, strict=False))
    own = list(zip(keys.pop(PERIOD), grouping.names, *keys.values(), strict=True))
    position = {row: at for at, row in enumerate(own)}
    return np.array([position.get((earlier.get(period), *rest), -1) for period, *rest in own])


def _changes(table: LevelTable, draws: Floats | None, before: Ints, confidence: float) -> Floats:
    """(rows, 4) each row's change since the job's period before, its rmse and its interval; NaN without that row."""
    found, rows = np.full((len(before), 4), np.nan), np.flatnonzero(before >= 0)
    found[rows, 0] = change = table.estimate[rows] - table.estimate[before[rows]]
    if draws is not None:
        unbounded = np.full(len(rows), np.inf)
        errors = judge(
            change, draws[rows] - draws[before[rows]], -unbounded, unbounded, np.zeros(len(rows)), confidence
        )
        found[rows, 1:] = np.column_stack([errors.rmse, errors.lower, errors.upper])
    return found


def _ranks(
    table: LevelTable,
    draws: Floats | None,
    totals: Mapping[tuple[str | None, ...], Floats],
    confidence: float,
    threads: Threads,
) -> Floats:
    """(rows, 4) the rank among the rows with the same keys, its interval, and the chance of exceeding their total."""
    found, rivals = np.full((len(table.estimate), 4), np.nan), defaultdict(list)
    for row, (key, defined) in enumerate(zip(_keys(table.grouping), np.isfinite(table.estimate).tolist(), strict=True)):
        if defined:
            rivals[key].append(row)
    for key, rows in rivals.items():
        negated = -table.estimate[rows]
        found[rows, 0] = rank = np.searchsorted(np.sort(negated), negated) + 1
        if draws is not None:
            own = draws if len(rows) == len(draws) else draws[rows]
            ranks, outside = np.sort(_drawn_ranks(own, threads), axis=1), int(draws.shape[1] * (1 - confidence) / 2)
            found[rows, 1], found[rows, 2] = (
                np.minimum(ranks[:, outside], rank),
                np.maximum(ranks[:, -1 - outside], rank),
            )
            # A lone row is the total, but for rounding.
            found[rows, 3] = np.mean(own > totals[key] + TIE * np.abs(totals[key]), axis=1)
    return found


def _drawn_ranks(draws: Floats, threads: Threads) -> Ints:
    def of_block(start: int) -> Ints:
        block = np.ascontiguousarray(draws[:, start : start + DRAWS_PER_BLOCK].T)
        block += TIE * (np.ptp(block) or 1) * np.random.default_rng(start).random(block.shape)
        ranks = np.empty(block.shape, np.int32)
        np.put_along_axis(ranks, np.argsort(block), np.arange(len(draws), 0, -1), axis=1)
        return ranks.T

    starts, ranks = range(0, draws.shape[1], DRAWS_PER_BLOCK), np.empty(draws.shape, np.int32)
    for start, block in zip(starts, threads.map(of_block, starts), strict=True):
        ranks[:, start : start + DRAWS_PER_BLOCK] = block
    return ranks


def _keys(grouping: Grouping) -> list[tuple[str | None, ...]]:
    return list(zip(*grouping.keys.values(), strict=True)) or [()] * len(grouping)
