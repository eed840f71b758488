"""What the outcomes or folds of one job read once: the population's census, and its decoded rows."""

from collections.abc import Callable, Sequence
from functools import cache

from smallarea.core.context import Context
from smallarea.core.problems import Faults
from smallarea.core.study import Units
from smallarea.tables.binding.units import Binding
from smallarea.tables.load.census import Census, take_census
from smallarea.tables.source import Source


class SharedReading:
    """With `keeps_rows`, the whole population is held in memory."""

    def __init__(self, keeps_rows: bool) -> None:
        self._keeps_rows = keeps_rows
        self._census: Census | None = None
        self._rows: tuple[object, list[Callable[[], Units]]] | None = None

    def census(self, source: Source, binding: Binding, most: int, faults: Faults, context: Context) -> Census:
        known = len(faults.found)
        census = self._census or take_census(source, binding, most, faults, context)
        self._census = census if len(faults.found) == known else None
        return census

    def chunks(self, coding: object, chunks: Sequence[Callable[[], Units]]) -> Sequence[Callable[[], Units]]:
        """The first outcome's, if this one's `coding` is the same."""
        if self._keeps_rows and self._rows is None:
            self._rows = coding, [cache(load) for load in chunks]
        return self._rows[1] if self._rows and self._rows[0] == coding else chunks
