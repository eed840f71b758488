"""What an estimator is given: n sampled units, m areas, and a population read in chunks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]

UNSEEN = -1
"""The code of a category that the sample lacks."""


class EstimationError(Exception):
    """The data cannot give what was asked for; the message tells the user why."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Units:
    area: Ints  # (rows,) positions among the m areas
    numeric: Floats  # (rows, d)
    categories: Ints  # (rows, c) codes from 0, or UNSEEN
    count: Floats  # (rows,) how many units each row stands for

    def __len__(self) -> int:
        return len(self.area)

    def take(self, rows: Ints | slice) -> Self:
        """Tables come back with each column contiguous, which is how they are read."""
        if isinstance(rows, slice):
            return type(self)(*(values[rows] for values in vars(self).values()))
        return type(self)(*(values.T.take(rows, axis=-1).T for values in vars(self).values()))

    def blocks(self, rows: int) -> Iterator[Self]:
        return (self.take(slice(start, start + rows)) for start in range(0, len(self), rows))


@dataclass(frozen=True)
class Sample(Units):
    y: Floats
    weight: Floats
    cluster: Ints  # (n,) positions in SurveyDesign.cluster_stratum


@dataclass(frozen=True)
class SurveyDesign:
    """Each cluster's stratum, including clusters whose rows were left out.

    Without clusters every unit is its own, and without strata all share stratum 0.
    """

    cluster_stratum: Ints
    clustered: bool = False

    @property
    def stratified(self) -> bool:
        return bool(self.cluster_stratum.max() > 0)


@dataclass(frozen=True)
class Areas:
    names: Sequence[str]
    size: Floats  # (m,) population units, the sampled ones included
    coordinates: Floats | None = None  # (m, 2) longitude and latitude, or easting and northing
    spherical: bool = False

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Grouping:
    """A level above the areas."""

    names: Sequence[str]
    member: Ints  # (m,) each area's group


@dataclass(frozen=True)
class Population:
    """Each chunk is loaded when called, so only a few are in memory at once."""

    chunks: Sequence[Callable[[], Units]]
    rows: int
    area_means: bool = False  # one row for each area, which only a linear model can use

    @property
    def dtype(self) -> Any:
        """Single precision halves the time of a pass, which is worth its 1e-7 only for a census."""
        return np.float32 if self.rows >= 250_000 else np.float64


@dataclass(frozen=True)
class Study:
    sample: Sample
    design: SurveyDesign
    population: Population
    areas: Areas
    binary: bool
    numeric_names: Sequence[str] = ()
    category_names: Sequence[str] = ()
    groups: dict[str, Grouping] = field(default_factory=dict)

    @cached_property
    def sample_size(self) -> Floats:
        return self.total(np.ones(len(self.sample)))

    @cached_property
    def observed_total(self) -> Floats:
        return self.total(self.sample.y)

    @cached_property
    def unsampled(self) -> Floats:
        """Each area's number of units outside the sample."""
        rest: Floats = self.areas.size - self.sample_size
        return np.where(rest > 1e-9 * self.areas.size, rest, 0.0)

    @cached_property
    def fit_weight(self) -> Floats:
        """Survey weights with mean 1, so that their scale does not matter."""
        scaled: Floats = self.sample.weight / self.sample.weight.mean()
        return scaled

    def total(self, values: Floats) -> Floats:
        """Sum a value of each sampled unit by area."""
        return np.bincount(self.sample.area, values, len(self.areas))


def canonical_order(sample: Sample) -> Sample:
    """Sort the rows by their values, so that the order of a file changes no result."""
    frequencies = [np.bincount(codes)[codes] for codes in sample.categories.T]
    keys = [sample.cluster, sample.weight, sample.y, sample.area, *sample.categories.T, *frequencies, *sample.numeric.T]
    # The two keys that count most usually settle the order, so only their ties are sorted on all.
    order = np.lexsort(keys[-2:])
    same = (np.diff(keys[-1][order]) == 0) & (np.diff(keys[-2][order]) == 0)
    tied = np.append(same, False) | np.append(False, same)
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in keys])]
    return sample.take(order)
