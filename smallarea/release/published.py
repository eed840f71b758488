"""A result as its reader may see it. Every format and the report read this, and have no way to the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from smallarea.core.cached import cached_property
from smallarea.core.diagnostics import Diagnostics
from smallarea.core.domains import FINEST, OUTCOME, PERIOD, WHOLE
from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.release.shapes import CHANCES, CHANGES, DRAWS, KEY_PREFIX, RANKS, UNDIVIDED, Places, Selection
from smallarea.spec.job import Spec
from smallarea.spec.result import COLUMNS, DENOMINATOR, DRAW_COLUMNS, THRESHOLD_COLUMNS, Change, Rank


def key(name: str) -> pl.Expr:
    return pl.col(KEY_PREFIX + name)


@dataclass(frozen=True)
class Published:
    spec: Spec
    levels: Mapping[str, pl.LazyFrame]
    diagnostics: Diagnostics
    places: Places | None
    record: Mapping[str, str]
    withholding: bool = False
    previous: "Published | None" = None  # the job that revisions are from

    @cached_property
    def areas(self) -> list[str]:
        return self.levels[FINEST].select(pl.col("area").unique(maintain_order=True)).collect()["area"].to_list()

    @cached_property
    def names(self) -> dict[str, str]:
        """The areas' names by their codes, where the job's tables had them."""
        return {} if self.places is None else self.places.names_by_code()

    def named(self, area: str) -> str:
        """Its code, and any name."""
        return f"{area} {self.names[area]}" if area in self.names else area

    @property
    def of_areas(self) -> bool:
        """Whether the job had direct estimates in place of microdata."""
        return self.diagnostics.design is not None and self.diagnostics.design.variance == "supplied"

    @cached_property
    def keys(self) -> dict[str, list[str]]:
        """Each column that tells an area's rows apart, with its values in order. An area may lack some."""
        return {name: own.drop_nulls().unique(maintain_order=True).to_list() for name, own in self._whole_keys.items()}

    @cached_property
    def subgroups(self) -> list[str]:
        """The keys of `by`. They are null in a row for all subgroups together."""
        return [name for name, values in self._whole_keys.items() if values.has_nulls()]

    @cached_property
    def measures(self) -> list[str]:
        """The keys that say what a figure is of, such as the indicator."""
        return [name for name in self.keys if name != PERIOD and name not in self.subgroups]

    def of_one_outcome(self) -> Self:
        """With that outcome's own findings, if only one of several is selected."""
        found = self.diagnostics.outcomes
        if not found or len(names := self.keys[OUTCOME]) > 1:
            return self
        own = dict(found[names[0]]) | {"outcomes": None, "checks_by_series": self.diagnostics.checks_by_series}
        return replace(self, spec=self.spec.of_outcome(names[0]), diagnostics=self.diagnostics.model_copy(update=own))

    def has(self, column: str) -> bool:
        """A result that an older release stored lacks some."""
        return column in self.levels[WHOLE].collect_schema()

    def warned(self, code: str) -> bool:
        return any(warning.code == code for warning in self.diagnostics.warnings)

    def select(self, selection: Selection) -> Self:
        """Only these rows, at every level. The diagnostics stay those of the whole job."""
        chosen = self
        for name, wanted in selection.items():
            chosen = chosen._undivided() if {name: list(wanted)} == UNDIVIDED else chosen._with_values(name, wanted)
        return chosen

    def every_row(self, level: str) -> pl.LazyFrame:
        if level not in self.levels:
            raise ProblemError(
                "unknown_level", f"This job has no level {quote(level)}. It has {quote_some(self.diagnostics.levels)}."
            )
        return self.levels[level]

    def rows(self, level: str) -> pl.LazyFrame:
        """With `by`, the subgroups' alone."""
        rows = self.every_row(level)
        return rows.filter(key(self.subgroups[0]).is_not_null()) if self.subgroups else rows

    def estimates(self, level: str) -> pl.DataFrame:
        """The columns of estimates.csv. Sizes are integers if all of them are whole."""
        columns = list(COLUMNS)
        if self.has(DENOMINATOR):
            columns.insert(columns.index("total") + 1, DENOMINATOR)
        found = self._table(self.rows(level), dict(zip(columns, columns, strict=True)), list(self.keys))
        size = found["population_size"]
        whole = ((size == size.round()) & (size < 2**63)).all()
        return found.replace_column(COLUMNS.index("population_size"), size.cast(pl.Int64)) if whole else found

    def changes(self, level: str) -> pl.DataFrame:
        """The columns of changes.csv. A change that is withheld keeps its line."""
        if PERIOD not in self.keys:
            raise ProblemError("no_periods", "This job has no periods, and so no changes. Name them in columns.period.")
        if not self.has("change"):
            raise ProblemError("no_changes", "This result was stored without changes. Run the job again.")
        columns = {"area": "area", KEY_PREFIX + PERIOD: PERIOD, **dict(zip(CHANGES, Change._fields, strict=True))}
        others = [name for name in self.keys if name != PERIOD]
        return self._table(self.rows(level).filter("has_change"), columns, others)

    def ranks(self, level: str) -> pl.DataFrame:
        """The columns of ranks.csv."""
        if not self.has("rank"):
            raise ProblemError("no_ranks", "This result was stored without ranks. Run the job again.")
        if level == WHOLE:
            raise ProblemError("no_ranks", f"The level '{WHOLE}' is the whole population, which has no rank.")
        columns = {"area": "area", **dict(zip(RANKS, Rank._fields, strict=True))}
        return self._table(self.rows(level), columns, list(self.keys))

    def thresholds(self, level: str) -> pl.DataFrame:
        """The columns of thresholds.csv."""
        if not self.has(CHANCES):
            raise ProblemError("no_thresholds", "This job has no thresholds. List them in 'thresholds'.")
        return self._long(
            self.rows(level), CHANCES, pl.Series(self.spec.thresholds, dtype=pl.Float64), THRESHOLD_COLUMNS
        )

    def draws(self, level: str) -> pl.DataFrame:
        """The columns of draws.parquet. A row that is withheld or undefined has none."""
        if not self.spec.keep_draws:
            raise ProblemError("no_draws", "This job kept no draws. Say how many in 'keep_draws'.")
        self.require_finest(level, "no_draws", "draws")
        rows = self.rows(level).filter(pl.col(DRAWS).is_not_null(), pl.col("estimate").is_not_null())
        return self._long(rows, DRAWS, pl.int_range(1, self.spec.keep_draws + 1, eager=True), DRAW_COLUMNS)

    def require_finest(self, level: str, code: str, what: str) -> None:
        if self.withholding and (level != FINEST or (self.spec.by and not self.subgroups)):
            raise ProblemError(
                code,
                f"With blank_suppressed there are {what} only of the finest rows: a sum's, less those of its other "
                "parts, would be a withheld row's.",
            )

    def table(self, rows: pl.LazyFrame, columns: Sequence[str], last: Sequence[str] = ()) -> pl.DataFrame:
        """The area, these columns and the keys, under the headings that a file has."""
        if taken := [name for name in self.keys if name in (*columns, *last) and name in self.subgroups]:
            raise ProblemError("invalid_selection", f"This file has its own {quote_some(taken)}. Rename the subgroup.")
        # An explanation's `adjustment` is one of its parts.
        keys = {KEY_PREFIX + name: "standardisation" if name in columns else name for name in self.keys}
        return self._table(rows, {name: name for name in ("area", *columns)} | keys | {name: name for name in last}, [])

    def _long(self, rows: pl.LazyFrame, column: str, labels: pl.Series, headings: tuple[str, str]) -> pl.DataFrame:
        """A line for each of a row's values in a column of arrays."""
        table = rows.select("area", column, pl.selectors.starts_with(KEY_PREFIX)).collect()
        values, lines = table.drop_in_place(column).to_numpy().ravel(), np.arange(len(table) * len(labels))
        table = table[lines // len(labels)].with_columns(
            labels.gather(lines % len(labels)).alias(headings[0]),
            pl.Series(headings[1], values, pl.Float64, nan_to_null=True),
        )
        return self.table(table.lazy(), headings)

    @staticmethod
    def _table(rows: pl.LazyFrame, headings: Mapping[str, str], keys: Sequence[str]) -> pl.DataFrame:
        headings = {**headings, **{KEY_PREFIX + name: name for name in keys}}
        table = rows.select(list(headings)).collect()
        table.columns = list(headings.values())
        return table

    @cached_property
    def _whole_keys(self) -> dict[str, pl.Series]:
        whole = self.levels[WHOLE].select(pl.selectors.starts_with(KEY_PREFIX)).collect()
        return {values.name.removeprefix(KEY_PREFIX): values for values in whole}

    def _with_values(self, name: str, wanted: Sequence[str]) -> Self:
        if name not in (keys := self.keys):
            has = f"Its rows are told apart by {quote_some(keys)}." if keys else "It has one row for each area."
            raise ProblemError("invalid_selection", f"This job has no {quote(name)} to select by. {has}")
        if (unknown := [value for value in wanted if value not in keys[name]]) or not wanted:
            raise ProblemError(
                "invalid_selection",
                f"This job has no {name} {quote_some(unknown) or '[]'}. It has {quote_some(keys[name])}.",
            )
        kept = key(name).is_in(list(wanted)) | key(name).is_null()
        return replace(self, levels={level: rows.filter(kept) for level, rows in self.levels.items()})

    def _undivided(self) -> Self:
        if not self.subgroups:
            return self
        own, columns = key(self.subgroups[0]).is_null(), [KEY_PREFIX + name for name in self.subgroups]
        return replace(self, levels={level: rows.filter(own).drop(columns) for level, rows in self.levels.items()})
