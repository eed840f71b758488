"""The areas' effects, and their block M = Eᵀ A E + diag(precision) of the normal equations.

E takes the effects to the m areas, whose information A is diagonal; or, where a place's periods share their sample, has
a block for each place. Each area has an effect of its own. Any number of nested levels can come before those, the
widest first: E = [Z₁, Z₂, …, I]. The areas' own are eliminated first. With P their precision,

    D = (A + P)⁻¹,      kept = D P,      left = A · kept

Each of the finest groups then has the information J = Zᵀ left Z about its own effects and the wider ones. Its own are
eliminated, and what remains is added up in the next level's groups. If L Lᵀ is the inverse for those,

    W Wᵀ = (J of its own + their precision)⁻¹,      B = Wᵀ (J between the two),      L ← [[L, 0], [−W B L, W]]
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints, summing_matrix
from smallarea.core.blocks import Blocks
from smallarea.core.cached import cached_property


def product(matrix: Any, values: Floats) -> Floats:
    """In the values' precision. `matrix` is sparse, or is given by its diagonal."""
    matrix = matrix.astype(np.result_type(values, np.float32), copy=False)
    return np.asarray((matrix * values.T).T if matrix.ndim == 1 else matrix @ values)


@dataclass(frozen=True)
class Level:
    """K effects for each group of areas. They are in order of effect, and then of group."""

    group: Ints  # (m,) from 0
    loadings: Floats  # (m, K)

    @classmethod
    def of_groups(cls, group: Ints) -> "Level":
        return cls(group, np.ones((len(group), 1)))

    @cached_property
    def slots(self) -> Ints:
        """(groups, K) positions among the effects."""
        groups = int(self.group.max()) + 1
        return np.arange(groups * self.loadings.shape[1]).reshape(-1, groups).T

    @cached_property
    def matrix(self) -> Any:
        """Z"""
        return _even_rows(self.loadings, self.slots[self.group], self.slots.size)

    def lies_within(self, other: "Level") -> bool:
        return len(np.unique([self.group, other.group], axis=1).T) == len(np.unique(self.group))


@dataclass(frozen=True)
class Effects:
    """Of `size` areas. `member` maps the units to them."""

    member: Ints
    size: int
    levels: Sequence[Level] = ()

    @cached_property
    def add_up(self) -> Any:
        return summing_matrix(self.member, self.size)

    @property
    def count(self) -> int:
        return self.size + sum(level.slots.size for level in self.levels)

    def to_areas(self, effects: Floats) -> Floats:
        """E effects"""
        return np.asarray(self.shared @ effects[: -self.size] + effects[-self.size :]) if self.levels else effects

    def from_areas(self, sums: Floats) -> Floats:
        """Eᵀ sums"""
        return np.concatenate([self.shared.T @ sums, sums]) if self.levels else sums

    @cached_property
    def shared(self) -> Any:
        """[Z₁, Z₂, …]"""
        return sparse.hstack([level.matrix for level in self.levels], format="csr")

    @cached_property
    def tree(self) -> "_Tree":
        return _Tree(self.levels)


