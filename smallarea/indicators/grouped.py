"""Populations known by their share and their total in each cell of a grid."""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import TINY, Floats, Ints
from smallarea.core.cached import cached_property
from smallarea.core.distributions import Grid


@dataclass(frozen=True)
class Grouped:
    """Leading axes are any; the last is the grid's, or has length 1."""

    grid: Grid
    share: Floats  # (…, G) adds up to 1
    amount: Floats  # (…, G) adds up to the mean
    units: Floats  # (…, 1) how many there are: households, if they have sizes
    self_pairs: Floats  # (…, 1) what predicted units add to the mean of |y − y′| by being paired with themselves

    @cached_property
    def reached(self) -> Floats:
        return np.cumsum(self.share, axis=-1)

    @cached_property
    def accrued(self) -> Floats:
        return np.cumsum(self.amount, axis=-1)

    @property
    def mean(self) -> Floats:
        return self.accrued[..., -1:]

    def quantile(self, p: Floats) -> Floats:
        cell, passed = self._locate(p)
        return np.asarray(self.grid.low[cell] + passed * (self.grid.high - self.grid.low)[cell])

    def lowest(self, p: Floats) -> Floats:
        """The amount that the lowest share p holds, with all of any heap that it ends in."""
        cell, passed = self._locate(p)
        passed = np.where((self.grid.high == self.grid.low)[cell], 1, passed)
        return np.asarray(_at(self.accrued, cell) - (1 - passed) * _at(self.amount, cell))

    def _locate(self, p: Floats) -> tuple[Ints, Floats]:
        """The cell in which the running share reaches p, and how far into it."""
        cell = np.minimum(np.sum(self.reached < p, axis=-1, keepdims=True), len(self.grid.value) - 1)
        return cell, np.clip(1 - (_at(self.reached, cell) - p) / np.maximum(_at(self.share, cell), TINY), 0, 1)


def _at(table: Floats, cell: Ints) -> Floats:
    return np.take_along_axis(table, cell, axis=-1)
