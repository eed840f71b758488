"""Which further rows to withhold, so that no figure at risk follows from those that are published.

Each row above the domains gives two equations: its estimate is the sum of its domains' by size, and its direct estimate
is the sum of theirs by survey weight. A figure is safe if it can move, with other withheld ones, so that every equation
still holds. Such a set is a circuit among the equations' columns, and each figure at risk gets one from the cheapest
basis. No member of the basis is on a bound such as 0, so the move is possible whichever way it has to go.

A row is withheld in every series or in none. Shares can then move against each other, and no indicator tells another.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.domains import FINEST, WHOLE, margin
from smallarea.core.study import Study
from smallarea.numerics.circuits import in_circuits
from smallarea.release.levels import LevelTable
from smallarea.release.quality import disclosive, imprecise
from smallarea.spec.options import Options

SAME = 1e-8
"""Of a series' largest figure: a gap that is only rounding, or what benchmarking leaves."""
RATIO_STEPS = 2**30
"""A ratio of weight to size is kept to one part in this many, so that those equal but for rounding are equal."""


@dataclass(frozen=True)
class Withheld:
    """Of one level's rows, in every series."""

    rows: Mask  # those at risk in any series, and their complements
    direct: Mask  # those that lose only their direct estimate


class _Cost(IntEnum):
    """Of withholding a figure, from the least."""

    NOTHING = auto()
    DOMAIN_DIRECT = auto()
    GROUP_DIRECT = auto()
    WHOLE_DIRECT = auto()
    SAMPLED = auto()
    UNSAMPLED = auto()  # its estimate is the model's alone, which is easier to guess
    AT_RISK = auto()  # risks that hide each other leave their sum known
    GROUP = auto()
    TINY = auto()  # it hides little
    AT_RISK_LATE = auto()
    WHOLE_SUBGROUP = auto()
    WHOLE = auto()
    KNOWN = auto()  # from elsewhere, so that it may hide nothing
    AT_RISK_LAST = auto()
    NEVER = auto()


def withheld_rows(study: Study, series: Sequence[Mapping[str, LevelTable]], options: Options) -> dict[str, Withheld]:
    """`series` has each one's tables by level, and at least one adds up."""
    levels, rule = study.domains.levels, options.release_rule
    at_risk = np.any([_stacked(tables, lambda own: disclosive(own, rule, own.family)) for tables in series], axis=0)
    rows, direct = _Table(study, series, options, at_risk).protect() if at_risk.any() else (at_risk, at_risk)
    ends = np.cumsum([len(grouping) for grouping in levels.values()])
    return dict(zip(levels, map(Withheld, np.split(rows, ends), np.split(direct, ends)), strict=False))


