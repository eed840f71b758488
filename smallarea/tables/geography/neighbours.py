"""Which areas are neighbours: a sparse array of weights, from a list of pairs or from polygons."""

import json
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from smallarea.core.arrays import Ints
from smallarea.core.lazy import shapely
from smallarea.core.problems import Faults, quote, quote_some, some
from smallarea.tables.binding.finder import Bound
from smallarea.tables.binding.map import PairColumns
from smallarea.tables.geography.areas import AreaCodes
from smallarea.tables.readers.borders import MOST_CANDIDATES, border_cells
from smallarea.tables.readers.geojson import MAP_CELLS
from smallarea.tables.readers.table import Column
from smallarea.tables.source import BadCells, Source


def listed_neighbours(source: Source, columns: PairColumns, areas: AreaCodes, faults: Faults) -> Any:
    """A row with no 'to', or with the same area twice, only says that the area exists."""
    chunks, bad, remarks = source.whole([columns.start, columns.end], [columns.weight]), BadCells(), areas.remarks
    start, end = (pl.concat([chunk.text(bound.column) for chunk in chunks]) for bound in (columns.start, columns.end))
    weights = []
    for chunk in chunks:
        paired = chunk.text(columns.end.column).is_not_null().to_numpy()
        bad.required(
            chunk, columns.start, "missing_area", paired & chunk.text(columns.start.column).is_null().to_numpy()
        )
        weights.append(bad.amounts(chunk, columns.weight, "weight", paired))
    bad.report(faults)
    weight = np.concatenate(weights)
    header = pl.Series([columns.start.column.name, columns.end.column.name])
    if columns.guessed and not columns.weight and not areas.locate(header, columns.start)[1]:
        start, end, weight = start.append(header[:1]), end.append(header[1:]), np.append(weight, 1)
    elif columns.guessed:
        used = [bound.column.name for bound in (columns.start, columns.end, columns.weight) if bound]
        remarks.warn(
            "neighbours_by_position",
            f"The neighbours table's columns {quote_some(used)} are taken as "
            f"{quote_some(['from', 'to', 'weight'][: len(used)])}.",
        )
    (first, strange), (second, stranger) = areas.locate(start, columns.start), areas.locate(end, columns.end)
    if unknown := areas.unknown([*strange, *stranger]):
        faults.add(
            "unknown_neighbour",
            f"The neighbours table has areas that the job lacks: {quote_some(unknown)}. The job's are written like "
            f"{quote_some(areas.names, 3)}.",
        )
    kept = (first >= 0) & (second >= 0) & (first != second) & (weight > 0)
    return _weights(first[kept], second[kept], weight[kept], columns.weight is not None, areas, faults)


def _weights(first: Ints, second: Ints, weight: Any, weighted: bool, areas: AreaCodes, faults: Faults) -> Any:
    places = len(areas.codes)
    _, once, pair = np.unique(first.astype(np.int64) * places + second, return_index=True, return_inverse=True)
    if len(clashes := np.flatnonzero(weight != weight[once][pair])):
        names = areas.names
        pairs = (f"{quote(names[first[at]])} to {quote(names[second[at]])}" for at in clashes[:5])
        faults.add("repeated_neighbour", f"The neighbours table gives several weights from {some(pairs)}.")
    array = sparse.csr_array((weight[once], (first[once], second[once])), shape=(places, places))
    mutual = array.multiply(array.T).nnz
    if not mutual and not weighted:
        return sparse.csr_array(array + array.T)
    if mutual < array.nnz:
        areas.remarks.warn(
            "one_way_neighbours",
            f"{array.nnz - mutual:,} of the {array.nnz:,} pairs of neighbours are listed in one direction only, and "
            "are used so. If they are mutual, list both directions.",
        )
    return array


def bordering(source: Source, geometry: Bound, area: Ints, places: int) -> Any:
    """From a GeoJSON table, and each of its rows' area or −1. None if it has no polygons that make a map."""
    shapes = source.description.detected.shapes
    assert shapes
    cells: list[str | None] | None
    if shapes.borders is None:
        cells = _from_outlines(source.text(geometry).to_list())
    else:
        stored = Column(name="", type="text", missing=0, position=shapes.borders)
        cells = source.text(Bound(geometry.table, stored)).to_list()
    owners: set[tuple[int, int]] = set()
    pairs: set[tuple[int, int]] = set()
    for place, cell in zip(area.tolist(), cells or [], strict=False):
        if cell and place >= 0:
            own, _, others = cell.partition(":")
            owners.add((place, int(own)))
            pairs.update((int(own), int(other)) for other in others.split())
    if not owners:
        return None
    polygons = 1 + max(max(own for _, own in owners), max(map(max, pairs), default=0))
    member, touch = _ones(owners, (places, polygons)), _ones(pairs, (polygons, polygons))
    sharing = member.sum(axis=0)
    if sharing @ touch @ sharing > MOST_CANDIDATES * places:
        return None
    found = sparse.triu(member @ (touch + touch.T) @ member.T, k=1).astype(bool).astype(float)
    return sparse.csr_array(found + found.T)


def _ones(pairs: set[tuple[int, int]], shape: tuple[int, int]) -> Any:
    return sparse.csr_array((np.ones(len(pairs)), tuple(np.array(list(pairs), int).reshape(-1, 2).T)), shape=shape)


def _from_outlines(outlines: list[str | None]) -> list[str | None] | None:
    """For a dataset stored without its borders. Thinning moved each outline by up to a pixel."""
    polygons = []
    for outline in outlines:
        rings = [shapely.linearrings(ring) for ring in json.loads(outline or "[]") if len(ring) > 2]
        polygons.append(shapely.multipolygons(shapely.polygons(rings)) if rings else None)
    if not any(polygons):
        return None
    west, south, east, north = shapely.total_bounds(polygons)
    return border_cells(polygons, slack=max(east - west, north - south) / MAP_CELLS / 2)
