"""A first pass over the population: its areas, categories and groups, and any faulty cells."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints
from smallarea.core.context import Context
from smallarea.core.problems import Faults, over_limit
from smallarea.tables.binding.domains import MOST_COMBINATIONS, check_size
from smallarea.tables.binding.finder import Bound
from smallarea.tables.binding.units import Binding
from smallarea.tables.source import BadCells, Source

MOST_AREAS = 1_000_000


@dataclass
class Spread:
    """Of a numeric column, with each row counted as the units it stands for."""

    low: float = np.inf
    high: float = -np.inf
    total: float = 0.0
    present: float = 0.0
    missing_rows: int = 0
    by_area: dict[str, tuple[float, float]] = field(default_factory=dict)  # total and present, if any cell is missing

    def absorb(self, other: "Spread") -> None:
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.total, self.present = self.total + other.total, self.present + other.present
        self.missing_rows += other.missing_rows
        for area, (total, present) in other.by_area.items():
            so_far = self.by_area.get(area, (0.0, 0.0))
            self.by_area[area] = (so_far[0] + total, so_far[1] + present)


@dataclass
class Census:
    size: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by area code
    households: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by area code, if rows have sizes
    squared_size: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # likewise
    zero_rows: int = 0
    empty_households: int = 0
    numeric: dict[str, Spread] = field(default_factory=lambda: defaultdict(Spread))
    categories: dict[str, Counter[str | None]] = field(default_factory=lambda: defaultdict(Counter))  # rows of each
    units: dict[str, Counter[Any]] = field(
        default_factory=lambda: defaultdict(Counter)
    )  # of each category and subgroup
    groups: dict[str, set[tuple[str, str | None]]] = field(default_factory=lambda: defaultdict(set))  # area and group
    dividers: dict[str, Counter[str | None]] = field(default_factory=lambda: defaultdict(Counter))  # rows of each

    def absorb(self, other: "Census") -> None:
        self.zero_rows += other.zero_rows
        self.empty_households += other.empty_households
        for sums, more in zip(self._by_area(), other._by_area(), strict=True):
            for area, amount in more.items():
                sums[area] += amount
        for name, spread in other.numeric.items():
            self.numeric[name].absorb(spread)
        for name, rows in other.categories.items():
            self.categories[name].update(rows)
        for name, units in other.units.items():
            self.units[name].update(units)
        for name, rows in other.dividers.items():
            self.dividers[name].update(rows)
        for level, pairs in other.groups.items():
            self.groups[level] |= pairs

    def _by_area(self) -> list[dict[str, float]]:
        return [self.size, self.households, self.squared_size]


def take_census(source: Source, binding: Binding, max_categories: int, faults: Faults, context: Context) -> Census:
    own = [item for item in binding.covariates if item.sample]
    size_column = binding.size.get("population")
    amounts = [bound for bound in (binding.count, size_column) if bound]
    census, numeric = Census(), {}
    for item in (item for item in own if not item.categorical):
        if (extent := item.source.column.extent) and not amounts:
            census.numeric[item.name] = Spread(extent.low, extent.high, extent.total, source.description.rows)
        else:
            numeric[item.name] = item.source
    categories = {item.name: item.source for item in own if item.categorical}
    dividers = {name: item.population for name, item in binding.dividers.items() if item.population}
    groups = {level: bound for level, bound in binding.groups.items() if bound.table == "population"}
    area_column, bad = binding.area["population"], BadCells()

    def summarise(position: int) -> Census:
        texts = [area_column, *categories.values(), *dividers.values(), *groups.values()]
        chunk = source.chunk(position, texts, [*amounts, *numeric.values()])
        names, area = chunk.codes(area_column.column)
        count = bad.amounts(chunk, binding.count, "count")
        found = Census(zero_rows=int(np.sum(count == 0)))
        if size_column:
            size = bad.amounts(chunk, size_column, "size", count > 0)
            found.empty_households = int(np.sum((size == 0) & (count > 0)))
            found.households = dict(zip(names, _sums(area, names, count * (size > 0)), strict=True))
            found.squared_size = dict(zip(names, _sums(area, names, count * size**2), strict=True))
            count = count * size
        bad.required(chunk, area_column, "missing_area", (area < 0) & (count > 0))
        counted = (count > 0) & (area >= 0)
        found.size = dict(zip(names, _sums(area, names, count), strict=True))
        for name, bound in numeric.items():
            values = bad.numbers(chunk, bound)
            spread, missing = found.numeric[name], np.isnan(values)
            units = count
            if bound.column.missing or missing.any() or found.zero_rows or found.empty_households:
                spread.missing_rows, units = int(np.sum(missing & (units > 0))), np.where(missing, 0, units)
                sums = zip(_sums(area, names, np.nan_to_num(values) * units), _sums(area, names, units), strict=True)
                spread.by_area = dict(zip(names, sums, strict=True))
                values, units = values[units > 0], units[units > 0]
            spread.low, spread.high = values.min(initial=np.inf), values.max(initial=-np.inf)
            spread.total, spread.present = float(values @ units), float(units.sum())
        for columns, tallies in ((categories, found.categories), (dividers, found.dividers)):
            for name, bound in columns.items():
                distinct, position_of = chunk.codes(bound.column)
                rows = np.bincount(position_of[counted] + 1, minlength=len(distinct) + 1).tolist()
                tallies[name].update({text: n for text, n in zip([None, *distinct], rows, strict=True) if n})
                found.units[name] = Counter(dict(zip(distinct, _sums(position_of, distinct, count), strict=True)))
        for name, bound in groups.items():
            distinct, position_of = chunk.codes(bound.column)
            pairs = pl.DataFrame({"area": area[counted], "group": position_of[counted]}).unique()
            found.groups[name] = {
                (names[at], distinct[group] if group >= 0 else None) for at, group in pairs.iter_rows()
            }
        return found

    tallied = None if amounts or numeric or groups else _from_tallies(source, area_column, categories, dividers)
    parts = [tallied] if tallied else context.threads.map(summarise, range(source.chunks))
    for done, part in enumerate(parts, start=1):
        census.absorb(part)
        for name, rows in census.categories.items():
            check_category_count(categories[name], len(rows.keys() - {None}), max_categories)
        if any(len(rows) > MOST_COMBINATIONS for rows in census.dividers.values()):
            check_size(len(census.size), {name: len(rows) for name, rows in census.dividers.items()}, 1, faults)
            raise faults.problem()
        if len(census.size) > MOST_AREAS:
            faults.add(
                "limit_exceeded",
                f"The {area_column} has more than {MOST_AREAS:,} areas. Is it the right column?",
                "columns.area",
            )
            raise faults.problem()
        context.progress.tick(done / source.chunks / 2)
    bad.report(faults)
    return census


def _from_tallies(
    source: Source, area: Bound, categories: dict[str, Bound], dividers: dict[str, Bound]
) -> Census | None:
    """What a pass would find, if the upload counted these columns and no row lacks its area."""
    sizes, *counts = source.tallies([area, *categories.values(), *dividers.values()])
    if sizes is None or None in sizes or None in counts:
        return None
    census = Census(
        size={str(code): rows for code, rows in sizes.items()},
        categories={name: Counter(rows) for name, rows in zip(categories, counts, strict=False)},
        dividers={name: Counter(rows) for name, rows in zip(dividers, counts[len(categories) :], strict=True)},
    )
    return replace(census, units=census.categories | census.dividers)


def check_category_count(bound: Bound, categories: int, limit: int) -> None:
    if categories > limit:
        raise over_limit(f"The {bound} has too many categories", limit, "max_categories", of_size=False)


def _sums(area: Ints, names: list[str], values: Floats) -> list[float]:
    """By area, leaving out rows that have none."""
    sums: list[float] = np.bincount(area + 1, values, len(names) + 1)[1:].tolist()
    return sums