class _Table:
    """The R rows of all levels, the D domains first. Figure r is row r's estimate, and R + r its direct estimate."""

    def __init__(
        self, study: Study, series: Sequence[Mapping[str, LevelTable]], options: Options, at_risk: Mask
    ) -> None:
        self.study, self.options, self.at_risk = study, options, at_risk
        additive = [tables for tables in series if tables[FINEST].additive]
        self.first, levels = additive[0], study.domains.levels
        self.level = np.repeat(list(levels), [len(grouping) for grouping in levels.values()])
        self.domain, self.sample_size = self.level == FINEST, _stacked(self.first, lambda own: own.direct.size)
        self.sampled, self.size = self.sample_size > 0, _stacked(self.first, lambda own: own.size)
        self.whole = self.level == (margin(WHOLE) if margin(WHOLE) in levels else WHOLE)
        # The direct method gives the whole sample's mean as the estimate of every unsampled domain.
        self.echoes = self.domain & ~self.sampled & options.method.design_based
        # A row is tied if its two figures are one: by the method, a full count or a benchmark.
        self.tied, self.bound = np.zeros(len(at_risk), bool), np.zeros((2, len(at_risk)), bool)
        for tables in additive:
            figures = np.array([_stacked(tables, lambda own: own.estimate), _stacked(tables, _direct)])
            family, rounding = tables[FINEST].family, SAME * np.nanmax(np.abs(figures))
            self.tied |= np.abs(figures[0] - figures[1]) <= rounding
            self.bound |= (figures <= family.lowest + rounding) | (figures >= family.highest - rounding)
        self.bound |= self.tied & self.bound.any(axis=0)
        self.direct_alone = ~self.tied & ~(self.whole & self.echoes.any())
        self.merit = self._merit(series)

    def protect(self) -> tuple[Mask, Mask]:
        """The rows to withhold, and those that lose only their direct estimate."""
        sums, cost = self._sums(), self._costs()
        targets = np.concatenate([self.at_risk, self.at_risk & ~self.tied])
        # A sum on a bound shows every one of its parts.
        holds_risk = np.tile(~self.domain & (sums @ self.at_risk > 0), 2)
        telling = holds_risk & self.bound.ravel()
        equations, binding = self._equations(sums), ~telling & np.tile(~self.domain, 2)
        targets &= ~telling

        # Rows are chosen as if direct estimates were free. Those of the chosen rows then are.
        loose = np.concatenate([np.zeros_like(self.direct_alone), self.direct_alone])
        rows = self._rows(self._moved(equations[binding & ~loose], targets, cost) | telling)
        cost[~loose & ~np.tile(rows, 2)] = _Cost.NEVER
        cost[loose & np.tile(rows, 2) & ~targets & (cost != _Cost.NEVER)] = _Cost.NOTHING
        moved = self._moved(equations[binding], targets, cost) | telling
        rows, direct = self._rows(moved), moved[len(rows) :] & self.sampled
        if (self.whole & rows).any():
            rows |= self.echoes
        return rows, direct & ~rows

    def _rows(self, moved: Mask) -> Mask:
        estimate, direct = moved.reshape(2, -1)
        return np.asarray(self.at_risk | estimate | (direct & ~self.direct_alone))

    def _moved(self, equations: Any, targets: Mask, cost: Ints) -> Mask:
        """The figures of circuits that hold every target. One that is left out is put further back in `cost`."""
        # Circuits stay short if they keep to the equations that the targets are in.
        present = (equations != 0).astype(int)
        elsewhere, matrix = (present @ targets == 0) @ present, equations.tocsc()
        while True:
            order = np.lexsort([np.tile(self.merit, 2), elsewhere, cost])
            usable = (cost != _Cost.NEVER) & (np.diff(matrix.indptr) > 0)
            moved = in_circuits(matrix, np.flatnonzero(targets), order[usable[order]])
            if not (exposed := targets & ~moved).any():
                return moved
            later = [(cost == _Cost.AT_RISK, _Cost.AT_RISK_LATE), (cost == _Cost.AT_RISK_LATE, _Cost.AT_RISK_LAST)]
            cost[exposed] = _first(later, _Cost.NEVER)[exposed]

    def _sums(self) -> Any:
        """(R, R): 1 where a row holds a domain or is itself."""
        levels, count = list(self.study.domains.levels.values()), len(self.level)
        starts, domains = np.cumsum([0, *map(len, levels)]), len(levels[0])
        above = np.arange(domains, count)
        rows = np.concatenate([*(start + level.member for start, level in zip(starts, levels, strict=False)), above])
        columns = np.concatenate([np.tile(np.arange(domains), len(levels)), above])
        return sparse.csr_array((np.ones(len(rows), np.int64), (rows, columns)), shape=(count, count))

    def _equations(self, sums: Any) -> Any:
        """(2R, 2R). A tied row's first column is in both kinds. Signs and scales of columns change no circuit."""
        sample = self.study.sample
        weight = self.study.total(sample.weight * sample.count / sample.weight.min())
        mass = _stacked(self.first, lambda own: own.grouping.total(weight))
        ratio = mass / np.where(self.size > 0, self.size, np.inf)
        # Whole numbers are kept exactly, since equal weights give ratios that cancel each other.
        exact = (mass == np.round(mass)) & (self.size == np.round(self.size))
        by_size = np.where(self.tied, np.where(exact, self.size, RATIO_STEPS), 1)
        by_weight = self.tied * np.where(exact, mass, np.ceil(ratio * RATIO_STEPS - 0.5))
        blocks = [[by_size, None], [by_weight, self.sampled]]
        scaled = [[None if by is None else sums * by.astype(np.int64) for by in line] for line in blocks]
        equations = sparse.block_array(scaled, format="csr")
        equations.eliminate_zeros()
        return equations

    def _costs(self) -> Ints:
        tiny = _stacked(self.first, lambda own: own.units) < self.options.release_rule.minimum_population
        of_estimate = [
            (self.bound[0] | self.echoes | (self.size <= 0), _Cost.NEVER),
            (self.at_risk, _Cost.AT_RISK),
            (self._benchmarks(), _Cost.KNOWN),
            (self.whole, _Cost.WHOLE),
            (self.level == WHOLE, _Cost.WHOLE_SUBGROUP),
            (tiny, _Cost.TINY),
            (~self.domain, _Cost.GROUP),
            (~self.sampled, _Cost.UNSAMPLED),
        ]
        of_direct = [
            (self.bound[1] | ~self.sampled | (self.tied & self.domain), _Cost.NEVER),
            (self.at_risk & ~self.tied, _Cost.AT_RISK),
            (~self.direct_alone, _Cost.KNOWN),
            (self.whole, _Cost.WHOLE_DIRECT),
            (~self.domain, _Cost.GROUP_DIRECT),
        ]
        return np.concatenate([_first(of_estimate, _Cost.SAMPLED), _first(of_direct, _Cost.DOMAIN_DIRECT)])

    def _benchmarks(self) -> Mask:
        """The rows that were made to meet a figure published elsewhere."""
        known, benchmark = np.zeros(len(self.level), bool), self.options.benchmark
        if benchmark and (targets := benchmark.targets(self.first[benchmark.level].grouping.names)) is not None:
            known[self.level == benchmark.level] = ~np.isnan(targets)
        return known

    def _merit(self, series: Sequence[Mapping[str, LevelTable]]) -> Ints:
        """Each row's place, from the least worth publishing. Only rows alike in all their figures go by position."""
        rule = self.options.release_rule
        usable = np.sum([~_stacked(tables, lambda own: imprecise(own, rule)) for tables in series], axis=0)
        figures = [_stacked(self.first, _direct), _stacked(self.first, lambda own: own.estimate)]
        return np.argsort(np.lexsort([*figures, self.sample_size, self.size, usable]))


def _first(cases: Sequence[tuple[Mask, _Cost]], otherwise: _Cost) -> Ints:
    return np.select([where for where, _ in cases], [int(cost) for _, cost in cases], int(otherwise))


def _direct(table: LevelTable) -> Floats:
    return table.direct.estimate


def _stacked(tables: Mapping[str, LevelTable], values: Callable[[LevelTable], Any]) -> Any:
    return np.concatenate([values(table) for table in tables.values()])
