"""A term is independent normal coefficients with one scale, times columns whose variances add up to about 1."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.study import Units
from smallarea.numerics.effects import Level

CONSTANT = 1e-6
"""A term with a smaller standard deviation is constant but for rounding, which must not be scaled up."""
LEAST_SIZE = 1e-3
"""One that varies less than this is not scaled all the way up to 1, so that one that is nearly constant stays small."""
LINEAR_SHARE = 1 / 2
"""Of other area terms' prior scale. Straight lines run on for an unusual area, where a kernel falls back."""


class Pool(Enum):
    """Terms whose scales share the unknown mean of their exponential prior. Those that the data lack shrink together.

    Each has the prior's median and the largest scale, in logits. Covariates together commonly move a unit by 2, a
    further shape by half that, and areas differ by less again. `synthetic` is a slope on a logit, so 1 doubles it.
    Groups are what a survey is made to measure, so their prior is wide. Areas change far less over a few periods
    than they differ.

    Separated data would drive a scale without end: at the largest, units are all but certain and areas span 0 to 1.
    """

    LINEAR = 2.0, 20.0
    UNIT = 1.0, 20.0
    SYNTHETIC = 1.0, 4.0
    AREA = 0.75, 4.0
    GROUP = 2.0, 4.0
    CHANGE = 0.2, 4.0


@dataclass(frozen=True)
class Term:
    name: str
    pool: Pool

    @property
    def width(self) -> int:
        raise NotImplementedError


@dataclass(frozen=True)
class UnitTerm(Term):
    """Of a unit's own covariates. Its raw columns are centred on the sample, turned by `transform`, and scaled."""

    fill: Callable[[Floats, Units, Floats], object]  # writes the raw columns, (width, rows), given the rows' ranks
    transform: Floats  # (width, width)
    covariate: Ints | None = None  # each column's, numbers before categories; None if it mixes them
    # Does as `add_to` does, in single precision, if there is a quicker way than to write the columns.
    weigh: Callable[[Floats, Floats, Units, Floats], None] | None = None

    def add_to(self, total: Floats, slopes: Floats, units: Units, ranks: Floats) -> None:
        """Add slopes · the raw columns, (rows,)."""
        if self.weigh and ranks.dtype == np.float32:
            self.weigh(total, slopes, units, ranks)
        else:
            self.fill(columns := np.empty((self.width, len(units)), ranks.dtype), units, ranks)
            total += slopes.astype(ranks.dtype) @ columns

    @property
    def width(self) -> int:
        return len(self.transform)


@dataclass(frozen=True)
class AreaTerm(Term):
    columns: Floats  # (m, width) centred

    @classmethod
    def of(cls, name: str, columns: Floats, pool: Pool = Pool.AREA) -> list["AreaTerm"]:
        """None if the columns are constant. It takes them over, since with many areas a copy is costly."""
        centred = np.subtract(columns, columns.mean(axis=0), out=columns)
        return [cls(name, pool, centred)] if np.linalg.norm(centred) > CONSTANT * len(centred) ** 0.5 else []

    @property
    def width(self) -> int:
        return int(self.columns.shape[1])


@dataclass(frozen=True)
class GroupTerm(Term):
    """An effect for each group of areas, or several with loadings."""

    level: Level

    @property
    def width(self) -> int:
        return self.level.slots.size


def normalised(columns: Floats, out: Floats | None = None) -> Floats:
    """With variances that add up to 1. They are summed without a copy, which for many areas would take longer."""
    variance = np.einsum("ij,ij->", columns, columns) / len(columns) - np.sum(columns.mean(axis=0) ** 2)
    return np.divide(columns, np.sqrt(max(variance, LEAST_SIZE**2)), out=out)
