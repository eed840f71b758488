"""Codes that the uploader declares missing."""

import polars as pl

from smallarea.core.problems import ProblemError, quote, suggest
from smallarea.tables.readers import numbers
from smallarea.tables.readers.table import header_key, text_key


class MissingCodes:
    def __init__(self, declared: list[str]) -> None:
        self.codes: list[tuple[str | None, str]] = []
        for text in declared:
            column, _, listed = text.rpartition(":") if ":" in text[1:-1] else ("", "", text)
            self.codes += [(column or None, code.strip()) for code in listed.split(",") if code.strip()]
        self.unused = dict.fromkeys(self.codes)

    def blank(self, name: str, text: pl.Series) -> pl.Series:
        """Null for empty cells and declared codes."""
        trimmed = text.str.strip_chars()
        gone = trimmed == ""
        for column, code in self.codes:
            if column is None or header_key(column) == header_key(name):
                found = _holds(trimmed, code)
                gone |= found
                if found.any():
                    self.unused.pop((column, code), None)
        return text.set(gone.fill_null(False), None) if gone.any() else text

    def notes(self, names: list[str]) -> list[str]:
        for column, _ in self.unused:
            if column and header_key(column) not in map(header_key, names):
                raise ProblemError(
                    "unknown_column",
                    f"The option 'missing' names {quote(column)}, which is no column. {suggest(column, names)}",
                )
        return [
            f"No cell{f' of {quote(column)}' if column else ''} holds the missing code {quote(code)}."
            for column, code in self.unused
        ]


def _holds(text: pl.Series, code: str) -> pl.Series:
    """The code 9 is also 9.0 and 9,0. It is not 09, which may be another code, nor 9.000, which may be thousands."""
    same: pl.Series = text.str.to_lowercase() == text_key(code)
    if (value := numbers.plain(pl.Series([code]))[0]) is None:
        return same
    equal: pl.Series = (numbers.plain(text.str.replace(",", ".", literal=True)) == value).fill_null(False)
    return same | (equal & ~text.str.contains(r"^0[0-9]|^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"))
