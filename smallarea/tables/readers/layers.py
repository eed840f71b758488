"""What all maps but GeoJSON share: choosing a layer, and giving its table the columns that GeoJSON's gets."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from smallarea.core.lazy import shapely
from smallarea.core.problems import ProblemError, over_limit, quote, quote_some, suggest
from smallarea.tables.readers.batches import CELLS_PER_BATCH, OpenFile
from smallarea.tables.readers.geojson import LARGEST_COORDINATE, Shape, shape_cells
from smallarea.tables.readers.projections import Projection, in_degrees
from smallarea.tables.readers.table import Limits

DEEPEST = 16
"""Collections within collections. GEOS reads them by recursion, and crashes on thousands."""
POINT, LINE, POLYGON, COLLECTION = 1, 2, 3, 7
HAS_Z, HAS_M, HAS_SRID = 2**31, 2**30, 2**29
"""PostGIS's flags on a type of geometry. ISO adds 1000 for Z, 2000 for M or 3000 for both."""


def chosen_layer(names: Sequence[str], sheet: str | None, holder: str) -> str:
    """The only one, or the one that `sheet` gives by its name, in any case, or by its number."""
    if sheet is None and len(names) == 1:
        return names[0]
    alike = [name for name in names if name == sheet] or [
        name for at, name in enumerate(names, start=1) if (sheet or "").casefold() in (name.casefold(), str(at))
    ]
    if len(alike) == 1:
        return alike[0]
    advice = f"None is {quote(sheet)}. {suggest(sheet, names)}" if sheet else "Name one in the option 'sheet'."
    layers = "several layers" if len(names) > 1 else "one layer"
    raise ProblemError("ambiguous_file", f"The {holder} holds {layers}: {quote_some(names)}. {advice}")


def check_size(rows: int, columns: int, limits: Limits) -> None:
    """Before any geometry is read."""
    if rows > limits.max_rows:
        raise over_limit("The table has too many rows", limits.max_rows, "max_rows")
    if columns > limits.max_columns:
        raise over_limit(f"The table has {columns:,} columns", limits.max_columns, "max_columns")


def text_batches(rows: Iterable[Sequence[str | None]], width: int) -> Iterator[pl.DataFrame]:
    rows = iter(rows)
    while some := list(islice(rows, CELLS_PER_BATCH // max(width, 1) + 1)):
        yield pl.DataFrame([pl.Series(str(at), cells, pl.String) for at, cells in enumerate(zip(*some, strict=True))])


def from_binary(cell: Any, number: int) -> Shape:
    """Of well-known binary, or null."""
    try:
        if cell is not None:
            _end_of(cell, 0, DEEPEST)
        with np.errstate(invalid="ignore"):
            return from_geometry(shapely.from_wkb(cell, on_invalid="raise"))
    except NotImplementedError:
        raise ProblemError("malformed_row", f"Feature {number} has curves. Save it with straight edges.") from None
    except (shapely.errors.ShapelyError, TypeError, ValueError, struct.error):
        raise invalid_geometry(number) from None


def _end_of(binary: bytes, at: int, depth: int) -> int:
    """Walk over the geometry that starts `at`, only to see that it nests no more than `depth` deep."""
    (order,) = struct.unpack_from("B", binary, at)
    whole = struct.Struct("<I" if order else ">I")
    (code,) = whole.unpack_from(binary, at + 1)
    extra, kind = divmod(code & 0xFFFF, 1000)
    if order > 1 or extra > 3 or not kind or not depth:
        raise ValueError
    if kind > COLLECTION:
        raise NotImplementedError
    point_bytes = 8 * (2 + bool(code & HAS_Z or extra in (1, 3)) + bool(code & HAS_M or extra in (2, 3)))
    at += 1 + whole.size * (2 if code & HAS_SRID else 1)
    if kind == POINT:
        return at + point_bytes
    count: int = whole.unpack_from(binary, at)[0]
    at += whole.size
    if kind == LINE:
        return at + count * point_bytes
    for _ in range(count):
        if kind == POLYGON:
            at += whole.size + whole.unpack_from(binary, at)[0] * point_bytes
        else:
            at = _end_of(binary, at, depth - 1)
    return at


def from_geometry(geometry: Any) -> Shape:
    """Of one of shapely's. A line is marked by its middle point."""
    if geometry is None or geometry.is_empty:
        return []
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in from_geometry(part)]
    if geometry.geom_type == "Polygon":
        return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(geometry) if not ring.is_empty]]
    points = shapely.get_coordinates(geometry)
    return [[points[[len(points) // 2]]]]


def invalid_geometry(number: int) -> ProblemError:
    return ProblemError("malformed_row", f"Feature {number} must have a valid geometry, or none.")


def with_shapes(table: OpenFile, shapes: list[Shape], projection: Projection) -> OpenFile:
    """The table has a row for each shape."""
    for number, shape in enumerate(shapes, start=1):
        if not all(np.abs(ring).max() < LARGEST_COORDINATE for polygon in shape for ring in polygon):
            raise invalid_geometry(number)
    if not (rings := [ring for shape in shapes for polygon in shape for ring in polygon]):
        return table
    points = in_degrees(np.vstack(rings), projection, table.detected)
    moved = iter(np.split(points, np.cumsum([len(ring) for ring in rings])))
    shapes = [[[next(moved) for _ in polygon] for polygon in shape] for shape in shapes]
    cells = shape_cells(shapes, table.names, table.detected)
    names = list(dict.fromkeys(name for own in cells for name in own))
    added = pl.DataFrame(
        pl.Series(str(at), [None if own.get(name) is None else str(own[name]) for own in cells], pl.String)
        for at, name in enumerate(names, start=len(table.names))
    )

    def batches() -> Iterator[pl.DataFrame]:
        start = 0
        for batch in table.batches:
            yield batch.hstack(added.slice(start, len(batch)))
            start += len(batch)

    return replace(table, names=[*table.names, *names], batches=batches() if table.names else iter([added]))
