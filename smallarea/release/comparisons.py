"""Changes between periods, and ranks, each judged by the joint draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.domains import FINEST, PERIOD, WHOLE, Grouping
from smallarea.core.draws import Draws
from smallarea.core.problems import MOST_NAMED, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.core.threads import Threads
from smallarea.indicators.estimands import evaluate
from smallarea.release.levels import LevelTable

TIE = 1e-9
"""Of the draws' range: the noise that breaks their ties, so that tied areas take each other's ranks in turn."""


def with_comparisons(
    study: Study,
    tables: Mapping[str, LevelTable],
    draws_of: Callable[[str], Draws | None],
    confidence: float,
    threads: Threads,
) -> dict[str, LevelTable]:
    """`draws_of` gives a level's draws, if the job has errors."""
    compared = {}
    for level, table in tables.items():
        whole = study.domains.beside(level, WHOLE)
        draws = draws_of(level)
        if study.areas.periods:
            before = rows_before(table.grouping, list(study.areas.periods.names))
            if not study.of_units:
                # An area with no row still has its people, so the difference would be of two populations.
                before = np.where(_other_areas(study, table.grouping, before), -1, before)
            table = replace(table, before=before, changes=_changes(table, draws, before, confidence, threads))
        if level != whole:
            series = _series(table.grouping, tables[whole].grouping)
            both = (draws, totals[:]) if draws and (totals := draws_of(whole)) else None
            table = replace(table, ranks=_ranks(table.estimate, series, both, confidence, threads))
        compared[level] = table
    return compared


def warn_of_missing_periods(study: Study, remarks: Remarks) -> None:
    if not (periods := study.areas.periods):
        return
    place = study.domains.place
    has = np.zeros((place.max() + 1, len(periods.names)), bool)
    has[place, periods.period] = True
    if (lacking := ~has[place].all(axis=1)).any():
        names = dict.fromkeys(np.array(study.domains.levels[FINEST].names, object)[lacking])
        effect = (
            "so their changes are left out. To estimate an area in a period, give it a row with an empty outcome"
            if not study.of_units
            else "and their changes include that"
        )
        remarks.warn(
            "areas_differ_by_period",
            f"Some periods lack {quote_some(names, MOST_NAMED)}. The groups that hold them, and the whole population, "
            f"cover other areas from one period to the next, {effect}.",
        )


def _other_areas(study: Study, grouping: Grouping, before: Ints) -> Mask:
    """Whether a row is made of other places than the row before it."""
    places: list[set[int]] = [set() for _ in before]
    for row, place in zip(grouping.member.tolist(), study.domains.place.tolist(), strict=True):
        places[row].add(place)
    return np.array([own != places[earlier] for own, earlier in zip(places, before.tolist(), strict=True)])


def rows_before(grouping: Grouping, periods: list[str]) -> Ints:
    """Each row's own in the period before, or −1."""
    keys, earlier = dict(grouping.keys), dict(zip(periods[1:], periods, strict=False))
    own = list(zip(keys.pop(PERIOD), grouping.names, *keys.values(), strict=True))
    position = {row: at for at, row in enumerate(own)}
    return np.array([position.get((earlier.get(period), *rest), -1) for period, *rest in own])


def _changes(table: LevelTable, draws: Draws | None, before: Ints, confidence: float, threads: Threads) -> Floats:
    """(rows, 4) each row's change since the job's period before, its rmse and its interval; NaN without that row."""
    found, rows = np.full((len(before), 4), np.nan), np.flatnonzero(before >= 0)
    change, errors = evaluate(
        lambda values: values[rows] - values[before[rows]], table.estimate, draws, confidence, threads
    )
    found[rows] = np.column_stack([change, errors.rmse, errors.lower, errors.upper])
    return found


def _series(grouping: Grouping, whole: Grouping) -> Ints:
    """For each row, the whole population's with the same keys."""
    series = np.empty(len(grouping), int)
    series[grouping.member] = whole.member
    return series


def _ranks(
    estimate: Floats, series: Ints, draws: tuple[Draws, Floats] | None, confidence: float, threads: Threads
) -> Floats:
    """(rows, 4) the rank among the rows with the same keys, its interval, and the chance of exceeding their total.

    `draws` are the rows', and then the totals'.
    """
    found, defined = np.full((len(estimate), 4), np.nan), np.flatnonzero(np.isfinite(estimate))
    order = defined[np.argsort(series[defined], kind="stable")]
    rivals: list[Ints] = [rows for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1) if len(rows)]
    for rows in rivals:
        found[rows, 0] = np.searchsorted(np.sort(-estimate[rows]), -estimate[rows]) + 1
    if draws is None:
        return found
    own, totals = draws
    ranks, outside = own.map(partial(_drawn_ranks, rivals), threads), int(own.count * (1 - confidence) / 2)

    def of_block(block: slice) -> None:
        ordered, total = np.sort(ranks[block], axis=1), totals[series[block]]
        found[block, 1] = np.minimum(ordered[:, outside], found[block, 0])
        found[block, 2] = np.maximum(ordered[:, -1 - outside], found[block, 0])
        # A lone row is the total, but for rounding.
        found[block, 3] = np.mean(own[block] > total + TIE * np.abs(total), axis=1)

    own.by_block(of_block, threads)
    return np.where(np.isnan(found[:, :1]), np.nan, found)


def _drawn_ranks(rivals: list[Ints], draws: Floats, which: slice) -> Ints:
    ranks = np.zeros(draws.shape, np.int32)
    for rows in rivals:
        block, own = np.ascontiguousarray(draws[rows].T), np.empty((draws.shape[1], len(rows)), np.int32)
        block += TIE * (np.ptp(block) or 1) * np.random.default_rng(which.start).random(block.shape)
        np.put_along_axis(own, np.argsort(block), np.arange(len(rows), 0, -1), axis=1)
        ranks[rows] = own.T
    return ranks
