"""A pass over the population, which sums some measure of each unit by area."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from smallarea.core.arrays import Floats, Ints, group_sums
from smallarea.core.context import Context
from smallarea.core.lazy import compiled
from smallarea.core.study import Study, Units
from smallarea.numerics.equations import row_blocks

Measure: TypeAlias = Callable[[Units], Floats]
"""Gives k values for each row, as (k, rows)."""

BLOCK_ROWS = 4096
"""Rows measured at once: enough to outweigh Python's cost for each step, and few enough for a table of kernels."""
BLOCK_BYTES, FEWEST_ROWS, MOST_ROWS = 24 * 2**20, 1024, 60_000
"""The same trade where a row's size is known: each thread holds one block. Rows whose length is a power of two would
all compete for one place in the processor's cache."""
NARROW = 32
"""Up to so many single-precision values for each row, it costs less to add each to its area's than to sort the rows."""


def rows_per_block(row_bytes: int) -> int:
    """For a measure of many short steps. Threads run side by side only while each step is long."""
    return int(np.clip(BLOCK_BYTES // max(row_bytes, 1), FEWEST_ROWS, MOST_ROWS))


class AreaSums:
    """Σ count · measure over each area's rows, as (k, m), for any units that it is called with."""

    def __init__(self, areas: int, measure: Measure, context: Context, block_rows: int = BLOCK_ROWS) -> None:
        self._areas, self._measure, self._tick, self._block_rows = areas, measure, context.progress.tick, block_rows
        self._one_row: Floats | None = None

    def __call__(self, units: Units) -> Floats:
        if self._one_row is None:
            self._one_row = self._measure(units.take(slice(0, 1)))
        if (width := len(self._one_row)) == 1:
            values = np.concatenate([self._measure(block)[0] for block in units.blocks(self._block_rows)])
            return group_sums(units.area, values * units.count, self._areas)[None]
        totals = np.zeros((self._areas, width))
        (self._add_rows if width <= NARROW and self._one_row.dtype == np.float32 else self._add_runs)(units, totals)
        return totals.T

    def _add_rows(self, units: Units, totals: Floats) -> None:
        for block in units.blocks(self._block_rows):
            self._tick()
            given = (block.area, np.intp), (block.count, float), (self._measure(block), np.float32)
            compiled.add_by_group(*(np.ascontiguousarray(*own) for own in given), totals)

    def _add_runs(self, units: Units, totals: Floats) -> None:
        """Sorted by area, a block's sums are a few contiguous runs."""
        counted = bool((units.count != 1).any())
        for block in units.by_area().blocks(self._block_rows):
            self._tick()
            first, values = np.flatnonzero(np.diff(block.area, prepend=-1)), self._measure(block)
            totals[block.area[first]] += np.add.reduceat(values * block.count if counted else values, first, axis=1).T


class Subsample:
    """Rows drawn with chances in proportion to their counts, for means by area that need not be exact."""

    def __init__(self, rate: Floats) -> None:
        """`rate` is (m,), a unit's chance."""
        self._rate, self.parts = rate, list[Units]()

    def drawn(self, units: Units) -> Units:
        chance = np.minimum(units.count * self._rate.take(units.area), 1)
        rows = np.flatnonzero(np.random.default_rng(0).random(len(units)) < chance)
        return replace(units.take(rows), count=units.count[rows] / chance[rows])

    def totals(self, measure: Measure, context: Context, block_rows: int) -> Floats:
        """(k, m) estimates of the population's."""
        names = ("area", "numeric", "categories", "count")
        units = Units(*(np.concatenate([getattr(own, name) for own in self.parts]) for name in names))
        order = units.rows_by_area()

        def of_block(rows: slice) -> tuple[Ints, Floats]:
            block = units.take(order[rows])
            first = np.flatnonzero(np.diff(block.area, prepend=-1))
            return block.area[first], np.add.reduceat(measure(block) * block.count.astype(np.float32), first, axis=1)

        totals = np.zeros((len(self._rate), len(measure(units.take(slice(0, 1))))))
        for areas, sums in context.threads.map(of_block, row_blocks(len(units), min(block_rows, BLOCK_ROWS))):
            totals[areas] += sums.T
        return totals.T


def over_population(
    study: Study,
    sums: Callable[[Units], Floats],
    context: Context,
    stage_share: float = 1,
    subsample: Subsample | None = None,
) -> Floats:
    """Add up what `sums` gives for each chunk, and draw any subsample on the way."""
    chunks = study.population.chunks

    def of_chunk(load: Callable[[], Units]) -> tuple[Floats | float, list[Units]]:
        return sums(units) if len(units := load()) else 0.0, [subsample.drawn(units)] if subsample else []

    totals: Any = 0.0
    for done, (addition, drawn) in enumerate(context.threads.map(of_chunk, chunks), start=1):
        if subsample:
            subsample.parts += drawn
        totals = addition if np.ndim(totals) == 0 else np.add(totals, addition, out=totals)
        context.progress.tick(stage_share * done / len(chunks))
    return np.asarray(totals)


def population_totals(
    study: Study, measure: Measure, context: Context, block_rows: int = BLOCK_ROWS, stage_share: float = 1
) -> Floats:
    """(k, m) sums over the whole population."""
    return over_population(study, AreaSums(len(study.areas), measure, context, block_rows), context, stage_share)
