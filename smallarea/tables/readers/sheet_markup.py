"""What a sheet shows beyond its cells' values, which fastexcel does not give: merged cells, and leading zeros."""

import posixpath
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})([0-9]+):([A-Z]{1,3})([0-9]+)["']""")
_ZEROS = re.compile(r"0{2,}(;.*)?")


class Merge(NamedTuple):
    """Inclusive. Rows count from 1, and columns from 0."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class Markup:
    """Columns count from the first that has a value, as fastexcel's do."""

    merges: list[Merge] = field(default_factory=list)
    digits: dict[int, dict[int, int]] = field(default_factory=dict)  # by column and row: the width of a padded number


def read_markup(path: Path, sheet: str, rows: range) -> Markup:
    """Of the cells in these rows. They are parsed only if there is something to place, since that is slow."""
    with zipfile.ZipFile(path) as book:
        part, padded = _part(book, sheet), _padded_styles(book)
        merges = [merge for merge in _merges(book, part) if merge.top in rows]
        if not merges and not padded:
            return Markup()
        first, digits = _scan(book, part, padded)
    shifted = [merge._replace(left=merge.left - first, right=merge.right - first) for merge in merges]
    return Markup(shifted, {column - first: widths for column, widths in digits.items()})


def _part(book: zipfile.ZipFile, sheet: str) -> str:
    listed = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    own = next(item for item in listed if item.get("name") == sheet)
    relation = next(value for name, value in own.items() if name.endswith("}id"))
    targets = {
        item.get("Id"): item.get("Target", "")
        for item in ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    }
    target = targets[relation]
    return posixpath.normpath(posixpath.join("" if target.startswith("xl/") else "xl", target)).lstrip("/")


def _padded_styles(book: zipfile.ZipFile) -> dict[str, int]:
    if "xl/styles.xml" not in book.namelist():
        return {}
    styles = ElementTree.fromstring(book.read("xl/styles.xml"))
    codes = {item.get("numFmtId"): item.get("formatCode", "") for item in styles.iterfind("{*}numFmts/{*}numFmt")}
    used = (codes.get(item.get("numFmtId"), "") for item in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(style): len(code.split(";")[0]) for style, code in enumerate(used) if _ZEROS.fullmatch(code)}


def _merges(book: zipfile.ZipFile, part: str) -> list[Merge]:
    found, rest = set(), b""
    with book.open(part) as file:
        while block := file.read(2**22):
            found.update(_MERGE.findall(text := rest + block))
            rest = text[-100:]
    return sorted(Merge(_column(a.decode()), int(b), _column(c.decode()), int(d)) for a, b, c, d in found)


def _scan(book: zipfile.ZipFile, part: str, padded: dict[str, int]) -> tuple[int, dict[int, dict[int, int]]]:
    """The first column with a value, and the padded numbers. A row or cell need not say where it is."""
    firsts, row = set(), 0
    digits: dict[int, dict[int, int]] = defaultdict(dict)
    with book.open(part) as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column = int(element.get("r", row + 1)), -1
            for cell in element:
                column = _column(place.rstrip("0123456789")) if (place := cell.get("r")) else column + 1
                kind = cell.get("t", "n")
                if cell.findtext("{*}v") or (kind in ("str", "inlineStr") and len(cell)):
                    firsts.add(column)
                    if kind == "n" and (style := cell.get("s", "0")) in padded:
                        digits[column][row] = padded[style]
            element.clear()
    return min(firsts, default=0), digits


def _column(letters: str) -> int:
    return reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, letters, 0) - 1
