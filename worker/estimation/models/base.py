"""What every model hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from worker.estimation.data import Floats, Units
from worker.estimation.prediction import BLOCK_ROWS
from worker.estimation.search import Selection

LINEAR_BLOCK_ROWS = 2**18
"""A linear model forms no table of features, and long operations let threads run side by side."""


@dataclass(frozen=True)
class Fit:
    predict: Callable[[Units], Floats]  # each row's probability, or mean
    selection: Selection
    details: dict[str, Any]
    area_estimates: Floats | None = None  # given only by a method that needs no predictor
    block_rows: int = BLOCK_ROWS  # how many rows to give `predict` at once
