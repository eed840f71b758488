"""The rows of an area-level job's table, in order of place, period and subgroup."""

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Mask
from smallarea.core.domains import Coded, Domains, Periods
from smallarea.core.problems import Faults, name_some, quote, quote_some, some
from smallarea.core.remarks import Remarks
from smallarea.tables.binding.areas import AreaBinding
from smallarea.tables.binding.finder import Bound
from smallarea.tables.geography.areas import ONE_ROW, AreaCodes
from smallarea.tables.geography.matching import display_names, merge_spellings
from smallarea.tables.geography.periods import timeline
from smallarea.tables.readers import acs
from smallarea.tables.readers.codes import factorise
from smallarea.tables.source import BadCells, Coder, Source


class AreaRows:
    """Raises if the rows cannot be told apart, since no other fault could then be named."""

    def __init__(self, source: Source, binding: AreaBinding, kind: str, faults: Faults, remarks: Remarks) -> None:
        """`kind` is what a row's size is: its count, or its exposure."""
        self.binding, self.faults, bad = binding, faults, BadCells()
        self.chunks = source.whole([binding.area, binding.period, *binding.by.values()], [])
        keys = [(bound, code) for bound, code in ((binding.area, "area"), (binding.period, "period")) if bound]
        keys += [(bound, "subgroup") for bound in binding.by.values()]
        for chunk in self.chunks:
            for bound, code in keys:
                bad.required(chunk, bound, f"missing_{code}", chunk.text(bound.column).is_null().to_numpy())
        count = np.concatenate([bad.amounts(chunk, binding.count, kind) for chunk in self.chunks])
        bad.report(faults)
        if not bad and not count.any():
            faults.add("empty_population", f"The {binding.count} is zero in every area.", f"columns.{kind}")
        faults.raise_any()

        self.row, codes = np.flatnonzero(count), self._all_text(binding.area)
        self.places = AreaCodes(factorise(codes.gather(self.row)).distinct, binding.area, remarks)
        if empty := codes.filter(pl.Series(count == 0)).unique(maintain_order=True).to_list():
            remarks.warn("empty_areas", f"Rows whose {kind} is zero are left out: {quote_some(empty)}.")
            self.places.left_out += empty
        place = Coder(self.places.position)(self.text(binding.area))
        period, line = np.zeros(len(place), int), None
        if binding.period:
            cells = self.text(binding.period)
            line = timeline(factorise(cells).distinct, binding.period.column.labels, remarks)
            period = Coder(line.position)(cells)
        by = {name: self.coded(bound) for name, bound in binding.by.items()}
        order = np.lexsort([*(own.code for own in reversed(by.values())), period, place])
        self.by = {name: Coded(own.names, own.code[order].astype(int)) for name, own in by.items()}
        self.row, self.place, period = self.row[order], place[order].astype(int), period[order].astype(int)
        self.size, self.names = count[self.row], np.array(self.places.names, object)[self.place].tolist()
        lasting = np.column_stack([self.place, *(own.code for own in self.by.values())])
        series = np.unique(lasting, axis=0, return_inverse=True)[1] if by else self.place
        self.periods = Periods(line.names, line.time, period, series, line.years) if line else None
        for key in [*([Coded(line.names, period)] if line else []), *self.by.values()]:
            self.names = [f"{name}, {key.names[at]}" for name, at in zip(self.names, key.code.tolist(), strict=True)]
        if (again := np.append(False, (np.diff(series) == 0) & (np.diff(period) == 0))).any():
            repeated = quote_some(dict.fromkeys(self.names[at] for at in np.flatnonzero(again)), 10)
            advice = "" if line else " If they are for different periods, name that column in columns.period."
            advice += " If they are subgroups, list that column in 'by'." * (kind == "exposure") + f" {ONE_ROW}"
            faults.add("repeated_area", f"The areas table has several rows for {repeated}.{advice}")
        faults.raise_any()

    def __len__(self) -> int:
        return len(self.row)

    def text(self, bound: Bound) -> pl.Series:
        return self._all_text(bound).gather(self.row)

    def coded(self, bound: Bound) -> Coded:
        codes, position = merge_spellings(factorise(text := self.text(bound)).distinct)
        return Coded(display_names(codes, bound.column.labels), Coder(position)(text))

    def left_out(self, bound: Bound) -> Floats:
        """Its numbers in the rows of size zero."""
        return np.delete(self._all_numbers(bound), self.row)

    def numbers(self, bound: Bound | None) -> Floats:
        """NaN where a cell is missing, or without a column."""
        if bound is None:
            return np.full(len(self), np.nan)
        bad = BadCells()
        values: Floats = np.concatenate([bad.numbers(chunk, bound) for chunk in self.chunks])[self.row]
        bad.report(self.faults)
        return values

    def errors(self, bound: Bound, exact: bool) -> Floats:
        """As `numbers`, with the ACS's marks. If `exact`, that of a controlled estimate is 0."""
        bad = BadCells()
        parts = [bad.numbers(chunk, bound, acs.is_mark(chunk.text(bound.column))) for chunk in self.chunks]
        bad.report(self.faults)
        controlled = exact & acs.is_controlled(self.text(bound), self._all_numbers(bound)[self.row])
        return np.where(controlled, 0, np.concatenate(parts)[self.row])

    def coded_as_unknown(self, bound: Bound) -> Mask:
        return acs.is_code(self._all_numbers(bound)[self.row])

    def in_per_cent(self, bound: Bound) -> Mask:
        """Which cells have the sign."""
        return self.text(bound).str.contains("%", literal=True).fill_null(False).to_numpy()

    def require(self, bound: Bound, missing: Mask) -> None:
        if missing.any():
            self.faults.add("missing_values", f"The {bound} has no value for {self.named(missing)}.", bound.field)

    def named(self, chosen: Mask) -> str:
        return name_some(self.names, chosen)

    def examples(self, values: Floats, chosen: Mask) -> str:
        return some(f"{values[at]:g} for {quote(self.names[at])}" for at in np.flatnonzero(chosen))

    def domains(self) -> Domains:
        groups = {}
        for level, bound in self.binding.groups.items():
            pairs = zip(self.place.tolist(), self.text(bound), strict=True)
            groups[level] = self.places.grouping(bound, pairs, self.faults)
        self.faults.raise_any()
        if self.periods is None and not self.by:
            return Domains.of_areas(self.names, self.size, groups)
        period = Coded(self.periods.names, self.periods.period) if self.periods else None
        return Domains.crossed(Coded(self.places.names, self.place), self.size, groups, period, self.by)

    def _all_numbers(self, bound: Bound) -> Floats:
        return np.concatenate([chunk.number(bound.column) for chunk in self.chunks])

    def _all_text(self, bound: Bound) -> pl.Series:
        return pl.concat([chunk.text(bound.column) for chunk in self.chunks])
