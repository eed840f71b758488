"""`precision`: are the estimates at least as precise as the direct ones?"""

import numpy as np
from scipy import special

from smallarea.core.diagnostics import Check
from smallarea.release.checks.gaps import Gaps
from smallarea.release.checks.variances import ROUNDING
from smallarea.release.checks.verdict import SIGNIFICANCE, not_checked
from smallarea.release.levels import LevelTable


def precision(areas: LevelTable, gaps: Gaps) -> Check:
    """Large samples leave a right model a gain of about 1, so a lower one fails only if a paired t test confirms it."""
    usable = areas.direct.variance > 0
    variance, mse = areas.direct.variance[usable], areas.errors.rmse[usable] ** 2
    if np.isnan(mse).any():
        return not_checked("the job asked for no errors")
    gain = float(variance.mean() / max(mse.mean(), ROUNDING * variance.mean()))
    # An area's own variance runs low when it has few clusters, and the smoothed one does not.
    saved = gaps.direct_variance[usable] - mse
    error = max(saved.std(ddof=1) / np.sqrt(len(saved)), ROUNDING * variance.mean())
    p_value = float(special.stdtr(len(saved) - 1, saved.mean() / error))
    gained = gain >= 1 - ROUNDING
    passed = gained or p_value >= SIGNIFICANCE
    finding = "" if gained else ", which is within chance of no loss" if passed else ", so the model does harm"
    message = f"By their claimed errors, the estimates are as precise as direct ones from {gain:.1f} times the sample"
    message += f"{finding}."
    return Check(passed=passed, message=message, areas=len(mse), gain=gain, p_value=p_value)