class _Tree:
    """The levels, with those that have the same groups taken as one."""

    def __init__(self, levels: Sequence[Level]) -> None:
        runs = (list(run) for _, run in groupby(levels, lambda level: level.group.tobytes()))
        merged = [Level(run[0].group, np.hstack([level.loadings for level in run])) for run in runs]
        self._loadings, self._count = np.hstack([level.loadings for level in merged]), 0
        # Of each level: every group's parent, its own effects, and all the effects that reach it, its own last.
        self._steps: list[tuple[Ints, Ints, Ints]] = []
        wider, reaching = 0 * merged[0].group, np.empty((1, 0), int)
        for level in merged:
            parent, own = wider[np.unique(level.group, return_index=True)[1]], self._count + level.slots
            wider, reaching, self._count = level.group, np.hstack([reaching[parent], own]), self._count + own.size
            self._steps.append((parent, own, reaching))
        width = reaching.shape[1]
        self._by_group = _even_rows(self._loadings, wider[:, None] * width + np.arange(width), reaching.size).T

    def root(self, left: Any, precision: Floats) -> Any:
        """L, sparse."""
        width, factors = self._loadings.shape[1], []
        information = (self._by_group @ product(left, self._loadings)).reshape(-1, width, width)  # J
        for parent, own, _ in reversed(self._steps):
            width -= own.shape[1]
            of_own = information[:, width:, width:] + precision[own][:, None] * np.eye(own.shape[1])
            w = np.linalg.inv(np.linalg.cholesky(of_own)).mT
            b = w.mT @ information[:, width:, :width]
            factors.append((w, w @ b))
            rest, groups = information[:, :width, :width] - b.mT @ b, int(parent.max()) + 1
            information = (summing_matrix(parent, groups) @ rest.reshape(len(rest), -1)).reshape(groups, width, width)
        root, rows = np.empty((1, 0, 0)), []
        for (parent, own, reaching), (w, pull) in zip(self._steps, reversed(factors), strict=True):
            of_own = np.concatenate([-pull @ root[parent], w], axis=2)
            root = np.hstack([np.pad(root[parent], ((0, 0), (0, 0), (0, own.shape[1]))), of_own])
            values, columns = of_own.swapaxes(0, 1).reshape(own.size, -1), np.tile(reaching, (own.shape[1], 1))
            rows.append(_even_rows(values, columns, self._count))
        return sparse.vstack(rows, format="csr")


class Inverse:
    """M⁻¹. `mass`, `kept`, `taken` = 1 − kept, and `left` are (m, m), as `product` takes them."""

    def __init__(self, effects: Effects, mass: Floats | Blocks, precision: Floats) -> None:
        self.effects, self.precision, self._start = effects, precision, len(precision) - effects.size
        own = precision[self._start :]
        if isinstance(mass, Blocks):
            self.mass, self._own_root = mass.matrix, mass.plus(own).inverse_root().matrix
            self._own = self._own_root @ self._own_root.T  # D
            self.kept, self.taken = self._own @ sparse.diags_array(own), self._own @ self.mass
            self.left = self.mass @ self.kept
        else:
            self.mass, self._own = mass, 1 / (mass + own)
            self.kept, self.taken, self._own_root = self._own * own, self._own * mass, np.sqrt(self._own)
            self.left = mass * self.kept
        self.root = effects.tree.root(self.left, precision) if effects.levels else None  # L

    @property
    def log_determinant(self) -> float:
        roots = [self._own_root] if self.root is None else [self._own_root, self.root]
        return float(2 * sum(np.log(_diagonal(root)).sum() for root in roots))

    @cached_property
    def diagonal(self) -> Floats:
        if self.root is None:
            return _diagonal(self._own)
        return np.append(self.root.power(2).sum(axis=1), _diagonal(self._own) + self._from_levels(self.taken))

    @cached_property
    def of_areas(self) -> Floats:
        """The diagonal of E M⁻¹ Eᵀ."""
        return _diagonal(self._own) + (0 if self.root is None else self._from_levels(self.kept))

    def times(self, right: Floats) -> Floats:
        own = product(self._own, right[self._start :])
        if self.root is None:
            return own
        rest = right[: self._start] - self.effects.shared.T @ product(self.mass, own)
        return self._given_levels(self.root @ (self.root.T @ rest), own)

    def colour(self, noise: Floats) -> Floats:
        """Draws from N(0, M⁻¹), from standard normal columns."""
        own = product(self._own_root, noise[self._start :])
        return own if self.root is None else self._given_levels(self.root @ noise[: self._start], own)

    def _given_levels(self, of_levels: Floats, own: Floats) -> Floats:
        return np.concatenate([of_levels, own - product(self.taken, self.effects.shared @ of_levels)])

    def _from_levels(self, share: Any) -> Floats:
        """(m,) the variance of `share` · Z · the levels' effects."""
        if share.ndim == 1:
            return np.asarray(share**2 * self._reach.power(2).sum(axis=1))
        return np.asarray((share @ self._reach).power(2).sum(axis=1))

    @cached_property
    def _reach(self) -> Any:
        return self.effects.shared @ self.root


def _diagonal(matrix: Any) -> Floats:
    return np.asarray(matrix if matrix.ndim == 1 else matrix.diagonal())


def _even_rows(values: Floats, columns: Ints, width: int) -> Any:
    """The sparse matrix with these values in these columns of each row."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))
