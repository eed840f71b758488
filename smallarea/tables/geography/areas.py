"""The areas of a job, and what the areas table and the population say about each."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints, Mask, group_sums
from smallarea.core.domains import Grouping, Households
from smallarea.core.lazy import uncollected
from smallarea.core.problems import Faults, quote, quote_some, some
from smallarea.core.remarks import Remarks
from smallarea.tables.binding.finder import Bound
from smallarea.tables.geography.matching import Vocabulary, display_names, match, merge_spellings
from smallarea.tables.load.census import Census
from smallarea.tables.readers.codes import factorise
from smallarea.tables.readers.table import text_key
from smallarea.tables.source import BadCells, Coder, Source

ONE_ROW = "Choose one with 'where', or name the area by several columns."


class AreaCodes:
    """The areas as one table has them, in natural order."""

    @uncollected()
    def __init__(self, codes: Iterable[str], bound: Bound, remarks: Remarks) -> None:
        self.remarks, self.labels, table = (
            remarks,
            bound.column.labels,
            bound.table + " table" * (bound.table == "areas"),
        )
        self.codes, self.position = merge_spellings(codes)
        self.left_out: list[str] = []  # codes of real areas that the job does not estimate
        if len(self.codes) < len(self.position):
            merged = quote_some(code for code, at in self.position.items() if code != self.codes[at])
            remarks.warn(
                "areas_matched_loosely",
                f"In the {table}, {merged} differ from another area only by spaces or Unicode form, and were "
                "merged with it.",
            )
        alike = defaultdict(list)
        for code in self.codes:
            alike[text_key(code)].append(code)
        if twins := [code for codes in alike.values() if len(codes) > 1 for code in codes]:
            remarks.warn(
                "similar_areas",
                f"In the {table}, {quote_some(twins)} differ only by case or spaces. They are kept apart.",
            )

    @property
    def names(self) -> list[str]:
        return display_names(self.codes, self.labels)

    def named(self, chosen: Mask) -> str:
        names = self.names
        return quote_some(names[area] for area in np.flatnonzero(chosen))

    def locate(self, text: pl.Series, bound: Bound) -> tuple[Ints, list[str]]:
        """Each cell's area, or −1; and the codes that match none."""
        cells = factorise(text)
        plain = not (self.labels or bound.column.labels) and len(self.codes) == len(self.position)
        if plain and self.position.keys() >= set(cells.distinct):
            return Coder(self.position)(cells), []
        found = match(Vocabulary(cells.distinct, bound.column.labels), Vocabulary(self.codes, self.labels))
        found.warn(self.remarks, "areas_matched_loosely", f"Areas of the {bound.table} table")
        return Coder({code: self.position[twin] for code, twin in found.pairs.items()})(cells), found.unmatched

    def unknown(self, unmatched: Iterable[str]) -> list[str]:
        return match(Vocabulary(dict.fromkeys(unmatched)), Vocabulary(dict.fromkeys(self.left_out))).unmatched

    def grouping(self, bound: Bound, pairs: Iterable[tuple[int, str | None]], faults: Faults) -> Grouping:
        """From pairs of an area and its group."""
        known = [(area, group) for area, group in pairs if group is not None]
        codes, position = merge_spellings({group for _, group in known})
        member, split = np.full(len(self.codes), -1), np.zeros(len(self.codes), bool)
        for area, group in known:
            split[area] |= member[area] not in (-1, position[group])
            member[area] = position[group]
        if split.any():
            faults.add(
                "groups_not_nested",
                f"Each area must lie in one group, but {bound} gives several for {self.named(split)}.",
                bound.field,
            )
        if (member < 0).any():
            faults.add("missing_group", f"The {bound} gives no group for {self.named(member < 0)}.", bound.field)
        return Grouping(display_names(codes, bound.column.labels), member)


class Geography(AreaCodes):
    """The population's areas, with their sizes."""

    def __init__(self, census: Census, bound: Bound, remarks: Remarks) -> None:
        super().__init__((code for code, size in census.size.items() if size > 0), bound, remarks)
        self.size, self.households = self._by_area(census.size), None
        if census.households:
            self.households = Households(self._by_area(census.households), self._by_area(census.squared_size))
        if empty := sorted(code for code, size in census.size.items() if size == 0):
            remarks.warn("empty_areas", f"These areas have a count of zero, and are left out: {quote_some(empty)}.")
            self.left_out += empty

    @property
    def units(self) -> Floats:
        """Each area's number of what a sample row is: households, if its size counts their persons."""
        return self.households.number if self.households else self.size

    def extend(self, codes: Iterable[str]) -> None:
        """Add areas that have no units beyond their sample."""
        new, position = merge_spellings(codes)
        self.position |= {code: len(self.codes) + at for code, at in position.items()}
        self.codes = self.codes + new

    def add_rows(self, area: Ints, size: Floats) -> None:
        """Count sampled rows that the population leaves out. Areas from `extend` get their sizes here."""

        def added(so_far: Floats, values: Floats) -> Floats:
            sums = group_sums(area, values, len(self.codes))
            return np.asarray(sums + np.append(so_far, np.zeros(len(sums) - len(so_far))))

        self.size = added(self.size, size)
        if known := self.households:
            self.households = Households(added(known.number, np.ones(len(area))), added(known.squared_size, size**2))

    def _by_area(self, by_code: Mapping[str, float]) -> Floats:
        return group_sums(np.array(list(self.position.values())), [by_code[code] for code in self.position])


