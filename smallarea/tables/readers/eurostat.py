"""Eurostat's TSV, whose first column joins every dimension but time: `freq,unit,geo\\TIME_PERIOD`."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from smallarea.core.problems import ProblemError, quote
from smallarea.tables.readers.batches import OpenFile, Spaces
from smallarea.tables.readers.layout import HEADER_DOUBT

JOINED = re.compile(r"(\w+(?:,\w+)*)\\\w+")


def split_dimensions(table: OpenFile) -> OpenFile:
    """Each dimension becomes a column of its own, after the others."""
    if not table.names or not (found := JOINED.fullmatch(table.names[0].strip())):
        return table
    dimensions, width = found[1].split(","), len(table.names)
    if set(dimensions) & {name.strip() for name in table.names}:
        return table

    def batches() -> Iterator[pl.DataFrame]:
        for batch in table.batches:
            joined = batch["0"]
            parts = joined.str.split(",")
            for cell in joined.filter((parts.list.len() != len(dimensions)) & (joined != "")).head(1):
                raise ProblemError("malformed_row", f"{quote(cell)} lacks one value for each of {quote(found[1])}.")
            yield batch.with_columns(
                parts.list.get(at, null_on_oob=True).alias(str(width + at)) for at in range(len(dimensions))
            )

    # Its columns are named by years.
    table.detected.notes[:] = [note for note in table.detected.notes if not note.endswith(HEADER_DOUBT)]
    return replace(table, names=[*table.names, *dimensions], batches=batches(), spaces=Spaces())
