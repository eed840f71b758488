"""GeoParquet files and GeoDataFrames. One whose map cannot be used is still a table, with a note that says why."""

import json
from collections.abc import Callable
from typing import Any

import polars as pl

from smallarea.core.problems import LimitError, ProblemError
from smallarea.tables.readers import geojson
from smallarea.tables.readers.batches import OpenFile, plain
from smallarea.tables.readers.geojson import Shape
from smallarea.tables.readers.layers import check_size, from_binary, from_geometry, with_shapes
from smallarea.tables.readers.projections import DEGREES, Projection
from smallarea.tables.readers.table import Limits

MOST_FEATURES = 500_000
"""More are a census with its addresses, which is streamed; a map is held in memory."""
NATIVE = {kind.lower(): kind for base in ("Point", "LineString", "Polygon") for kind in (base, f"Multi{base}")}


def of_parquet(table: OpenFile, frame: pl.LazyFrame, metadata: str, limits: Limits) -> OpenFile:
    """`metadata` is the file's entry `geo`."""
    try:
        described = json.loads(metadata)
        name = described["primary_column"]
        own, position = described["columns"][name], table.names.index(name)
        encoding, projection = own["encoding"].lower(), own.get("crs", DEGREES)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        table.detected.notes.append("The geometry is not used, since the file's GeoParquet metadata is not valid.")
        return table

    def shapes() -> list[Shape]:
        column = frame.select(pl.nth(position)).collect().to_series()
        cells = enumerate(plain(column), start=1)
        if encoding not in NATIVE:
            return [from_binary(cell, number) for number, cell in cells]
        kind = NATIVE[encoding]
        return [
            geojson.polygons({"geometry": {"type": kind, "coordinates": _positions(cell)}}, number)
            for number, cell in cells
        ]

    return _mapped(table, position, frame.select(pl.len()).collect().item(), shapes, projection, limits)


def of_pandas(table: OpenFile, frame: Any, limits: Limits) -> OpenFile:
    """Any other frame is left as it is."""
    active = getattr(type(frame), "active_geometry_name", None) and frame.active_geometry_name
    if active is None or str(active) not in table.names:
        return table
    projection = frame.crs and frame.crs.to_json_dict()
    position = table.names.index(str(active))
    return _mapped(table, position, len(frame), lambda: list(map(from_geometry, frame.geometry)), projection, limits)


def _positions(cell: Any) -> Any:
    """GeoArrow's nested lists of x and y, as GeoJSON's."""
    if isinstance(cell, dict):
        return [cell.get("x"), cell.get("y")]
    return list(map(_positions, cell)) if isinstance(cell, list | pl.Series) else cell or []


def _mapped(
    table: OpenFile, position: int, rows: int, shapes: Callable[[], list[Shape]], projection: Projection, limits: Limits
) -> OpenFile:
    """The geometry's own column makes way for those that are made from it."""
    check_size(rows, len(table.names), limits)
    if rows > MOST_FEATURES:
        table.detected.notes.append(f"The geometry is not used, since there are more than {MOST_FEATURES:,} rows.")
        return table
    try:
        mapped = with_shapes(table.without(position), shapes(), projection)
    except LimitError:
        raise
    except ProblemError as problem:
        table.detected.notes.append(f"The geometry is not used. {problem.detail}")
        return table
    return mapped if table.detected.shapes else table
