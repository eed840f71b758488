"""The values of a period's or a subgroup's column, matched between the sample and the population."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.problems import Faults, quote, quote_some
from smallarea.core.remarks import Remarks
from smallarea.tables.binding.domains import Divider
from smallarea.tables.geography.matching import Matches, Vocabulary, decimal_key, display_names, match, merge_spellings
from smallarea.tables.geography.periods import timeline
from smallarea.tables.load.covariates import missing_categories
from smallarea.tables.readers.codes import factorise
from smallarea.tables.source import Coder


@dataclass(frozen=True)
class Values:
    names: list[str]
    sample: Ints  # each sample row's position among them, or −1
    population: Coder
    time: Floats | None = None  # of periods
    years: Mask | None = None  # that they pool, if they overlap


def subgroup_values(
    divider: Divider, text: pl.Series, wanted: Mask, population: Counter[str | None], faults: Faults, remarks: Remarks
) -> Values:
    """`wanted` are the sample's rows with a weight."""
    assert divider.population
    name, labels = quote(divider.population.column.name), divider.population.column.labels
    cells = _complete(divider, population, "missing_subgroup", faults)
    codes, position = merge_spellings(cells)
    found = _matched(divider, text, wanted & ~missing_categories(text, population), codes)
    found.warn(remarks, "categories_matched_loosely", f"Subgroups of {name}")
    if found.unmatched:
        faults.add(
            "subgroup_not_in_population",
            f"The sample has {name} = {quote_some(found.unmatched)}, but the population has only {quote_some(codes)}. "
            "If that means 'no answer', declare it with the upload option 'missing'.",
        )
    sample = Coder({code: position[twin] for code, twin in found.pairs.items()})(text)
    values = Values(display_names(codes, labels), sample, Coder(position))
    if not found.unmatched and (unsampled := _unsampled(values, wanted)):
        remarks.warn(
            "subgroup_not_sampled",
            f"The sample has no unit with {name} = {unsampled}. Their figures rest on the other subgroups alone.",
        )
    return values


def period_values(
    divider: Divider, text: pl.Series, wanted: Mask, population: Counter[str | None], faults: Faults, remarks: Remarks
) -> Values:
    if divider.population is None:
        line = timeline(factorise(text.filter(pl.Series(wanted))).distinct, divider.sample.column.labels, remarks)
        return Values(line.names, Coder(line.position)(text), Coder({}), line.time, line.years)
    cells = _complete(divider, population, "missing_period", faults)
    found = _matched(divider, text, wanted, merge_spellings(cells)[0])
    found.warn(remarks, "periods_matched_loosely", "Periods")
    labels = divider.population.column.labels
    line = timeline(cells, labels, remarks)
    position = {code: line.position[twin] for code, twin in found.pairs.items()}
    if found.unmatched:
        # The two tables may spell one time differently, as with 2024-Q4 and Q4 2024.
        with remarks.dropped():
            joint = timeline([*cells, *found.unmatched], {**divider.sample.column.labels, **labels}, remarks)
        known = {joint.position[cell]: line.position[cell] for cell in cells}
        position |= {code: known.get(joint.position[code], -1) for code in found.unmatched}
    values = Values(line.names, Coder(position)(text), Coder(line.position), line.time, line.years)
    if absent := [code for code, at in position.items() if at < 0]:
        faults.add(
            "period_not_in_population",
            f"The sample has the periods {quote_some(absent)}, but the population has only {quote_some(line.names)}. "
            "For the population to serve all periods, give its column another name with 'rename'.",
        )
    elif unsampled := _unsampled(values, wanted):
        remarks.warn(
            "period_not_sampled",
            f"The sample has no unit in {unsampled}. Those figures are carried over from the other periods.",
        )
    return values


def _complete(divider: Divider, population: Counter[str | None], code: str, faults: Faults) -> list[str]:
    """The population's values. A row without one would be in no part of its area, so the parts would not add up."""
    if population[None]:
        faults.add(
            code,
            f"The {divider.population} is missing in {population[None]:,} rows. Give them a value, such as 'unknown', "
            "or leave them out with 'where'.",
            divider.sample.field,
        )
        raise faults.problem()
    return [cell for cell in population if cell is not None]


def _matched(divider: Divider, text: pl.Series, rows: Mask, codes: list[str]) -> Matches:
    assert divider.population
    own = Vocabulary(factorise(text.filter(pl.Series(rows))).distinct, divider.sample.column.labels)
    return match(own, Vocabulary(codes, divider.population.column.labels), decimal_key)


def _unsampled(values: Values, wanted: Mask) -> str:
    absent = np.setdiff1d(np.arange(len(values.names)), values.sample[wanted])
    return quote_some(values.names[at] for at in absent)
