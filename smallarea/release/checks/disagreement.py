"""Rows at which the model and the survey disagree beyond doubt."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from smallarea.core.arrays import Mask
from smallarea.release.checks.gaps import Gaps
from smallarea.release.checks.variances import PRIOR_FREEDOM
from smallarea.release.levels import LevelTable

DOUBT = 1e-4
"""The most that a right model risks at one level, shared among its rows."""


def disagreeing(table: LevelTable, gaps: Gaps) -> Mask:
    """A t test against the direct estimate's whole variance, which bounds the gap's for any right model."""
    variance = gaps.variance_of_direct(table)
    tested = (variance > 0) & (table.direct.size > 0)
    ratio = np.abs(gaps.group_gaps(table)) / np.sqrt(np.where(tested, variance, np.inf))
    own = table.direct.degrees_of_freedom
    freedom = np.maximum(own, np.minimum(own + PRIOR_FREEDOM, gaps.pooled_freedom))
    return np.asarray(2 * special.stdtr(freedom, -ratio) < DOUBT / max(tested.sum(), 1))


def disputed(tables: Mapping[str, LevelTable], found: Mapping[str, Mask], modelled: Mask) -> dict[str, Mask]:
    """The rows that disagree, their areas, and any group made up of such areas.

    `modelled` is each area with unsampled units. The others are exact, whatever their group shows.
    """
    areas = modelled & np.any([found[level][table.grouping.member] for level, table in tables.items()], axis=0)
    counts = {
        level: [np.bincount(table.grouping.member, chosen) for chosen in (areas, modelled)]
        for level, table in tables.items()
    }
    return {level: (some > 0) & (some == every) for level, (some, every) in counts.items()}
