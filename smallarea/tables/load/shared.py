"""What the outcomes of one job read once."""

from smallarea.core.context import Context
from smallarea.core.problems import Faults
from smallarea.tables.binding.units import Binding
from smallarea.tables.load.census import Census, take_census
from smallarea.tables.source import Source


class SharedReading:
    def __init__(self) -> None:
        self._census: Census | None = None

    def census(self, source: Source, binding: Binding, most: int, faults: Faults, context: Context) -> Census:
        known = len(faults.found)
        census = self._census or take_census(source, binding, most, faults, context)
        self._census = census if len(faults.found) == known else None
        return census
