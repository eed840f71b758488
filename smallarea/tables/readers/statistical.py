"""SPSS, Stata and SAS files, with their value labels. Declared missing values arrive as missing."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from smallarea.core.lazy import pyreadstat
from smallarea.core.problems import ProblemError, over_limit
from smallarea.tables.readers.batches import CELLS_PER_BATCH, OpenFile, as_text, text_batch
from smallarea.tables.readers.decoding import known_encoding
from smallarea.tables.readers.table import Detected, Limits, ReadOptions, corrupt

KINDS: dict[str, tuple[bytes, str]] = {
    "sav": (rb"\$FL[23]", "read_sav"),
    "dta": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "read_dta"),
    "sas7bdat": (rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    "xpt": (rb"HEADER RECORD\*{7}LIB", "read_xport"),
}
ICONV_NAMES = {"mac-roman": "macintosh", "utf-8-sig": "utf-8", "shift_jis": "shift_jis"}
ZERO_PADDED = r"%0([0-9]{1,2})\.0[fg]|[NZ]([0-9]{1,2})(?:\.0?)?"
"""Stata's %05.0f, SPSS's N5 and SAS's Z5."""
STATA_PERIODS = {"q": 4, "m": 12, "w": 52, "h": 2}
"""By the letter after %t, how many are in a year. Stata counts them from the start of 1960."""


def kind_of(head: bytes) -> str | None:
    return next((kind for kind, (magic, _) in KINDS.items() if re.match(magic, head)), None)


def read(path: Path, kind: str, options: ReadOptions, limits: Limits) -> OpenFile:
    load = partial(
        _load,
        getattr(pyreadstat, KINDS[kind][1]),
        str(path),
        encoding=_for_iconv(options.encoding),
        output_format="polars",
    )
    if kind == "xpt" and path.stat().st_size % 80:
        raise corrupt("The SAS transport file is truncated: its length is not a multiple of 80 bytes.")
    about = load(metadataonly=True)[1]
    if (about.number_rows or 0) > limits.max_rows:
        raise over_limit(f"The table has {about.number_rows:,} rows", limits.max_rows, "max_rows")
    labels = {
        name: {as_text(pl.Series([code]))[0] or "": str(label) for code, label in coded.items()}
        for name, coded in about.variable_value_labels.items()
    }
    periods = {
        name: found[1]
        for name, shown in about.original_variable_types.items()
        if (found := re.match("%-?t([qmwh])", shown or "")) and name not in labels
    }
    labels |= {name: {} for name in periods}
    detected = Detected(format=kind, encoding=about.file_encoding)
    worded: set[int] = set()

    def batches() -> Iterator[pl.DataFrame]:
        for batch in _batches(load, about, worded):
            for name, letter in periods.items():
                labels[name] |= _period_labels(batch.to_series(about.column_names.index(name)), letter)
            yield batch

    return OpenFile(list(about.column_names), batches(), detected, labels, worded)


def _period_labels(codes: pl.Series, letter: str) -> dict[str, str]:
    """As Stata shows them: 240 in the format %tq is 2020q1."""
    counted = (code for code in codes.drop_nulls().unique() if re.fullmatch("-?[0-9]{1,5}", code))
    parts = {code: divmod(int(code), STATA_PERIODS[letter]) for code in counted}
    return {code: f"{1960 + years}{letter}{part + 1}" for code, (years, part) in parts.items()}


def _for_iconv(encoding: str | None) -> str | None:
    """ReadStat knows encodings by iconv's names, which are not Python's."""
    if encoding is None:
        return None
    name = known_encoding(encoding).replace("iso8859", "iso-8859")
    return ICONV_NAMES.get(name, name.replace("_", "-"))


def _as_shown(values: pl.Series, about: Any) -> pl.Series:
    """As the package would show it: a float without the digits that a double adds, and a code with its zeros."""
    if about.readstat_variable_types[values.name] == "float" and values.dtype.is_float():
        values = values.cast(pl.Float32)
    padded = re.fullmatch(ZERO_PADDED, about.original_variable_types[values.name] or "")
    if padded and values.dtype.is_numeric() and values.name not in about.variable_value_labels:
        text = as_text(values)
        if text.str.contains("^[0-9]+$").all():
            return text.str.zfill(int(padded[1] or padded[2]))
    return values


def _load(reader: Callable[..., Any], path: str, **arguments: Any) -> Any:
    try:
        return reader(path, **arguments)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise ProblemError(
                "invalid_encoding", "The file's text cannot be decoded. Set the option 'encoding'."
            ) from None
        raise


def _with_dates(load: Callable[..., Any], names: list[str]) -> Any:
    """A column with a code too large for any date keeps its numbers."""
    unconvertible = (OverflowError, pl.exceptions.PolarsError)
    with suppress(*unconvertible):
        return load()[0]
    frame = load(disable_datetime_conversion=True)[0]
    for name in names:
        with suppress(*unconvertible):
            frame = frame.with_columns(load(usecols=[name])[0][name])
    return frame


def _batches(load: Callable[..., Any], about: Any, worded: set[int]) -> Iterator[pl.DataFrame]:
    # Each call scans a compressed file from its start, so calls are few and large.
    step, rows = max(8 * CELLS_PER_BATCH // max(len(about.column_names), 1), 1), 0
    expected = about.number_rows if (about.number_rows or 0) > 0 else None
    while expected is None or rows < expected:
        frame = _with_dates(partial(load, row_offset=rows, row_limit=step), about.column_names)
        rows += len(frame)
        for piece in frame.iter_slices(max(step // 8, 1)):
            yield text_batch([_as_shown(values, about) for values in piece], worded)
        if len(frame) < step:
            break
    if expected is not None and rows != expected:
        raise corrupt(f"The file is truncated: it declares {expected:,} rows and holds {rows:,}.")
