"""A table of published figures, matched to the rows of one of the job's levels."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.domains import OUTCOME, PERIOD, Grouping
from smallarea.core.problems import Faults, ProblemError, name_some, quote, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.indicators.definitions import ADDITIVE
from smallarea.spec.job import Spec
from smallarea.spec.options import MatchedTable
from smallarea.tables.binding.benchmarks import BenchmarkBinding
from smallarea.tables.binding.finder import Bound
from smallarea.tables.geography.matching import Vocabulary, decimal_key, match, number_key
from smallarea.tables.readers.codes import factorise
from smallarea.tables.source import BadCells, Coder, Source

ROUNDED_SHARE = 0.005
"""How far rounding to whole per cents can move each category's share."""


class BenchmarkTable:
    """`spec` is the whole job's, with all its outcomes."""

    def __init__(self, spec: Spec, binding: BenchmarkBinding, source: Source) -> None:
        self.spec, self.binding, bad, faults = spec, binding, BadCells(), Faults()
        named = [bound for bound in (binding.group, *binding.keys.values()) if bound]
        chunks = source.whole([*named], [binding.figure])
        self.figure: Floats = np.concatenate([bad.numbers(chunk, binding.figure) for chunk in chunks])
        self._text = {bound.column.position: source.text(bound) for bound in named}
        for chunk in chunks:
            for bound in named:
                lacking = chunk.text(bound.column).is_null().to_numpy() & ~np.isnan(chunk.number(binding.figure.column))
                bad.required(chunk, bound, "missing_values", lacking)
        bad.report(faults)
        faults.raise_any()

    def matched(
        self, study: Study, outcome: str, codes: Mapping[str, Mapping[str, str]], remarks: Remarks
    ) -> MatchedTable:
        """`codes` has, by level or key, the code of each value that is printed by its label."""
        spec, binding, asked = self.spec, self.binding, self.spec.benchmark
        assert asked
        level = study.domains.published[asked.level][0 if binding.keys.keys() & spec.by else -1]
        rows = study.domains.levels[level]
        if PERIOD not in binding.keys and len(set(rows.keys.get(PERIOD, ()))) > 1:
            raise ProblemError(
                "benchmark_unsuitable", "The benchmark table needs a column 'period': the job has several."
            )
        if binding.unused:
            remarks.warn("benchmark_unused", f"The benchmark table's {quote_some(binding.unused)} is not used.")
        wanted = ~np.isnan(self.figure)
        series, labels = np.zeros(len(wanted), int), list(study.outcome_names or spec.indicators or [""])
        if OUTCOME in binding.keys and OUTCOME not in spec.by:
            outcomes = spec.columns.outcomes
            wanted &= self._positions(binding.keys[OUTCOME], outcomes, {}, wanted, remarks) == outcomes.index(outcome)
        own: dict[str, Sequence[str | None]] = {PERIOD: rows.keys[PERIOD]} if PERIOD in binding.keys else {}
        own |= {name: rows.keys[name] for name in spec.by if name in binding.keys}
        columns = [(binding.keys[name], name, values) for name, values in own.items()]
        columns += [(binding.group, asked.level, rows.names)] if binding.group else []
        of_table, of_rows = [0 * series], [np.zeros(len(rows), int)]
        for bound, name, values in columns:
            names, position = np.unique(np.array(values, object), return_inverse=True)
            spare = remarks if name == PERIOD else None
            of_table.append(self._positions(bound, names.tolist(), codes.get(name, {}), wanted, spare))
            of_rows.append(position)
            wanted &= of_table[-1] >= 0
        for name in binding.keys.keys() & {"indicator", "category"}:
            spare = remarks if name == "indicator" else None
            series = self._positions(binding.keys[name], labels, codes.get(name, {}), wanted, spare).astype(int)
        position_of = {key: at for at, key in enumerate(zip(*of_rows, strict=True))}
        row = np.array([position_of.get(key, -1) for key in zip(*of_table, strict=True)], int)
        figures = self._figures(rows, labels, row, series, wanted & (row >= 0) & (series >= 0))
        if binding.totals:
            figures /= rows.total(study.domains.size)
        if study.outcome_names:
            figures = _adding_to_one(figures, rows)
        found = dict(zip(labels, figures, strict=True))
        return MatchedTable(table=asked.table, figures=found, totals=binding.totals).model_copy(update={"by": level})

    def _positions(
        self, bound: Bound, names: Sequence[str], codes: Mapping[str, str], wanted: Mask, spare: Remarks | None
    ) -> Ints:
        """Each row's among `names`, or −1. Only with `spare` to remark on it may the table have others."""
        text: pl.Series = self._text[bound.column.position]
        labels = bound.column.labels or {code: label for label, code in codes.items()}
        own = Vocabulary(factorise(text.filter(pl.Series(wanted))).distinct, labels)
        found = match(own, Vocabulary(names), number_key if bound == self.binding.group else decimal_key)
        if found.unmatched and not spare:
            raise ProblemError(
                "benchmark_unreachable",
                f"The {bound} has {quote_some(found.unmatched)}, but the job has {quote_some(names)}. Name the level "
                "in benchmark.by, or leave those rows out with 'where'.",
            )
        if found.unmatched and spare:
            spare.warn("benchmark_unused", f"The {bound} has {quote_some(found.unmatched)}, which this job lacks.")
        position = {name: at for at, name in enumerate(names)}
        return Coder({code: position[twin] for code, twin in found.pairs.items()})(text)

    def _figures(self, rows: Grouping, labels: Sequence[str], row: Ints, series: Ints, wanted: Mask) -> Floats:
        """(series, rows)"""
        if not wanted.any() and len(self.spec.columns.outcomes) == 1:
            raise ProblemError("benchmark_unreachable", "No row of the benchmark table is for a figure of this job.")
        figures, times = np.full((len(labels), len(rows)), np.nan), np.zeros((len(labels), len(rows)), int)
        figures[series[wanted], row[wanted]] = self.figure[wanted]
        np.add.at(times, (series[wanted], row[wanted]), 1)
        if (times > 1).any():
            raise ProblemError(
                "benchmark_unsuitable",
                f"The benchmark table has several figures for {name_some(rows.labels, times.max(axis=0) > 1)}. "
                "Choose its rows with 'where'.",
            )
        for name, given in zip(labels, times.sum(axis=1), strict=True):
            if given and self.spec.indicators and name not in ADDITIVE:
                raise ProblemError(
                    "benchmark_unsuitable",
                    f"{quote(name)} cannot be benchmarked, since a group's figure is not the mean of its areas'.",
                )
        return figures


def _adding_to_one(shares: Floats, rows: Grouping) -> Floats:
    """(categories, rows), without their rounding. A category with no figure takes what the others leave."""
    total, complete = np.nansum(shares, axis=0), ~np.isnan(shares).any(axis=0)
    if (wrong := np.where(complete, np.abs(total - 1) > ROUNDED_SHARE * len(shares), total > 1)).any():
        raise ProblemError(
            "benchmark_unreachable",
            f"The benchmark's shares add up to {total[wrong][0]:.4g}, and not to 1, for "
            f"{name_some(rows.labels, wrong)}.",
        )
    return np.asarray(shares / np.where(complete, total, 1))
