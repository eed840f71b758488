"""The population's chunks, as the units that estimators read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.study import Units
from smallarea.tables.binding.finder import Bound, Covariate
from smallarea.tables.binding.units import Binding
from smallarea.tables.readers.chunks import Chunk
from smallarea.tables.source import Coder, Source

CACHED_CELLS = 10_000_000
"""A population up to this size is decoded once; a larger one is streamed again for every pass."""


@dataclass(frozen=True)
class Numeric:
    covariate: Covariate
    by_area: Floats  # its area-level value, or what a missing unit-level value takes

    def filled(self, values: Floats | None, area: Ints) -> Floats:
        if values is None:
            return np.asarray(self.by_area[area])
        missing = np.isnan(values)
        return np.where(missing, self.by_area[area], values) if missing.any() else values


@dataclass(frozen=True)
class Categorical:
    covariate: Covariate
    population: Coder
    by_area: Ints | None  # its code, if it is area-level


@dataclass(frozen=True)
class Locator:
    """Where a chunk's rows lie. A cell is an area, unless the job divides them."""

    columns: Sequence[Bound]
    area: Callable[[Chunk], Ints]
    cell: Callable[[Chunk], Ints]

    @classmethod
    def of_areas(cls, bound: Bound, coder: Coder) -> Self:
        def locate(chunk: Chunk) -> Ints:
            return coder(chunk.codes(bound.column))

        return cls([bound], locate, locate)


def amounts_of(chunk: Chunk, binding: Binding) -> tuple[Floats, Floats]:
    """Each row's count and size. A row with a count of zero needs no size."""
    count = chunk.number(binding.count.column) if binding.count else np.ones(len(chunk))
    if not binding.size:
        return count, np.broadcast_to(1.0, len(count))
    return count, np.where(count > 0, chunk.number(binding.size["population"].column), 0)


def population_chunks(
    source: Source,
    binding: Binding,
    locator: Locator,
    numeric: Sequence[Numeric],
    categorical: Sequence[Categorical],
    known: Sequence[Floats] = (),
) -> list[Callable[[], Units]]:
    amounts = [bound for bound in (binding.count, binding.size.get("population")) if bound]
    texts = [*locator.columns, *(item.covariate.source for item in categorical if item.covariate.sample)]
    numbers = [*amounts, *(item.covariate.source for item in numeric if item.covariate.sample)]
    located: dict[int, Ints] = {}  # kept if that one column is small enough, since looking codes up stops other threads

    def load(position: int) -> Units:
        chunk = source.chunk(position, texts, numbers)
        area, (count, size) = located.get(position), amounts_of(chunk, binding)
        area = locator.area(chunk) if area is None else area
        if source.description.rows <= CACHED_CELLS:
            located[position] = area
        sampling = np.maximum(count - 1, 0) * size if binding.population_sampled else None
        count = count * size if binding.size else count
        columns, codes = np.empty((len(numeric), len(area))), np.empty((len(categorical), len(area)), np.int32)
        for column, number in zip(columns, numeric, strict=True):
            stored = number.covariate.source.column
            values = chunk.number(stored, out=column) if number.covariate.sample else None
            if values is None or not stored.extent:
                column[:] = number.filled(values, area)
        for coded, item in zip(codes, categorical, strict=True):
            stored = item.covariate.source.column
            coded[:] = item.population(chunk.codes(stored)) if item.by_area is None else item.by_area[area]
        units = Units(locator.cell(chunk) if binding.dividers else area, columns.T, codes.T, count, sampling=sampling)
        units = replace(units, known=known[position]) if known else units
        return units.take(np.flatnonzero(count)) if amounts and not count.all() else units

    small = source.description.rows * (len(binding.covariates) + 2) <= CACHED_CELLS
    return [cache(partial(load, at)) if small else partial(load, at) for at in range(source.chunks)]
