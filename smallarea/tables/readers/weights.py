"""GAL and GWT files of neighbours, as GeoDa, PySAL and spdep write them. Each becomes a table of `from` and `to`."""

import re
from collections.abc import Iterator
from pathlib import Path

from smallarea.core.problems import LimitError, ProblemError, quote
from smallarea.tables.readers.batches import OpenFile
from smallarea.tables.readers.decoding import text_blocks
from smallarea.tables.readers.delimited import LONGEST_LINE
from smallarea.tables.readers.layers import text_batches
from smallarea.tables.readers.table import Detected

_COUNT = r"[0-9]{1,10}"
_HEADING = rf"\ufeff?(?:{_COUNT}|0[ \t]+{_COUNT}[ \t]+\S+[ \t]+\S[^\n]*)[ \t]*\n\s*[^\s,;]+[ \t]+"
"""The number of areas; or 0, that number, the map's name and its key. Then the first area."""
_OPENINGS = {
    "gal": re.compile(rf"{_HEADING}{_COUNT}[ \t]*(\n|$)"),
    "gwt": re.compile(rf"{_HEADING}\S+[ \t]+[-+.0-9eE]+[ \t]*(\n|$)"),
}
Lines = Iterator[tuple[int, list[str]]]
Pairs = Iterator[tuple[str, str | None]]


def kind_of(opening: str) -> str | None:
    return next((kind for kind, pattern in _OPENINGS.items() if pattern.match(opening)), None)


def read(path: Path, kind: str, encoding: str) -> OpenFile:
    lines, detected = _lines(path, encoding), Detected(format=kind, encoding=encoding)
    pairs = _gal(lines, detected) if kind == "gal" else _gwt(lines, detected)
    return OpenFile(["from", "to"], text_batches(pairs, 2), detected)


def _lines(path: Path, encoding: str) -> Lines:
    """The words of each line that has any."""
    rest, before = "", 0
    for block in text_blocks(path, encoding):
        *whole, rest = (rest + block.replace("\ufeff", "")).split("\n")
        if len(rest) > LONGEST_LINE:
            raise LimitError(f"A line is longer than {LONGEST_LINE:,} characters.")
        yield from ((at, words) for at, line in enumerate(whole, start=before + 1) if (words := line.split()))
        before += len(whole)
    if words := rest.rstrip("\x1a").split():
        yield before + 1, words


def _gal(lines: Lines, detected: Detected) -> Pairs:
    _, heading = next(lines)
    promised, areas = int(heading[0 if len(heading) == 1 else 1]), set[str]()
    for line, words in lines:
        if len(words) != 2 or not re.fullmatch(_COUNT, words[1]):
            raise _malformed(f"Line {line} of the GAL file must hold an area and its number of neighbours.")
        area, count = words[0], int(words[1])
        others = next(lines, (line, []))[1] if count else []
        if len(others) != count:
            raise _malformed(f"Line {line} gives {quote(area)} {count} neighbours, but {len(others)} follow.")
        if area in areas:
            raise _malformed(f"Line {line} of the GAL file gives {quote(area)} a second time.")
        areas.add(area)
        yield from ((area, other) for other in others) if others else [(area, None)]
    if len(areas) != promised:
        raise _malformed(f"The GAL file's heading says {promised:,} areas, but it has {len(areas):,}.")
    if len(heading) == 1 and any(areas == set(map(str, range(first, first + promised))) for first in (0, 1)):
        detected.notes.append("The GAL file's areas may be row numbers. They are taken as the areas' codes.")


def _gwt(lines: Lines, detected: Detected) -> Pairs:
    """GeoDa writes a distance third, which as a weight would favour the farthest."""
    next(lines)
    first, differ = None, False
    for line, words in lines:
        if len(words) != 3:
            raise _malformed(f"Line {line} of the GWT file must hold two areas and a number.")
        first = first or words[2]
        differ |= words[2] != first
        yield words[0], words[1]
    if differ:
        detected.notes.append(
            "The GWT file's numbers are often distances, so they are ignored. For weights, send a table of 'from', "
            "'to' and 'weight'."
        )


def _malformed(detail: str) -> ProblemError:
    return ProblemError("malformed_row", detail)
