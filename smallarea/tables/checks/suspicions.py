"""Warnings about input that can be read, but probably not as its owner meant."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints
from smallarea.core.problems import Faults, quote
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.spec.job import Spec, TableRole
from smallarea.tables.binding.choices import bind_choices
from smallarea.tables.binding.finder import Bound, Finder
from smallarea.tables.binding.units import Binding
from smallarea.tables.readers.table import Description, header_key
from smallarea.tables.source import Source

COUNT_NAMES = {"n", "count", "counts", "freq", "frequency", "nunits", "cellcount"}
PERIOD_NAME = re.compile("year|period|time|timeperiod|refdate|date|jahr|ann[ée]e|a[nñ]o|anno")
PLACE_NAME = re.compile(
    "(state|st|estado|uf|region|regione|province|provincia|prov|land|bundesland|country|departement|departamento)"
    "(code|id|name|fp|fips?)?"
)
MOST_ASTRIDE = 0.2
"""The share of units outside their area's main state. Postcodes and cities that do cross a border leave far fewer."""
HOUSEHOLD = (1.5, 8.0)
"""The least and the most persons that a country's households have, on average."""
UNLIKE = 1.25
"""Weights and a population further apart than this, and than chance, count different things. Closer, they may only
differ in date or coverage."""
TOO_MANY = "Does the population hold several years, or its own totals? Choose its rows with 'where'."


def check_uploads(spec: Spec, tables: Mapping[TableRole, Description], study: Study, remarks: Remarks) -> None:
    for role, table in tables.items():
        # The notes quote cells, so they stay out of the warnings, which the report prints.
        if table.detected.notes:
            remarks.warn(
                "upload_notes",
                f"Reading the {role} table took a guess or skipped something. See `detected.notes` in its "
                "description, or the result's `notes` in Python.",
            )
    if "sample" in tables and study.sample_size.max() == 1 and 2 * len(study.sample) >= len(study.areas):
        remarks.warn(
            "sample_of_areas",
            "The sample has one row for each of its areas, and each is taken as a single unit. If the rows are direct "
            "estimates, send them as 'areas' with their variances, and no sample or population.",
        )
    if study.population.area_means and spec.fitted_as not in spec.method.linear_for:
        remarks.warn(
            "population_of_means",
            "The population has one row for each area, so all its units are taken to be alike. This method is not "
            "linear, so its estimates and errors are unreliable: send unit rows or cell counts.",
        )


def check_stacked(spec: Spec, binding: Binding, population: Description, remarks: Remarks) -> None:
    """A column of periods that the job ignores counts everyone once for each."""
    finder = Finder(spec, {"population": population}, Faults())
    heeded = [bound.column for bound, _ in bind_choices(spec, finder)]
    heeded += [item.population.column for item in binding.dividers.values() if item.population]
    predictors = [item.source.column for item in binding.covariates]
    for column in population.columns:
        values = column.values or []
        dated = len(values) > 1 and all(re.match(r"(19[89]|20[0-9])[0-9]([^0-9.]|$)", value) for value in values)
        named = PERIOD_NAME.fullmatch(header_key(column.name))
        if dated and column not in heeded and (named or (binding.count and column not in predictors)):
            remarks.warn(
                "stacked_periods",
                f"The population's column {quote(column.name)} has {len(values)} periods, whose rows are added "
                "together. Choose one with 'where', or name it in columns.period, with 'rename' if the sample calls it "
                "otherwise.",
            )


def check_reused_codes(binding: Binding, sample: Source, area: Ints, remarks: Remarks) -> None:
    """County 001 of every state would be one area. `area` is each row's, or −1."""
    crossed = [item.sample.column for item in binding.dividers.values()]
    for column in sample.description.columns:
        if column in crossed or not PLACE_NAME.fullmatch(header_key(column.name)):
            continue
        rows = pl.DataFrame({"area": area, "place": sample.text(Bound("sample", column))})
        cells = rows.filter(pl.col("area") >= 0).drop_nulls().group_by("area", "place").len()
        # If each place lies in one area, the areas are the wider of the two.
        crossing = len(cells) > cells["place"].n_unique()
        at_home = cells.group_by("area").agg(pl.max("len"))["len"].sum()
        if crossing and at_home < (1 - MOST_ASTRIDE) * int(cells["len"].sum()):
            remarks.warn(
                "area_codes_reused",
                f"The sample's areas lie in several values of {quote(column.name)}, whose rows are added together. If "
                "the codes start again in each, name the area by both columns, as a list in columns.area.",
            )


