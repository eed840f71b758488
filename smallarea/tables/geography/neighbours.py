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
from smallarea.tables.geography.pairs import NeighboursTable, Pairs
from smallarea.tables.readers.borders import MOST_CANDIDATES, border_cells
from smallarea.tables.readers.geojson import MAP_CELLS
from smallarea.tables.readers.table import Column
from smallarea.tables.source import Source


def listed_neighbours(source: Source, columns: PairColumns, areas: AreaCodes, faults: Faults) -> Any:
    """A row with no 'to', or with the same area twice, only says that the area exists."""
    pairs = NeighboursTable(source, columns, areas, faults).pairs()
    weight = np.ones(len(pairs.start)) if pairs.weight is None else pairs.weight
    (first, strange), (second, stranger) = (
        areas.locate(pairs.start, columns.start),
        areas.locate(pairs.end, columns.end),
    )
    kept = (first >= 0) & (second >= 0) & (first != second) & (weight > 0)
    if unknown := areas.unknown([*strange, *stranger]):
        _judge_unknown(unknown, pairs, first, second, areas, faults)
    return _weights(first[kept], second[kept], weight[kept], pairs.weight is not None, areas, faults)


def _judge_unknown(
    unknown: list[str], pairs: Pairs, first: Ints, second: Ints, areas: AreaCodes, faults: Faults
) -> None:
    """Areas beyond the job border each other. A misspelt code borders only the job's, and leaves a gap among them."""
    places, paired = len(areas.codes), (pairs.start != pairs.end).fill_null(False).to_numpy()
    absent = ~np.isin(np.arange(places), np.concatenate([first, second]))
    outside = pl.Series(paired & (first < 0) & (second < 0))
    beyond = {*pairs.start.filter(outside), *pairs.end.filter(outside)}
    lone = [code for code in unknown if code not in beyond]
    inside = paired & (first >= 0) & (second >= 0)
    own = set(zip(first[inside].tolist(), second[inside].tolist(), strict=True))
    one_way = any((end, start) not in own for start, end in own)
    lacks = f" It lacks the job's {areas.named(absent)}." if absent.any() else ""
    if (lone and (absent.any() or (one_way and not beyond))) or 2 * absent.sum() > places:
        faults.add(
            "unknown_neighbour",
            f"The neighbours table has areas that the job lacks: {quote_some(lone or unknown)}. The job's are written "
            f"like {quote_some(areas.names, 3)}.{lacks}",
        )
    else:
        listed = quote_some([*lone, *(code for code in unknown if code in beyond)])
        areas.remarks.warn(
            "neighbours_beyond_job",
            f"The neighbours table has areas that the job lacks, which are ignored: {listed}.{lacks}",
        )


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
    """From a map, and each of its rows' area or −1. None if it has no polygons that make a map."""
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