def check_sample_fits(
    name: Callable[[int], str], size: Floats, households: Households | None, area: Ints, sizes: Floats, faults: Faults
) -> None:
    """`area` and `sizes` are those of the sampled rows."""
    ones = np.ones(len(area))
    kinds = (
        [("households", households.number, ones), ("persons", size, sizes)] if households else [("units", size, ones)]
    )
    for kind, population, each in kinds:
        sampled = np.bincount(area, each, len(population))
        if len(over := np.flatnonzero(sampled > population * (1 + 1e-9))):
            examples = (
                f"{quote(name(at))} has {sampled[at]:.10g} sampled but {population[at]:g} in the population"
                for at in over[:10]
            )
            advice = (
                "Is columns.size measured the same way in both tables?"
                if kind == "persons"
                else f"If a population row stands for several {kind}, name that column in columns.count."
            )
            faults.add(
                "sample_exceeds_population",
                f"An area cannot have more sampled {kind} than population {kind}: {some(examples, 10, len(over))}. "
                f"{advice} If the population leaves out the sampled units, set population_includes_sample to false.",
            )
            return


class AreaTable:
    """The areas table's cells, in the order of the job's areas. Its rows for other areas are ignored."""

    def __init__(self, source: Source, key: Bound, geography: AreaCodes, faults: Faults, repeats: bool = False) -> None:
        """With `repeats`, an area may have several rows, and `prefer` says which is read."""
        self.geography, self.faults, self.chunks = geography, faults, source.whole([key], [])
        self.key, self.columns = key, source.description.columns
        self.area, others = geography.locate(self._all_text(key), key)
        geography.left_out += others
        rows = np.bincount(self.area[self.area >= 0], minlength=len(geography.codes))
        self.listed = rows > 0
        if not self.listed.all():
            own = f" Its areas that match none are written like {quote_some(others, 3)}." if others else ""
            faults.add(
                f"area_not_in_{key.table}",
                f"The {key.table} table has no row for {geography.named(~self.listed)}.{own}",
            )
        if (rows > 1).any() and not repeats:
            faults.add(
                "repeated_area", f"The {key.table} table has several rows for {geography.named(rows > 1)}. {ONE_ROW}"
            )
        self.row = np.zeros(len(rows), int)
        self.prefer(np.arange(len(self.area)))

    def prefer(self, rows: Ints) -> None:
        """Read each area's last among these rows."""
        rows = rows[self.area[rows] >= 0][::-1]
        areas, last = np.unique(self.area[rows], return_index=True)
        self.row[areas] = rows[last]

    def text(self, bound: Bound) -> pl.Series:
        return self._all_text(bound).gather(self.row)

    def complete_text(self, bound: Bound) -> pl.Series:
        text = self.text(bound)
        self._require(bound, text.is_null().to_numpy())
        return text

    def numbers(self, bound: Bound, required: bool = True) -> Floats:
        bad = BadCells()
        values: Floats = np.concatenate([bad.numbers(chunk, bound) for chunk in self.chunks])[self.row]
        bad.report(self.faults)
        self._require(bound, np.isnan(values) & required)
        return values

    def coordinates(self, columns: list[Bound], spherical: bool, required: bool) -> Floats | None:
        if not columns:
            return None
        points = np.column_stack([self.numbers(bound, required) for bound in columns])
        for bound, values, kind, limit in zip(columns, points.T, ("longitude", "latitude"), (360, 90), strict=True):
            if spherical and (beyond := np.abs(values) > limit).any():
                names = self.geography.names
                examples = some(f"{values[area]:g} for {quote(names[area])}" for area in np.flatnonzero(beyond))
                self.faults.add(
                    "invalid_coordinates",
                    f"The {bound} has a {kind} beyond ±{limit}: {examples}. Are longitude and latitude swapped? "
                    "For projected coordinates, use columns.easting and columns.northing.",
                    bound.field,
                )
        return points

    def _all_text(self, bound: Bound) -> pl.Series:
        return pl.concat([chunk.text(bound.column) for chunk in self.chunks])

    def _require(self, bound: Bound, missing: Mask) -> None:
        if (missing & self.listed).any():
            self.faults.add(
                "missing_values",
                f"The {bound} has no value for {self.geography.named(missing & self.listed)}.",
                bound.field,
            )
