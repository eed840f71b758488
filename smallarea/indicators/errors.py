"""Errors of any estimates, judged against joint draws of the true values."""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import TINY, Floats, row_quantiles
from smallarea.core.draws import Draws
from smallarea.core.threads import Threads

SHORTEST_SIDE = 1 / 4
"""Times the confidence, in standard deviations: a fifth or less of a normal interval's side. Where nearly all draws are
0, a quantile can fall on their mean, and a side of no length could not be stretched to hold them.
"""


@dataclass(frozen=True)
class Errors:
    rmse: Floats
    lower: Floats
    upper: Floats


def judge(
    estimate: Floats,
    draws: Draws,
    lowest: Floats,
    highest: Floats,
    step: Floats,
    confidence: float,
    threads: Threads | None = None,
) -> Errors:
    """mse = E (estimate − truth)², which is the posterior variance plus the estimate's squared bias.

    The interval is the posterior's, moved to the estimate and stretched until it again holds the
    share `confidence` of the draws. `lowest` and `highest` bound what the truth can be. A count moves by `step`:
    for the interval alone it is spread evenly over half a step each way, which makes its quantiles mid-p.
    """
    # Multiples of the golden ratio fill (−½, ½) evenly, in no relation to the draws' order.
    spread = (np.arange(draws.count) * (5**0.5 - 1) / 2 + 0.5) % 1 - 0.5
    rmse, lower, upper = np.empty((3, len(estimate)))

    def of_block(rows: slice) -> None:
        truth, point = draws[rows], estimate[rows, None]
        if not np.isfinite(truth).all():
            raise FloatingPointError("a draw is not a finite number")
        rmse[rows] = np.sqrt(np.mean((np.clip(truth, lowest[rows, None], highest[rows, None]) - point) ** 2, axis=1))
        truth = truth + step[rows, None] * spread
        tails = row_quantiles(truth, [(1 - confidence) / 2, (1 + confidence) / 2])
        shortest = np.maximum(truth.std(axis=1) * confidence * SHORTEST_SIDE, TINY)
        below, above = np.maximum(np.abs(tails - truth.mean(axis=1)), shortest)
        with np.errstate(over="ignore"):
            reach = np.maximum((point - truth) / below[:, None], (truth - point) / above[:, None])
        stretch = row_quantiles(np.minimum(reach, 1e300), confidence)
        lower[rows], upper[rows] = estimate[rows] - stretch * below, estimate[rows] + stretch * above

    draws.by_block(of_block, threads)
    exact = rmse <= 1e-13 * np.abs(estimate)
    lower, upper = np.minimum(np.maximum(lower, lowest), estimate), np.maximum(np.minimum(upper, highest), estimate)
    return Errors(np.where(exact, 0, rmse), np.where(exact, estimate, lower), np.where(exact, estimate, upper))


def relative_error_shrinkage(estimate: Floats, rmse: Floats) -> Floats:
    """estimate · (1 + cv²) / (1 + 3 cv²), with cv = rmse / estimate (Hwang and Shin 2011, 2.9)."""
    return np.asarray(estimate * (estimate**2 + rmse**2) / np.maximum(estimate**2 + 3 * rmse**2, TINY))
