"""Which further figures to withhold, so that no answer follows from those that are published.

Each row above the domains gives two equations: its estimate is the sum of its domains' by size, and its direct estimate
is the sum of theirs by survey weight. A figure is hidden if it can move, with other withheld ones, so that every
equation still holds. Such a set is a circuit among the equations' columns, and each figure at risk gets one from the
cheapest basis. No member of the basis is on a bound such as 0, so the move is possible whichever way it has to go.

One circuit is not enough: two lone respondents would hide each other, and their sum would be known. So respondents are
dealt into as many hands as a figure needs respondents, and a domain gets a circuit within each hand that it lacks.
Whatever sum can be worked out then has a respondent from every hand (docs/release.md, "Complements").
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.cached import cached_property
from smallarea.core.domains import FINEST, WHOLE, margin
from smallarea.numerics.circuits import in_circuits
from smallarea.release.disclosure.sheet import Sheet
from smallarea.spec.options import Options

RATIO_STEPS = 2**30
"""A ratio of weight to size is kept to one part in this many, so that those equal but for rounding are equal."""
MOST_HANDS = 16
"""Each is a pass over the table. Where more respondents are needed, a hand stands for several."""
SHORTFALL_STEP = 4
"""Shortfalls within this factor share a pass, and are all covered as the largest is."""


@dataclass(frozen=True)
class Risks:
    """Arrays are (R,)."""

    rows: Mask  # whose estimate is at risk
    sample: Mask  # whose direct estimate is: those, and more
    few: Mask  # those with too few respondents
    contributors: Floats  # the respondents that a row brings to a sum
    needed: int
    shortfall: Floats


class Hidden(NamedTuple):
    rows: Mask
    direct: Mask  # those, and the rows that lose only their direct estimate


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


class Complements:
    """Figure r is row r's estimate, and R + r its direct estimate. An estimate that `follows` gives the other away."""

    def __init__(self, sheet: Sheet, follows: Mask, options: Options) -> None:
        self.sheet, self.options, self.domain = sheet, options, sheet.domain
        self.additive = [own for own in sheet.series if own.kind.additive]
        self.whole = sheet.level == (margin(WHOLE) if margin(WHOLE) in sheet.levels else WHOLE)
        # The direct method gives the whole sample's mean as the estimate of every unsampled domain.
        self.echoes = self.domain & ~sheet.sampled & options.method.design_based
        self.tied = sheet.equal | (follows & self.domain)
        self.direct_alone = ~self.tied & ~(self.whole & self.echoes.any())

    def hide(self, risks: Risks, earlier: Hidden | None = None) -> Hidden:
        secret = np.concatenate([risks.rows, risks.sample & ~self.tied])
        hidden = self._with(earlier or Hidden(risks.rows, risks.sample), secret)
        if self.additive and secret.any():
            hidden = self._with_circuits(hidden, secret, risks)
        echoing = self.echoes & (self.whole & hidden.rows).any()
        echoing = self._holding(echoing) if echoing.any() else echoing
        return Hidden(hidden.rows | echoing, hidden.direct | echoing)

    def _with_circuits(self, hidden: Hidden, secret: Mask, risks: Risks) -> Hidden:
        domain = np.tile(self.domain, 2)
        # A sum on a bound shows every one of its parts.
        telling = ~domain & np.tile(self._holding(risks.sample), 2) & self._bound.ravel()
        hidden, binding = self._with(hidden, telling), ~telling & ~domain
        # A sum of parts that are each on a bound, and safe, cannot move. It tells no more than they do.
        movable = self._equations @ (domain & (secret | (self._usual_costs != _Cost.NEVER))) > 0
        secret = secret & ~telling & (domain | movable)
        # Rows are chosen as if direct estimates were free. Those of the chosen rows then are.
        loose = np.concatenate([np.zeros_like(self.direct_alone), self.direct_alone])
        of_rows, of_all = self._equations[binding & ~loose], self._equations[binding]
        answers = np.concatenate([self.tied | risks.rows, self.sheet.sampled])
        for protected, barred in self._passes(risks):
            targets, barred = np.tile(protected, 2) & secret, np.tile(barred, 2) & answers
            hidden = self._with(hidden, self._moved(of_rows, targets, self._costs(hidden, targets, barred)) & ~loose)
            cost = self._costs(hidden, targets, barred | (~loose & ~np.tile(hidden.rows, 2)))
            hidden = self._with(hidden, self._moved(of_all, targets, cost))
        return hidden

    def _passes(self, risks: Risks) -> Iterator[tuple[Mask, Mask]]:
        """Rows that are each to get a circuit, and the rows that may not be in it."""
        hands, order = min(risks.needed, MOST_HANDS), self._dealing_order
        held, first = (
            np.minimum(risks.contributors * hands / risks.needed, hands).astype(int),
            np.zeros_like(self._merit),
        )
        first[order] = np.cumsum(held[order]) - held[order]
        for hand in range(hands):
            lacking = self.domain & ((hand - first) % hands >= held)
            if (lacking & risks.sample).any():
                yield lacking & risks.sample, lacking
        # A large amount needs a circuit of amounts that are large enough to hide it. Any will hide a small one.
        shortfall, cover = risks.shortfall * self.domain, self.sheet.respondents.cover
        while (largest := shortfall.max()) > cover[self.domain & (risks.contributors > 0)].min(initial=np.inf):
            alike = shortfall > largest / SHORTFALL_STEP
            yield alike, alike | (self.domain & (cover < largest))
            shortfall = shortfall * ~alike
        # The sum of a few respondents is hidden with their domains, but any other figure of a group may be left.
        if (groups := ~self.domain & ((risks.sample & ~risks.few) | (risks.rows & ~self.sheet.equal))).any():
            yield risks.sample & (self._sums.T @ (1 * groups) > 0), np.zeros_like(groups)

    def _holding(self, rows: Mask) -> Mask:
        """These rows, and those that hold any domain among them."""
        return np.asarray(self._sums @ (1 * rows) > 0)

    def _with(self, hidden: Hidden, moved: Mask) -> Hidden:
        estimate, direct = moved.reshape(2, -1)
        rows = hidden.rows | estimate | (direct & ~self.direct_alone)
        return Hidden(rows, hidden.direct | rows | (direct & self.sheet.sampled))

    def _moved(self, equations: Any, targets: Mask, cost: Ints) -> Mask:
        """The figures of circuits that hold every target. One that is left out is put further back in `cost`."""
        if not equations.shape[0]:
            return targets
        # Circuits stay short if they keep to the equations that the targets are in.
        present = (equations != 0).astype(int)
        elsewhere, matrix = (present @ targets == 0) @ present, equations.tocsc()
        while True:
            order = np.lexsort([np.tile(self._merit, 2), elsewhere, cost])
            usable = (cost != _Cost.NEVER) & (np.diff(matrix.indptr) > 0)
            moved = in_circuits(matrix, np.flatnonzero(targets), order[usable[order]])
            if not (exposed := targets & ~moved).any():
                return moved
            later = [(cost == _Cost.AT_RISK, _Cost.AT_RISK_LATE), (cost == _Cost.AT_RISK_LATE, _Cost.AT_RISK_LAST)]
            cost[exposed] = _first(later, _Cost.NEVER)[exposed]

    @cached_property
    def _bound(self) -> Mask:
        """(2, R) whether a figure is on a bound in any series."""
        bound = np.zeros((2, len(self.domain)), bool)
        for own in self.additive:
            figures, rounding = np.array([own.estimate, own.direct]), own.rounding
            bound |= (figures <= own.lowest + rounding) | (figures >= own.highest - rounding)
        return np.asarray(bound | (self.tied & bound.any(axis=0)))

    @cached_property
    def _dealing_order(self) -> Ints:
        """The domains, with those of one area or group together, so that each of these holds many hands."""
        levels = self.sheet.levels
        undivided = [level for level in levels if margin(level) not in levels and level != FINEST]
        finest_first = [FINEST, *sorted(undivided, key=lambda level: -len(levels[level]))]
        return np.lexsort([self._merit[self.sheet.members[level]] for level in finest_first])

    @cached_property
    def _sums(self) -> Any:
        """(R, R): 1 where a row holds a domain or is itself."""
        count, above = len(self.domain), [own for level, own in self.sheet.members.items() if level != FINEST]
        rows = np.concatenate([np.arange(count), *above], dtype=np.int32)
        columns = np.concatenate([np.arange(count), *(np.arange(len(own)) for own in above)], dtype=np.int32)
        return sparse.csr_array((np.ones(len(rows), np.int8), (rows, columns)), shape=(count, count))

    @cached_property
    def _equations(self) -> Any:
        """(2R, 2R). A tied row's first column is in both kinds. Signs and scales of columns change no circuit."""
        sheet, weight, size = self.sheet, self.sheet.respondents.weight, self.sheet.size
        # Whole numbers are kept exactly, since equal weights give ratios that cancel each other.
        exact = sheet.equal & (weight == np.round(weight)) & (size == np.round(size))
        ratio = np.ceil(weight / np.where(size > 0, size, np.inf) * RATIO_STEPS - 0.5)
        if (unknown := self.tied & ~(sheet.equal & np.isfinite(ratio))).any():
            # The ratio of a shrunk estimate is arbitrary, but rows of the same sizes share theirs.
            sizes = np.nan_to_num(np.array([weight, size, sheet.sample_size])[:, unknown])
            kind = np.unique(sizes, axis=1, return_inverse=True)[1]
            ratio[unknown] = np.random.default_rng(0).integers(1, RATIO_STEPS, len(kind))[kind]
        by_size = np.where(self.tied, np.where(exact, size, RATIO_STEPS), 1)
        by_weight = np.where(self.tied, np.where(exact, weight, ratio), 0)
        sums = sparse.diags_array(~self.domain, dtype=np.int8) @ self._sums

        def scaled(by: Floats | Mask) -> Any:
            return sums @ sparse.diags_array(by.astype(np.int64), dtype=np.int64)

        of_estimates = sparse.hstack([scaled(by_size), sparse.csr_array(sums.shape, dtype=np.int64)])
        return sparse.vstack([of_estimates, sparse.hstack([scaled(by_weight), scaled(sheet.sampled)])])

    def _costs(self, hidden: Hidden, targets: Mask, barred: Mask) -> Ints:
        cases = [
            (barred | (self._usual_costs == _Cost.NEVER), _Cost.NEVER),
            (targets, _Cost.AT_RISK),
            (self._usual_costs == _Cost.KNOWN, _Cost.KNOWN),
            (np.concatenate(hidden), _Cost.NOTHING),
        ]
        return _first(cases, self._usual_costs)

    @cached_property
    def _usual_costs(self) -> Ints:
        sheet = self.sheet
        of_estimate = [
            (self._bound[0] | (sheet.size <= 0), _Cost.NEVER),
            (self.echoes | (self.domain & ~sheet.sampled & sheet.invertible), _Cost.NEVER),  # a reader can redo these
            (self._benchmarks(), _Cost.KNOWN),
            (self.whole, _Cost.WHOLE),
            (sheet.level == WHOLE, _Cost.WHOLE_SUBGROUP),
            (sheet.units < self.options.release_rule.minimum_population, _Cost.TINY),
            (~self.domain, _Cost.GROUP),
            (~sheet.sampled, _Cost.UNSAMPLED),
        ]
        of_direct = [
            (self._bound[1] | ~sheet.sampled | (self.tied & self.domain), _Cost.NEVER),
            (~self.direct_alone, _Cost.KNOWN),
            (self.whole, _Cost.WHOLE_DIRECT),
            (~self.domain, _Cost.GROUP_DIRECT),
        ]
        return np.concatenate([_first(of_estimate, _Cost.SAMPLED), _first(of_direct, _Cost.DOMAIN_DIRECT)])

    def _benchmarks(self) -> Mask:
        """The rows that were made to meet a figure published elsewhere."""
        known, benchmark, levels = np.zeros(len(self.domain), bool), self.options.benchmark, self.sheet.levels
        if benchmark and benchmark.level in levels:
            known[self.sheet.level == benchmark.level] = benchmark.known(levels[benchmark.level].names)
        return known

    @cached_property
    def _merit(self) -> Ints:
        """Each row's place, from the least worth publishing. Only rows alike in all their figures go by position."""
        sheet, first = self.sheet, self.additive[0]
        usable = np.sum([~own.imprecise for own in sheet.series], axis=0)
        return np.argsort(np.lexsort([first.direct, first.estimate, sheet.sample_size, sheet.size, usable]))


def _first(cases: Sequence[tuple[Mask, _Cost]], otherwise: _Cost | Ints) -> Ints:
    return np.select([where for where, _ in cases], [int(cost) for _, cost in cases], np.asarray(otherwise, int))
