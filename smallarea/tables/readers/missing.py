"""Codes that the uploader declares missing, or zero."""

import re

import polars as pl

from smallarea.core.problems import ProblemError, quote, suggest
from smallarea.tables.readers import numbers
from smallarea.tables.readers.table import header_key, text_key

_CODE = re.compile(r'\s*(?:"([^"]+)"|([-+<>$]?[0-9]{1,3}(?:,[0-9]{3})+[-+])|([^,]+?))\s*(?:,|$)')
"""One of a list. A comma is part of a code within quotation marks, or in an open-ended figure such as 250,000+."""


class DeclaredCodes:
    def __init__(self, option: str, declared: list[str], meaning: str | None) -> None:
        self.option, self.meaning = option, meaning
        self.codes: list[tuple[str | None, str]] = []
        for text in declared:
            head, mark, quoted = text.partition('"')
            column, _, listed = head.rpartition(":") if ":" in (head + mark)[1:-1] else ("", "", head)
            codes = ("".join(found).strip() for found in _CODE.findall(listed + mark + quoted))
            self.codes += [(column or None, code) for code in codes if code]
        self.unused = dict.fromkeys(self.codes)

    def replace(self, name: str, text: pl.Series) -> pl.Series:
        for column, code in self.codes:
            applies = column is None or header_key(column) == header_key(name)
            if applies and (found := _holds(text.str.strip_chars(), code).fill_null(False)).any():
                self.unused.pop((column, code), None)
                text = text.set(found, self.meaning)
        return text

    def notes(self, names: list[str]) -> list[str]:
        for column, _ in self.unused:
            if column and header_key(column) not in map(header_key, names):
                raise ProblemError(
                    "unknown_column",
                    f"The option '{self.option}' names {quote(column)}, which is no column. {suggest(column, names)}",
                )
        return [
            f"No cell{f' of {quote(column)}' if column else ''} holds the {self.option} code {quote(code)}."
            for column, code in self.unused
        ]


def _holds(text: pl.Series, code: str) -> pl.Series:
    """The code 9 is also 9.0 and 9,0. It is not 09, which may be another code, nor 9.000, which may be thousands."""
    same: pl.Series = text.str.to_lowercase() == text_key(code)
    if (value := numbers.plain(pl.Series([code]))[0]) is None:
        return same
    equal: pl.Series = (numbers.plain(text.str.replace(",", ".", literal=True)) == value).fill_null(False)
    return same | (equal & ~text.str.contains(r"^0[0-9]|^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"))
