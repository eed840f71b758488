"""The areas' effects, and their block M = Eᵀ diag(mass) E + diag(precision) of the normal equations.

E takes the effects to the m areas. Each area has one of its own, so E = I and M is diagonal. Any number of nested
levels can come before those, the widest first: E = [Z₁, Z₂, …, I]. They are eliminated from the last. If L Lᵀ is the
inverse for those after Z, and B = Lᵀ Eᵀ diag(mass) Z, then

    L ← [[W, 0], [−L B W, L]],      W Wᵀ = (Zᵀ diag(mass) Z + its precision − Bᵀ B)⁻¹,   which is K × K for each group

Where a place's periods share their sample, diag(mass) has a block for each place. Every level then holds whole places.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints, summing_matrix
from smallarea.core.blocks import Blocks
from smallarea.core.cached import cached_property


def scale_rows(factor: Floats, values: Floats) -> Floats:
    return np.asarray((factor * values.T).T)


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
        starts = np.arange(len(self.group) + 1) * self.loadings.shape[1]
        where = (self.loadings.ravel(), self.slots[self.group].ravel(), starts)
        return sparse.csr_array(where, (len(self.group), self.slots.size))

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
        return np.asarray(self._shared @ effects[: -self.size] + effects[-self.size :]) if self.levels else effects

    def from_areas(self, sums: Floats) -> Floats:
        """Eᵀ sums"""
        return np.concatenate([self._shared.T @ sums, sums]) if self.levels else sums

    def inverse(self, mass: Floats | Blocks, precision: Floats) -> "Inverse":
        if self.levels or isinstance(mass, Blocks):
            return NestedInverse(self, mass, precision)
        return Inverse(mass, precision)

    @cached_property
    def _shared(self) -> Any:
        return sparse.hstack([level.matrix for level in self.levels], format="csr")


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
    def __init__(self, effects: Effects, mass: Floats | Blocks, precision: Floats) -> None:
        end = len(precision) - effects.size
        if isinstance(mass, Blocks):
            of_data, alone = mass.matrix, mass.plus(precision[end:]).inverse_root().matrix
        else:
            of_data, alone = sparse.diags_array(mass), sparse.diags_array((mass + precision[end:]) ** -0.5)
        # The areas' own effects go first, in closed form. They leave each area this much of its mass.
        kept = (own := alone @ alone.T) @ sparse.diags_array(precision[end:])
        left, root, reach = of_data @ kept, sparse.csr_array((0, 0)), sparse.csr_array((effects.size, 0))
        for level in reversed(effects.levels):
            slots, z, width = level.slots, level.matrix, level.slots.shape[1]
            below = reach.T @ (weighted := left @ z)  # B
            where = (np.repeat(slots, width, axis=1).ravel(), np.tile(slots, width).ravel())
            blocks = sparse.csr_array(z.T @ weighted - below.T @ below)[where].reshape(-1, width, width)
            blocks += precision[(end := end - slots.size) + slots][:, None] * np.eye(width)
            roots = np.linalg.inv(np.linalg.cholesky(blocks)).transpose(0, 2, 1)
            w = sparse.csr_array((roots.ravel(), where), (slots.size, slots.size))
            root = sparse.block_array([[w, None], [-root @ below @ w, root]], format="csr")
            reach = sparse.hstack([(z - reach @ below) @ w, reach], format="csr")
        self._root = sparse.block_array([[root, None], [-own @ (of_data @ reach), alone]], format="csr")
        self._of_areas = sparse.hstack([kept @ reach, alone], format="csr")  # E L
        self.diagonal, self.of_areas = (table.power(2).sum(axis=1) for table in (self._root, self._of_areas))
        self.log_determinant = float(2 * np.log(self._root.diagonal()).sum())

    def times(self, right: Floats) -> Floats:
        return self.colour(self._root.T @ right)

    def colour(self, noise: Floats) -> Floats:
        return np.asarray(self._root @ noise)

    def as_square(self, cross: Floats) -> tuple[Floats, Floats]:
        return self._of_areas.T @ cross, np.ones(len(self.diagonal))
