"""A pass over the population, which sums some measure of each unit by area."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from smallarea.core.arrays import Floats, group_sums
from smallarea.core.context import Context
from smallarea.core.study import Study, Units

Measure: TypeAlias = Callable[[Units], Floats]
"""Gives k values for each row, as (k, rows)."""

BLOCK_ROWS = 4096
"""Rows measured at once: enough to outweigh Python's cost for each step, and few enough for a table of kernels."""
BLOCK_BYTES, FEWEST_ROWS, MOST_ROWS = 24 * 2**20, 1024, 65536
"""The same trade where a row's size is known: each thread holds one block."""


def rows_per_block(row_bytes: int) -> int:
    """For a measure of many short steps. Threads run side by side only while each step is long."""
    return int(np.clip(BLOCK_BYTES // max(row_bytes, 1), FEWEST_ROWS, MOST_ROWS))


def sum_by_area(units: Units, areas: int, measure: Measure, context: Context, block_rows: int = BLOCK_ROWS) -> Floats:
    """Σ count · measure over each area's rows, as (k, m)."""
    width = len(measure(units.take(slice(0, 1))))
    starts = range(0, len(units), block_rows)
    if width == 1:
        values = np.concatenate([measure(block)[0] for block in units.blocks(block_rows)])
        return group_sums(units.area, values * units.count, areas)[None]
    # Sorted by area, a block's sums are a few contiguous runs.
    units = units.by_area()
    counted, totals = bool((units.count != 1).any()), np.zeros((areas, width))
    begins_run = np.diff(units.area, prepend=-1) != 0
    begins_run[starts] = True
    for start in starts:
        context.progress.tick()
        block, first = (
            units.take(slice(start, start + block_rows)),
            np.flatnonzero(begins_run[start : start + block_rows]),
        )
        values = measure(block)
        totals[block.area[first]] += np.add.reduceat(values * block.count if counted else values, first, axis=1).T
    return totals.T


def over_population(study: Study, sums: Callable[[Units], Floats], context: Context, stage_share: float = 1) -> Floats:
    """Add up what `sums` gives for each chunk."""
    chunks = study.population.chunks

    def of_chunk(load: Callable[[], Units]) -> Floats | float:
        return sums(units) if len(units := load()) else 0.0

    totals: Any = 0.0
    for done, addition in enumerate(context.threads.map(of_chunk, chunks), start=1):
        totals = addition if np.ndim(totals) == 0 else np.add(totals, addition, out=totals)
        context.progress.tick(stage_share * done / len(chunks))
    return np.asarray(totals)


def population_totals(
    study: Study, measure: Measure, context: Context, block_rows: int = BLOCK_ROWS, stage_share: float = 1
) -> Floats:
    """(k, m) sums over the whole population."""
    sums = partial(sum_by_area, areas=len(study.areas), measure=measure, context=context, block_rows=block_rows)
    return over_population(study, sums, context, stage_share)
