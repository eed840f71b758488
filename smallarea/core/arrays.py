"""Names for arrays, and sums by group."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Arrays: TypeAlias = dict[str, NDArray[Any]]

TINY = 1e-300
"""A floor under a divisor that may be exactly 0. It changes no other."""


def summing_matrix(group: Ints, groups: int, weight: Floats | None = None) -> Any:
    """The sparse (groups, rows) matrix that adds up weighted rows by group."""
    rows = len(group)
    values = np.ones(rows) if weight is None else weight
    return sparse.csc_array((values, group, np.arange(rows + 1)), shape=(groups, rows))


def group_sums(group: Ints, values: ArrayLike, groups: int = 0) -> Floats:
    """At least `groups` of them. NumPy declares its weighted `bincount` to give integers."""
    return np.asarray(np.bincount(group, values, groups))


def row_quantiles(table: Floats, shares: ArrayLike) -> Floats:
    """(shares, rows), as np.quantile gives them. Its partition is several times slower than a vectorised sort."""
    ordered, place = np.sort(table, axis=1), np.asarray(shares) * (table.shape[1] - 1)
    below, above = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return np.asarray(below + (above - below) * (place % 1)).T


def pairs(outer: Ints, inner: Ints) -> tuple[Ints, Ints, Ints]:
    """The pairs of codes that occur, and each row's position among them."""
    width = int(inner.max()) + 1
    keys, position = np.unique(outer.astype(np.int64) * width + inner, return_inverse=True)
    return keys // width, keys % width, position
