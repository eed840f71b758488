"""JSON records or rows under a header, in an array or one to a line, and GeoJSON features. Read one at a time."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from smallarea.core.problems import ProblemError, over_limit, quote
from smallarea.tables.readers import geojson
from smallarea.tables.readers.batches import CELLS_PER_BATCH, OpenFile
from smallarea.tables.readers.decoding import text_blocks
from smallarea.tables.readers.table import Detected, Limits, corrupt

WRAPPERS = ("records", "data", "rows", "features")
LONGEST_RECORD = 2**28
_SPACE = re.compile(r"[\s\ufeff]*")


def read(path: Path, encoding: str, limits: Limits) -> OpenFile:
    records = _records(_Stream(text_blocks(path, encoding), limits), limits)
    first = next(records, None)
    detected = Detected(format="json", encoding=encoding)
    if first is None:
        raise ProblemError("empty_file", "The JSON holds no records.")
    records = chain([first], records)
    if first.get("type") == "Feature" and "geometry" in first:
        detected.format = "geojson"
        records = geojson.flatten(list(records), detected)
    names: list[str] = []
    worded: set[int] = set()
    return OpenFile(names, _batches(records, names, worded, limits), detected, worded=worded)


class _Fraction(str):
    """A JSON number with a point, as it was typed."""


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ProblemError(
            "repeated_header", f"A JSON record has the field {quote(max(record, key=keys.count))} twice."
        )
    return record


class _Stream:
    """Numbers stay as they were typed, so that 1.10 is not 1.1."""

    def __init__(self, blocks: Iterator[str], limits: Limits) -> None:
        self.blocks, self.limits, self.text, self.at, self.lines = blocks, limits, "", 0, 1
        self.decoder = json.JSONDecoder(
            parse_float=_Fraction, parse_int=str, parse_constant=str, object_pairs_hook=_unique
        )

    def peek(self) -> str:
        while True:
            space = _SPACE.match(self.text, self.at)
            self.at = space.end() if space else self.at
            if self.at < len(self.text) or not self._extend():
                return self.text[self.at : self.at + 1]

    def take(self, expected: str) -> str:
        found = self.peek()
        if not found or found not in expected:
            raise self.fault("Expecting " + " or ".join(map(repr, expected)), self.at)
        self.at += 1
        return found

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, self.at = self.decoder.raw_decode(self.text, self.at)
            except RecursionError:
                raise _too_deep(self.limits) from None
            except json.JSONDecodeError as error:
                at_end = error.pos > len(self.text) - 16 or "Unterminated" in error.msg
                problem = self.fault(error.msg, error.pos)
                if not at_end or len(self.text) > LONGEST_RECORD or not self._extend():
                    raise problem from None
            else:
                return value

    def fault(self, message: str, position: int) -> ProblemError:
        line = self.lines + self.text.count("\n", 0, position)
        return corrupt(f"The JSON is invalid or cut short on line {line}: {message}.")

    def _extend(self) -> bool:
        block = next(self.blocks, None)
        if block is not None:
            self.lines += self.text.count("\n", 0, self.at)
            self.text, self.at = self.text[self.at :] + block, 0
        return block is not None


def _values(stream: _Stream) -> Iterator[Any]:
    if stream.peek() == "[":
        stream.take("[")
        closed = stream.peek() == "]" and bool(stream.take("]"))
        while not closed:
            yield stream.value()
            closed = stream.take(",]") == "]"
        if stream.peek():
            raise stream.fault("Extra data", stream.at)
        return
    first = stream.value()
    wrapped = [first[key] for key in WRAPPERS if isinstance(first.get(key), list)]
    if (
        not stream.peek()
        and not wrapped
        and first.get("type") != "Feature"
        and all(isinstance(value, list | dict) for value in first.values())
    ):
        raise ProblemError(
            "malformed_row", "The JSON must be an array of records, each an object of column names and values."
        )
    if wrapped and isinstance(first.get("columns"), list) and all(isinstance(row, list) for row in wrapped[0]):
        wrapped = [[first["columns"], *wrapped[0]]]
    yield from wrapped[0] if wrapped and not stream.peek() else [first]
    while stream.peek():
        yield stream.value()


def _records(stream: _Stream, limits: Limits) -> Iterator[dict[str, Any]]:
    header: list[str] | None = None
    for number, record in enumerate(_values(stream), start=1):
        nested, depth = [record], 0
        while nested := [item for item in nested if isinstance(item, dict | list)]:
            if (depth := depth + 1) > limits.max_json_depth:
                raise _too_deep(limits)
            nested = [child for item in nested for child in (item.values() if isinstance(item, dict) else item)]
        if number == 1 and isinstance(record, list) and record and all(type(name) is str for name in record):
            header = list(_unique([(name, None) for name in record]))
            continue
        if header is not None:
            if not isinstance(record, list) or len(record) != len(header):
                raise ProblemError(
                    "malformed_row", f"JSON row {number} is not a list of {len(header)} cells, as the first is."
                )
            record = dict(zip(header, record, strict=True))
        if not isinstance(record, dict):
            raise ProblemError("malformed_row", f"JSON record {number} is not an object of column names and values.")
        yield record


def _too_deep(limits: Limits) -> ProblemError:
    return over_limit("The JSON is nested too deeply", limits.max_json_depth, "max_json_depth", of_size=False)


def _batches(
    records: Iterator[dict[str, Any]], names: list[str], worded: set[int], limits: Limits
) -> Iterator[pl.DataFrame]:
    """`names` grows as fields appear, since exporters often leave out a null."""
    known: dict[str, None] = {}
    batch: list[dict[str, Any]] = []
    for record in chain(records, [None]):
        if record is not None:
            batch.append(record)
            known.update(dict.fromkeys(record))
            if len(known) > limits.max_columns:
                raise over_limit("The records have too many fields", limits.max_columns, "max_columns")
        if batch and (record is None or len(batch) * len(known) >= CELLS_PER_BATCH):
            names[:] = known
            worded.update(
                at
                for at, name in enumerate(names)
                if any(type(cell := row.get(name)) is str and "." in cell for row in batch)
            )
            yield pl.DataFrame(
                [
                    pl.Series(str(at), [_text(row.get(name)) for row in batch], pl.String)
                    for at, name in enumerate(names)
                ]
            )
            batch = []


def _text(value: Any) -> str | None:
    text = value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    # JSON can escape half of a surrogate pair, which is no character.
    return text if text is None or text.isascii() else text.encode(errors="replace").decode()
