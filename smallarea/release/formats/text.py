"""Tables as CSV, a block of rows at a time."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

ROWS_PER_BLOCK = 50_000
PLAIN_NUMBERS = (1e-4, 1e16)
"""Between these polars writes a number as Python does. Outside them it spells the exponent otherwise."""


def write_csv(table: pl.DataFrame, path: Path, decimal_comma: bool) -> None:
    """With decimal commas the separator is a semicolon, and a byte-order mark tells Excel the encoding."""

    def cells(column: pl.Series) -> pl.Series:
        if column.dtype == pl.String:
            return inert_texts(column.alias("text"))  # polars would take a name such as ^a.*$ for a pattern
        if column.dtype == pl.Boolean:
            return column.cast(pl.String)
        text = as_sizes(column) if column.name == "population_size" else as_texts(column)
        return text.str.replace(".", ",", literal=True) if decimal_comma else text

    blocks = ([cells(column) for column in block] for block in table.iter_slices(ROWS_PER_BLOCK))
    write_lines([inert(name) for name in table.columns], blocks, path, decimal_comma)


def write_lines(header: Sequence[str], blocks: Iterable[Sequence[pl.Series]], path: Path, for_excel: bool) -> None:
    separator, first = ";" if for_excel else ",", io.StringIO()
    csv.writer(first, delimiter=separator).writerow(header)
    with path.open("wb", buffering=0) as file:
        file.write(codecs.BOM_UTF8 * for_excel + first.getvalue().encode())
        for columns in blocks:
            block = pl.DataFrame([column.alias(str(at)) for at, column in enumerate(columns)])
            block.write_csv(file, include_header=False, separator=separator, line_terminator="\r\n")


def as_texts(numbers: pl.Series) -> pl.Series:
    """As Python's `repr` has them."""
    texts = numbers.cast(pl.String)
    if numbers.dtype.is_integer():
        return texts
    unusual = ((numbers != 0) & ~numbers.abs().is_between(*PLAIN_NUMBERS, closed="left")).arg_true()
    return texts.scatter(unusual, list(map(repr, numbers.gather(unusual)))) if len(unusual) else texts


def as_sizes(numbers: pl.Series) -> pl.Series:
    """With no decimals where they are whole."""
    return as_texts(numbers).str.strip_suffix(".0")


def inert(text: str) -> str:
    """An apostrophe stops a spreadsheet from running text as a formula. A signed number is left alone."""
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if formula and not re.fullmatch(r"\s*[-+]([0-9]+([.,][0-9]+)?)?\s*", text) else text


def inert_texts(texts: pl.Series) -> pl.Series:
    changed = {text: safe for text in texts.drop_nulls().unique().to_list() if (safe := inert(text)) != text}
    return texts.replace(changed) if changed else texts
