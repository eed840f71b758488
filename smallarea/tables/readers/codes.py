"""A column of texts as positions in a list, so that a job looks up each text once and not in every row."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

SLOTS_PER_TEXT = 16
"""At most one text in so many then loses its slot in a table to another, and has to be searched for."""


class Codes(NamedTuple):
    distinct: list[str]
    position: NDArray[Any]  # of each cell among them; −1 for a missing cell

    def counts(self) -> NDArray[Any]:
        """Of the missing cells, and then of each text."""
        return np.bincount(np.add(self.position, 1, dtype=np.intp))

    def text(self) -> pl.Series:
        return pl.Series([None, *self.distinct], dtype=pl.String).gather(self.position.astype(np.int64) + 1)

    def take(self, rows: NDArray[Any]) -> "Codes":
        """Without the texts that these rows lack."""
        position = self.position[rows]
        present = np.flatnonzero(np.bincount(position + 1, minlength=1)[1:])
        renumbered = np.full(len(self.distinct) + 1, -1)
        renumbered[present] = np.arange(len(present))
        return Codes([self.distinct[at] for at in present], renumbered[position])


def repeating(texts: list[pl.Series]) -> list[Codes | None]:
    """Of the columns that hold codes or counts, and not measurements. In the order in which they first occur."""
    number = pl.all().str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    measured = pl.DataFrame(texts).head(100).select((number.is_finite() & (number != number.round())).any()).row(0)
    return [None if fractions else _if_few(text) for text, fractions in zip(texts, measured, strict=True)]


def _if_few(text: pl.Series) -> Codes | None:
    """By the cells' digests, which are twice as quick to look up as their texts. None if two texts share one."""
    digest = text.hash()
    first = digest.arg_unique().sort()
    first = first.filter(text.gather(first).is_not_null())
    if not 0 < len(first) <= len(text) // 4:
        return None
    distinct, position = text.gather(first), _positions(digest.to_numpy(), digest.gather(first).to_numpy())
    if not (distinct.gather(position) == text).all():
        return None
    if text.null_count():
        position[text.is_null().to_numpy()] = -1
    return Codes(distinct.to_list(), position)


def _positions(digests: NDArray[Any], distinct: NDArray[Any]) -> NDArray[Any]:
    """Of each among the distinct ones, or any position if it is not there. Its last bits settle nearly all."""
    slots, order = np.zeros(1 << (SLOTS_PER_TEXT * len(distinct)).bit_length(), np.int32), np.argsort(distinct)
    slots[distinct.view(np.int64) & (len(slots) - 1)] = np.arange(len(distinct))
    position = slots.take(digests.view(np.int64) & (len(slots) - 1))
    astray = np.flatnonzero(distinct.take(position) != digests)
    position[astray] = order.take(distinct.searchsorted(digests[astray], sorter=order), mode="clip")
    return position


def joined(first: Codes, second: Codes) -> Codes:
    """As 01/003. Missing where either is."""
    known, width = (first.position >= 0) & (second.position >= 0), len(second.distinct)
    pair = np.where(known, first.position.astype(np.int64) * width + second.position, -1)
    present = pl.Series(pair).unique().sort().to_numpy()
    present = present[present >= 0]
    texts = [f"{first.distinct[at // width]}/{second.distinct[at % width]}" for at in present.tolist()]
    return Codes(texts, present.searchsorted(pair, "right") - 1)


def factorise(text: pl.Series) -> Codes:
    if not isinstance(text.dtype, pl.Enum):
        text = text.cast(pl.String)
        text = text.cast(pl.Enum(text.drop_nulls().unique().sort()))
    assert isinstance(text.dtype, pl.Enum)
    position = text.to_physical().to_numpy()
    position = np.nan_to_num(position, nan=-1) if text.null_count() else position
    return Codes(text.dtype.categories.to_list(), position.astype(np.int32))
