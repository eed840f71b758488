"""Find a code for 'no answer' that nobody declared, by its shape. It would be averaged like any number.

A code lies beyond a gap at one end of a column. Since a long tail has gaps too, it must also look made up, or be
repeated as its neighbours are not, or lie absurdly far out. Gaps are measured in ranges of the other values.
"""

import re
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from smallarea.core.arrays import Floats, Mask, group_sums
from smallarea.core.context import Context
from smallarea.core.problems import quote, some
from smallarea.core.remarks import Remarks
from smallarea.tables.binding.finder import Bound, Covariate
from smallarea.tables.load.census import Spread
from smallarea.tables.source import Source

MOST_CODES = 5
"""At one end: refused, don't know, not asked and their like."""
NEIGHBOURS = 20
APART, FAR, ABSURD = 0.5, 10, 1000
"""Gaps that are enough for a made-up look or a spike; for any repeated value; and for any value. The largest of a
Pareto sample with index 1.5, as heavy as wealth, is absurd about once in 30,000."""
SPIKE = 3
"""Times as frequent as its neighbours."""
LONGEST_SCALE, OFTEN = 11, 0.02
"""After a scale such as 1 to 5, any gap is enough for a made-up value that this share of rows has."""
MADE_UP = re.compile(r"-?([0-9]?9{2,}[0-9]|[0-9]{0,3}9{3,}0*|9+[6-9]|[89]|([1-9])\2{2,}|66|77|88)")
"""Such as 9, 98, 999.9, 19999 and −666666666, without the point."""


class Tally(NamedTuple):
    values: Floats  # distinct and rising
    rows: Floats

    @classmethod
    def of(cls, values: Floats) -> "Tally":
        distinct, rows = np.unique(values[np.isfinite(values)], return_counts=True)
        return cls(distinct, 1.0 * rows)

    @classmethod
    def together(cls, parts: Iterable["Tally"]) -> "Tally":
        values, rows = map(np.concatenate, zip(*parts, strict=True))
        distinct, position = np.unique(values, return_inverse=True)
        return cls(distinct, group_sums(position, rows, len(distinct)))

    def ends(self) -> "Tally":
        """All that the search for codes looks at."""
        at = np.arange(len(self.values))
        kept = np.minimum(at, at[::-1]) < MOST_CODES + NEIGHBOURS
        return Tally(self.values[kept], self.rows[kept])


def check_missing_codes(bound: Bound, values: Floats, remarks: Remarks) -> None:
    _warn(bound, tally := Tally.of(values), _codes(tally), remarks)


def check_covariate_codes(item: Covariate, sample: Floats, source: Source, spread: Spread, context: Context) -> None:
    """The population is read only if either table's extremes stand apart. It can vouch for the sample's."""
    assert item.sample
    sampled = Tally.of(sample)
    suspect = _codes(sampled)
    if not len(ordinary := sampled.values[~suspect]):
        return
    low, high = ordinary[0], ordinary[-1]
    apart = max(low - spread.low, spread.high - high) > APART * (high - low) or spread.low < 0 <= low
    if apart or suspect.any() or item.source.column.labels:
        everyone = _tally(item.source, source, context)
        _warn(item.source, everyone, codes := _codes(everyone), context.remarks)
        suspect &= (sampled.values < everyone.values[~codes][0]) | (sampled.values > everyone.values[~codes][-1])
    _warn(item.sample, sampled, suspect, context.remarks)


def _tally(bound: Bound, source: Source, context: Context) -> Tally:
    labelled = np.array(list(_labelled(bound)))

    def tally(position: int) -> Tally:
        whole = Tally.of(source.chunk(position, [], [bound]).number(bound.column))
        kept = np.isin(whole.values, whole.ends().values) | np.isin(whole.values, labelled)
        return Tally(whole.values[kept], whole.rows[kept])

    return Tally.together(context.threads.map(tally, range(source.chunks)))


def _warn(bound: Bound, tally: Tally, codes: Mask, remarks: Remarks) -> None:
    labelled = _labelled(bound)
    suspect = codes | np.isin(tally.values, list(labelled))
    if not suspect.any():
        return

    def named(value: float, rows: float) -> str:
        if value in labelled:
            return f"{value:.15g} ({quote(labelled[value])})"
        # Any other lone extreme may be one person's record, and the report prints warnings.
        return f"{value:.15g}" if rows >= SPIKE or _made_up(value) or value < 0 else "a value far from all the others"

    listed = some(dict.fromkeys(map(named, tally.values[suspect], tally.rows[suspect])))
    remarks.warn(
        "possible_missing_code",
        f"The {bound} holds {listed} in {tally.rows[suspect].sum():,.0f} rows, read as ordinary values. If that "
        "means 'no answer', declare it with the upload option 'missing'.",
    )


def _labelled(bound: Bound) -> dict[float, str]:
    labels = bound.column.labels if bound.column.type == "number" else {}
    return {float(code): label for code, label in labels.items() if re.fullmatch(r"-?[0-9]+", code)}


def _codes(tally: Tally) -> Mask:
    """The most values that can be cut from the two ends, each a code beside those that are left."""
    count = len(tally.values)
    found = np.zeros(count, bool)
    for under, over in sorted(product(range(MOST_CODES + 1), repeat=2), key=sum, reverse=True):
        start, end = under, count - over
        cut = [*range(start), *range(end, count)]
        if end - start >= 2 and all(_is_code(tally, at, start, end) for at in cut):
            found[cut] = True
            break
    return found


def _is_code(tally: Tally, at: int, start: int, end: int) -> bool:
    """Beside the ordinary values from `start` to before `end`."""
    value, rows, low, high = tally.values[at], tally.rows[at], tally.values[start], tally.values[end - 1]
    gap, ordinary = max(low - value, value - high) / (high - low), tally.rows[start:end]
    beside = ordinary[:NEIGHBOURS] if at < start else ordinary[-NEIGHBOURS:]
    spike = rows >= SPIKE * np.median(beside) and rows > beside.max() and value != 0
    if value < 0 <= low and not (value == -1 and high - low < end - start <= MOST_CODES):
        # Negatives among amounts, unless as the first step of a short scale such as −1, 0, 1.
        small = value.is_integer() and value > -10 and (high > 20 or gap > APART)
        if small or _made_up(value) or (spike and value.is_integer()):
            return True
    scale = high - low + 1 == end - start <= LONGEST_SCALE and low.is_integer()
    if scale and value > high + 1 and _made_up(value) and rows >= max(2 * SPIKE, OFTEN * ordinary.sum()):
        return True
    if end - start <= MOST_CODES:
        # A few values have wide gaps anyway, as 6, 9, 12 and 16 years of school do.
        return bool(gap > (1.5 if _made_up(value) else FAR) and ordinary.sum() > SPIKE * len(ordinary))
    return bool(gap > (APART if _made_up(value) or spike else FAR if rows > 1 else ABSURD))


def _made_up(value: float) -> bool:
    digits = f"{value:.15g}"
    return bool(MADE_UP.fullmatch(digits if len(digits) < 5 else digits.replace(".", "")))
