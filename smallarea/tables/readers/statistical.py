"""SPSS, Stata and SAS files, with their value labels. Declared missing values arrive as missing."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat

from smallarea.core.problems import ProblemError, over_limit
from smallarea.tables.readers.batches import CELLS_PER_BATCH, Table, as_text, text_batch
from smallarea.tables.readers.table import Detected, Limits, ReadOptions, corrupt

KINDS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "sav": (rb"\$FL[23]", pyreadstat.read_sav),
    "dta": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", pyreadstat.read_dta),
    "sas7bdat": (rb"\x00{12}\xc2\xea\x81\x60", pyreadstat.read_sas7bdat),
    "xpt": (rb"HEADER RECORD\*{7}LIB", pyreadstat.read_xport),
}


def kind_of(head: bytes) -> str | None:
    return next((kind for kind, (magic, _) in KINDS.items() if re.match(magic, head)), None)


def read(path: Path, kind: str, options: ReadOptions, limits: Limits) -> Table:
    load = partial(_load, KINDS[kind][1], str(path), encoding=options.encoding, output_format="polars")
    if kind == "xpt" and path.stat().st_size % 80:
        raise corrupt("The SAS transport file is truncated: its length is not a multiple of 80 bytes.")
    about = load(metadataonly=True)[1]
    if (about.number_rows or 0) > limits.max_rows:
        raise over_limit(f"The table has {about.number_rows:,} rows", limits.max_rows, "max_rows")
    labels = {
        name: {as_text(pl.Series([code]))[0] or "": str(label) for code, label in coded.items()}
        for name, coded in about.variable_value_labels.items()
    }
    detected = Detected(format=kind, encoding=about.file_encoding)
    return Table(list(about.column_names), _batches(load, about), detected, labels)


def _load(reader: Callable[..., Any], path: str, **arguments: Any) -> Any:
    try:
        return reader(path, **arguments)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise ProblemError(
                "invalid_encoding", "The file's text cannot be decoded. Set the option 'encoding'."
            ) from None
        raise


def _batches(load: Callable[..., Any], about: Any) -> Iterator[pl.DataFrame]:
    # Each call scans a compressed file from its start, so calls are few and large.
    step, rows = max(8 * CELLS_PER_BATCH // max(len(about.column_names), 1), 1), 0
    expected = about.number_rows if (about.number_rows or 0) > 0 else None
    while expected is None or rows < expected:
        frame = load(row_offset=rows, row_limit=step)[0]
        rows += len(frame)
        for piece in frame.iter_slices(max(step // 8, 1)):
            yield text_batch(piece.get_columns())
        if len(frame) < step:
            break
    if expected is not None and rows != expected:
        raise corrupt(f"The file is truncated: it declares {expected:,} rows and holds {rows:,}.")
