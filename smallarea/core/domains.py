"""What figures are given for: D domains, and the levels that they add up to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from smallarea.core.arrays import Floats, Ints, summing_matrix

FINEST, WHOLE = "area", "total"
"""The two levels that every job has. The second is also the name of its one row."""


@dataclass(frozen=True)
class Grouping:
    """The rows of one level."""

    names: Sequence[str]
    member: Ints  # (D,) each domain's row

    def __len__(self) -> int:
        return len(self.names)

    def total(self, values: Floats) -> Floats:
        """From (D,) to the level's rows."""
        return np.bincount(self.member, values, len(self))


@dataclass(frozen=True)
class Households:
    """Where rows have sizes, so that a size counts persons."""

    number: Floats
    squared_size: Floats  # Σ size²


@dataclass(frozen=True)
class Domains:
    size: Floats  # (D,) population units, the sampled ones included
    levels: Mapping[str, Grouping]  # from FINEST to WHOLE

    @classmethod
    def of_areas(cls, names: Sequence[str], size: Floats, groups: Mapping[str, Grouping]) -> Self:
        whole = Grouping([WHOLE], np.zeros(len(names), int))
        return cls(size, {FINEST: Grouping(names, np.arange(len(names))), **groups, WHOLE: whole})

    def averaging(self, grouping: Grouping) -> Any:
        """The sparse (rows, D) matrix that takes the domains' means to the population-weighted means of a level."""
        return summing_matrix(grouping.member, len(grouping), self.size / grouping.total(self.size)[grouping.member])
