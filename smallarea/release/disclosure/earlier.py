"""Results that schemas 0001 to 0003 stored as JSON, in today's columns and under as many of today's rules as fit.

They have no microdata, so dominance cannot be judged. Nor do they say which areas make up a group, so a group is taken
to hold every area.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.domains import FINEST, PERIOD, WHOLE, Grouping, margin
from smallarea.release.comparisons import rows_before
from smallarea.release.disclosure.marks import marks
from smallarea.release.disclosure.rules import invertible, withheld
from smallarea.release.disclosure.sheet import Kind, Respondents, SeriesFigures, Sheet
from smallarea.release.shapes import CHANGES, KEY_PREFIX, RANKS, Columns
from smallarea.spec.job import Spec
from smallarea.spec.result import COLUMNS

FLAGS = ("disclosure_risk", "disclosure_complement", "direct_discloses")
COMPARISONS = {"change_figures": CHANGES, "rank_figures": RANKS}
INDICATOR, CATEGORY, OF_PERIOD = (KEY_PREFIX + name for name in ("indicator", "category", PERIOD))


def upgraded(stored: Mapping[str, Mapping[str, Sequence[Any]]], spec: Spec) -> dict[str, Columns]:
    """Every figure and grade stays as it was stored. Only what is withheld can grow."""
    levels = {level: _columns(table) for level, table in stored.items()}
    count = max(len(set(levels[WHOLE].get(name, [None]))) for name in (INDICATOR, CATEGORY))
    # An area's rows stand together, so each of these is (rows, series).
    grids = {level: {name: own.reshape(-1, count) for name, own in table.items()} for level, table in levels.items()}
    periods = list(dict.fromkeys(levels[WHOLE].get(OF_PERIOD, ())))
    for level, (rows, direct) in _hidden(grids, spec).items():
        grid = grids[level]
        rows, direct = rows | grid["disclosure_complement"], direct | grid["direct_discloses"]
        before = rows_before(_rows(grid), periods) if "change" in grid else None
        parts = [marks(*own, before) for own in zip(rows.T, direct.T, grid["quality"].T == "suppress", strict=True)]
        levels[level] |= {name: np.column_stack([part[name] for part in parts]).ravel() for name in parts[0]}
    return levels


def _columns(table: Mapping[str, Sequence[Any]]) -> Columns:
    columns: Columns = {name: np.array(table.get(name, [False] * len(table["area"])), bool) for name in FLAGS}
    for name, values in table.items():
        if name in COLUMNS:
            columns[name] = np.array(values, object if name in ("area", "quality") else float)
        elif name == "rank_figures" or (name == "change_figures" and PERIOD in table):
            figures = np.array([own or [None] * len(RANKS) for own in values], float)
            columns |= dict(zip(COMPARISONS[name], figures.T, strict=True))
        elif name not in (*FLAGS, *COMPARISONS, "changed_from"):
            columns[KEY_PREFIX + name] = np.array(values, object)
    return columns


def _hidden(grids: Mapping[str, Columns], spec: Spec) -> dict[str, tuple[Mask, Mask]]:
    """By level, the rows to withhold, and those that lose their direct estimate."""
    both = {name: np.vstack([own, grids[WHOLE][name]]) for name, own in grids[FINEST].items()}
    sheet = _sheet(both, _sums(_rows(grids[FINEST]), _rows(grids[WHOLE])), spec)
    rows, direct = _judged(sheet, spec)
    additive = np.array([own.kind.additive for own in sheet.series])
    lost_rows, lost_direct = (own[sheet.domain].any(axis=0) & additive for own in (rows, rows | direct))
    found = {}
    for level in grids.keys() - {FINEST, WHOLE}:
        groups = _sheet(grids[level], {FINEST: _rows(grids[level])}, spec)
        own_rows, own_direct = _judged(groups, spec)
        found[level] = own_rows | lost_rows, own_direct | lost_direct
        # A benchmarked group's direct estimate is the sum of its areas' estimates, so it cannot be hidden.
        if spec.benchmark and spec.benchmark.to == "direct" and level == spec.benchmark.level:
            rows, direct = rows | (own_rows.any(axis=0) & additive), direct | lost_direct
    areas = len(grids[FINEST]["area"])
    return found | {FINEST: (rows[:areas], direct[:areas]), WHOLE: (rows[areas:], direct[areas:])}


def _judged(sheet: Sheet, spec: Spec) -> tuple[Mask, Mask]:
    found = withheld(sheet, spec)
    return np.column_stack([own.rows for own in found]), np.column_stack([own.direct for own in found])


def _rows(grid: Columns) -> Grouping:
    """Each is its own member."""
    keys = [name for name in grid if name.startswith(KEY_PREFIX) and name not in (INDICATOR, CATEGORY)]
    values = {name.removeprefix(KEY_PREFIX): grid[name][:, 0].tolist() for name in keys}
    return Grouping(grid["area"][:, 0].tolist(), np.arange(len(grid["area"])), values)


def _sums(areas: Grouping, whole: Grouping) -> dict[str, Grouping]:
    """The levels whose members follow from their names and keys. Rows for all subgroups come last in a level."""
    levels: dict[str, Grouping] = {}
    domains = [row for row in zip(areas.names, *areas.keys.values(), strict=True) if None not in row]
    for level, stored in ((FINEST, areas), (WHOLE, whole)):
        every = list(zip(stored.names, *stored.keys.values(), strict=True))
        for name, undivided in ((level, False), (margin(level), True)):
            if rows := [row for row in every if (None in row) == undivided]:
                told = [at for at, value in enumerate(rows[0]) if value is not None and (at or level == FINEST)]
                position = {tuple(row[at] for at in told): number for number, row in enumerate(rows)}
                member = np.array([position[tuple(row[at] for at in told)] for row in domains])
                levels[name] = Grouping([row[0] for row in rows], member)
    return levels


def _sheet(grid: Columns, levels: Mapping[str, Grouping], spec: Spec) -> Sheet:
    size, n = grid["population_size"][:, 0], np.nan_to_num(grid["sample_size"][:, 0], nan=np.inf)
    names = list(grid[INDICATOR][0]) if INDICATOR in grid else [None] * grid["area"].shape[1]
    series = [_series(grid, at, Kind.of(name, spec.fitted_as == "proportion")) for at, name in enumerate(names)]
    columns, unknown, nothing = spec.columns, np.full(len(n), np.nan), np.zeros(len(n))
    of_areas = bool(columns.errors or columns.sample_size)
    weighted = of_areas or bool(columns.weight or columns.size)
    # Where the poor cannot be counted, any gap may be one respondent's.
    poor: Floats = 1.0 * np.any([nothing, *(own.direct > 0 for own in series if own.kind is Kind.DEPTH)], axis=0)
    if "head_count" in names and not weighted:
        poor = np.round(np.nan_to_num(series[names.index("head_count")].direct) * n)
    known = Respondents(unknown if weighted else n, n, poor, nothing, nothing)
    units = unknown if of_areas else size
    return Sheet(
        levels, np.nan_to_num(size, nan=1), units, n, series, known, invertible(spec, bool(columns.covariates))
    )


def _series(grid: Columns, at: int, kind: Kind) -> SeriesFigures:
    estimate, direct, quality, risk = (grid[name][:, at] for name in ("estimate", "direct", "quality", FLAGS[0]))
    lowest, highest = -np.inf if (direct < 0).any() else 0, 1 if kind in (Kind.SHARE, Kind.DEPTH) else np.inf
    return SeriesFigures(kind, lowest, highest, estimate, direct, quality == "suppress", risk)
