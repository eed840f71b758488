"""Maps: polygons where the areas have outlines, and points elsewhere."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path

from smallarea.core.arrays import Floats, Mask
from smallarea.release.published import Published
from smallarea.release.report.drawing import MANY, PLAIN, as_image, label
from smallarea.release.report.summaries import Summary
from smallarea.release.shapes import Places

WIDTH, WITHHELD = 8.6, "#e4e4e4"
MOST_CORNERS = 10_000
"""Outlines with more weigh more than their picture does."""
NAMED_AREAS = 15


class Atlas:
    """A job's areas, ready to be drawn many times."""

    def __init__(self, places: Places, names: Sequence[str], areas: Sequence[str]) -> None:
        """`names` are the places', and `areas` those of a summary's figures."""
        position = {name: at for at, name in enumerate(areas)}
        titles = places.names_by_code()
        self._names = [titles.get(name, name) for name in names]
        self._row = np.array([position.get(name, -1) for name in names])
        self._points, outlines = np.array(places.points), places.outlines or [[]] * len(names)
        self._paths = {
            area: Path.make_compound_path(*(Path([*ring, ring[0]], closed=True) for ring in rings))
            for area, rings in enumerate(outlines)
            if rings
        }
        corners = np.vstack([self._points, *(path.vertices for path in self._paths.values())])
        self._detailed = len(corners) > MOST_CORNERS
        # A degree of longitude shrinks towards the poles.
        self._aspect = 1 / max(np.cos(np.radians(self._points[:, 1].mean())), 0.1) if places.spherical else 1.0
        width, height = np.ptp(corners, axis=0)
        self._shape = float(self._aspect * height / (width or 1))

    @classmethod
    def of(cls, estimates: Published) -> "Atlas | None":
        places, areas = estimates.places, estimates.areas
        names = places.areas if places and places.areas else areas
        # Places stored without names are known by their order, which is lost if a selection drops an area.
        return cls(places.in_one_piece(), names, areas) if places and len(places.points) == len(names) else None

    def large(self, summary: Summary, title: str, light: bool) -> str:
        """A `light` map is one of several, and has detailed outlines as pixels."""
        return self._large(summary.figures.estimate, summary.figures.suppressed, _scale([summary]), title, light)

    def of_chances(self, chance: Floats, title: str) -> str:
        scale = ScalarMappable(Normalize(0, 1), colormaps["RdYlBu_r"].with_extremes(bad=WITHHELD))
        return self._large(chance, np.zeros(len(chance), bool), scale, title, light=True)

    def _large(self, values: Floats, suppressed: Mask, scale: ScalarMappable, title: str, light: bool) -> str:
        figure = Figure((WIDTH, float(np.clip(0.87 * WIDTH * self._shape, 3, 6.5))))
        axes = figure.subplots()
        self._draw(axes, values, suppressed, scale, 1, light and self._detailed)
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        for name, (x, y) in zip(self._names, self._points, strict=True) if len(self._names) <= NAMED_AREAS else ():
            axes.annotate(
                label(name, 18), (x, y), (0, 8), textcoords="offset points", ha="center", size=8, bbox=backing
            )
        figure.colorbar(scale, ax=axes, shrink=0.8, aspect=25, label=label(title, 45))
        return as_image(figure)

    def small(self, panels: Sequence[tuple[str, Summary]], title: str) -> str:
        """Side by side, on one scale."""
        across = 2 if len(panels) <= 2 or (len(panels) <= 4 and self._shape < 0.8) else 4 if len(panels) == 4 else 3
        down, scale = math.ceil(len(panels) / across), _scale([summary for _, summary in panels])
        height = float(np.clip(self._shape, 0.35, 1)) * WIDTH / across + 0.3
        figure = Figure((WIDTH, down * height + 0.65))
        grid = figure.subplots(down, across, squeeze=False).ravel()
        for axes, (name, summary) in zip(grid, panels, strict=False):
            self._draw(axes, summary.figures.estimate, summary.figures.suppressed, scale, 1 / across, bool(self._paths))
            axes.set_title(label(name, 100 // across), size=9)
        for axes in grid[len(panels) :]:
            axes.set_axis_off()
        figure.colorbar(
            scale,
            ax=list(grid),
            location="bottom",
            shrink=0.5,
            aspect=35,
            pad=0.02,
            label=label(title, 70),
            format=PLAIN,
        )
        return as_image(figure)

    def _draw(
        self, axes: Axes, values: Floats, suppressed: Mask, scale: ScalarMappable, zoom: float, as_pixels: bool
    ) -> None:
        values = np.append(values, np.nan)[self._row]
        colours, weak = scale.to_rgba(values), np.append(suppressed, False)[self._row]
        drawn, many = np.isin(np.arange(len(values)), list(self._paths)), len(values) > MANY
        for hatched in (False, True):
            if len(chosen := np.flatnonzero(drawn & (weak == hatched))):
                shapes = PathCollection(
                    [self._paths[area] for area in chosen.tolist()],
                    facecolors=colours[chosen],
                    edgecolors="white",
                    linewidths=zoom * (0.1 if many else 0.6),
                )
                shapes.set(transform=axes.transData, rasterized=as_pixels or many)
                if hatched:
                    shapes.set(hatch="///" if zoom == 1 else "//////", hatch_linewidth=zoom)
                axes.add_collection(shapes)
            if len(chosen := np.flatnonzero(~drawn & (weak == hatched))):
                axes.scatter(
                    self._points[chosen, 0],
                    self._points[chosen, 1],
                    zoom * float(np.clip(zoom * 40_000 / len(values), 6, 110)),
                    colours[chosen],
                    marker="X" if hatched else "o",
                    edgecolors="#333",
                    linewidths=0 if many else 0.4 * zoom,
                    rasterized=len(values) > MANY * zoom**2,
                )
        axes.margins(0.02 if drawn.all() else 0.06)
        axes.autoscale_view()
        axes.set_aspect(self._aspect, adjustable="datalim")
        axes.set_axis_off()


def _scale(summaries: Sequence[Summary]) -> ScalarMappable:
    ends = [end for summary in summaries for end in summary.extremes or ()] or [0, 1]
    return ScalarMappable(Normalize(min(ends), max(ends)), colormaps["viridis"].with_extremes(bad=WITHHELD))
