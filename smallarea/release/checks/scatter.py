"""`wald` and `coverage`: are the areas' gaps as small as they should be? (Brown and others 2001)

The usual figures add the two errors as if they were independent, and need the job's errors. The verdicts come from
`smoothed`, which uses the gaps' own variances.
"""

import numpy as np
from scipy import special

from smallarea.core.arrays import Floats, Mask
from smallarea.core.diagnostics import Check
from smallarea.release.checks.gaps import Gaps
from smallarea.release.checks.verdict import SIGNIFICANCE
from smallarea.release.levels import LevelTable

NOMINAL, NORMAL_QUANTILE = 0.95, 1.96
"""The coverage that Brown and others test, and its z as they round it."""
MOST_DF = 200
"""The gaps' variances are right to about a tenth, √(2 / 200), however many areas there are."""
HARMLESS_SHARE = 0.93
"""What 95% ranges hold if their variances are a seventh too small. It passes, however many areas there are."""


def wald(areas: LevelTable, gaps: Gaps) -> Check:
    squares = gaps.sizes() ** 2
    count, mean = len(squares), float(squares.mean())
    # Satterthwaite's degrees of freedom: a rare or skewed outcome gives squares that vary more than χ²'s 2.
    df = 2 * count / gaps.repeats / max(squares.var() / (mean**2 or 1), 2)
    p_value = float(special.fdtrc(df, min(gaps.pooled_df, MOST_DF), mean))
    passed = p_value >= SIGNIFICANCE
    finding = "no more than chance explains" if passed else "more than chance explains, so the model misses something"
    message = f"Over {count} areas, the model and direct estimates differ by {finding}."
    smoothed, usual = {"areas": count, "statistic": count * mean, "p_value": p_value}, {}
    gap, variance, mse = _usual(areas)
    if not np.isnan(mse).any():
        statistic = float(np.sum(gap**2 / (variance + mse)))
        usual = {"areas": len(gap), "statistic": statistic, "p_value": float(special.chdtrc(len(gap), statistic))}
    return Check(passed=passed, message=message, smoothed=smoothed, **usual)


def coverage(areas: LevelTable, gaps: Gaps) -> Check:
    within = gaps.sizes() <= NORMAL_QUANTILE
    smoothed = _binomial_test(within, gaps.repeats)
    passed = smoothed["p_value"] >= SIGNIFICANCE or smoothed["share"] >= HARMLESS_SHARE
    message = (
        f"The direct estimate is within its 95% range of the model's in {within.sum()} of {len(within)} areas, "
        f"{'in line with' if passed else 'clearly fewer than'} the share expected."
    )
    gap, variance, mse = _usual(areas)
    # Brown's z makes two intervals overlap just when this holds.
    usual = {} if np.isnan(mse).any() else _binomial_test(np.abs(gap) <= NORMAL_QUANTILE * np.sqrt(variance + mse))
    return Check(passed=passed, message=message, smoothed=smoothed, **usual)


def _usual(areas: LevelTable) -> tuple[Floats, Floats, Floats]:
    """The gap, the direct variance and the mse, where there is a direct variance."""
    usable = areas.direct.variance > 0
    return (
        (areas.direct.estimate - areas.estimate)[usable],
        areas.direct.variance[usable],
        areas.errors.rmse[usable] ** 2,
    )


def _binomial_test(within: Mask, repeats: float = 1) -> dict[str, float]:
    areas, misses = (round(count / repeats) for count in (len(within), int(np.sum(~within))))
    p_value = float(special.bdtr(areas - misses, areas, NOMINAL))
    return {"areas": len(within), "share": float(within.mean()), "p_value": p_value}
