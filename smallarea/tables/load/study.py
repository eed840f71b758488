"""Assemble a study from a job's three tables."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints, Mask, group_sums
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.domains import PERIOD, Coded, Domains, Grouping
from smallarea.core.families import BERNOULLI, numeric_family
from smallarea.core.finer import FinerStudy
from smallarea.core.problems import Faults, quote_some
from smallarea.core.study import Areas, Population, Sample, Study, Units
from smallarea.spec.job import Spec, TableRole
from smallarea.tables.binding.domains import check_size
from smallarea.tables.binding.finder import Covariate
from smallarea.tables.binding.units import Binding
from smallarea.tables.checks.balance import Balance
from smallarea.tables.checks.missing_codes import check_covariate_codes, check_missing_codes
from smallarea.tables.checks.totals import check_total_areas, check_total_values
from smallarea.tables.geography.areas import AreaTable, Geography, check_sample_fits
from smallarea.tables.geography.division import Division
from smallarea.tables.geography.layout import read_layout
from smallarea.tables.geography.sample_areas import SampleAreas
from smallarea.tables.load import covariates
from smallarea.tables.load.answers import cutting_line
from smallarea.tables.load.census import Spread, check_category_count
from smallarea.tables.load.covariates import CategoryCodes
from smallarea.tables.load.design import lasting_codes, replicated, survey_design
from smallarea.tables.load.line import Lines, poverty_lines
from smallarea.tables.load.ordering import data_order
from smallarea.tables.load.outcome import category_coding
from smallarea.tables.load.population import Categorical, Locator, Numeric, population_chunks
from smallarea.tables.load.shared import SharedReading
from smallarea.tables.load.survey import read_survey
from smallarea.tables.load.truth import read_truth
from smallarea.tables.load.usable_rows import usable_rows
from smallarea.tables.source import Coder, Source


class StudyLoader:
    """Faults are gathered across all the tables, and raised together as late as is possible."""

    def __init__(
        self,
        spec: Spec,
        binding: Binding,
        sources: Mapping[TableRole, Source],
        max_categories: int,
        context: Context,
        shared: SharedReading,
    ) -> None:
        self.spec, self.binding, self.remarks, self.max_categories = spec, binding, context.remarks, max_categories
        self.faults, self.source, self.context = Faults(), sources["population"], context
        self.survey = read_survey(sources["sample"], binding, spec, self.faults, self.remarks)
        self.census, self.shared = shared.census(self.source, binding, max_categories, self.faults, context), shared
        if not any(self.census.size.values()):
            self.faults.add("empty_population", "The population has no units.")
            raise self.faults.problem()
        self.geography = Geography(self.census, binding.area["population"], self.remarks)
        self.table: AreaTable | None = None
        self.within: SampleAreas | None = None
        if level := spec.columns.sample_area:
            self.table = self._area_table(sources)
            cells = [group for _, group in self._pairs(level)]
            self.within = SampleAreas.of(
                level, self._groups[level], cells, binding.groups[level], self.faults, self.remarks
            )
        self.area = self._sample_areas()
        self.division, places = None, len(self.geography.codes)
        if binding.dividers:
            self.division = Division(binding, self.survey, self.census, places, self.faults, self.remarks)
        series = len((binding.outcome.column.values or []) if spec.target == "categories" else spec.indicators)
        check_size(places, self.division.sizes if self.division else {}, series, self.faults)
        self.table = self.table or self._area_table(sources)
        self.layout = read_layout(spec, binding.map, sources, self.geography, self.table, self.faults)
        self.numeric = [item for item in binding.covariates if not item.categorical]
        self.categorical = [item for item in binding.covariates if item.categorical]

    def study(self) -> Study:
        survey, faults, geography = self.survey, self.faults, self.geography
        coordinates = self.layout.coordinates if self.binding.map.coordinates else None
        groups = self._groups
        area_numbers = {
            item.name: self.table.numbers(item.source) for item in self.numeric if self.table and not item.sample
        }
        area_texts = {
            item.name: self.table.complete_text(item.source)
            for item in self.categorical
            if self.table and not item.sample
        }
        used = usable_rows(self.spec, self.binding, survey, self.census, self.area, self.division, faults, self.remarks)
        if self.within:
            self.within.check_covariates(area_numbers | area_texts)
            self.within.check_benchmark(self.spec, groups)
        if self.within and not self.division:
            self.within.check_fits(geography, self.area[used], survey.size[used])
        elif not self.division:
            name, households = geography.names.__getitem__, geography.households
            check_sample_fits(name, geography.size, households, self.area[used], survey.size[used], faults)
        if not used.any():
            raise faults.problem()
        categories = [self._category_codes(item, area_texts.get(item.name), used) for item in self.categorical]
        if not survey.sound:
            raise faults.problem()
        stratified = self.division.stratified(survey, self.remarks) if self.division else survey
        design, cluster = survey_design(stratified, self.binding, faults, self.remarks)
        faults.raise_any()

        balance = self._balance(used, cluster)
        rows, numeric = np.flatnonzero(used), self._numeric(area_numbers, used, balance)
        self._check_shares(categories, used, balance)
        unordered = self._everyone(numeric, categories, cluster).take(rows)
        order = data_order(replace(unordered, y=np.nan_to_num(unordered.y)))
        numeric = [numeric[at] for at in order.numeric]
        categories = [categories[at].renumbered(order.codes[at]) for at in order.categorical]
        categorical = []
        for item, codes in zip((self.categorical[at] for at in order.categorical), categories, strict=True):
            coder = Coder(codes.population)
            categorical.append(Categorical(item, coder, None if item.sample else coder(area_texts[item.name])))

        everyone = self._everyone(numeric, categories, cluster)
        locator, cell = Locator.of_areas(self.binding.area["population"], Coder(geography.position)), self.area
        unsampled = np.bincount(self.area[used], minlength=len(geography.size)) == 0
        check_total_areas(geography, geography.size, unsampled, "population")
        check_total_values(self.source, self.binding, locator, len(geography.size), self.context)
        if self.division:
            locator, cell = self.division.locator(locator), self.division.sample_cells(self.area)
        known, stratum = list[Floats](), None
        if self.binding.rehearsal:
            known, stratum = read_truth(self.source, self.binding, self.spec, survey, design.clustered, self.remarks)
        chunks, outside = population_chunks(self.source, self.binding, locator, numeric, categorical, known), None
        coding = (
            [item.covariate for item in numeric],
            [item.covariate for item in categorical],
            [codes.population for codes in categories],
        )
        chunks = list(self.shared.chunks(coding, chunks))
        if not self.spec.population_includes_sample:
            units = Units(cell, everyone.numeric, everyone.categories, everyone.count)
            outside = units.take(np.flatnonzero((cell >= 0) & (survey.size > 0)))
        unit, site = lasting_codes(survey, self.area)
        sample = replace(everyone, replicate_weights=survey.replicate_weights, value=survey.value, unit=unit, site=site)
        sample = replace(sample, denominator=survey.denominator, line=survey.line, stratum=stratum).take(rows)
        sample, outcome_names = self._with_categories(sample)
        self.lines, self.used = self._lines(sample, rows), rows
        sample = replace(sample, line=self.lines.of_rows)
        if self.spec.replicates:
            sample, design = replicated(sample, design, self.spec.replicates, self.remarks)
        area_means = (
            bool(survey.numeric) and self.source.description.rows <= len(geography.size) < geography.units.sum()
        )
        study = Study(
            sample,
            design,
            Population([*chunks, lambda: outside] if outside else chunks, self.source.description.rows, area_means),
            Areas(
                geography.names,
                geography.size,
                coordinates,
                self.binding.map.spherical,
                geography.households,
                neighbours=self.layout.neighbours,
            ),
            Domains.of_areas(geography.names, geography.size, groups),
            BERNOULLI if self.spec.fitted_as == "proportion" else numeric_family(sample.y),
            [item.covariate.name for item in numeric],
            [item.covariate.name for item in categorical],
            [codes.unseen for codes in categories],
            self.lines.common,
            [codes.labels for codes in categories],
            outcome_names,
        )
        if self.division:
            counts = self.division.count(self.source, locator, self.context)
            within = self.within.groups if self.within else None
            study = self.division.divided(study, counts, cell[rows], chunks, outside, within, faults)
        return FinerStudy(**study.fields(), level=self.within.level) if self.within else study

    def rows(self) -> pl.DataFrame:
        """Each row's area, period and outcome, and its own covariates."""
        assert self.division
        survey, own = self.survey, [*self.survey.numeric.values(), *self.survey.categories.values()]
        y = survey.y if survey.value is None else survey.value
        keys = {"area": self.area, "period": self.division.values[PERIOD].sample, "y": y}
        return pl.DataFrame(keys | {str(at): values for at, values in enumerate(own)})

    def _lines(self, sample: Sample, rows: Ints) -> Lines:
        if sample.value is not None:
            return Lines(cutting_line(self.spec))
        period = self.division and self.division.period
        return poverty_lines(
            self.spec, sample, Coded(period.names, period.sample[rows]) if period else None, self.remarks
        )

    def _area_table(self, sources: Mapping[TableRole, Source]) -> AreaTable | None:
        if "areas" not in sources:
            return None
        return AreaTable(sources["areas"], self.binding.area["areas"], self.geography, self.faults)

    def _with_categories(self, sample: Sample) -> tuple[Sample, list[str]]:
        """The outcome's values that a used row has, numbered from 0."""
        if self.spec.target != "categories":
            return sample, []
        names = category_coding(self.binding.outcome.column, "", Faults())[1]
        present, y = np.unique(sample.y.astype(int), return_inverse=True)
        return replace(sample, y=y.astype(float)), [names[at] for at in present]

    def _everyone(self, numeric: list[Numeric], categories: list[CategoryCodes], cluster: Ints) -> Sample:
        """Every row of the sample, used or not."""
        survey, area = self.survey, self.area
        columns = [item.filled(survey.numeric.get(item.covariate.name), area) for item in numeric]
        return Sample(
            area,
            np.array(columns, float).reshape(len(numeric), len(area)).T,
            np.array([codes.sample for codes in categories], np.int32).reshape(len(categories), len(area)).T,
            survey.size,
            survey.y,
            survey.weight,
            cluster,
        )

    def _sample_areas(self) -> Ints:
        text, bound, geography = self.survey.area, self.binding.area["sample"], self.geography
        area, unmatched = (self.within or geography).locate(text, bound)
        names = self.within.groups.names if self.within else geography.names
        peopled = self.survey.size > 0
        if self.spec.population_includes_sample:
            weighted = set(text.filter(pl.Series(peopled & (self.survey.weight > 0))).unique())
            if absent := [code for code in unmatched if code in weighted]:
                self.faults.add(
                    "area_not_in_population",
                    f"The sample has areas that the population lacks: {quote_some(absent)}. The population's are "
                    f"written like {quote_some(names, 3)}.",
                )
            return area
        inhabited = set(text.filter(pl.Series(peopled)).unique())
        unmatched = [code for code in unmatched if code in inhabited]
        if len(unmatched) and (area < 0).all():
            self.faults.add(
                "area_not_in_population",
                f"None of the sample's areas, such as {quote_some(unmatched, 3)}, is in the population.",
            )
        elif unmatched:
            self.remarks.warn(
                "area_only_in_sample",
                f"The population lists no unsampled unit in {quote_some(unmatched)}, taken to be sampled in full.",
            )
        geography.extend(unmatched)
        area = np.where(area < 0, Coder(geography.position)(text), area)
        added = peopled & (area >= 0)
        geography.add_rows(area[added], self.survey.size[added])
        return area

    @cached_property
    def _groups(self) -> dict[str, Grouping]:
        bounds = self.binding.groups.items()
        return {level: self.geography.grouping(bound, self._pairs(level), self.faults) for level, bound in bounds}

    def _pairs(self, level: str) -> list[tuple[int, str | None]]:
        """Of an area and its group."""
        if self.table and (bound := self.binding.groups[level]).table == "areas":
            return list(enumerate(self.table.text(bound)))
        return [(self.geography.position[code], group) for code, group in self.census.groups[level]]

    def _category_codes(self, item: Covariate, by_area: pl.Series | None, used: Mask) -> CategoryCodes:
        if by_area is None:
            text, population = self.survey.categories[item.name], self.census.categories[item.name]
        else:
            text, population = by_area.gather(np.maximum(self.area, 0)), Counter(by_area)
        check_category_count(item.sample or item.source, text.drop_nulls().n_unique(), self.max_categories)
        return covariates.match_categories(
            item, text, used & text.is_not_null().to_numpy(), population, self.faults, self.remarks
        )

    def _balance(self, used: Mask, cluster: Ints) -> Balance:
        """A sample that leaves out some areas may have drawn them, so they count as clusters too."""
        area = self.area[used]
        clusterings = [cluster[used], *[area] * (len(np.unique(area)) < len(self.geography.size))]
        weight = (self.survey.weight * self.survey.size)[used]
        return Balance(weight, clusterings, self.binding.weight is not None, self.remarks)

    def _check_shares(self, categories: list[CategoryCodes], used: Mask, balance: Balance) -> None:
        """Of the categories that both tables have. The others get warnings of their own."""
        columns = {
            item.name: (codes.sample, Coder(codes.population), codes.labels)
            for item, codes in zip(self.categorical, categories, strict=True)
            if item.sample
        }
        for name, values in self.division.values.items() if self.division else ():
            if name != PERIOD:
                columns.setdefault(name, (values.sample, values.population, values.names))
        for name, (sample, coder, labels) in columns.items():
            units = {text: amount for text, amount in self.census.units[name].items() if text is not None}
            code = coder(pl.Series(list(units), dtype=pl.String))
            known = group_sums(code + 1, list(units.values()), len(labels) + 1)[1:]
            balance.check_shares(name, sample[used], known, labels)

    def _numeric(self, area_level: dict[str, Floats], used: Mask, balance: Balance) -> list[Numeric]:
        size, spreads = self.geography.size, self.census.numeric
        for item in self.numeric:
            if item.sample:
                sampled = self.survey.numeric[item.name]
                check_covariate_codes(item, sampled, self.source, spreads[item.name], self.context)
            else:
                check_missing_codes(item.source, area_level[item.name], self.remarks)
        columns = {name: (values[used], spreads[name]) for name, values in self.survey.numeric.items()}
        for name, values in area_level.items():
            columns[name] = (
                values[self.area[used]],
                Spread(values.min(), values.max(), float(values @ size), size.sum()),
            )
        covariates.check_numeric(columns, balance, self.remarks)
        imputed = {
            name: covariates.imputed_values(name, spreads[name], self.geography, self.remarks)
            for name in self.survey.numeric
        }
        return [Numeric(item, (area_level | imputed)[item.name]) for item in self.numeric]
