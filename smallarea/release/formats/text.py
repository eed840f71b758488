"""Estimates as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from smallarea.release.comparison_tables import Cell, Table
from smallarea.release.estimates import COLUMNS, Estimate, key_names


def as_csv(rows: Sequence[Estimate], decimal_comma: bool) -> bytes:
    return table_as_csv(Table([*COLUMNS, *key_names(rows)], [row.cells() for row in rows]), decimal_comma)


def table_as_csv(table: Table, decimal_comma: bool) -> bytes:
    """With decimal commas the separator is a semicolon, and a byte-order mark tells Excel the encoding."""

    def cell(value: Cell) -> str:
        if value is None or isinstance(value, str):
            return inert(value or "")
        return repr(value).replace(".", "," if decimal_comma else ".")

    lines = ([cell(value) for value in line] for line in table.lines)
    header = [inert(name) for name in table.header]
    return join([header, *lines], ";" if decimal_comma else ",").encode("utf-8-sig" if decimal_comma else "utf-8")


def inert(text: str) -> str:
    """An apostrophe stops a spreadsheet from running text as a formula. A signed number is left alone."""
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if formula and not re.fullmatch(r"\s*[-+]([0-9]+([.,][0-9]+)?)?\s*", text) else text


def join(lines: Iterable[Sequence[str]], separator: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(lines)
    return text.getvalue()
