"""Keep a map in one piece where it crosses the antimeridian."""

import numpy as np

from smallarea.core.arrays import Floats

OCEAN = 60
"""Degrees. A map with no gap this wide is of the world, and is left as it is."""


def seam(west: Floats, east: Floats) -> float:
    """From each shape's bounds, the longitude under which shapes should move 360° east; −∞ if none should."""
    order = np.argsort(west)
    starts, reach = west[order], np.maximum.accumulate(east[order])
    gaps = starts[1:] - reach[:-1]
    if not len(gaps) or gaps.max() <= max(OCEAN, 360 - (reach[-1] - starts[0])):
        return -np.inf
    return float(starts[1:][gaps.argmax()] - gaps.max() / 2)


def unwrapped(points: Floats, cut: float) -> Floats:
    """Of (n, 2) longitudes and latitudes."""
    return np.where(points[:, :1] < cut, np.add(points, [360, 0]), points)
