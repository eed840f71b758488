"""Codes that the uploader declares missing."""

import polars as pl

from app.problems import quote
from app.readers import numbers
from app.readers.table import header_key, text_key


class MissingCodes:
    def __init__(self, declared: list[str]) -> None:
        self.unused = dict.fromkeys(declared)
        self.declared = list(self.unused)

    def blank(self, name: str, text: pl.Series) -> pl.Series:
        """Null for empty cells and declared codes. A numeric code matches 9, 9.0 and 9,0, but not 09."""
        trimmed = text.str.strip_chars()
        gone = trimmed == ""
        for declared in self.declared:
            column, colon, code = declared.rpartition(":")
            if not (column and colon and code):
                code = declared
            elif header_key(column) != header_key(name):
                continue
            found = trimmed.str.to_lowercase() == text_key(code)
            if (value := numbers.plain(pl.Series([code.strip()]))[0]) is not None:
                bare = trimmed.str.replace(r"[.,]0{1,2}$|[.,]0{4,}$", "")
                found |= (numbers.plain(bare) == value).fill_null(False) & ~trimmed.str.contains("^0[0-9]")
            if found.any():
                self.unused.pop(declared, None)
            gone |= found
        return text.set(gone.fill_null(False), None) if gone.any() else text

    def notes(self) -> list[str]:
        return [f"No cell holds the missing code {quote(declared)}." for declared in self.unused]
