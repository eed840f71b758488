"""A figure that is a function of a level's true values. Its error comes from the same function of their joint draws."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.draws import Draws
from smallarea.core.threads import Threads
from smallarea.indicators.errors import Errors, judge

Estimand: TypeAlias = Callable[[Floats], Floats]
"""From (rows, k) to (figures, k). Each column is the estimates, or one draw."""


def evaluate(
    estimand: Estimand, estimate: Floats, draws: Draws | None, confidence: float, threads: Threads | None = None
) -> tuple[Floats, Errors]:
    """Each figure, and its errors: NaN without draws."""
    figures = estimand(estimate[:, None])[:, 0]
    if draws is None or not len(figures):
        return figures, Errors(*np.full((3, len(figures)), np.nan))
    unbounded, drawn = np.full(len(figures), np.inf), draws.map(lambda values, _: estimand(values), threads)
    return figures, judge(figures, drawn, -unbounded, unbounded, np.zeros(len(figures)), confidence, threads)
