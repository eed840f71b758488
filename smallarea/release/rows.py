"""A level's arrays as the rows that are published, each with its grade."""

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.families import Family
from smallarea.core.problems import name_some
from smallarea.core.remarks import Remarks
from smallarea.release.estimates import Estimate, from_columns
from smallarea.release.levels import LevelTable
from smallarea.release.quality import disclosive, quality
from smallarea.spec.options import ReleaseRule


def graded_rows(
    level: str, table: LevelTable, family: Family, rule: ReleaseRule, disputed: Mask, remarks: Remarks
) -> list[Estimate]:
    names, risky = table.grouping.names, disclosive(table, rule, family)
    if risky.any():
        remarks.warn(
            "disclosure_risk",
            f"At level '{level}', the figure for {name_some(names, risky)} could disclose a respondent's answer, so "
            "it is marked 'suppress'.",
        )
    columns: dict[str, list[object]] = {
        "area": list(names),
        "population_size": table.size.tolist(),
        "sample_size": table.direct.size.astype(int).tolist(),
        "estimate": _known(table.estimate),
        "rmse": _known(table.errors.rmse),
        "cv": _known(table.cv),
        "lower": _known(table.errors.lower),
        "upper": _known(table.errors.upper),
        "total": _known(table.estimate * table.size),
        "direct": _known(table.direct.estimate),
        "direct_se": _known(np.sqrt(table.direct.variance)),
        "quality": list(quality(table, rule, family, disputed)),
        "disclosure_risk": risky.tolist(),
    }
    return from_columns(columns)


def _known(values: Floats) -> list[object]:
    known: list[object] = np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
    return known
