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


def factorise(text: pl.Series) -> Codes:
    kind = text.dtype if isinstance(text.dtype, pl.Enum) else pl.Enum(text.cast(pl.String).drop_nulls().unique().sort())
    position = text.cast(kind).to_physical().cast(pl.Int32).fill_null(-1)
    return Codes(kind.categories.to_list(), position.to_numpy())
