"""Read a file as an upload would, in this process."""

import tempfile
from pathlib import Path

import polars as pl

from smallarea.tables.readers.chunks import Chunk
from smallarea.tables.readers.ingest import ingest
from smallarea.tables.readers.table import Limits, ReadOptions


def store(content, limits=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "body")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        stored = ingest(path, path.parent, ReadOptions(**options), Limits(**limits or {}))
        pieces = [{piece: path.read_bytes() for piece, path in chunk.items()} for chunk in stored.chunks]
        return stored, [Chunk(chunk.get) for chunk in pieces]


def read(content, text=(), **options):
    """The columns as a job would see them: numbers, unless they are text or listed in `text`."""
    stored, chunks = store(content, **options)
    return {
        column.name: pl.concat(
            [
                pl.Series(chunk.number(column), nan_to_null=True)
                if column.type == "number" and column.name not in text
                else chunk.text(column)
                for chunk in chunks
            ]
        ).to_list()
        for column in stored.columns
    }
