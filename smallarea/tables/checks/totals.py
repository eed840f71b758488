"""Find totals among a table's rows by their size, whatever they are called. They would be counted twice."""

import re
import sys
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from smallarea.core.arrays import Floats, Mask, group_sums
from smallarea.core.context import Context
from smallarea.core.problems import quote
from smallarea.tables.binding.finder import Bound
from smallarea.tables.binding.units import Binding
from smallarea.tables.checks.nesting import nested_codes
from smallarea.tables.geography.areas import AreaCodes
from smallarea.tables.load.population import Locator, amounts_of
from smallarea.tables.readers.table import text_key
from smallarea.tables.source import Source

ROUNDING = 0.001
"""How far a published total may be from its parts. A real area comes so near by chance about once in 500."""
AREA_ROUNDING = 0.02
"""The same within an area, whose cells are small and often rounded to 5."""
PARENT_ROUNDING = 0.0001
"""Tighter, since codes such as 1 and 10 to 19 give many chances."""
DWARFING, FEWEST_DWARFED = 3, 10
"""No real area is this many times all the others together, if they are this many: it is the EU beside some regions."""
TOTAL_NAMES = {"total", "totals", "grand total", "sum", "all", "insgesamt", "gesamt", "summe", "итого", "всего", "합계"}
"""For tables without sizes."""
MOST_LEVELS = 5
MOST_VALUES = 200
"""Of a column that may hold its own total: single years of age, and some bands."""


def check_total_areas(codes: AreaCodes, size: Floats | None, possible: Mask, role: str) -> None:
    """`possible` are the areas that could be totals: with microdata, those that have no sample."""
    totals = possible & _parents(codes.codes, size)
    for parent, under in nested_codes(codes.codes).items() if possible.any() else ():
        # Sizes need not add up: they may be rounded, or of samples, or some of the parts may be left out.
        totals[parent] |= possible[parent] and (size is None or not 0 < size[parent] < size[under].max())
    if size is not None:
        totals |= _total_areas(size, possible)
        totals |= possible & (size > DWARFING * (size.sum() - size)) & (len(size) >= FEWEST_DWARFED)
    totals |= [text_key(code) in TOTAL_NAMES for code in codes.codes]
    if totals.any():
        codes.remarks.warn(
            "total_row",
            f"In the {role}, the size or name of {codes.named(totals)} suggests a total of other areas. If so, leave "
            "those rows out with 'where': they count everyone twice.",
        )


def _parents(codes: Sequence[str], size: Floats | None) -> Mask:
    """Such as AT beside AT1 and AT2, or 01000 beside 01001. Sizes must agree; without them, only letters tell."""
    order = sorted(range(len(codes)), key=codes.__getitem__)
    ordered, found = [codes[at] for at in order], np.zeros(len(codes), bool)
    for place, code in enumerate(ordered):
        stem = code if size is None or "00" not in code else re.sub(r"(?<=..)0{2,3}$", "", code)
        if place + 2 >= len(codes) or not ordered[place + 2].startswith(stem):
            continue
        under = np.array(order[place + 1 : bisect_left(ordered, stem + chr(sys.maxunicode))])
        if size is None:
            found[order[place]] = code.isalpha() and all(codes[at][len(code)].isdigit() for at in under)
        else:
            times = size[under].sum() / size[order[place]] if size[order[place]] else 0
            # Each level beneath it adds up to it once. Small sizes agree by chance.
            whole = 1 <= round(times) < MOST_LEVELS and abs(times - round(times)) <= PARENT_ROUNDING
            found[order[place]] = whole and max(size[under].max(), 1 / PARENT_ROUNDING) < size[order[place]]
    return found


def _total_areas(size: Floats, possible: Mask) -> Mask:
    """With L levels in one table, the nation has 1/L of the sum, and all but the finest have (L − 1)/L."""
    order, whole = np.argsort(-size, kind="stable"), size.sum()
    order, found = order[possible[order]][: len(size) // 3], np.zeros(len(size), bool)
    order = order[size[order] > 1.5 * np.median(size)]
    for levels in range(2, MOST_LEVELS + 1):
        gaps = np.abs(np.cumsum(size[order]) - whole * (levels - 1) / levels)
        # Among many small steps, one would come near by chance.
        if len(near := np.flatnonzero(gaps <= ROUNDING * size[order] / (levels - 1) ** 2)):
            found[order[: near[-1] + 1]] = True
        if len(order) and abs(size[order[0]] * levels / whole - 1) <= ROUNDING / (levels - 1) ** 2:
            found[order[0]] |= np.sum(size >= size[order[0]]) == 1
    return found


def check_total_values(source: Source, binding: Binding, locator: Locator, areas: int, context: Context) -> None:
    """In a table of cell counts: a value, in any column, that has as many units in each area as the rest together."""
    amounts, own = [binding.count, binding.size.get("population")], [bound.column for bound in locator.columns]
    columns = [
        Bound("population", column)
        for column in source.description.columns
        if 2 <= (column.distinct or len(column.values or [])) <= MOST_VALUES
        and column not in [*own, *(bound.column for bound in amounts if bound)]
    ]
    for bound in columns if binding.count else ():
        units: dict[str | None, Floats] = {}
        for position in range(source.chunks):
            chunk = source.chunk(position, [*locator.columns, bound], amounts)
            (distinct, code), area = chunk.codes(bound.column), locator.area(chunk)
            count = np.nan_to_num(np.multiply(*amounts_of(chunk, binding)))
            cell, cells = (code + 1) * (areas + 1) + area + 1, (len(distinct) + 1) * (areas + 1)
            for text, sums in zip(
                [None, *distinct], group_sums(cell, count, cells).reshape(-1, areas + 1), strict=True
            ):
                units[text] = units.get(text, 0) + sums[1:]
        units = {text: sums for text, sums in units.items() if sums.any()}
        largest = max(units, key=lambda text: units[text].sum())
        total, rest = units[largest], sum(units.values(), -units[largest])
        agreeing = np.mean(np.abs(total - rest) <= AREA_ROUNDING * total)
        if len(units) > 2 and abs(total.sum() - rest.sum()) <= ROUNDING * total.sum() and agreeing > 0.5:
            value = "an empty cell" if largest is None else quote(bound.column.labels.get(largest, largest))
            context.remarks.warn(
                "total_row",
                f"In {bound}, {value} has as many units as the other values together. If those are rows of totals, "
                "leave them out with 'where': they count everyone twice.",
            )
