"""What figures are given for: D domains, and the levels that they add up to."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from smallarea.core.arrays import Floats, Ints, Mask, group_sums, summing_matrix
from smallarea.core.cached import cached_property

FINEST, WHOLE = "area", "total"
"""The two levels that every job has. The second is also the name of its rows."""
PERIOD = "period"
OUTCOME, ADJUSTMENT = "outcome", "adjustment"
"""The keys of a job with several outcomes, and of one that standardises."""


def margin(level: str) -> str:
    """The same level, with its subgroups added up."""
    return f"{level} (all subgroups)"


def crude(level: str) -> str:
    """The same level, added up over the subgroups that are standardised by."""
    return f"{level} (crude)"


SUMS = (margin, crude)


@dataclass(frozen=True)
class Grouping:
    """The rows of one level."""

    names: Sequence[str]
    member: Ints  # (D,) each domain's row
    keys: Mapping[str, Sequence[str | None]] = field(default_factory=dict)  # further columns; None is all subgroups

    def __len__(self) -> int:
        return len(self.names)

    @property
    def labels(self) -> Sequence[str]:
        """For messages: each row's name, with its period and subgroup."""
        rows = zip(self.names, *self.keys.values(), strict=True)
        return [", ".join(part for part in row if part is not None) for row in rows] if self.keys else self.names

    @property
    def first(self) -> Ints:
        """Each row's first domain."""
        return np.unique(self.member, return_index=True)[1]

    def total(self, values: Floats | Mask) -> Floats:
        """From (D,) to the level's rows."""
        return group_sums(self.member, values, len(self))

    def holds(self, finer: "Grouping") -> bool:
        """Whether each of those rows lies within one of these."""
        return bool((self.member[finer.first][finer.member] == self.member).all())


@dataclass(frozen=True)
class Households:
    """Where rows have sizes, so that a size counts persons."""

    number: Floats
    squared_size: Floats  # Σ size²


@dataclass(frozen=True)
class Coded:
    """A column that takes few values."""

    names: Sequence[str]
    code: Ints  # each row's position among them


@dataclass(frozen=True)
class Periods:
    """Where a place has an area for each period. Areas are in order of place, and then of period.

    Where each subgroup is an area of the model, it is a place too.
    """

    names: Sequence[str]  # (T,) in order
    time: Floats  # (T,) rising, in any unit
    period: Ints  # (m,) each area's
    place: Ints  # (m,) each area's, from 0
    years: Mask | None = None  # (T, years) those that each pools, if the periods overlap

    def distance(self) -> Floats:
        """(T, T) in time; between periods that pool years, the mean over pairs of them."""
        if self.years is None:
            return np.asarray(np.abs(np.subtract.outer(self.time, self.time)))
        share, year = self.years / self.years.sum(axis=1, keepdims=True), np.arange(self.years.shape[1])
        return np.asarray(share @ np.abs(np.subtract.outer(year, year)) @ share.T)

    def overlap(self) -> Floats:
        """(T, T) the correlation of two periods' means of independent years."""
        years = np.eye(len(self.time)) if self.years is None else self.years
        scaled = years / np.sqrt(years.sum(axis=1, keepdims=True))
        return np.asarray(scaled @ scaled.T)


@dataclass(frozen=True)
class Standard:
    """The subgroups that figures are standardised by."""

    key: str
    code: Ints  # (D,) each domain's
    shares: Floats | None  # by code; None for the whole population's


