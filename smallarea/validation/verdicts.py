"""From a measured mean squared error to its root, an interval, and a verdict on the claimed errors."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from smallarea.core.arrays import TINY
from smallarea.core.diagnostics import Validated, Verdict
from smallarea.validation.held_out import Measured

MATERIAL, GROSS = 1.2, 2.0
"""Of the real rmse over the claimed. At the first, 95% intervals cover 90%, and at the second 67%."""
DOUBT = 0.025
"""The most chance that a verdict leaves to its opposite."""
POINTS, REACH = 2000, 8
"""The posterior is summed at so many values of the rmse, over so many standard errors of its square."""


def judged(found: Measured | None, claimed: float, confidence: float) -> dict[str, float | str | None]:
    """Those fields of a `Validated`. `claimed` is an rmse, and the real one has a flat prior."""
    if found is None:
        return dict.fromkeys(("rmse", "lower", "upper", "coverage")) | {
            "claimed_rmse": claimed,
            "verdict": "cannot_tell",
        }
    sd = max(found.variance**0.5, abs(found.mse) / POINTS, TINY**0.25)
    rmse = np.linspace(max(found.mse - REACH * sd, 0) ** 0.5, (max(found.mse, 0) + REACH * sd) ** 0.5, POINTS)
    log_mass = -(((rmse**2 - found.mse) / sd) ** 2) / 2
    reached = np.cumsum(np.exp(log_mass - log_mass.max()))
    shares = [0.5, (1 - confidence) / 2, (1 + confidence) / 2, DOUBT, 1 - DOUBT]
    middle, lower, upper, least, most = np.interp(shares, reached / reached[-1], rmse).tolist()
    verdict: Verdict = "hold" if most < GROSS * claimed else "cannot_tell"
    verdict = "too_small" if least > MATERIAL * claimed else "too_large" if most < claimed / MATERIAL else verdict
    coverage = 2 * ndtr(ndtri((1 + confidence) / 2) * claimed / max(middle, TINY)) - 1
    figures = {"rmse": middle, "lower": lower, "upper": upper, "coverage": coverage, "claimed_rmse": claimed}
    return figures | {"verdict": verdict}


def ranked(rows: Sequence[Validated], found: Sequence[Measured | None]) -> list[Validated]:
    """The methods' rows of one level."""
    known = sorted(own.mse for own in found if own)
    return [
        row.model_copy(update={"rank": own and known.index(own.mse) + 1}) for row, own in zip(rows, found, strict=True)
    ]
