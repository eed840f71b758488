"""The areas' effects, and their block M = Eᵀ diag(mass) E + diag(precision) of the normal equations.

E takes the effects to the m areas. Each area has one of its own, so E = I and M is diagonal. Where areas are the
periods of places, each place's K terms come first: E = [Z, I], and M⁻¹ = L Lᵀ with

    L = [[W, 0], [−diag(v · mass) Z W, diag(√v)]],   v = 1 / (mass + own precision)
    W Wᵀ = (Zᵀ diag(mass (1 − v · mass)) Z + the terms' precision)⁻¹,   which is K × K for each place
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints, summing_matrix


def scale_rows(factor: Floats, values: Floats) -> Floats:
    return np.asarray((factor * values.T).T)


@dataclass(frozen=True)
class Terms:
    """What a place's areas share. They are in order of term, and then of place."""

    loadings: Floats  # (T, K) of each period on the terms
    period: Ints  # (m,)
    place: Ints  # (m,)

    @cached_property
    def slots(self) -> Ints:
        """(places, K) positions among the terms."""
        places = int(self.place.max()) + 1
        return np.arange(places * self.loadings.shape[1]).reshape(-1, places).T

    @cached_property
    def matrix(self) -> Any:
        """Z"""
        rows = np.repeat(np.arange(len(self.place)), self.loadings.shape[1])
        where = (rows, self.slots[self.place].ravel())
        return sparse.csr_array((self.loadings[self.period].ravel(), where), (len(self.place), self.slots.size))


@dataclass(frozen=True)
class Effects:
    """Of `size` areas. `member` maps the units to them."""

    member: Ints
    size: int
    terms: Terms | None = None

    @cached_property
    def add_up(self) -> Any:
        return summing_matrix(self.member, self.size)

    @property
    def count(self) -> int:
        return self.size + (self.terms.slots.size if self.terms else 0)

    def to_areas(self, effects: Floats) -> Floats:
        """E effects"""
        return np.asarray(self.terms.matrix @ effects[: -self.size] + effects[-self.size :]) if self.terms else effects

    def from_areas(self, sums: Floats) -> Floats:
        """Eᵀ sums"""
        return np.concatenate([self.terms.matrix.T @ sums, sums]) if self.terms else sums

    def inverse(self, mass: Floats, precision: Floats) -> "Inverse":
        return NestedInverse(self, self.terms, mass, precision) if self.terms else Inverse(mass, precision)


class Inverse:
    """M⁻¹, where M is diagonal."""

    def __init__(self, mass: Floats, precision: Floats) -> None:
        self.diagonal = self.of_areas = 1 / (mass + precision)  # of M⁻¹, and of E M⁻¹ Eᵀ
        self.log_determinant = float(np.log(self.diagonal).sum())

    def times(self, right: Floats) -> Floats:
        return scale_rows(self.diagonal, right)

    def colour(self, noise: Floats) -> Floats:
        """L noise"""
        return scale_rows(np.sqrt(self.diagonal), noise)

    def as_square(self, cross: Floats) -> tuple[Floats, Floats]:
        """A table and weights, such that tableᵀ diag(weights) table = crossᵀ E M⁻¹ Eᵀ cross."""
        return cross, self.diagonal


class NestedInverse(Inverse):
    def __init__(self, effects: Effects, terms: Terms, mass: Floats, precision: Floats) -> None:
        slots, width, own_precision = terms.slots, terms.slots.shape[1], precision[-effects.size :]
        own = 1 / (mass + own_precision)
        left = np.zeros((len(slots), len(terms.loadings)))
        left[terms.place, terms.period] = mass * own * own_precision
        blocks = (left[:, None, :] * terms.loadings.T) @ terms.loadings + precision[slots][:, None] * np.eye(width)
        roots = np.linalg.inv(np.linalg.cholesky(blocks)).transpose(0, 2, 1)
        where = (np.repeat(slots, width, axis=1).ravel(), np.tile(slots, width).ravel())
        root = sparse.csr_array((roots.ravel(), where), (slots.size, slots.size))  # W
        reach, alone = terms.matrix @ root, sparse.diags_array(np.sqrt(own))
        self._root = sparse.block_array([[root, None], [sparse.diags_array(-own * mass) @ reach, alone]], format="csr")
        self._of_areas = sparse.hstack([sparse.diags_array(own * own_precision) @ reach, alone], format="csr")  # E L
        self.diagonal, self.of_areas = (table.power(2).sum(axis=1) for table in (self._root, self._of_areas))
        self.log_determinant = float(2 * np.log(self._root.diagonal()).sum())

    def times(self, right: Floats) -> Floats:
        return self.colour(self._root.T @ right)

    def colour(self, noise: Floats) -> Floats:
        return np.asarray(self._root @ noise)

    def as_square(self, cross: Floats) -> tuple[Floats, Floats]:
        return self._of_areas.T @ cross, np.ones(len(self.diagonal))
