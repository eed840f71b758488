"""Rows at which the model and the survey disagree beyond doubt."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from smallarea.core.arrays import Mask
from smallarea.release.checks.gaps import Gaps
from smallarea.release.checks.variances import PRIOR_DF
from smallarea.release.levels import LevelTable

DOUBT = 1e-4
"""The most that a right model risks at one level, shared among its rows."""
MATERIAL = 0.25
"""Of an area's standard error. With so much bias, a 95% interval still covers 94%."""


def disagreeing(table: LevelTable, gaps: Gaps) -> Mask:
    """A t test against the direct estimate's whole variance, which bounds the gap's for any right model."""
    variance = gaps.variance_of_direct(table)
    tested = (variance > 0) & (table.direct.size > 0)
    ratio = np.abs(gaps.group_gaps(table)) / np.sqrt(np.where(tested, variance, np.inf))
    own = table.direct.degrees_of_freedom
    df = np.maximum(own, np.minimum(own + PRIOR_DF, gaps.pooled_df))
    return np.asarray(2 * special.stdtr(df, -ratio) < DOUBT / max(tested.sum(), 1))


def material(table: LevelTable, gaps: Gaps) -> Mask:
    """Whether a row's gap matters to its areas. Supplied variances make a sum of thousands precise beyond all use."""
    if table.of_units:
        return np.ones(len(table.estimate), bool)
    usual_error = table.grouping.total(gaps.shares(table.grouping) * np.sqrt(gaps.direct_variance))
    return np.asarray(np.abs(gaps.group_gaps(table)) > MATERIAL * usual_error)


def disputed(tables: Mapping[str, LevelTable], found: Mapping[str, Mask], gaps: Gaps) -> dict[str, Mask]:
    """The rows that disagree, their areas, and any group made up of such areas.

    An area with no unsampled units is exact, whatever its group shows.
    """
    modelled = gaps.study.unsampled > 0
    spreading = [(found[level] & material(table, gaps))[table.grouping.member] for level, table in tables.items()]
    areas, rows = modelled & np.any(spreading, axis=0), {}
    for level, table in tables.items():
        some, every = table.grouping.total(areas), table.grouping.total(modelled)
        rows[level] = (every > 0) & ((some == every) | found[level])
    return rows
