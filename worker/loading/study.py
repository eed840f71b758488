"""Assemble a study from a job's three tables."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np
import polars as pl

from app.jobs.binding import Binding, Covariate
from app.jobs.schemas import JobRequest, TableRole
from app.problems import Faults, quote, quote_some, some
from worker.estimation.context import Context
from worker.estimation.data import Areas, Floats, Grouping, Ints, Mask, Population, Sample, Study, Units
from worker.loading import covariates
from worker.loading.census import Spread, check_category_count, take_census
from worker.loading.covariates import Levels
from worker.loading.geography import AreaTable, Geography
from worker.loading.source import Coder, Source
from worker.loading.survey import read_survey, survey_design

CACHED_CELLS = 10_000_000
"""A population up to this size is decoded once; a larger one is streamed again for every pass."""


class StudyLoader:
    """Faults are gathered across all the tables, and raised together as late as is possible."""

    def __init__(
        self,
        request: JobRequest,
        binding: Binding,
        sources: Mapping[TableRole, Source],
        max_categories: int,
        context: Context,
    ) -> None:
        self.request, self.binding, self.context, self.max_categories = request, binding, context, max_categories
        self.faults, self.source = Faults(), sources["population"]
        self.survey = read_survey(sources["sample"], binding, request, self.faults, context)
        self.census = take_census(self.source, binding, max_categories, self.faults, context)
        if not any(self.census.size.values()):
            self.faults.add("empty_population", "The population has no units.")
            raise self.faults.problem()
        self.geography = Geography(self.census, binding.area["population"], context)
        self.area = self._sample_areas()
        self.table = AreaTable(sources["areas"], binding, self.geography, self.faults) if "areas" in sources else None
        self.numeric = [item for item in binding.covariates if not item.categorical]
        self.categorical = [item for item in binding.covariates if item.categorical]

    def study(self) -> Study:
        survey, faults = self.survey, self.faults
        coordinates = self.table.coordinates(self.binding) if self.table else None
        groups = self._groups()
        area_numbers = {
            item.name: self.table.numbers(item.source) for item in self.numeric if self.table and not item.sample
        }
        area_texts = {
            item.name: self.table.complete_text(item.source)
            for item in self.categorical
            if self.table and not item.sample
        }
        used = self._usable_rows()
        self._check_sizes(used)
        if not used.any():
            raise faults.problem()
        levels = [self._levels(item, area_texts.get(item.name), used) for item in self.categorical]
        faults.raise_any()

        numbers = self._numbers_by_area(area_numbers, used)
        codes = {
            item.name: level.population(area_texts[item.name])
            for item, level in zip(self.categorical, levels, strict=True)
            if not item.sample
        }
        columns = [
            _filled(survey.numeric.get(item.name), values, self.area)
            for item, values in zip(self.numeric, numbers, strict=True)
        ]
        everyone = _units(self.area, columns, [level.sample for level in levels], np.ones(len(used)))
        chunks = self._population_chunks(numbers, levels, codes)
        if not self.request.population_includes_sample:
            chunks.append(partial(everyone.take, np.flatnonzero(self.area >= 0)))
        design, cluster = survey_design(survey, self.context)
        sample = Sample(
            everyone.area, everyone.numeric, everyone.categories, everyone.count, survey.y, survey.weight, cluster
        )
        return Study(
            sample.take(np.flatnonzero(used)),
            design,
            Population(
                chunks,
                self.source.rows,
                area_means=bool(survey.numeric)
                and self.source.rows <= len(self.geography.size) < self.geography.size.sum(),
            ),
            Areas(self.geography.names, self.geography.size, coordinates, self.binding.spherical),
            self.request.target == "proportion",
            [item.name for item in self.numeric],
            [item.name for item in self.categorical],
            groups,
        )

    def _sample_areas(self) -> Ints:
        text, bound, geography = self.survey.area, self.binding.area["sample"], self.geography
        area, unmatched = geography.locate(text, bound)
        if self.request.population_includes_sample:
            weighted = set(text.filter(pl.Series(self.survey.weight > 0)).unique())
            if absent := [code for code in unmatched if code in weighted]:
                self.faults.add(
                    "area_not_in_population",
                    f"The sample has areas that the population lacks: {quote_some(absent)}. The population's are "
                    f"written like {quote_some(geography.names, 3)}.",
                )
            return area
        if len(unmatched) and (area < 0).all():
            self.faults.add(
                "area_not_in_population",
                f"None of the sample's areas, such as {quote_some(unmatched, 3)}, is in the population.",
            )
        elif unmatched:
            self.context.warn(
                "area_only_in_sample",
                f"The population lists no unsampled unit in {quote_some(unmatched)}, taken to be sampled in full.",
            )
        geography.extend(unmatched)
        area = np.where(area < 0, Coder(geography.position)(text), area)
        geography.size = geography.size + np.bincount(area[area >= 0], minlength=len(geography.size))
        return area

    def _groups(self) -> dict[str, Grouping]:
        geography, groups = self.geography, {}
        for level, bound in self.binding.groups.items():
            pairs = [(geography.position[code], group) for code, group in self.census.groups[level]]
            if self.table and bound.table == "areas":
                pairs = list(enumerate(self.table.text(bound)))
            groups[level] = geography.grouping(bound, pairs, self.faults)
        return groups

    def _usable_rows(self) -> Mask:
        survey, context = self.survey, self.context
        missing = {self.binding.outcome.column.name: np.isnan(survey.y)} | {
            name: np.isnan(values) for name, values in survey.numeric.items()
        }
        missing |= {
            name: covariates.missing_categories(text, self.census.categories[name])
            for name, text in survey.categories.items()
        }
        counted = (survey.weight > 0) & (self.area >= 0)
        used: Mask = counted & ~np.any(list(missing.values()), axis=0)
        causes = some(
            (
                f"{quote(name)} in {np.sum(rows & counted):,}"
                for name, rows in missing.items()
                if (rows & counted).any()
            ),
            20,
        )
        if causes:
            context.warn(
                "rows_left_out",
                f"{np.sum(counted & ~used):,} of {counted.sum():,} sample rows were left out for missing values: "
                f"{causes}.",
            )
        if zero := int(np.sum(survey.weight == 0)):
            context.warn("zero_weights", f"Sample rows left out for a weight of zero: {zero:,}.")
        if self.census.zero_rows:
            context.warn("zero_counts", f"Population rows left out for a count of zero: {self.census.zero_rows:,}.")
        if not used.any():
            if not self.faults.found:
                self.faults.add(
                    "empty_sample",
                    f"No sample row can be used: values are missing ({causes})." if causes else "Every weight is zero.",
                )
        elif np.ptp(survey.y[used]) == 0 and counted.sum() >= np.sum(survey.weight > 0):
            lines = [
                f", given the line {line:g}" for line in (self.request.below, self.request.above) if line is not None
            ]
            self.faults.add(
                "constant_outcome",
                f"The outcome is {survey.y[used][0]:g} in the whole sample{''.join(lines)}. With no variation, "
                "nothing can be estimated.",
            )
        for item in self.numeric:
            if item.sample and not self.census.numeric[item.name].present:
                self.faults.add("missing_values", f"The {item.source} has no values.")
        return used

    def _check_sizes(self, used: Mask) -> None:
        size, names = self.geography.size, self.geography.names
        sampled = np.bincount(self.area[used], minlength=len(size))
        if len(over := np.flatnonzero(sampled > size * (1 + 1e-9))):
            examples = some(
                (
                    f"{quote(names[area])} has {sampled[area]} sampled but {size[area]:g} in the population"
                    for area in over
                ),
                10,
            )
            self.faults.add(
                "sample_exceeds_population",
                f"An area cannot have more sampled units than population units: {examples}. If a population row stands "
                "for several units, name that column in columns.count. If the population leaves out the sampled units, "
                "set population_includes_sample to false.",
            )

    def _levels(self, item: Covariate, by_area: pl.Series | None, used: Mask) -> Levels:
        if by_area is None:
            text, population = self.survey.categories[item.name], self.census.categories[item.name]
        else:
            text, population = by_area.gather(np.maximum(self.area, 0)), Counter(by_area)
        check_category_count(item.sample or item.source, text.drop_nulls().n_unique(), self.max_categories)
        return covariates.match_levels(
            item, text, used & text.is_not_null().to_numpy(), population, self.faults, self.context
        )

    def _numbers_by_area(self, area_level: dict[str, Floats], used: Mask) -> list[Floats]:
        """For each numeric covariate, its area-level value, or what a missing unit-level value takes."""
        size, spreads = self.geography.size, self.census.numeric
        columns = {name: (values[used], spreads[name]) for name, values in self.survey.numeric.items()}
        for name, values in area_level.items():
            columns[name] = (
                values[self.area[used]],
                Spread(values.min(), values.max(), float(values @ size), size.sum()),
            )
        covariates.check_numeric(columns, self.survey.weight[used], self.context)
        imputed = {
            name: covariates.imputed_values(name, spreads[name], self.geography, self.context)
            for name in self.survey.numeric
        }
        return [(area_level | imputed)[item.name] for item in self.numeric]

    def _population_chunks(
        self, numbers: list[Floats], levels: list[Levels], area_codes: dict[str, Ints]
    ) -> list[Callable[[], Units]]:
        binding, source, locate = self.binding, self.source, Coder(self.geography.position)
        numeric, categorical = self.numeric, self.categorical

        def load(position: int) -> Units:
            chunk = source.chunk(
                position,
                [binding.area["population"], *(item.source for item in categorical if item.sample)],
                [binding.count, *(item.source for item in numeric if item.sample)],
            )
            area = locate(chunk.codes(binding.area["population"].column))
            count = chunk.number(binding.count.column) if binding.count else np.ones(len(area))
            columns, codes = np.empty((len(numeric), len(area))), np.empty((len(categorical), len(area)), np.int32)
            for column, item, by_area in zip(columns, numeric, numbers, strict=True):
                values = chunk.number(item.source.column, out=column) if item.sample else None
                if values is None or not item.source.column.extent:
                    column[:] = _filled(values, by_area, area)
            for coded, item, level in zip(codes, categorical, levels, strict=True):
                coded[:] = (
                    level.population(chunk.codes(item.source.column)) if item.sample else area_codes[item.name][area]
                )
            units = Units(area, columns.T, codes.T, count)
            return units.take(np.flatnonzero(count)) if binding.count and not count.all() else units

        small = source.rows * (len(binding.covariates) + 2) <= CACHED_CELLS
        return [cache(partial(load, at)) if small else partial(load, at) for at in range(source.chunks)]


def _filled(values: Floats | None, by_area: Floats, area: Ints) -> Floats:
    if values is None:
        return np.asarray(by_area[area])
    missing = np.isnan(values)
    return np.where(missing, by_area[area], values) if missing.any() else values


def _units(area: Ints, numeric: list[Floats], categories: list[Ints], count: Floats) -> Units:
    return Units(
        area,
        np.array(numeric, float).reshape(len(numeric), len(area)).T,
        np.array(categories, np.int32).reshape(len(categories), len(area)).T,
        count,
    )
