"""Where a job's areas lie: their neighbours, and their outlines for the map."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats
from smallarea.core.problems import Faults
from smallarea.spec.job import Spec, TableRole
from smallarea.tables.binding.map import MapBinding, PairColumns, ShapeColumns
from smallarea.tables.geography.areas import AreaCodes, AreaTable
from smallarea.tables.geography.names import area_names
from smallarea.tables.geography.neighbours import bordering, listed_neighbours
from smallarea.tables.source import Source


@dataclass(frozen=True)
class Layout:
    names: list[str]
    points: Floats | None  # (places, 2); NaN for a feature with no geometry
    spherical: bool
    outlines: list[str | None]  # as they are stored; empty without a map
    neighbours: Any
    titles: list[str | None]  # the names in words, where `names` are codes; empty if no table has them

    @property
    def coordinates(self) -> Floats | None:
        """For a model, which needs them all."""
        return None if self.points is None or np.isnan(self.points).any() else self.points


def read_layout(
    spec: Spec,
    binding: MapBinding,
    sources: Mapping[TableRole, Source],
    areas: AreaCodes,
    table: AreaTable | None,
    faults: Faults,
) -> Layout:
    """A map of neighbours also gives the points, outlines and names that the areas table lacks."""
    given, places, neighbours = binding.neighbours, len(areas.codes), None
    required = binding.named or any(method.needs_coordinates for method in (spec.method, *spec.compare))
    points = table.coordinates(binding.coordinates, binding.spherical, required) if table else None
    spherical = binding.spherical
    outlines = table.text(binding.geometry).to_list() if table and binding.geometry else []
    titles = area_names(table) if table else []
    needed = any(method.needs_neighbours for method in (spec.method, *spec.compare))
    if isinstance(given, PairColumns):
        neighbours = listed_neighbours(sources["neighbours"], given, areas, faults)
    elif isinstance(given, ShapeColumns):
        features = AreaTable(sources["neighbours"], given.area, areas, faults, repeats=bool(given.geometry))
        if given.geometry:
            # Of an area in several features, the most detailed is likely its mainland.
            detail = sources["neighbours"].text(given.geometry).fill_null("").to_frame("outline")
            features.prefer(
                detail.select(pl.arg_sort_by(pl.col("outline").str.len_bytes(), "outline")).to_series().to_numpy()
            )
            neighbours = bordering(sources["neighbours"], given.geometry, features.area, places)
        titles = titles or area_names(features)
        if given.geometry and (points is None or (not outlines and spherical == given.spherical)):
            outlines = features.text(given.geometry).to_list()
        if points is None:
            points, spherical = features.coordinates(given.centre, given.spherical, required), given.spherical
    elif table and binding.geometry and (needed or "sample" not in sources):
        neighbours = bordering(sources["areas"], binding.geometry, table.area, places)
    if neighbours is None or not neighbours.nnz:
        neighbours = None
        paired = given.geometry if isinstance(given, ShapeColumns) else given
        if (paired or needed) and not faults.found:
            faults.add(
                "invalid_neighbours",
                "No two of the job's areas are neighbours. Send a table of 'from' and 'to' that pairs some, or "
                "polygons that touch without lying on top of each other.",
            )
    elif (alone := neighbours.sum(axis=0) + neighbours.sum(axis=1) == 0).any():
        areas.remarks.warn(
            "no_neighbours", f"These areas have no neighbour, and so borrow from none: {areas.named(np.array(alone))}."
        )
    if points is not None and (lost := np.isnan(points[:, 0])).any():
        areas.remarks.warn(
            "no_geometry",
            f"There is no geometry for {areas.named(lost)}. They are left off the map, and no area's place is used in "
            "the model.",
        )
    return Layout(areas.names, points, spherical, outlines, neighbours, titles)
