"""Which figures are precise enough to publish."""

import numpy as np
from numpy.typing import NDArray

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.release.levels import LevelTable
from smallarea.spec.options import ReleaseRule

GRADES = np.array(["release", "caution", "suppress", None], object)
RELEASE, CAUTION, SUPPRESS, UNGRADED = range(len(GRADES))
NCHS_LEAST_SIZE, NCHS_NARROW, NCHS_WIDE, NCHS_RELATIVELY_WIDE = 30, 0.05, 0.30, 1.30
"""The NCHS rule's own limits: on the effective sample size, the interval's width, and that width over p."""
NCHS_LEAST_DF = 8
"""A design's variance on fewer degrees of freedom needs a statistician's review."""
ROUNDING = 1e-12
"""A weighted mean of ones can miss 1 by less than this."""
NCHS_CONFIDENCE = 0.95
"""Of the intervals that it judges, whatever the job's are."""


def quality(table: LevelTable, rule: ReleaseRule, disputed: Mask | bool = False) -> NDArray[np.object_]:
    """`release`, `caution` or `suppress`; None where there is no error to judge by.

    A `disputed` figure is contradicted by the survey, so a small error does not earn it `release`.
    """
    rmse = table.errors.rmse
    grades = _by_nchs(table) if rule.name == "nchs" and table.family.known_dispersion else _by_cv(table.cv, rule)
    grades = np.where(np.isnan(rmse), UNGRADED, np.where(rmse == 0, RELEASE, grades))
    return np.asarray(GRADES[np.where(disputed & (grades == RELEASE), CAUTION, grades)])


def _by_cv(cv: Floats, rule: ReleaseRule) -> Ints:
    return np.select([cv <= rule.release_cv, cv <= rule.caution_cv], [RELEASE, CAUTION], SUPPRESS)


def _by_nchs(table: LevelTable) -> Ints:
    """The effective sample size is that of a simple random sample as precise: p (1 − p) / mse.

    A direct estimate's is at most its sample size, and is the sample size where nobody differs.
    What the standard would publish only after a review, or with a footnote, is `caution`.
    """
    p, errors, direct = table.estimate, table.errors, table.design_based
    width = errors.upper - errors.lower if table.standard_width is None else table.standard_width
    unanimous = direct & (np.minimum(p, 1 - p) < ROUNDING)
    few = (p * (1 - p) < NCHS_LEAST_SIZE * errors.rmse**2) & ~unanimous
    few |= direct & (table.direct.size < NCHS_LEAST_SIZE)

    def too_wide_for(share: Floats) -> Mask:
        """A share of zero has no relative width."""
        return (width > NCHS_NARROW) & (width > NCHS_RELATIVELY_WIDE * share) & ~unanimous

    unsteady = direct & (table.direct.degrees_of_freedom < NCHS_LEAST_DF)
    conditions = [few | (width >= NCHS_WIDE) | too_wide_for(p), unanimous | unsteady | too_wide_for(1 - p)]
    return np.select(conditions, [SUPPRESS, CAUTION], RELEASE)
