"""Joint draws of true values: a row for each figure, and a column for each draw.

Errors are judged a block of rows at a time. A group's mean, a change or a rank is a function of one draw, and is worked
out a panel of columns at a time. So a large table can lie in a temporary file, panel after panel.
"""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smallarea.core.arrays import Floats
from smallarea.core.threads import Threads

MOST_HELD_BYTES = 64 * 2**20
"""A larger table goes to a file."""
PANEL_CELLS, WIDEST_PANEL, NARROWEST_PANEL = 2**20, 64, 4
"""A panel takes about 8 MB. Each is a further read for every block of rows, so it is no narrower than need be."""
ROWS_PER_BLOCK = 1024


class Draws:
    def __init__(self, rows: int, count: int, dtype: Any = float, table: Floats | None = None) -> None:
        self.rows, self.count, self._dtype = rows, count, np.dtype(dtype)
        self._width = int(np.clip(PANEL_CELLS // max(rows, 1), NARROWEST_PANEL, WIDEST_PANEL))
        self._table = table
        if table is None and rows * count * self._dtype.itemsize <= MOST_HELD_BYTES:
            self._table = np.empty((rows, count), dtype)
        if self._table is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    @classmethod
    def of(cls, table: Floats) -> "Draws":
        return cls(len(table), table.shape[1], table.dtype, table)

    @classmethod
    def stacked(cls, rows: int, blocks: Iterable[Floats]) -> "Draws":
        """From blocks of rows, in order."""
        draws, start = None, 0
        for block in _gathered(blocks):
            draws = draws or cls(rows, block.shape[1], block.dtype)
            draws._put(slice(start, start := start + len(block)), slice(0, draws.count), block)
        assert draws
        return draws

    def __getitem__(self, rows: slice) -> Floats:
        """(rows, draws), which must not be changed."""
        return self._get(rows, slice(0, self.count))

    def blocks(self) -> list[slice]:
        return [slice(start, min(start + ROWS_PER_BLOCK, self.rows)) for start in range(0, self.rows, ROWS_PER_BLOCK)]

    def by_block(self, step: Callable[[slice], object], threads: Threads | None = None) -> None:
        """For steps that write their own rows of a table."""
        list((threads.map if threads else map)(step, self.blocks()))

    def map(self, estimand: Callable[[Floats, slice], NDArray[Any]], threads: Threads | None = None) -> "Draws":
        """The draws of other figures. `estimand` makes (figures, k) from (rows, k), and is told which k draws."""
        panels, found = self._panels(slice(0, self.count)), None
        work = (threads.map if threads else map)(lambda own: estimand(self._get(slice(None), own), own), panels)
        for columns, values in zip(panels, work, strict=True):
            if found is None:
                found = Draws(len(values), self.count, values.dtype)
                found._width = self._width  # so that each panel is written whole
            found._put(slice(None), columns, values)
        assert found
        return found

    def combined(self, matrix: Any) -> "Draws":
        """The draws of linear combinations, from a sparse (figures, rows) matrix."""
        if self._table is not None:
            return Draws.of(matrix @ self._table)
        return self.map(lambda values, _: matrix @ values)

    def _get(self, rows: slice, columns: slice) -> Floats:
        if self._table is not None:
            return self._table[rows, columns]
        parts = []
        for panel, offset, shape in self._places(rows, columns):
            parts.append(np.empty(shape, self._dtype))
            if os.preadv(self._file.fileno(), [parts[-1].data], offset) != parts[-1].nbytes:
                raise OSError(f"draws {panel.start} to {panel.stop} are missing from their file")
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _put(self, rows: slice, columns: slice, values: Floats) -> None:
        if self._table is not None:
            self._table[rows, columns] = values
            return
        for panel, offset, _ in self._places(rows, columns):
            left = np.ascontiguousarray(values[:, panel.start - columns.start :][:, : self._width]).data.cast("B")
            # A write stops short as the disk fills, and the next one says so.
            while left:
                written = os.pwrite(self._file.fileno(), left, offset)
                left, offset = left[written:], offset + written

    def _places(self, rows: slice, columns: slice) -> Iterator[tuple[slice, int, tuple[int, int]]]:
        """For each panel, where these rows start in the file, and their shape."""
        first, last, _ = rows.indices(self.rows)
        for panel in self._panels(columns):
            width = panel.stop - panel.start
            yield panel, (panel.start * self.rows + first * width) * self._dtype.itemsize, (last - first, width)

    def _panels(self, columns: slice) -> list[slice]:
        starts = range(columns.start, columns.stop, self._width)
        return [slice(start, min(start + self._width, columns.stop)) for start in starts]


def _gathered(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """Small blocks are joined, since each costs a write for every panel."""
    waiting: list[Floats] = []
    for block in blocks:
        waiting.append(block)
        if sum(map(len, waiting)) >= ROWS_PER_BLOCK:
            yield np.vstack(waiting)
            waiting = []
    if waiting:
        yield np.vstack(waiting)
