"""What every model hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from worker.estimation.data import Floats, Units
from worker.estimation.search import Selection


@dataclass(frozen=True)
class Fit:
    predict: Callable[[Units], Floats]  # each row's probability, or mean
    selection: Selection
    details: dict[str, Any]
    area_estimates: Floats | None = None  # given only by a method that needs no predictor
