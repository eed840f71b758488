"""A job's tables as the rows that are stored, each with its grade and with what it withholds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Mask
from smallarea.core.domains import ADJUSTMENT, Domains
from smallarea.core.problems import name_some
from smallarea.core.remarks import Remarks
from smallarea.release.disclosure.marks import marks
from smallarea.release.disclosure.rules import Withheld
from smallarea.release.levels import LevelTable
from smallarea.release.quality import quality
from smallarea.release.series import Tabulated
from smallarea.release.shapes import CHANCES, CHANGES, DRAWS, KEY_PREFIX, PARTS, RANKS, UNADJUSTED, Columns
from smallarea.spec.options import ReleaseRule
from smallarea.spec.result import DENOMINATOR


@dataclass(frozen=True)
class Printed:
    """One figure of each row. Masks are of all levels' rows in turn."""

    key: Mapping[str, str]
    tables: Mapping[str, LevelTable]
    disputed: Mask
    withheld: Withheld
    adjustment: str | None = None


def printed(domains: Domains, item: Tabulated, doubted: Mapping[str, Mask], withheld: Withheld) -> Iterator[Printed]:
    """A series that is not checked is as `doubted` as any."""
    disputed = np.concatenate([(item.review.disputed if item.review else doubted)[level] for level in domains.levels])
    yield Printed(item.series.key, item.tables, disputed, withheld, "crude" if item.standardised else None)
    if item.standardised:
        # A function of figures that could be published gives nothing away. It is in no sum, so needs no complement.
        risk, direct = (_with_parts(domains, own) for own in (withheld.risk, withheld.rows | withheld.direct))
        hidden = withheld | Withheld(risk, risk, direct)
        yield Printed(item.series.key, item.standardised, _with_parts(domains, disputed), hidden, "standardised")


def graded_rows(domains: Domains, series: Sequence[Printed], rule: ReleaseRule) -> dict[str, Columns]:
    """An area's rows stand together, in the order of `series`."""
    spans, unprinted = _spans(domains), domains.standard and domains.standard.key

    def of_series(level: str, item: Printed) -> Columns:
        table, span = item.tables[level], spans[level]
        grades, rows, risk = (
            quality(table, rule, item.disputed[span]),
            item.withheld.rows[span],
            item.withheld.risk[span],
        )
        keys: dict[str, Sequence[str | None]] = {name: [value] * len(rows) for name, value in item.key.items()}
        keys |= {name: values for name, values in table.grouping.keys.items() if name != unprinted}
        keys |= {ADJUSTMENT: [item.adjustment] * len(rows)} if item.adjustment else {}
        return {
            **_figures(table),
            "quality": np.where(rows, np.array("suppress", object), grades),
            "disclosure_risk": risk,
            "disclosure_complement": rows & ~risk,
            **marks(rows, item.withheld.direct[span], grades == "suppress", table.before),
            **{name: own for name, own in ((CHANCES, table.chances), (DRAWS, table.draws)) if own is not None},
            **{KEY_PREFIX + name: np.array(values, object) for name, values in keys.items()},
        }

    def joined(levels: Sequence[str]) -> Columns:
        parts = [[of_series(level, item) for item in series] for level in levels]
        return {
            name: np.concatenate(
                [np.stack([own[name] for own in part], axis=1).reshape(-1, *first.shape[1:]) for part in parts]
            )
            for name, first in parts[0][0].items()
        }

    return {level: joined(names) for level, names in domains.published.items()}


def warn_of_disclosure(domains: Domains, withheld: Sequence[Withheld], remarks: Remarks) -> None:
    """It counts a row of each series, as the downloads have them."""
    shown = np.repeat([level in domains.printed for level in domains.levels], list(map(len, domains.levels.values())))
    risk = shown & np.array([own.risk for own in withheld])
    further = shown & np.array([own.rows & ~own.risk for own in withheld])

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


def _with_parts(domains: Domains, marked: Mask) -> Mask:
    """And the printed rows that have a marked subgroup."""
    spans, found = _spans(domains), marked.copy()
    for level, names in domains.published.items():
        of_domains = marked[spans[level]][domains.levels[level].member]
        for name in names:
            found[spans[name]] |= domains.levels[name].total(of_domains) > 0
    return found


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
    if basis := table.basis:
        columns["population_size"] = basis.population
        columns |= {} if basis.sample is None else {"sample_size": basis.sample}
        columns |= {} if basis.denominator is None else {DENOMINATOR: basis.denominator if table.additive else unknown}
    if table.parts is not None:
        columns |= dict(zip(PARTS, table.parts.T, strict=True)) | {UNADJUSTED: table.estimate - table.parts[:, -1]}
    columns |= dict(zip(RANKS, [unknown] * len(RANKS) if table.ranks is None else table.ranks.T, strict=True))
    columns |= {} if table.changes is None else dict(zip(CHANGES, table.changes.T, strict=True))
    return {name: values if name == "area" else np.asarray(values, float) for name, values in columns.items()}
