"""What each format's reader gives: a table's cells as text, some rows at a time."""

import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from smallarea.tables.readers.table import Detected

LINE = "line"
"""The column of a batch that holds each row's line in a text file, or its row in a sheet."""

BORDERS = "(borders of the features)"
"""The column that says which of a map's polygons touch. It is stored, but not listed."""

CELLS_PER_BATCH = 1_000_000
LONGEST_BINARY_TEXT = 1000
TICKS = {"ms": 10**3, "us": 10**6, "ns": 10**9}
FIRST_DAY, LAST_DAY = ((day - date(1970, 1, 1)).days for day in (date.min, date.max))
OFFSET = r"([-+])([0-9]{2}):?([0-9]{2})"
"""A time zone that has no name."""


@dataclass
class Spaces:
    """A reader that sees the bytes can tell, more cheaply than the cells show it, that none so far is blank."""

    possible: bool = True


@dataclass
class OpenFile:
    """A file being read. A batch has a text column for each name, in order, and may end with LINE."""

    names: list[str]
    batches: Iterator[pl.DataFrame]
    detected: Detected
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    worded: set[int] = field(default_factory=set)  # the columns of a typed file that hold text, once it is read
    categorical: set[str] = field(default_factory=set)  # the names of those whose type says that they hold labels
    spaces: Spaces = field(default_factory=Spaces)

    def without(self, position: int) -> "OpenFile":
        """The columns after it move up."""
        kept, worded = [at for at in range(len(self.names)) if at != position], set[int]()

        def batches() -> Iterator[pl.DataFrame]:
            for batch in self.batches:
                worded.update(new for new, old in enumerate(kept) if old in self.worded)
                yield pl.DataFrame([batch[str(old)].rename(str(new)) for new, old in enumerate(kept)])

        return replace(self, names=[self.names[at] for at in kept], batches=batches(), worded=worded)


def plain(values: pl.Series) -> pl.Series:
    """An Arrow extension type, such as a geometry, as what it is stored in."""
    return values.ext.storage() if isinstance(values.dtype, pl.BaseExtension) else values


def as_text(values: pl.Series, encoding: str = "utf-8") -> pl.Series:
    """Typed cells as the shortest text that reads back the same; a whole number has no decimal point."""
    values = plain(values)
    kind = values.dtype
    if kind.is_float():
        values = values.fill_nan(None)
        text = values.cast(pl.String)
        if kind != pl.Float64:
            # The shortest text of a large code in single precision has other digits.
            text = values.cast(pl.Float64).cast(pl.String).zip_with((values == values.round()).fill_null(False), text)
        return text.str.strip_suffix(".0")
    if kind.is_decimal():
        return values.cast(pl.String).str.replace(r"\.0+$|(\.[0-9]*[1-9])0+$", "${1}")
    if kind == pl.Binary:
        return pl.Series(values.name, [(cell and _decoded(cell, encoding)) or None for cell in values], pl.String)
    if isinstance(kind, pl.Date | pl.Datetime):
        return _dates(values)
    if kind.is_nested() or kind == pl.Object or isinstance(kind, pl.Duration):
        return pl.Series(values.name, [None if value is None else str(value) for value in values.to_list()], pl.String)
    return values.cast(pl.String)


def text_batch(columns: list[pl.Series], worded: set[int], encoding: str = "utf-8") -> pl.DataFrame:
    """Adds to `worded` the columns that were text already."""
    texts = (pl.String, pl.Binary, pl.Categorical, pl.Enum)
    worded.update(at for at, values in enumerate(columns) if isinstance(values.dtype, texts))
    return pl.DataFrame([as_text(values, encoding).rename(str(position)) for position, values in enumerate(columns)])


def _decoded(cell: bytes, encoding: str) -> str:
    """What is not text, such as a geometry, is named by its checksum, so that different cells stay different."""
    with suppress(UnicodeError):
        if len(cell) <= LONGEST_BINARY_TEXT and "\0" not in (text := cell.decode(encoding)):
            return text
    return f"(binary {zlib.crc32(cell):08x})"


def _dates(values: pl.Series) -> pl.Series:
    """A code such as 99999999 in a column of dates is past every calendar, and so is missing."""
    kind, ticks, zone = values.dtype, values.to_physical(), ""
    per_day = 86_400 * TICKS[kind.time_unit] if isinstance(kind, pl.Datetime) else 1
    days = ticks // per_day
    ticks = ticks.set(~days.is_between(FIRST_DAY, LAST_DAY).fill_null(True), None)
    if isinstance(kind, pl.Datetime) and (offset := re.fullmatch(OFFSET, kind.time_zone or "")):
        minutes = int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3]))
        ticks, zone, kind = ticks + minutes * 60 * TICKS[kind.time_unit], offset[0], pl.Datetime(kind.time_unit)
    return ticks.cast(kind).cast(pl.String) + zone
