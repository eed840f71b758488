"""The areas' shapes for the page: projected onto a grid and packed, so that a browser has nothing to parse."""

import json
from itertools import chain

import numpy as np

from smallarea.release.shapes import Places

GRID = 2**16 - 1
"""Steps along the map's longer side: about one to a pixel at the page's closest zoom."""
LEAST_SQUEEZE = 0.1


def packed_atlas(places: Places) -> bytes:
    """Little-endian, and empty without a map. It holds no figure.

    | 32 bits | the length of the heading |
    | JSON | the heading: `areas`, `names`, and the grid's `width` and `height` |
    | 32 bits each | where each area's rings start, then where each ring's corners start; both with their ends |
    | 16 bits each | x and y of each area's centre, and then of each corner |
    """
    if not places:
        return b""
    places = places.in_one_piece()
    outlines = places.outlines or [[] for _ in places.points]
    rings = list(chain.from_iterable(outlines))
    points = np.fromiter(chain.from_iterable(chain(places.points, *rings)), float).reshape(-1, 2)
    (west, south), north = points.min(axis=0), points[:, 1].max()
    # A degree of longitude shrinks towards the poles.
    squeeze = max(np.cos(np.radians((south + north) / 2)), LEAST_SQUEEZE) if places.spherical else 1
    flat = (points - [west, north]) * [squeeze, -1]
    grid = np.rint(flat * GRID / (flat.max() or 1)).astype("<u2")
    width, height = grid.max(axis=0).tolist()
    heading = json.dumps({"areas": places.areas, "names": places.names, "width": width, "height": height}).encode()
    heading += b" " * (-len(heading) % 4)
    starts = [np.cumsum([0, *map(len, parts)]).astype("<u4").tobytes() for parts in (outlines, rings)]
    return b"".join([len(heading).to_bytes(4, "little"), heading, *starts, grid.tobytes()])
