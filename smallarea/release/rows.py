"""A job's tables as the rows that are stored, each with its grade and with what it withholds."""

from collections.abc import Mapping, Sequence

import numpy as np

from smallarea.core.arrays import Mask
from smallarea.core.domains import Domains
from smallarea.core.problems import name_some
from smallarea.core.remarks import Remarks
from smallarea.release.disclosure.marks import marks
from smallarea.release.disclosure.rules import Withheld
from smallarea.release.levels import LevelTable
from smallarea.release.quality import quality
from smallarea.release.series import Tabulated
from smallarea.release.shapes import CHANGES, KEY_PREFIX, RANKS, Columns
from smallarea.spec.options import ReleaseRule


def graded_rows(
    domains: Domains,
    series: Sequence[Tabulated],
    doubted: Mapping[str, Mask],
    withheld: Sequence[Withheld],
    rule: ReleaseRule,
) -> dict[str, Columns]:
    """An area's rows stand together, in the order of `series`. One that is not checked is as `doubted` as any."""
    spans = _spans(domains)

    def of_series(level: str, item: Tabulated, own: Withheld) -> Columns:
        table, disputed = item.tables[level], (item.review.disputed if item.review else doubted)[level]
        grades, rows, risk = quality(table, rule, disputed), own.rows[spans[level]], own.risk[spans[level]]
        keys = {name: [value] * len(rows) for name, value in item.series.key.items()} | dict(table.grouping.keys)
        return {
            **_figures(table),
            "quality": np.where(rows, np.array("suppress", object), grades),
            "disclosure_risk": risk,
            "disclosure_complement": rows & ~risk,
            **marks(rows, own.direct[spans[level]], grades == "suppress", table.before),
            **{KEY_PREFIX + name: np.array(values, object) for name, values in keys.items()},
        }

    def joined(levels: Sequence[str]) -> Columns:
        parts = [[of_series(level, *pair) for pair in zip(series, withheld, strict=True)] for level in levels]
        return {
            name: np.concatenate([np.column_stack([own[name] for own in part]).ravel() for part in parts])
            for name in parts[0][0]
        }

    return {level: joined(names) for level, names in domains.published.items()}


def warn_of_disclosure(domains: Domains, withheld: Sequence[Withheld], remarks: Remarks) -> None:
    """It counts a row of each series, as the downloads have them."""
    risk, further = np.array([own.risk for own in withheld]), np.array([own.rows & ~own.risk for own in withheld])

    def places(chosen: Mask) -> str:
        own = {level: np.asarray(chosen[:, span].any(axis=0)) for level, span in _spans(domains).items()}
        return "; ".join(
            f"at level '{level}', {name_some(domains.levels[level].labels, rows)}"
            for level, rows in own.items()
            if rows.any()
        )

    if risk.any():
        message = f"These figures could disclose a respondent's answer, so they are marked 'suppress': {places(risk)}."
        remarks.warn("disclosure_risk", message)
    if count := further.sum():
        remarks.warn(
            "complements_withheld",
            f"So that no answer can be worked out by subtraction, {count:,} more "
            f"{'row is' if count == 1 else 'rows are'} marked 'suppress': {places(further)}.",
        )


def _spans(domains: Domains) -> dict[str, slice]:
    """Where each level's rows lie among those of all."""
    ends = np.cumsum([0, *map(len, domains.levels.values())]).tolist()
    return dict(zip(domains.levels, map(slice, ends, ends[1:]), strict=True))


def _figures(table: LevelTable) -> Columns:
    unknown = np.full(len(table.estimate), np.nan)
    columns = {
        "area": np.array(table.grouping.names, object),
        "population_size": table.size if table.counted else unknown,
        "sample_size": table.direct.size,
        "estimate": table.estimate,
        "rmse": table.errors.rmse,
        "cv": table.cv,
        "lower": table.errors.lower,
        "upper": table.errors.upper,
        "total": table.estimate * table.size if table.additive and table.counted else unknown,
        "direct": table.direct.estimate,
        "direct_se": np.sqrt(table.direct.variance),
    }
    columns |= dict(zip(RANKS, [unknown] * len(RANKS) if table.ranks is None else table.ranks.T, strict=True))
    columns |= {} if table.changes is None else dict(zip(CHANGES, table.changes.T, strict=True))
    return {name: values if name == "area" else np.asarray(values, float) for name, values in columns.items()}
