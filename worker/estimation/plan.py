"""What a job asks of the estimators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from worker.estimation.data import Floats

WHOLE = "total"
"""The level, and its one group, that is the whole population."""


@dataclass(frozen=True)
class ReleaseRule:
    name: str = "cv"
    release_cv: float = 0.166
    caution_cv: float = 0.333
    minimum_population: int = 5


@dataclass(frozen=True)
class Benchmark:
    level: str
    targets: Floats | None  # one for each group, NaN to leave it alone; None for the direct estimates


@dataclass(frozen=True)
class Plan:
    method: Mapping[str, Any] = field(default_factory=lambda: {"name": "kernel_mixed"})
    compare: Sequence[Mapping[str, Any]] | None = None
    predictor: str = "expected"
    shrinkage: str = "none"
    benchmark: Benchmark | None = None
    release_rule: ReleaseRule = ReleaseRule()
    uncertainty: bool = True
    confidence: float = 0.95
    seed: int = 0