@dataclass(frozen=True)
class Domains:
    size: Floats  # (D,) population units, the sampled ones included
    levels: Mapping[str, Grouping]  # from FINEST to WHOLE, and then any of their SUMS
    standard: Standard | None = None

    @classmethod
    def of_areas(cls, names: Sequence[str], size: Floats, groups: Mapping[str, Grouping]) -> Self:
        whole = Grouping([WHOLE], np.zeros(len(names), int))
        return cls(size, {FINEST: Grouping(names, np.arange(len(names))), **groups, WHOLE: whole})

    @classmethod
    def crossed(
        cls,
        place: Coded,
        size: Floats,
        groups: Mapping[str, Grouping],
        period: Coded | None = None,
        by: Mapping[str, Coded] | None = None,
    ) -> Self:
        """Each code is (D,), and domains are in order of place, period and subgroup. `groups` are of the places."""
        coarse = {name: Coded(group.names, group.member[place.code]) for name, group in groups.items()}
        named = {FINEST: place, **coarse, WHOLE: Coded([WHOLE], np.zeros(len(size), int))}
        timed, by = {PERIOD: period} if period else {}, by or {}
        levels = {level: _rows(first, {**timed, **by}) for level, first in named.items()}
        for level, first in named.items() if by else ():
            rows = _rows(first, timed)
            levels[margin(level)] = replace(rows, keys={**rows.keys, **{name: [None] * len(rows) for name in by}})
        return cls(size, levels)

    @property
    def published(self) -> dict[str, list[str]]:
        """The levels that a user asks for, each with the groupings whose rows it holds."""
        sums = {added(level) for level in self.levels for added in SUMS}
        return {
            level: [name for name in (crude(level) if self.standard else level, margin(level)) if name in self.levels]
            for level in self.levels
            if level not in sums
        }

    @property
    def printed(self) -> list[str]:
        """The groupings whose rows a result has."""
        return [name for names in self.published.values() for name in names]

    def beside(self, level: str, other: str) -> str:
        """The grouping of the published level `other` whose rows have the same keys as those of `level`."""
        return next((added(other) for added in SUMS if level in map(added, self.levels)), other)

    def standardised(self, standard: Standard) -> Self:
        """With other subgroups too, each level gains rows that are divided by those alone."""
        added = {}
        for level in self.published:
            rows = self.levels[level]
            keys = {name: own for name, own in rows.keys.items() if name != standard.key}
            if keys.keys() - {PERIOD}:
                row = _numbered(zip(rows.names, *keys.values(), strict=True))
                first = np.unique(row, return_index=True)[1].tolist()
                kept = {name: [own[at] for at in first] for name, own in keys.items()}
                added[crude(level)] = Grouping([rows.names[at] for at in first], row[rows.member], kept)
        return replace(self, levels={**self.levels, **added}, standard=standard)

    def code(self, level: str) -> Ints:
        """(D,) from 0: each domain's group at this level, whatever its period and subgroup."""
        return _numbered(self.levels[level].names)[self.levels[level].member]

    @cached_property
    def place(self) -> Ints:
        return self.code(FINEST)

    @cached_property
    def series(self) -> Ints:
        """(D,) a code for each domain's area and subgroup, whatever its period."""
        rows = self.levels[FINEST]
        return _numbered(zip(rows.names, *(own for key, own in rows.keys.items() if key != PERIOD), strict=True))

    @cached_property
    def key(self) -> Ints:
        """(D,) a code for each domain's period and subgroup, whatever its area."""
        rows = self.levels[FINEST]
        return _numbered(zip([None] * len(rows), *rows.keys.values(), strict=True))

    @cached_property
    def groups(self) -> dict[str, Ints]:
        """The codes of each level that lies strictly between the areas and the whole, the finest first."""
        found = {level: self.code(level) for level in self.published if level not in (FINEST, WHOLE)}
        finest_first = sorted(found, key=lambda level: -found[level].max())
        return {level: found[level] for level in finest_first if 0 < found[level].max() < self.place.max()}

    def merged(self, levels: Mapping[str, str]) -> "Domains":
        """With the rows of the level `levels[FINEST]` as the domains. `levels` maps each new level to one of these."""
        rows = self.levels[levels[FINEST]]
        first = rows.first
        kept = {new: replace(self.levels[old], member=self.levels[old].member[first]) for new, old in levels.items()}
        return Domains(rows.total(self.size), kept)

    def averaging(self, grouping: Grouping) -> Any:
        """The sparse (rows, D) matrix that takes the domains' means to the population-weighted means of a level."""
        return summing_matrix(grouping.member, len(grouping), self.size / grouping.total(self.size)[grouping.member])


def _numbered(labels: Iterable[Hashable]) -> Ints:
    """In order of first appearance."""
    codes: dict[Hashable, int] = {}
    return np.array([codes.setdefault(label, len(codes)) for label in labels])


def _rows(first: Coded, others: Mapping[str, Coded]) -> Grouping:
    """The combinations that occur, in order."""
    columns = [first, *others.values()]
    shape = [len(column.names) for column in columns]
    present, member = np.unique(np.ravel_multi_index([column.code for column in columns], shape), return_inverse=True)
    names, *keys = (
        [column.names[at] for at in codes.tolist()]
        for column, codes in zip(columns, np.unravel_index(present, shape), strict=True)
    )
    return Grouping(names, member, dict(zip(others, keys, strict=True)))
