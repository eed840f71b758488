"""A level's arrays as the rows that are published, each with its grade."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.problems import name_some
from smallarea.core.remarks import Remarks
from smallarea.release.estimates import Estimate, from_columns
from smallarea.release.levels import LevelTable
from smallarea.release.quality import disclosive, quality
from smallarea.spec.options import ReleaseRule


def graded_rows(
    level: str, table: LevelTable, rule: ReleaseRule, disputed: Mask, keys: Mapping[str, str], remarks: Remarks
) -> list[Estimate]:
    names, risky = table.grouping.names, disclosive(table, rule, table.family)
    if risky.any():
        remarks.warn(
            "disclosure_risk",
            f"At level '{level}', the figure for {name_some(table.grouping.labels, risky)} could disclose a "
            "respondent's answer, so it is marked 'suppress'.",
        )
    columns: dict[str, list[object]] = {
        "area": list(names),
        "population_size": _known(table.size if table.counted else np.full(len(names), np.nan)),
        "sample_size": [round(size) if size < np.inf else None for size in table.direct.size.tolist()],
        "estimate": _known(table.estimate),
        "rmse": _known(table.errors.rmse),
        "cv": _known(table.cv),
        "lower": _known(table.errors.lower),
        "upper": _known(table.errors.upper),
        "total": _known(table.estimate * (table.size if table.additive and table.counted else np.nan)),
        "direct": _known(table.direct.estimate),
        "direct_se": _known(np.sqrt(table.direct.variance)),
        "quality": list(quality(table, rule, table.family, disputed)),
        "disclosure_risk": risky.tolist(),
        "change_figures": _figures(table.changes, len(names)),
        "rank_figures": _figures(table.ranks, len(names)),
    }
    return from_columns({**columns, **{name: [key] * len(names) for name, key in keys.items()}, **table.grouping.keys})


def _known(values: Floats) -> list[object]:
    known: list[object] = np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
    return known


def _figures(table: Floats | None, rows: int) -> list[object]:
    """None for a row whose first figure is unknown."""
    known: list[Any] = [[None]] * rows if table is None else _known(table)
    return [None if figures[0] is None else figures for figures in known]
