"""Make each covariate mean the same in the sample and the population."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.problems import Faults, quote, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import UNSEEN
from smallarea.tables.binding.finder import Covariate
from smallarea.tables.checks.balance import Balance
from smallarea.tables.geography.areas import Geography
from smallarea.tables.geography.matching import Vocabulary, decimal_key, display_names, match, merge_spellings
from smallarea.tables.load.census import Spread
from smallarea.tables.readers.codes import factorise
from smallarea.tables.readers.numbers import is_missing_mark
from smallarea.tables.source import Coder

EXTRAPOLATION = 0.25
"""Values further outside the sample's range than this share of it get a warning."""


@dataclass(frozen=True)
class CategoryCodes:
    sample: Ints  # each row's code; UNSEEN for a category that no used row has
    population: dict[str, int]
    unseen: int  # how many categories only the population has
    labels: list[str]  # by code

    def renumbered(self, order: Ints) -> "CategoryCodes":
        """With the codes of `order` numbered from 0."""
        code = np.full(max([self.sample.max(), *self.population.values()]) + 2, UNSEEN, np.int32)
        code[order] = np.arange(len(order))
        population = {text: int(code[at]) for text, at in self.population.items()}
        return CategoryCodes(code[self.sample], population, self.unseen, [self.labels[at] for at in order])


def missing_categories(text: pl.Series, population: Counter[str | None]) -> Mask:
    """A mark such as NA is missing, unless the population has it too: then it is a category."""
    shared = [code for code in population if code is not None]
    return (text.is_null() | (is_missing_mark(text) & ~text.is_in(shared).fill_null(False))).to_numpy()


def match_categories(
    covariate: Covariate, text: pl.Series, used: Mask, population: Counter[str | None], faults: Faults, remarks: Remarks
) -> CategoryCodes:
    """The sample's categories, with the population's matched to them."""
    name, labels = quote(covariate.name), (covariate.sample or covariate.source).column.labels
    categories, position = merge_spellings(factorise(text.filter(pl.Series(used))).distinct)
    codes = sorted(code for code in population if code is not None)
    found = match(Vocabulary(codes, covariate.source.column.labels), Vocabulary(categories, labels), decimal_key)
    found.warn(remarks, "categories_matched_loosely", f"Categories of {name}")
    if not found.pairs:
        faults.add(
            "categories_differ",
            f"The covariate {name} has no category in common: the sample has {quote_some(categories, 5)}, and the "
            f"population has {quote_some(codes, 5)}.",
        )
    # A spelling that the population lacks joins the one that it has.
    reached = set(found.pairs.values())
    strays = match(
        Vocabulary([category for category in categories if category not in reached]), Vocabulary(reached), decimal_key
    )
    strays.warn(remarks, "categories_matched_loosely", f"Categories of {name} in the sample")
    position = {code: position[strays.pairs.get(categories[at], code)] for code, at in position.items()}
    if strays.unmatched:
        remarks.warn(
            "category_only_in_sample",
            f"The population has no unit with {name} = {quote_some(strays.unmatched)}, though the sample has.",
        )
    if found.unmatched:
        remarks.warn(
            "category_only_in_population",
            f"The sample has no unit with {name} = {quote_some(found.unmatched)}. Those population units are "
            "predicted without that category's effect.",
        )
    if population[None]:
        remarks.warn(
            "population_imputed",
            f"{name} is missing in {population[None]:,} population rows, which are predicted without its effect.",
        )
    seen = len(set(position.values()))
    warn_of_categories(covariate.name, len(categories), seen, used.sum(), "in {:,} sampled units", remarks)
    matched = {code: position[category] for code, category in found.pairs.items()}
    unseen = len(merge_spellings(found.unmatched)[0])
    return CategoryCodes(Coder(position)(text), matched, unseen, display_names(categories, labels))


def check_numeric(columns: dict[str, tuple[Floats, Spread]], balance: Balance, remarks: Remarks) -> None:
    """Compare each covariate's sampled values with its spread in the population.

    The warnings quote no extreme: that is one person's record, and warnings are printed in the report.
    """
    extrapolated = []
    for name, (sample, population) in columns.items():
        low, high = sample.min(), sample.max()
        if low == high:
            warn_constant(name, remarks)
            continue
        if max(low - population.low, population.high - high) > EXTRAPOLATION * (high - low):
            extrapolated.append(name)
        balance.check_mean(name, sample, population.total / population.present)
    if extrapolated:
        remarks.warn(
            "extrapolation",
            f"The model extrapolates for some population units, whose {quote_some(extrapolated)} lie far outside "
            "the sample's range.",
        )


def imputed_values(name: str, spread: Spread, geography: Geography, remarks: Remarks) -> Floats:
    """What a missing cell takes in each area: the area's mean, or else the whole population's."""
    total, present = np.zeros((2, len(geography.codes)))
    for code, (area_total, area_present) in spread.by_area.items():
        if code in geography.position:
            total[geography.position[code]] += area_total
            present[geography.position[code]] += area_present
    if spread.missing_rows:
        remarks.warn(
            "population_imputed",
            f"{quote(name)} is missing in {spread.missing_rows:,} population rows. Each was imputed with its area's "
            "mean, or the whole population's where the area has none; the errors do not allow for this.",
        )
    return np.where(present > 0, total / np.where(present > 0, present, 1), spread.total / spread.present)


def warn_of_categories(name: str, categories: int, seen: int, rows: int, among: str, remarks: Remarks) -> None:
    """If the sample has only one, or too many for its rows. `among` words their number."""
    if seen == 1:
        warn_constant(name, remarks)
    elif categories > max(20, rows / 5):
        remarks.warn(
            "many_categories",
            f"{quote(name)} has {categories:,} categories {among.format(rows)}. Is it an identifier, or a number?",
        )


def warn_constant(name: str, remarks: Remarks) -> None:
    remarks.warn("constant_covariate", f"{quote(name)} is constant in the sample, so it has no effect.")
