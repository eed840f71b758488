"""Kernels and distances between the rows of two tables of points."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.lazy import compiled, distance

EARTH_RADIUS_KM = 6371.0088
"""The mean radius."""
MOST_PLACES = 1000
"""A median distance only sets a scale, so it is taken over this many places and not all pairs."""


def gaussian(left: Floats, right: Floats, width: float, census: bool = False) -> Floats:
    """exp(−‖x − x′‖² / width). A job on a census has compiled loops, whose exp is quicker than NumPy's."""
    exponent: Floats = left @ (right.T * (2 / width))
    of_left, of_right = (np.einsum("ij,ij->i", own, own) / width for own in (left, right))
    if census:
        compiled.exponentiate(exponent, of_left, of_right)
    else:
        exponent -= of_left[:, None]
        exponent -= of_right
        np.exp(exponent, out=exponent)
    return exponent


def laplacian(left: Floats, right: Floats) -> Floats:
    """exp(−‖x − x′‖₁)"""
    exponent: Floats = -distance.cdist(left, right, "cityblock")
    np.exp(exponent, out=exponent)
    return exponent


def matern(left: Floats, right: Floats, reach: float, spherical: bool) -> Floats:
    """(1 + d / reach) exp(−d / reach). On the sphere d is the chord, which keeps the kernel positive definite."""
    scaled = (
        EARTH_RADIUS_KM * _euclidean(_on_unit_sphere(left), _on_unit_sphere(right))
        if spherical
        else _euclidean(left, right)
    ) / reach
    return np.asarray((1 + scaled) * np.exp(-scaled))


def distances(left: Floats, right: Floats, spherical: bool) -> Floats:
    """Great-circle kilometres between (longitude, latitude) pairs, or Euclidean distance."""
    if not spherical:
        return _euclidean(left, right)
    chord = _euclidean(_on_unit_sphere(left), _on_unit_sphere(right))
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1)))


def typical_distance(points: Floats, spherical: bool) -> float:
    """The median distance between distinct places, or 1 if there is only one."""
    places = np.unique(points, axis=0)
    places = places[:: -(-len(places) // MOST_PLACES)]
    apart = distances(places, places, spherical)
    return float(np.median(apart[apart > 0])) if apart.any() else 1.0


def typical_squared_distance(points: Floats) -> float:
    """The mean of ‖x − x′‖² over pairs of rows, or 1 if all are alike."""
    return float(2 * points.var(axis=0).sum()) or 1.0


def _euclidean(left: Floats, right: Floats) -> Floats:
    """For two or three coordinates. SciPy's takes longer to load than a small job's distances do."""
    return np.asarray(np.sqrt(sum(np.subtract.outer(*pair) ** 2 for pair in zip(left.T, right.T, strict=True))))


def _on_unit_sphere(degrees: Floats) -> Floats:
    longitude, latitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
