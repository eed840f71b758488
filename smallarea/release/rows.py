"""A level's arrays as the rows that are published, each with its grade."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.diagnostics import Check
from smallarea.core.domains import WHOLE, margin
from smallarea.core.problems import name_some
from smallarea.core.remarks import Remarks
from smallarea.release.complements import Withheld
from smallarea.release.estimates import AT_RISK, COMPLEMENTS, Estimate, from_columns
from smallarea.release.levels import LevelTable
from smallarea.release.quality import disclosive, quality
from smallarea.spec.options import ReleaseRule


def graded_rows(
    level: str,
    table: LevelTable,
    rule: ReleaseRule,
    disputed: Mask,
    withheld: Withheld,
    keys: Mapping[str, str],
    remarks: Remarks,
) -> list[Estimate]:
    names, risky = table.grouping.names, disclosive(table, rule, table.family)
    if risky.any():
        remarks.warn(
            AT_RISK,
            f"At level '{level}', the figure for {name_some(table.grouping.labels, risky)} could disclose a "
            "respondent's answer, so it is marked 'suppress'.",
        )
    grades = np.where(withheld.rows, "suppress", np.array(quality(table, rule, table.family, disputed), object))
    kinds = np.where(withheld.rows, "confidential", np.where(grades == "suppress", grades, np.array(None)))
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
        "quality": grades.tolist(),
        "disclosure_complement": (withheld.rows & ~risky).tolist(),
        "disclosure_risk": risky.tolist(),
        "direct_discloses": withheld.direct.tolist(),
        "changed_from": [None] * len(names)
        if table.before is None
        else np.append(kinds, np.array(None))[table.before].tolist(),
        "change_figures": _figures(table.changes, len(names)),
        "rank_figures": _figures(table.ranks, len(names)),
    }
    return from_columns({**columns, **{name: [key] * len(names) for name, key in keys.items()}, **table.grouping.keys})


def warn_of_complements(
    series: Sequence[Mapping[str, LevelTable]], withheld: Mapping[str, Withheld], rule: ReleaseRule, remarks: Remarks
) -> None:
    """One warning for the job. It counts a row of each series, as the downloads have them."""
    count, directs, places = 0, 0, []
    for level, own in withheld.items():
        directs += len(series) * int(own.direct.sum())
        if own.rows.any():
            tables = [of_series[level] for of_series in series]
            further = np.array([own.rows & ~disclosive(table, rule, table.family) for table in tables])
            if further.any():
                count += int(further.sum())
                places.append(
                    f"at level '{level}', {name_some(tables[0].grouping.labels, np.asarray(further.any(axis=0)))}"
                )
    parts = []
    if count:
        parts.append(f"{count:,} more {'row is' if count == 1 else 'rows are'} marked 'suppress': {'; '.join(places)}")
    if directs:
        lose = "row loses its" if directs == 1 else "rows lose their"
        parts.append(f"{directs:,} other {lose} direct estimate wherever figures are withheld")
    if parts:
        remarks.warn(
            COMPLEMENTS, f"So that no disclosure risk can be worked out by subtraction, {'. Also, '.join(parts)}."
        )


def discreet(checks: Mapping[str, Check], withheld: Mapping[str, Withheld]) -> dict[str, Check]:
    """The gap in `total` gives either of the whole population's figures from the other, so it goes if one does."""
    whole, check = withheld.get(margin(WHOLE), withheld[WHOLE]), checks["total"]
    if check.passed is None or not (whole.rows | whole.direct).any():
        return dict(checks)
    finding = "agrees with" if check.passed else "differs by more than chance explains from"
    message = f"The whole population's estimate {finding} its direct estimate. The gap is confidential."
    return {**checks, "total": Check(passed=check.passed, message=message)}


def _known(values: Floats) -> list[object]:
    known: list[object] = np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
    return known


def _figures(table: Floats | None, rows: int) -> list[object]:
    """None for a row whose first figure is unknown."""
    known: list[Any] = [[None]] * rows if table is None else _known(table)
    return [None if figures[0] is None else figures for figures in known]