def check_counts(binding: Binding, population: Description, weight: Floats, study: Study, remarks: Remarks) -> None:
    """Whether the population counts what the weights do. `weight` has the rows that were left out too."""
    households, weights = study.areas.households, weight.sum()
    by_area, kind = (households.number, "households") if households else (study.areas.size, "units")
    # Weights may rightly add up to the sampled areas alone.
    units, covered = by_area.sum(), by_area[study.sample_size > 0].sum()
    # Weights scaled to average 1 say nothing of the population's size.
    expanding = weight[weight > 0].mean() > HOUSEHOLD[0]
    times_size = households and expanding and abs(np.log(weights / study.areas.size.sum())) < np.log(HOUSEHOLD[0]) / 2
    # With a random number of units in a cluster, the weights' sum has a sampling error of its own.
    totals = np.bincount(study.sample.cluster, study.sample.weight)
    unlike = UNLIKE + 3 * totals.std() / totals.mean() / np.sqrt(len(totals))
    advice = None
    if households and times_size and weights > HOUSEHOLD[0] * units:
        advice = "Are the weights already multiplied by the size? With columns.size, send each household's own."
    elif expanding and HOUSEHOLD[0] * weights < covered and units < HOUSEHOLD[1] * weights:
        advice = (
            "With columns.size, a population row is a household, and columns.count counts households, not persons."
            if households
            else "If the sample's rows are households and the population counts persons, the figures mix the two: "
            "send the population as households, and name their number of persons in columns.size."
        )
        advice += f" Otherwise: {TOO_MANY}"
    elif expanding and unlike * weights < covered:
        advice = (
            f"{TOO_MANY} If the sample is of a part of it alone, send every row, and name that part in "
            "columns.denominator. If the weights are only on another scale, no harm is done."
        )
    elif expanding and weights > unlike * units and (binding.count or weights <= 2 * units):
        advice = (
            "Does the sample hold several years? Is the population a part of the whole, or counted in tens or "
            "thousands? If the weights are only on another scale, no harm is done."
        )
    if advice and weights < units and {"total_row", "stacked_periods"} & {item.code for item in remarks.warnings}:
        advice = TOO_MANY
    if advice:
        periods = len(study.areas.periods.names) if study.areas.periods else 1
        remarks.warn(
            "population_differs_from_weights",
            f"The weights add up to {weights:,.0f}, but the population has {units:,.0f} {kind}"
            f"{f' over the {periods} periods together' * (periods > 1)}. {advice}",
        )
    if binding.population_sampled and units < HOUSEHOLD[0] * study.population.rows:
        remarks.warn(
            "population_differs_from_weights",
            f"The population table's weights average {units / study.population.rows:.2g}, so it is taken as "
            "nearly a whole census. If they were rescaled, send ones that add up to the population.",
        )
    if binding.count is None:
        used = [*(item.source for item in binding.covariates), *binding.size.values()]
        taken = {bound.column.name for bound in used if bound.table == "population"}
        numbers = (column.name for column in population.columns if column.type == "number")
        unused = [name for name in numbers if header_key(name) in COUNT_NAMES and name not in taken]
        if unused or (weights > 2 * units and not advice):
            sign = f"it has a column {quote(unused[0])}" if unused else f"the weights add up to {weights:,.0f}"
            remarks.warn(
                "count_not_named",
                f"Each of the population's {units:,.0f} rows is taken as one {kind[:-1]}, but {sign}. If a row stands "
                f"for several {kind}, name that column in columns.count.",
            )
