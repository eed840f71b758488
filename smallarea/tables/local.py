"""A file or a frame of the caller's, stored in a scratch folder as the service would store an upload."""

import hashlib
import os
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import polars as pl

from smallarea.core.diagnostics import Origin
from smallarea.tables.readers import frames
from smallarea.tables.readers.ingest import ingest, store
from smallarea.tables.readers.table import Limits, ReadOptions
from smallarea.tables.source import Source


class PandasFrame(Protocol):
    """Known by its shape, since pandas need not be installed."""

    @property
    def iloc(self) -> Any: ...


LocalTable: TypeAlias = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | PandasFrame


def local_source(table: LocalTable, folder: Path, options: ReadOptions, limits: Limits) -> Source:
    """A frame's digest is that of its stored rows."""
    if isinstance(table, str | os.PathLike):
        path = Path(table).expanduser()
        stored, name, hashed = ingest(path, folder, options, limits), path.name, [path]
    else:
        if isinstance(table, pl.LazyFrame):
            opened = frames.read(frames.run_once(table, folder / "query"), "polars")
        elif isinstance(table, pl.DataFrame):
            opened = frames.read(table.lazy(), "polars")
        elif hasattr(table, "iloc") and hasattr(table, "columns"):
            opened = frames.read_pandas(table, limits)
        else:
            raise TypeError(f"A table is a path, or a pandas or polars frame, and not {type(table).__name__}.")
        stored, name = store(opened, folder, options, limits), f"a {opened.detected.format} frame"
        hashed = [path for chunk in stored.chunks for path in chunk.values()]
    digest = hashlib.sha256()
    for path in hashed:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    origin = Origin(name=name, rows=stored.rows, sha256=digest.hexdigest())
    return Source(stored, origin, len(stored.chunks), lambda at, columns: stored.chunks[at][columns].read_bytes())
