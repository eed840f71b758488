"""CSV and its kin.

Regular blocks go to polars. The head, the tail, and everything after the first irregular block go
to the csv module, because polars pads short rows without a word and cannot name their lines.
"""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np
import polars as pl

from smallarea.core.problems import MOST_REPORTED, Faults, LimitError, ProblemError, over_limit
from smallarea.tables.readers.batches import CELLS_PER_BATCH, LINE, OpenFile, Spaces
from smallarea.tables.readers.decoding import text_blocks
from smallarea.tables.readers.layout import (
    HEAD_ROWS,
    TAIL_ROWS,
    Row,
    column_names,
    count_footer,
    find_header,
    note_header,
    usual_width,
)
from smallarea.tables.readers.table import Detected, Limits, ReadOptions

SEPARATORS = ("\t", ";", "|", ",")
SEPARATOR_NAMES = {"tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}
LONGEST_LINE = 2**26
TAIL_CHARACTERS = 2**18
QUOTE, NEWLINE, SPACE = ord('"'), ord("\n"), ord(" ")


@contextmanager
def cell_limit() -> Iterator[None]:
    """Stops an unclosed quotation mark from swallowing the file. The csv module has one limit for the whole process."""
    before = csv.field_size_limit(LONGEST_LINE)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def read(path: Path, encoding: str, options: ReadOptions, limits: Limits) -> OpenFile:
    """Open the table, and read its batches, within `cell_limit`."""
    blocks = _whole_lines(text_blocks(path, encoding))
    text, line = next(blocks, "").lstrip("\ufeff"), 0
    separator = SEPARATOR_NAMES.get(options.separator or "", options.separator)
    if declared := re.match(r'"?sep=([\t -~])"?[;,\t]*\n', text, re.IGNORECASE):
        separator, text, line = separator or declared[1], text[declared.end() :], 1
    opening = text[: text.find("\n", 2**18) + 1 or None]
    separator = separator or _guess_separator(opening, line, options.header_row)
    head = _head(opening, separator, line)
    if not head:
        list(_rows([opening], separator, line))
    header = find_header(head, options.header_row)
    detected = Detected(format="csv", encoding=encoding, separator=separator)
    note_header(head, header, detected)
    names = _names([Row(head[header].line, column_names(head, header)), *head[header + 1 :]])
    if len(names) > limits.max_columns:
        raise over_limit(f"The table has {len(names):,} columns", limits.max_columns, "max_columns")
    header_end = head[header].line + sum(cell.count("\n") for cell in head[header].cells)
    body = _Body(separator, len(names), header_end, options.footer_rows, detected)
    batches = body.batches(chain([text.split("\n", header_end - line)[-1]], blocks))
    return OpenFile(names, _read_ahead(batches), detected, spaces=body.spaces)


def _read_ahead(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The next batch is parsed while the caller works on this one."""
    with ThreadPoolExecutor(1) as parser:
        coming = parser.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = parser.submit(next, batches, None)
            yield batch


def _whole_lines(blocks: Iterator[str]) -> Iterator[str]:
    rest = ""
    for block in blocks:
        end = block.rfind("\n") + 1
        lines, rest = (rest + block[:end], block[end:]) if end else ("", rest + block)
        if len(rest) > LONGEST_LINE:
            raise LimitError(f"A line is longer than {LONGEST_LINE:,} characters.")
        if lines:
            yield lines
    if rest := rest.rstrip("\x1a"):
        yield rest + "\n"


def _rows(blocks: Iterable[str], separator: str, line: int) -> Iterator[Row]:
    """The non-empty rows; `line` lines come before these blocks."""
    lines: Iterable[str] = chain.from_iterable(io.StringIO(block, newline="\n") for block in blocks)
    if separator == " ":
        lines = (text.strip() + "\n" for text in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator == " ", strict=True)
    start = line + 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield Row(start, cells)
            start = line + reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise LimitError(f"Line {start} has a huge cell, or an unclosed quotation mark.") from None
        detail = (
            f"Line {start} has a quotation mark that is not closed, or text after a closing one. Is the file cut short?"
        )
        raise ProblemError("malformed_row", detail) from None


def _head(text: str, separator: str, line: int, most: int = HEAD_ROWS) -> list[Row]:
    rows: list[Row] = []
    # A fault here is met again, and reported, when the body is read.
    with suppress(ProblemError):
        rows.extend(islice(_rows([text], separator, line), most))
    return rows


def _guess_separator(text: str, line: int, header_row: int | None) -> str:
    """The one that splits the most rows as it splits their header."""

    def regular_rows(separator: str) -> int:
        rows = [row for row in _head(text, separator, line, 200 + (header_row or 0)) if row.line >= (header_row or 0)]
        if not rows:
            return 0
        rows = rows[find_header(rows, None) :]
        width = len(_names(rows))
        return (
            sum(len(row.cells) == width for row in rows)
            if len(rows[0].filled) > 1 or (width > 1 and len(rows[0].cells) > 1)
            else 0
        )

    counts = {separator: regular_rows(separator) for separator in SEPARATORS}
    best = max(counts, key=lambda separator: counts[separator])
    if not counts[best] and regular_rows(" ") == len(_head(text, " ", line, 200)) > 1:
        return " "
    return best if counts[best] else ","


def _names(rows: list[Row]) -> list[str]:
    """The header's cells, fitted to the body if only a separator at the end of each line sets them apart."""
    names, body = rows[0].cells, rows[1:]
    width = usual_width(body) if body else len(names)
    spare = names[width:] + [cell for row in body if len(row.cells) == width for cell in row.cells[len(names) :]]
    return names if "".join(spare).strip() else (names + [""] * width)[:width]


class _Body:
    def __init__(self, separator: str, width: int, line: int, footer_rows: int | None, detected: Detected) -> None:
        self.separator, self.width, self.line, self.footer_rows, self.detected = (
            separator,
            width,
            line,
            footer_rows,
            detected,
        )
        self.schema = dict.fromkeys(map(str, range(width)), pl.String)
        self._ends_filled = True  # as far as is known, every row's last cell
        self.spaces = Spaces(possible=False)

    def batches(self, blocks: Iterator[str]) -> Iterator[pl.DataFrame]:
        held = b""
        for block in blocks:
            held += block.encode()
            if len(held) > 4 * TAIL_CHARACTERS:
                end = held.rfind(b"\n", 0, -TAIL_CHARACTERS) + 1
                if (regular := self._plain(held, end)) is None:
                    self.spaces.possible, regular = True, self._regular(held, end)
                if regular is None:
                    break
                yield regular[0]
                held = held[regular[1] :]
        self.spaces.possible = True
        yield from self._carefully(chain([held.decode()], blocks))

    def _plain(self, data: bytes, end: int) -> tuple[pl.DataFrame, int] | None:
        """As `_regular`, by counting alone. A short row ends in an empty cell, and if none is short, none is long."""
        if not self._ends_filled or self.separator == " " or data.find(b'"', 0, end) >= 0:
            return None
        codes = np.frombuffer(data, np.uint8, end)
        lines, marks = (int(np.count_nonzero(codes == code)) for code in (NEWLINE, ord(self.separator)))
        if not self.spaces.possible:
            # With a sign, the bytes of every character beyond ASCII lie below the space too.
            others = np.count_nonzero(codes.view(np.int8) <= SPACE) - lines - marks * (self.separator == "\t")
            self.spaces.possible = bool(others)
        if lines and marks == lines * (self.width - 1):
            with suppress(pl.exceptions.PolarsError):
                batch = self._parsed(data, end)
                if len(batch) == lines and not batch.get_columns()[-1].null_count():
                    starts, self.line = self.line + 1 + np.arange(lines), self.line + lines
                    return batch.with_columns(pl.Series(LINE, starts)), end
        self._ends_filled = False
        return None

    def _parsed(self, data: bytes, length: int) -> pl.DataFrame:
        # A header line of our own stops polars from taking the first record for a mark, an archive or a blank.
        header = self.separator.join(self.schema).encode() + b"\n"
        return pl.read_csv(header + memoryview(data)[:length], separator=self.separator, schema=self.schema)

    def _regular(self, data: bytes, end: int) -> tuple[pl.DataFrame, int] | None:
        """The whole records before `end` and their length, if all have the header's width and plain quoting."""
        codes, separator = np.frombuffer(data, np.uint8, end), ord(self.separator)
        ends, marks = np.flatnonzero(codes == NEWLINE), np.flatnonzero(codes == separator)
        lines = np.arange(1, len(ends) + 1)
        if data.find(b'"', 0, end) >= 0:
            quotes = np.flatnonzero(codes == QUOTE)
            beside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
            if not np.isin(beside, (separator, NEWLINE, QUOTE)).all():
                return None
            outside = np.searchsorted(quotes, ends) % 2 == 0
            ends, lines, marks = ends[outside], lines[outside], marks[np.searchsorted(quotes, marks) % 2 == 0]
        if self.separator == " " or not len(ends):
            return None
        length = int(ends[-1]) + 1
        marks = marks[: marks.searchsorted(length)]
        if len(marks) != len(ends) * (self.width - 1):
            return None
        by_line = marks.reshape(len(ends), self.width - 1)
        if (by_line[:, -1:] > ends[:, None]).any() or (by_line[1:, :1] < ends[:-1, None]).any():
            return None
        batch = self._parsed(data, length)
        if len(batch) != len(ends):
            return None
        starts = self.line + 1 + np.concatenate([[0], lines[:-1]])
        self.line += int(lines[-1])
        return batch.with_columns(pl.Series(LINE, starts)), length

    def _carefully(self, blocks: Iterator[str]) -> Iterator[pl.DataFrame]:
        faults, batch, rows_after_fault = Faults(), [], 0
        for row in self._without_footer(_rows(blocks, self.separator, self.line)):
            if len(row.cells) != self.width:
                faults.add(
                    "malformed_row", f"Line {row.line} has {len(row.cells)} cells, but the header has {self.width}."
                )
            if faults.found:
                rows_after_fault += 1
                if len(faults.found) > MOST_REPORTED or rows_after_fault > 100_000:
                    break
                continue
            batch.append(row)
            if len(batch) * self.width >= CELLS_PER_BATCH:
                yield self._frame(batch)
                batch = []
        if faults.found:
            problem = faults.problem()
            advice = (
                f" The separator is {self.separator!r}, and the header is line {self.detected.header_row}; the "
                "options 'separator', 'header_row' and 'footer_rows' override what was guessed."
            )
            raise ProblemError(problem.code, problem.detail + advice, problem.errors)
        if batch:
            yield self._frame(batch)

    def _without_footer(self, rows: Iterator[Row]) -> Iterator[Row]:
        tail: deque[Row] = deque()
        for row in rows:
            tail.append(row)
            if len(tail) > TAIL_ROWS:
                yield tail.popleft()
        yield from islice(tail, len(tail) - count_footer(list(tail), self.width, self.footer_rows, self.detected))

    def _frame(self, rows: list[Row]) -> pl.DataFrame:
        columns = dict(zip(self.schema, zip(*(row.cells for row in rows), strict=True), strict=True))
        return pl.DataFrame(columns, schema=self.schema).with_columns(pl.Series(LINE, [row.line for row in rows]))
