"""The map: polygons where the areas have outlines, and points elsewhere."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path

from smallarea.release.estimates import Estimate, Places
from smallarea.release.report.drawing import MANY, as_image, label

WIDTH = 8.6
MOST_CORNERS = 10_000
"""Outlines with more weigh more than their picture does."""


def area_map(rows: Sequence[Estimate | None], places: Places, title: str, light: bool) -> str:
    """`rows` are in the places' order. A `light` map is one of several, and has detailed outlines as pixels."""
    points, outlines = np.array(places.points), places.outlines or [[]] * len(rows)
    values = np.array([row and row.estimate for row in rows], float)
    known = values[~np.isnan(values)]
    scale = ScalarMappable(
        Normalize(*((known.min(), known.max()) if len(known) else (0, 1))),
        colormaps["viridis"].with_extremes(bad="#e4e4e4"),
    )
    colours, weak = scale.to_rgba(values), np.array([row is not None and row.quality == "suppress" for row in rows])
    # A degree of longitude shrinks towards the poles.
    aspect = 1 / max(np.cos(np.radians(points[:, 1].mean())), 0.1) if places.spherical else 1.0
    width, height = np.ptp(np.vstack([points, *(ring for rings in outlines for ring in rings)]), axis=0)
    figure = Figure((WIDTH, float(np.clip(0.87 * WIDTH * aspect * height / (width or 1), 3, 6.5))))
    axes, many = figure.subplots(), len(rows) > MANY
    drawn = np.array([bool(rings) for rings in outlines])
    as_pixels = many or (light and sum(len(ring) for rings in outlines for ring in rings) > MOST_CORNERS)
    for hatched in (False, True):
        if len(chosen := np.flatnonzero(drawn & (weak == hatched))):
            paths = [
                Path.make_compound_path(*(Path([*ring, ring[0]], closed=True) for ring in outlines[area]))
                for area in chosen
            ]
            shapes = PathCollection(
                paths, facecolors=colours[chosen], edgecolors="white", linewidths=0.1 if many else 0.6
            )
            shapes.set(transform=axes.transData, hatch="///" if hatched else None, rasterized=as_pixels)
            axes.add_collection(shapes)
        if len(chosen := np.flatnonzero(~drawn & (weak == hatched))):
            size = float(np.clip(40_000 / len(rows), 6, 110))
            marker, edge = "X" if hatched else "o", 0 if many else 0.4
            axes.scatter(
                points[chosen, 0],
                points[chosen, 1],
                size,
                colours[chosen],
                marker=marker,
                edgecolors="#333",
                linewidths=edge,
                rasterized=many,
            )
    if len(rows) <= 15:
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        for row, (x, y) in zip(rows, points, strict=True):
            axes.annotate(
                label(row.area if row else "", 18),
                (x, y),
                (0, 8),
                textcoords="offset points",
                ha="center",
                size=8,
                bbox=backing,
            )
    axes.margins(0.02 if drawn.all() else 0.06)
    axes.autoscale_view()
    axes.set_aspect(aspect, adjustable="datalim")
    axes.set_axis_off()
    figure.colorbar(scale, ax=axes, shrink=0.8, aspect=25, label=label(title, 45))
    return as_image(figure)
