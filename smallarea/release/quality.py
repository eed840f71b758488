"""Which figures may be published: a release rule, and a check against disclosure."""

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.families import Family
from smallarea.release.estimates import Quality
from smallarea.release.levels import LevelTable
from smallarea.spec.options import ReleaseRule

NEAR_CENSUS = 0.9
"""With this share of its units sampled, a figure says what nearly any one answered. Less would suppress more."""
NCHS_LEAST_SIZE, NCHS_NARROW, NCHS_WIDE, NCHS_RELATIVELY_WIDE = 30, 0.05, 0.30, 1.30
"""The NCHS rule's own limits: on the effective sample size, the interval's width, and that width over p."""
NCHS_CONFIDENCE = 0.95
"""Of the intervals that it judges, whatever the job's are."""


def disclosive(table: LevelTable, rule: ReleaseRule, family: Family) -> Mask:
    """A figure gives answers away if a respondent is one of very few, or if nearly all answered, and alike.

    With one dissenter, that one can tell everyone else's answer. A household answers once, whatever its size.
    """
    n = table.direct.size
    few = table.units < rule.minimum_population
    alike = table.of_units & (n >= NEAR_CENSUS * table.units) & family.nearly_unanimous(table.sample_total, n)
    return np.asarray((n > 0) & (few | alike) & (rule.minimum_population > 0) & table.counted)


def quality(
    table: LevelTable, rule: ReleaseRule, family: Family, disputed: Mask | bool = False
) -> list[Quality | None]:
    """`release`, `caution` or `suppress`; None where there is no error to judge by.

    A `disputed` figure is contradicted by the survey, so a small error does not earn it `release`.
    """
    grades = _by_precision(table, rule, family)
    grades = np.where(disputed & (grades == "release"), "caution", grades)
    return [grade or None for grade in np.where(disclosive(table, rule, family), "suppress", grades).tolist()]


def imprecise(table: LevelTable, rule: ReleaseRule) -> Mask:
    """The rows that are `suppress` whether or not they disclose anything."""
    return np.asarray(_by_precision(table, rule, table.family) == "suppress")


def _by_precision(table: LevelTable, rule: ReleaseRule, family: Family) -> Floats:
    rmse = table.errors.rmse
    grades = _by_nchs(table) if rule.name == "nchs" and family.known_dispersion else _by_cv(table.cv, rule)
    return np.where(np.isnan(rmse), "", np.where(rmse == 0, "release", grades))


def _by_cv(cv: Floats, rule: ReleaseRule) -> Floats:
    return np.select([cv <= rule.release_cv, cv <= rule.caution_cv], ["release", "caution"], "suppress")


def _by_nchs(table: LevelTable) -> Floats:
    """The effective sample size is that of a simple random sample as precise: p (1 − p) / mse.

    A direct estimate's is at most its sample size, and is the sample size where nobody differs.
    """
    p, errors = table.estimate, table.errors
    width = errors.upper - errors.lower if table.standard_width is None else table.standard_width
    few = p * (1 - p) < NCHS_LEAST_SIZE * errors.rmse**2
    if table.design_based:
        few = (table.direct.size < NCHS_LEAST_SIZE) | (few & (p > 0) & (p < 1))
    conditions = [
        few,
        width <= NCHS_NARROW,
        (width >= NCHS_WIDE) | (width > NCHS_RELATIVELY_WIDE * p),
    ]
    return np.select(conditions, ["suppress", "release", "suppress"], "release")
