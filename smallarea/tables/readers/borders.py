"""Which polygons touch. Neighbours often share no vertex, so a narrow gap counts as touching."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smallarea.core.lazy import shapely

GAP = 0.005
"""Of the smaller polygon's width, which is the root of its area."""
MOST_CANDIDATES = 100
"""For each polygon, on average. A map has about 7 whose boxes meet; far more are a heap, and would take hours."""
BLOCK = 256


def border_cells(polygons: Sequence[Any], slack: float = 0.0) -> list[str | None] | None:
    """For each polygon, its number and then those that it touches, as '3:0 7'. None if they are no map.

    Copies share a number, as do an area's rows for several periods. `slack` widens the gap.
    """
    numbers: dict[bytes, int] = {}
    own = [None if shape is None else numbers.setdefault(shape.wkb, len(numbers)) for shape in polygons]
    if not numbers or (touching := _touching(shapely.from_wkb(list(numbers)), slack)) is None:
        return None
    return [None if number is None else f"{number}:{' '.join(map(str, touching[number]))}" for number in own]


def _touching(shapes: Any, slack: float) -> list[list[int]] | None:
    """Each pair once, under the polygon with more points: that one is prepared, which indexes its edges."""
    gap, tree = GAP * np.sqrt(np.abs(shapely.area(shapes))) + slack, shapely.STRtree(shapes)
    boxes = shapely.box(*(shapely.bounds(shapes) + gap[:, None] * [-1, -1, 1, 1]).T)
    rank = np.argsort(np.argsort(shapely.get_num_coordinates(shapes), kind="stable"))
    touching: list[list[int]] = [[] for _ in shapes]
    allowed = MOST_CANDIDATES * len(shapes)
    for start in range(0, len(shapes), BLOCK):
        first, second = tree.query(boxes[start : start + BLOCK])
        if (allowed := allowed - len(first)) < 0:
            return None
        first += start
        first, second = (side[rank[first] > rank[second]] for side in (first, second))
        shapely.prepare(shapes[start : start + BLOCK])
        near = shapely.dwithin(shapes[first], shapes[second], np.minimum(gap[first], gap[second]))
        shapely.destroy_prepared(shapes[start : start + BLOCK])
        for one, other in zip(first[near].tolist(), second[near].tolist(), strict=True):
            touching[one].append(other)
    return touching
