"""Assemble a study from a table of direct estimates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from smallarea.core.area_study import AreaStudy, EventStudy, Supplied
from smallarea.core.arrays import Floats, Mask, group_sums
from smallarea.core.domains import Coded
from smallarea.core.families import BERNOULLI, POISSON, numeric_family
from smallarea.core.problems import Faults, quote, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Areas, Basis, Sample, Units
from smallarea.spec.job import Spec, TableRole
from smallarea.tables.binding.areas import AreaBinding
from smallarea.tables.binding.domains import check_size
from smallarea.tables.binding.finder import Covariate
from smallarea.tables.checks.missing_codes import check_missing_codes
from smallarea.tables.checks.totals import check_total_areas
from smallarea.tables.geography.area_rows import AreaRows
from smallarea.tables.geography.areas import AreaTable
from smallarea.tables.geography.layout import Layout, read_layout
from smallarea.tables.geography.matching import display_names, merge_spellings
from smallarea.tables.load.census import check_category_count
from smallarea.tables.load.covariates import warn_constant, warn_of_categories
from smallarea.tables.load.ordering import data_order
from smallarea.tables.load.supplied import read_events, read_supplied
from smallarea.tables.readers.codes import factorise
from smallarea.tables.readers.numbers import is_missing_mark
from smallarea.tables.source import Coder, Source

FAMILIES = {"proportion": BERNOULLI, "rate": POISSON}


def load_areas(
    spec: Spec, binding: AreaBinding, sources: Mapping[TableRole, Source], max_categories: int, remarks: Remarks
) -> tuple[AreaStudy, Layout]:
    faults, rate = Faults(), spec.target == "rate"
    rows = AreaRows(sources["areas"], binding, "exposure" if rate else "count", faults, remarks)
    check_size(len(rows.names), {}, 1, faults)
    check_size(1, {name: len(own.names) for name, own in rows.by.items()}, 1, faults)
    population, rows.size = rows.size, rows.size / (spec.per or 1)
    supplied = read_events(rows, remarks) if rate else read_supplied(rows, spec, remarks)
    sampled = ~np.isnan(supplied.estimate)
    _check_rows(rows, supplied, remarks)
    numeric, coded = {}, {}
    for item in binding.covariates:
        if item.categorical:
            coded[item.name] = _categories(rows, item, sampled, max_categories, remarks)
        else:
            numeric[item.name] = _numbers(rows, item, sampled, remarks)
    listed = [item.source for item in binding.covariates if item.categorical]
    coded |= {name: own for name, own in rows.by.items() if binding.by[name] not in listed and len(own.names) > 1}
    columns = len(numeric) + sum(len(np.unique(column.code[sampled])) - 1 for column in coded.values())
    if columns + 1 >= sampled.sum() and not faults.found:
        widest = max(coded, key=lambda name: len(coded[name].names), default=None)
        faults.add(
            "too_many_covariates",
            f"The covariates make {columns:,} columns, counting each category but the first, and {sampled.sum():,} "
            f"areas have an estimate. That allows at most {sampled.sum() - 2:,}."
            + (f" {quote(widest)} is read as {quote_some(coded[widest].names, 3)}." if widest else ""),
        )
    table = AreaTable(sources["areas"], binding.area, rows.places, faults, repeats=True)
    table.prefer(rows.row)
    layout = read_layout(spec, binding.map, sources, rows.places, table, faults)
    domains = rows.domains()
    if binding.count is None and (spec.groups or spec.benchmark):
        remarks.warn(
            "areas_count_equally",
            "Without columns.count, every area counts equally in a group's figure and in a benchmark, whatever its "
            "population.",
        )
    units, numeric_names, coded = _in_order(numeric, coded, supplied, rows.size)
    points = None if layout.coordinates is None else layout.coordinates[rows.place]
    areas = Areas(rows.names, rows.size, points, layout.spherical, periods=rows.periods, neighbours=layout.neighbours)
    family = FAMILIES.get(spec.target) or numeric_family(supplied.estimate[sampled])
    counted, labels = binding.count is not None, [column.names for column in coded.values()]
    kind = EventStudy if rate else AreaStudy
    study = kind.of(areas, domains, family, supplied, units, numeric_names, list(coded), counted, labels)
    _check_enumerated(study, remarks)
    return replace(study, basis=Basis(population)) if rate else study, layout


def _check_enumerated(study: AreaStudy, remarks: Remarks) -> None:
    if study.counted and 2 * np.sum(study.enumerated & (study.supplied.size >= study.areas.size)) > len(study.sample):
        remarks.warn(
            "areas_enumerated",
            "In most areas the sample size is the whole count, so the estimate is taken as exact, with no error. If "
            "these are events in person-years, set 'target' to 'rate', with the events as the outcome, and name the "
            "person-years in columns.exposure.",
        )


def _check_rows(rows: AreaRows, supplied: Supplied, remarks: Remarks) -> None:
    binding, places = rows.binding, rows.places.names
    size = rows.size if binding.count else np.where(np.isfinite(supplied.size), supplied.size, 0)
    sizes = group_sums(rows.place, size) if size.any() else None
    check_total_areas(rows.places, sizes, np.ones(len(places), bool), "areas table")


def _numbers(rows: AreaRows, item: Covariate, sampled: Mask, remarks: Remarks) -> Floats:
    values = rows.numbers(item.source)
    rows.require(item.source, np.isnan(values))
    check_missing_codes(item.source, values, remarks)
    if sampled.any() and np.ptp(values[sampled]) == 0:
        warn_constant(item.name, remarks)
    return values


def _categories(rows: AreaRows, item: Covariate, sampled: Mask, most: int, remarks: Remarks) -> Coded:
    text = rows.text(item.source)
    marked = is_missing_mark(text).to_numpy()
    # Among words, NA may be North America.
    rows.require(item.source, text.is_null().to_numpy() if item.source.column.type == "text" else marked)
    if marked.any():
        remarks.warn(
            "possible_missing_code",
            f"The {item.source} holds {quote_some(sorted(set(text.filter(marked).drop_nulls())))}, read as a category.",
        )
    codes, position = merge_spellings(factorise(text).distinct)
    check_category_count(item.source, len(codes), most)
    names, code = display_names(codes, item.source.column.labels), Coder(position)(text)
    seen = set(code[sampled].tolist())
    warn_of_categories(item.name, len(codes), len(seen), sampled.sum(), "for {:,} direct estimates", remarks)
    if unseen := [name for at, name in enumerate(names) if at not in seen]:
        remarks.warn(
            "category_only_in_population",
            f"No sampled area has {quote(item.name)} = {quote_some(unseen)}. Those areas are predicted without that "
            "category's effect.",
        )
    return Coded(names, code)


def _in_order(
    numeric: dict[str, Floats], coded: dict[str, Coded], supplied: Supplied, size: Floats
) -> tuple[Units, list[str], dict[str, Coded]]:
    """The covariates and their categories, in an order that only the data set. Unsampled categories come last."""
    areas, sampled = np.arange(len(size)), ~np.isnan(supplied.estimate)

    def table(numbers: list[Floats], columns: list[Coded]) -> Units:
        codes = np.array([column.code for column in columns], np.int32).reshape(len(columns), len(areas)).T
        return Units(areas, np.array(numbers, float).reshape(len(numbers), len(areas)).T, codes, np.ones(len(areas)))

    given = table(list(numeric.values()), list(coded.values()))
    precision = np.where(np.isnan(supplied.variance), supplied.size, supplied.variance)
    order = data_order(Sample(areas, given.numeric, given.categories, size, supplied.estimate, precision, areas))
    numeric_names, ordered = [list(numeric)[at] for at in order.numeric], {}
    for at in order.categorical:
        name, column = list(coded.items())[at]
        codes = order.codes[at][np.argsort(~np.isin(order.codes[at], column.code[sampled]), kind="stable")]
        ordered[name] = Coded([column.names[code] for code in codes], np.argsort(codes)[column.code])
    return table([numeric[name] for name in numeric_names], list(ordered.values())), numeric_names, ordered
