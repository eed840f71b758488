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
    if not isinstance(text.dtype, pl.Enum):
        text = text.cast(pl.String)
        text = text.cast(pl.Enum(text.drop_nulls().unique().sort()))
    assert isinstance(text.dtype, pl.Enum)
    position = text.to_physical().to_numpy()
    position = np.nan_to_num(position, nan=-1) if text.null_count() else position
    return Codes(text.dtype.categories.to_list(), position.astype(np.int32))
