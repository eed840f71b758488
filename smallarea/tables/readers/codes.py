"""A column of texts as positions in a list, so that a job looks up each text once and not in every row."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray


class Codes(NamedTuple):
    distinct: list[str]
    position: NDArray[Any]  # of each cell among them; −1 for a missing cell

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
    distinct = text.unique(maintain_order=True).drop_nulls()
    return factorise(text.cast(pl.Enum(distinct))) if 0 < len(distinct) <= len(text) // 4 else None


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
