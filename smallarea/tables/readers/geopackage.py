"""A layer of a GeoPackage. Only stored cells are read: views, virtual tables and computed columns would run its SQL."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import polars as pl

from smallarea.core.problems import ProblemError, quote
from smallarea.tables.readers.archives import check_unpacked, unsupported
from smallarea.tables.readers.batches import OpenFile, as_text
from smallarea.tables.readers.geojson import Shape
from smallarea.tables.readers.layers import (
    check_size,
    chosen_layer,
    from_binary,
    invalid_geometry,
    text_batches,
    with_shapes,
)
from smallarea.tables.readers.table import Detected, Limits, ReadOptions, corrupt

MAGIC = b"SQLite format 3\0"
HEADER_BYTES, ENVELOPE_BYTES = 8, (0, 32, 48, 48, 64)
"""What comes before a geometry's well-known binary. Three bits of the header say which envelope it has."""
CELL_BYTES = 8
"""The least that a cell counts for in the unpacked size."""


def read(path: Path, options: ReadOptions, limits: Limits) -> OpenFile:
    # An immutable database has no journal, so no file beside it is looked for.
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as connection:
        return _layer(_Database(connection, path.stat().st_size, limits), options.sheet, limits)


class _Database:
    def __init__(self, connection: sqlite3.Connection, size: int, limits: Limits) -> None:
        self._connection, self._size, self._limits, self._given = connection, size, limits, 0
        connection.execute("PRAGMA trusted_schema = OFF")
        connection.execute("PRAGMA cell_size_check = ON")
        connection.set_authorizer(_only_reading)
        self.definitions = {
            str(name).lower(): str(sql)
            for kind, name, sql in self._rows("SELECT type, name, sql FROM sqlite_master")
            if kind in ("table", "view")
        }

    def columns(self, table: str) -> list[str]:
        if table.lower() not in self.definitions:
            raise corrupt(f"The GeoPackage lacks its table {quote(table)}.")
        if re.match(r"(?i)CREATE\s+TABLE\s", self.definitions[table.lower()]):
            described = list(self._rows(f"PRAGMA table_xinfo({_quoted(table)})"))
            if not any(hidden for *_, hidden in described):
                return [name for _, name, *_ in described]
        raise ProblemError(
            "unsupported_format",
            f"In the GeoPackage, {quote(table)} is a view or a virtual table, or has computed columns. Export it as "
            "a layer of its own.",
        )

    def count(self, table: str) -> int:
        """No further than the limit."""
        return sum(1 for _ in self._rows(f"SELECT 1 FROM {_quoted(table)} LIMIT {self._limits.max_rows + 1}"))

    def select(self, table: str, *columns: str) -> Iterator[tuple[Any, ...]]:
        if lacking := set(map(str.lower, columns)) - set(map(str.lower, self.columns(table))):
            raise corrupt(f"The GeoPackage's table {quote(table)} lacks its column {quote(min(lacking))}.")
        return self._rows(f"SELECT {', '.join(map(_quoted, columns))} FROM {_quoted(table)} NOT INDEXED")

    def _rows(self, query: str) -> Iterator[tuple[Any, ...]]:
        """A column's default is stored once and given for every row, so a small file can give very much."""
        for row in self._connection.execute(query):
            self._given += sum(CELL_BYTES + (len(cell) if isinstance(cell, str | bytes) else 0) for cell in row)
            check_unpacked(self._given, self._size, self._limits)
            yield row


def _only_reading(action: int, _table: str | None, _column: str | None, _base: str | None, view: str | None) -> int:
    allowed = action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_PRAGMA) and view is None
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _layer(database: _Database, sheet: str | None, limits: Limits) -> OpenFile:
    if "gpkg_contents" not in database.definitions:
        raise unsupported("a SQLite database")
    kinds = {str(name): kind for name, kind in database.select("gpkg_contents", "table_name", "data_type")}
    maps, plain = ([name for name in kinds if kinds[name] == kind] for kind in ("features", "attributes"))
    if not maps + plain:
        raise ProblemError("empty_file", "The GeoPackage holds no layer of features.")
    # QGIS keeps its styles in a plain table, which must not make a single map ambiguous.
    layer = chosen_layer(maps + plain if sheet else maps or plain, sheet, "GeoPackage")
    geometry, projection = _geometry(database, layer) if layer in maps else (None, None)
    names = [name for name in database.columns(layer) if name.lower() != geometry]
    check_size(database.count(layer), len(names), limits)
    rows, shapes, worded = [], [], set[int]()
    for number, row in enumerate(database.select(layer, *names, *filter(None, [geometry])), start=1):
        cells = row[: len(names)]
        worded.update(at for at, cell in enumerate(cells) if isinstance(cell, str))
        rows.append(list(map(_text, cells)))
        shapes.append(shape_of(row[-1], number) if geometry else [])
    detected = Detected(format="geopackage", sheet=layer, sheets=maps + plain)
    return with_shapes(OpenFile(names, text_batches(rows, len(names)), detected, worded=worded), shapes, projection)


def _geometry(database: _Database, layer: str) -> tuple[str, str | None]:
    """Its column, in lower case, and its projection."""
    listed = database.select("gpkg_geometry_columns", "table_name", "column_name", "srs_id")
    if not (own := [row[1:] for row in listed if str(row[0]).lower() == layer.lower()]):
        raise corrupt(f"The GeoPackage does not say which column of {quote(layer)} is its geometry.")
    column, system = own[0]
    fields = ("srs_id", "organization", "organization_coordsys_id", "definition")
    for number, authority, code, definition in database.select("gpkg_spatial_ref_sys", *fields):
        if number == system and str(authority).upper() == "EPSG":
            return str(column).lower(), f"EPSG:{code}"
        if number == system and str(definition).lower() != "undefined":
            return str(column).lower(), str(definition)
    return str(column).lower(), None


def shape_of(cell: Any, number: int) -> Shape:
    if cell is None:
        return []
    if not isinstance(cell, bytes) or len(cell) < HEADER_BYTES or not cell.startswith(b"GP"):
        raise invalid_geometry(number)
    if (envelope := cell[3] >> 1 & 0b111) >= len(ENVELOPE_BYTES):
        raise invalid_geometry(number)
    return from_binary(cell[HEADER_BYTES + ENVELOPE_BYTES[envelope] :], number)


def _text(cell: Any) -> str | None:
    if isinstance(cell, bytes):
        text: str | None = as_text(pl.Series([cell]))[0]
        return text
    return str(cell).removesuffix(".0") if isinstance(cell, float) else None if cell is None else str(cell)
