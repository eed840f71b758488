"""GeoJSON features as records: their properties, a centre, and an outline thinned for the report's map."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from smallarea.core.lazy import shapely
from smallarea.core.longitudes import seam, unwrapped
from smallarea.core.problems import ProblemError
from smallarea.tables.readers.batches import BORDERS
from smallarea.tables.readers.borders import border_cells
from smallarea.tables.readers.table import Detected, Shapes, header_key

Ring: TypeAlias = NDArray[np.floating[Any]]
Shape: TypeAlias = list[list[Ring]]
"""Each polygon as its outer ring and then its holes. A point is a ring of one."""

MAP_CELLS = 1500
"""Outlines keep the detail that shows on a map this many pixels wide."""
LARGEST_COORDINATE = 1e12
"""Beyond any map in any unit, and small enough that areas and centroids do not overflow."""
FINEST_PIXEL = 1e-9


def flatten(features: list[dict[str, Any]], detected: Detected) -> Iterator[dict[str, Any]]:
    shapes = [polygons(feature, number) for number, feature in enumerate(features, start=1)]
    properties = [_properties(feature, number) for number, feature in enumerate(features, start=1)]
    added = shape_cells(shapes, {name for record in properties for name in record}, detected)
    return (record | cells for record, cells in zip(properties, added, strict=True))


def shape_cells(shapes: list[Shape], names: Iterable[str], detected: Detected) -> list[dict[str, Any]]:
    """What each shape adds to its row, in a table that has these names already."""
    records: list[dict[str, Any]] = [{} for _ in shapes]
    corners = [
        bound(ring, axis=0) for shape in shapes for polygon in shape for ring in polygon for bound in (np.min, np.max)
    ]
    if not corners:
        return records
    spherical = bool((np.abs(corners) <= (360, 90)).all())
    taken = set(map(header_key, names))
    wanted = ("geometry", "longitude", "latitude") if spherical else ("geometry", "easting", "northing")
    outline, x, y = (f"feature_{name}" if name in taken else name for name in wanted)
    detected.shapes = Shapes(geometry=outline, x=x, y=y, spherical=spherical)
    bounds = np.array(corners)
    cut = seam(bounds[::2, 0], bounds[1::2, 0]) if spherical else -np.inf
    pixel = max(float(np.ptp(unwrapped(bounds, cut), axis=0).max()) / MAP_CELLS, FINEST_PIXEL)
    borders = border_cells(
        [_whole([[unwrapped(ring, cut) for ring in polygon] for polygon in shape]) for shape in shapes]
    )
    for at, (record, shape) in enumerate(zip(records, shapes, strict=True)):
        if borders:
            record[BORDERS] = borders[at]
        if shape:
            rings = [
                _thinned(ring, pixel, outer=not depth)
                for polygon in shape
                for depth, ring in enumerate(polygon)
                if len(ring) > 3
            ]
            record |= dict(zip((x, y), _centre(shape).tolist(), strict=True))
            record[outline] = json.dumps(rings, separators=(",", ":")) if rings else None
    return records


def _properties(feature: dict[str, Any], number: int) -> dict[str, Any]:
    if not isinstance(given := feature.get("properties") or {}, dict):
        raise ProblemError("malformed_row", f"The properties of GeoJSON feature {number} must be an object.")
    return ({"id": feature["id"]} if "id" in feature else {}) | given


def polygons(feature: dict[str, Any], number: int) -> Shape:
    with suppress(KeyError, TypeError, ValueError):
        shape = [
            [np.array([_position(point) for point in ring], float) for ring in polygon if ring]
            for polygon in _parts(feature["geometry"])
            if polygon and polygon[0]
        ]
        if all(np.abs(ring).max() < LARGEST_COORDINATE for polygon in shape for ring in polygon):
            return shape
    raise ProblemError("malformed_row", f"GeoJSON feature {number} must have a valid geometry, or null.")


def _parts(geometry: Any) -> list[Any]:
    """Any of RFC 7946's geometries, as the coordinates of a MultiPolygon. A line is marked by its middle point."""
    if geometry is None:
        return []
    if geometry["type"] == "GeometryCollection":
        return [part for member in geometry["geometries"] for part in _parts(member)]
    kind, given = str(geometry["type"]), geometry["coordinates"]
    members = [member for member in (given if kind.startswith("Multi") else [given]) if member]
    as_polygon: dict[str, Callable[[Any], Any]] = {
        "Point": lambda point: [[point]],
        "LineString": lambda line: [[line[len(line) // 2]]],
        "Polygon": list,
    }
    return list(map(as_polygon[kind.removeprefix("Multi")], members))


def _position(point: Any) -> tuple[float, float]:
    x, y, *_ = point if isinstance(point, list | tuple) else []
    return float(x), float(y)


def _whole(shape: Shape) -> Any:
    """At full detail, since a small area's thinned outline no longer meets its neighbours'."""
    parts = [[ring for ring in polygon if len(ring) > 3] for polygon in shape if len(polygon[0]) > 3]
    whole = [shapely.polygons(rings[0]) if len(rings) == 1 else shapely.Polygon(rings[0], rings[1:]) for rings in parts]
    return shapely.multipolygons(whole) if len(whole) > 1 else next(iter(whole), None)


def _centre(shape: Shape) -> Ring:
    """The centroid of the largest polygon's outer ring, which stays on land for an area with far islands."""
    outlines = [shapely.polygons(polygon[0]) for polygon in shape if len(polygon[0]) > 2]
    largest = max(outlines, key=shapely.area, default=shapely.Polygon())
    return np.asarray(
        largest.centroid.coords[0] if largest.area else np.vstack([part[0] for part in shape]).mean(axis=0)
    )


def _thinned(ring: Ring, pixel: float, outer: bool) -> list[list[float]]:
    """Without points in the same pixel as the last; outer rings run anticlockwise, and holes clockwise."""
    moved = np.diff(np.floor(ring / pixel), axis=0, prepend=np.inf).any(axis=1)
    kept = ring[moved] if moved.sum() > 3 else ring[:: max(len(ring) // 8, 1)]
    points: list[list[float]] = kept.round(int(2 - np.floor(np.log10(pixel)))).tolist()
    return points if shapely.is_ccw(shapely.linearrings(ring)) == outer else points[::-1]
