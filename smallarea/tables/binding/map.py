"""Find the columns that say where the areas lie, and which are neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass

from smallarea.spec.job import Spec, TableRole
from smallarea.tables.binding.finder import Bound, Finder
from smallarea.tables.readers.table import Description

ROW_NAMES = "(column 1)"
"""R and pandas write their row numbers, or a matrix's row names, first and under no name."""


@dataclass(frozen=True)
class PairColumns:
    start: Bound
    end: Bound
    weight: Bound | None
    guessed: bool  # whether any was found by its position
    every: list[Bound]  # for a matrix, or neighbours across a row


@dataclass(frozen=True)
class ShapeColumns:
    area: Bound
    geometry: Bound | None  # None for points, which place the areas and pair none
    centre: list[Bound]
    spherical: bool


@dataclass(frozen=True)
class MapBinding:
    coordinates: list[Bound]  # these three are of the areas table
    spherical: bool
    geometry: Bound | None
    neighbours: PairColumns | ShapeColumns | None
    named: bool  # whether the job named its coordinates


def bind_map(spec: Spec, tables: Mapping[TableRole, Description], finder: Finder) -> MapBinding:
    columns, shapes = spec.columns, tables["areas"].detected.shapes if "areas" in tables else None
    names, geometry = [columns.longitude or columns.easting, columns.latitude or columns.northing], None
    spherical, named = columns.easting is None, any(names)
    if points := _table_of_points(spec, names, finder):
        return MapBinding([], spherical, None, points, named)
    if shapes:
        geometry = finder.stored("areas", shapes.geometry)
        if not named:
            names, spherical = [finder.renamed("areas", shapes.x), finder.renamed("areas", shapes.y)], shapes.spherical
    coordinates = [finder.numeric(finder.require(name, "areas")) for name in names]
    neighbours = _neighbours(spec, tables["neighbours"], finder) if "neighbours" in tables else None
    return MapBinding([bound for bound in coordinates if bound], spherical, geometry, neighbours, named)


def _table_of_points(spec: Spec, names: list[str | None], finder: Finder) -> ShapeColumns | None:
    """Direct estimates fill the areas table, so a table of their coordinates comes as `neighbours`."""
    wanted = [name for name in names if name and not finder.find(name, "areas")]
    centre = [bound for name in wanted if (bound := finder.find(name, "neighbours"))]
    if "sample" in finder.tables or len(centre) < len(names):
        return None
    for bound in centre:
        finder.numeric(bound)
    area = finder.area(spec.columns.area_parts, "neighbours")
    return ShapeColumns(area, None, centre, spec.columns.easting is None) if area else None


def has_polygons(table: Description | None) -> bool:
    shapes = table and table.detected.shapes
    return bool(
        table and shapes and any(item.name == shapes.geometry and item.type != "empty" for item in table.columns)
    )


def _neighbours(spec: Spec, table: Description, finder: Finder) -> PairColumns | ShapeColumns | None:
    if shapes := table.detected.shapes:
        area, geometry = (
            finder.area(spec.columns.area_parts, "neighbours"),
            finder.stored("neighbours", shapes.geometry),
        )
        if not has_polygons(table) and "sample" in finder.tables:
            finder.faults.add("invalid_neighbours", "The neighbours map has points, but neighbours need polygons.")
        centre = [bound for name in (shapes.x, shapes.y) if (bound := finder.stored("neighbours", name))]
        return ShapeColumns(area, geometry if has_polygons(table) else None, centre, shapes.spherical) if area else None
    start, end, weight = (finder.find(name, "neighbours") for name in ("from", "to", "weight"))
    every = [Bound("neighbours", column) for column in table.columns]
    listed = [bound for bound in every if bound.column.name != ROW_NAMES]
    rest = [bound for bound in listed if bound not in (start, end, weight)]
    guessed = not (start and end)
    if len(rest) < (start is None) + (end is None):
        finder.faults.add("invalid_neighbours", "The neighbours table needs the columns 'from' and 'to'.")
        return None
    start, end = start or rest.pop(0), end or rest.pop(0)
    if weight is None and len(listed) == 3 and rest == listed[2:] and rest[0].column.type == "number":
        weight, guessed = rest[0], True
    return PairColumns(start, end, finder.numeric(weight), guessed, every)
