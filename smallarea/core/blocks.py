"""A symmetric matrix whose entries link only the members of one group, such as the periods of a place."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.cached import cached_property


@dataclass(frozen=True)
class Blocks:
    group: Ints  # (m,) each member's, from 0
    slot: Ints  # (m,) its place in the group
    values: Floats  # (groups, T, T), with the identity's entries where a group lacks a slot

    @classmethod
    def of(cls, group: Ints, slot: Ints, values: Floats, present: Mask | bool = True) -> Self:
        """From one (T, T) table for all groups, or one for each. Members not `present` are linked to none."""
        has = np.zeros((int(group.max()) + 1, values.shape[-1]), bool)
        has[group, slot] = present
        return cls(group, slot, np.where(has[:, :, None] & has[:, None, :], values, np.eye(has.shape[1])))

    @cached_property
    def matrix(self) -> Any:
        """Sparse, (m, m)."""
        member = np.full(self.values.shape[:2], -1)
        member[self.group, self.slot] = np.arange(len(self.group))
        columns, entries = member[self.group], self.values[self.group, self.slot]
        rows, slots = np.nonzero((columns >= 0) & (entries != 0))
        return sparse.csr_array((entries[rows, slots], (rows, columns[rows, slots])), (len(self.group),) * 2)

    def diagonal(self) -> Floats:
        return np.asarray(self.values[self.group, self.slot, self.slot])

    def scaled(self, factor: Floats) -> Self:
        """diag(factor) · this · diag(factor)"""
        padded = np.ones(self.values.shape[:2])
        padded[self.group, self.slot] = factor
        return replace(self, values=padded[:, :, None] * self.values * padded[:, None, :])

    def plus(self, diagonal: Floats) -> Self:
        values = self.values.copy()
        values[self.group, self.slot, self.slot] += diagonal
        return replace(self, values=values)

    def root(self) -> Self:
        """Lower triangular, with root · rootᵀ = this."""
        return replace(self, values=np.linalg.cholesky(self.values))

    def inverse_root(self) -> Self:
        """Upper triangular, with root · rootᵀ = this⁻¹."""
        return replace(self, values=np.linalg.inv(self.root().values).transpose(0, 2, 1))
