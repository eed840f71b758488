"""`total`: the whole population's estimate against its direct estimate."""

import numpy as np
from scipy import special

from smallarea.core.diagnostics import Check
from smallarea.release.checks.gaps import Gaps
from smallarea.release.checks.verdict import SIGNIFICANCE, not_checked
from smallarea.release.levels import LevelTable


def total(whole: LevelTable, gaps: Gaps, by_area: bool) -> Check:
    """`by_area` is whether the areas can give the gap's own variance. The direct estimate's is its upper bound."""
    if not gaps.study.unsampled.any():
        return not_checked("the whole population was sampled")
    if not whole.direct.variance[0] > 0:
        return not_checked("the whole population has no direct standard error")
    variance, df = gaps.repeats * gaps.variance_of_direct(whole)[0], whole.direct.degrees_of_freedom[0]
    if by_area:
        contrast = gaps.shares(whole.grouping)[None] * gaps.compared
        variance = min(variance, max(gaps.covariance(contrast)[0, 0], gaps.least_variance_of(contrast)[0]))
    gap = float(whole.direct.estimate[0] - whole.estimate[0])
    statistic = float(gaps.group_gaps(whole)[0] / np.sqrt(variance))
    p_value = float(2 * special.stdtr(df, -abs(statistic)))
    passed, errors = p_value >= SIGNIFICANCE, abs(gap) / np.sqrt(whole.direct.variance[0])
    if not passed:
        finding = "which is more than chance explains when both come from one sample"
    elif errors > special.stdtrit(df, 1 - SIGNIFICANCE / 2):
        finding = "but the sampled areas agree, so the weights may not represent the areas in proportion"
    else:
        finding = "which chance explains"
    message = (
        f"The whole population's estimate is {abs(gap):.3g} {'below' if gap > 0 else 'above'} its direct estimate, "
        f"or {errors:.1f} standard errors, {finding}."
    )
    return Check(passed=passed, message=message, gap=gap, statistic=statistic, p_value=p_value)
