"""What the disclosure rules know of a job. Its R rows are those of every level in turn, the D domains first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import permutations

import numpy as np

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.cached import cached_property
from smallarea.core.domains import FINEST, Grouping
from smallarea.indicators.definitions import POVERTY

SAME = 1e-8
"""Of a series' largest figure: a gap that is only rounding, or what benchmarking leaves."""


class Kind(Enum):
    """Of a figure, by what it tells of the answers behind it."""

    SHARE = auto()  # a count of answers
    AMOUNT = auto()  # a sum of them
    DEPTH = auto()  # a sum over the poor alone
    INEQUALITY = auto()  # a ratio of sums, which does not add up
    PERCENTILE = auto()  # one of them

    @classmethod
    def of(cls, indicator: str | None, binary: bool) -> "Kind":
        if indicator is None:
            return cls.SHARE if binary else cls.AMOUNT
        named = dict(zip(POVERTY, (cls.SHARE, cls.DEPTH, cls.DEPTH), strict=True)) | {"mean": cls.AMOUNT}
        return (named | dict.fromkeys(("gini", "quintile_share"), cls.INEQUALITY)).get(indicator, cls.PERCENTILE)

    @property
    def additive(self) -> bool:
        return self in (Kind.SHARE, Kind.AMOUNT, Kind.DEPTH)


@dataclass(frozen=True)
class SeriesFigures:
    """Arrays are (R,)."""

    kind: Kind
    lowest: float
    highest: float
    estimate: Floats
    direct: Floats
    imprecise: Mask  # suppressed in any case
    identifying: Mask  # by its population, or by quoting a respondent

    @property
    def rounding(self) -> float:
        return SAME * float(np.nanmax(np.abs([self.estimate, self.direct]), initial=0))


@dataclass(frozen=True)
class Respondents:
    """What only the microdata tell. Arrays are (R,)."""

    weight: Floats  # their sum, in multiples of the least weight; NaN if it is not known
    nonzero: Floats  # how many have an amount other than 0
    poor: Floats
    shortfall: Floats  # what others would have to add for the largest amounts not to dominate
    cover: Floats  # what the row adds when it is pooled, but for what one of several respondents knows


@dataclass(frozen=True)
class Sheet:
    levels: Mapping[str, Grouping]
    size: Floats
    units: Floats  # that could be sampled; NaN if it is not known
    sample_size: Floats  # infinite for a supplied estimate that does not say
    series: Sequence[SeriesFigures]
    respondents: Respondents
    invertible: bool  # whether every estimate can be undone to its sample's figure

    @cached_property
    def level(self) -> Floats:
        return np.repeat(list(self.levels), [len(grouping) for grouping in self.levels.values()])

    @cached_property
    def domain(self) -> Mask:
        return np.asarray(self.level == FINEST)

    @cached_property
    def sampled(self) -> Mask:
        return np.asarray(self.sample_size > 0)

    @cached_property
    def equal(self) -> Mask:
        """Whether a row's estimate is its direct estimate: by the method, a full count or a benchmark."""
        same = [np.abs(own.estimate - own.direct) <= own.rounding for own in self.series if own.kind.additive]
        return np.asarray(np.any([np.zeros(len(self.size), bool), *same], axis=0))

    @cached_property
    def members(self) -> dict[str, Ints]:
        """By level, the row that holds each domain."""
        starts = np.cumsum([0, *map(len, self.levels.values())])
        return {level: start + rows.member for start, (level, rows) in zip(starts, self.levels.items(), strict=False)}

    @cached_property
    def share_of_larger(self) -> Floats:
        """Each row's shares of the respondents of the larger rows that it overlaps, added up."""
        n, shares = np.nan_to_num(self.sample_size, posinf=0), np.zeros(len(self.size))
        for own, other in permutations(self.members.values(), 2):
            shares += np.bincount(own, n[self.domain] / np.where(n[other] > n[own], n[other], np.inf), len(n))
        return shares
