"""Numbers as people write them, with either decimal mark."""

from typing import Literal, NamedTuple

import polars as pl

from smallarea.tables.readers.table import MISSING_MARKS

_SPACES = " \u00a0\u202f\u2009'’"
_PLAIN_FORMS = dict(zip("−－，．０１２３４５６７８９", "--,.0123456789", strict=True))
_PARTS_OF_NUMBERS = [*"0123456789０１２３４５６７８９", "inf"]
_DECORATION = r"^([-+]?)[$€£¥₩]\s*|^(?:±|\+/-)\s*[$€£¥₩]?|\s*[$€£¥₩%]$"
_FLAGS = "[bcdefinprsuz]{1,4}|[BDEPU]"
STATUS = rf"([0-9%])(\s+({_FLAGS})|\s*(\(({_FLAGS})\)|\[({_FLAGS})\]|[*†‡]{{1,3}}))$"
"""Eurostat's and SDMX's letters for estimated, provisional and so on, or a footnote's mark, after a number."""


class Reading(NamedTuple):
    """Some cells as numbers, which holds only if the column turns out to have this decimal mark."""

    values: pl.Series
    decimal: Literal[".", ","]


def _pattern(decimal: str) -> str:
    group, mark = (",", r"\.") if decimal == "." else (r"\.", ",")
    grouped = rf"[1-9][0-9]{{0,2}}([{group}{_SPACES}][0-9]{{3}})+"
    if decimal == ".":
        grouped += r"|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    return rf"(?i)^[-+]?((({grouped}|[0-9]+)({mark}[0-9]*)?|{mark}[0-9]+)(e[-+]?[0-9]+)?|inf(inity)?)$"


def parse(text: pl.Series, decimal: str) -> pl.Series:
    """Null where a cell is not a number with this decimal mark. 12% is 0.12, and currency and flags are dropped."""
    if not text.str.contains_any(_PARTS_OF_NUMBERS, ascii_case_insensitive=True).any():
        return text.clear(len(text)).cast(pl.Float64)  # Compiling the patterns would take far longer.
    trimmed = pl.first().str.strip_chars().str.replace_many(_PLAIN_FORMS)
    # 'bn' is made of flags, but means billions.
    trimmed = pl.when(trimmed.str.ends_with("bn")).then(trimmed).otherwise(trimmed.str.replace(STATUS, "${1}"))
    bare = trimmed.str.replace_all(_DECORATION, "${1}")
    digits = bare.str.replace_all(f"[{',' if decimal == '.' else '.'}{_SPACES}]", "").str.replace(
        ",", ".", literal=True
    )
    value = digits.cast(pl.Float64, strict=False) / pl.when(trimmed.str.ends_with("%")).then(100).otherwise(1)
    return (
        text.to_frame().lazy().select(pl.when(bare.str.contains(_pattern(decimal))).then(value)).collect().to_series()
    )


def is_missing_mark(text: pl.Series) -> pl.Series:
    """Stata and SAS also write their tagged missing values, .a to .z. Eurostat flags its colon."""
    folded = text.str.strip_chars().str.to_lowercase()
    return (
        folded.is_in(MISSING_MARKS) | folded.str.contains(r"^(\.[a-z_]|:\s*([a-z]{1,4}|[a-z]{0,4}@[a-z]{1,3}))$")
    ).fill_null(True)


def plain(text: pl.Series) -> pl.Series:
    """The quick reading: null unless a cell is a number as programs write it."""
    values = text.cast(pl.Float64, strict=False).rechunk()  # in one piece, which NumPy can read without a copy
    return values.fill_nan(None) if values.is_nan().any() else values


def plain_with_comma(text: pl.Series) -> pl.Series | None:
    """The quick reading with a decimal comma, if it reads every cell that is not missing."""
    for cells in (text.head(100), text):
        values = plain(cells.str.replace(",", ".", literal=True))
        odd = cells.filter(values.is_null() | cells.str.contains(".", literal=True))
        if not is_missing_mark(odd.unique()).all():
            return None
    return values
