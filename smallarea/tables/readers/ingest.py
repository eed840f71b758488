"""Read a file of any format into stored chunks and a description of its columns."""

import errno
import unicodedata
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import repeat
from pathlib import Path

import polars as pl

from smallarea.core.problems import Faults, ProblemError, over_limit, quote, quote_some
from smallarea.tables.readers.batches import BORDERS, LINE, OpenFile
from smallarea.tables.readers.chunks import write_chunk
from smallarea.tables.readers.codes import repeating
from smallarea.tables.readers.delimited import cell_limit
from smallarea.tables.readers.eurostat import split_dimensions
from smallarea.tables.readers.formats import open_table
from smallarea.tables.readers.missing import DeclaredCodes
from smallarea.tables.readers.profile import Profile, decimal_marks
from smallarea.tables.readers.table import Cell, Limits, ReadOptions, Stored, corrupt
from smallarea.tables.readers.tallies import TALLIES, Tallies

GEOMETRY = (
    r"^(SRID=|(MULTI)?(POLYGON|LINESTRING|POINT)|GEOMETRYCOLLECTION|0[01][0-9A-Fa-f]{16}|\[\s*\[|\{.*coordinates)"
)
"""As well-known text, hexadecimal well-known binary, nested lists or GeoJSON."""


def ingest(path: Path, folder: Path, options: ReadOptions, limits: Limits) -> Stored:
    """The chunks are written into `folder`."""
    try:
        with cell_limit():
            return store(open_table(path, folder, options, limits), folder, options, limits)
    except (ProblemError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        # The system's faults, such as a missing file or a full disk, have a number.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise unreadable(error) from error


def unreadable(error: BaseException) -> ProblemError:
    return corrupt(f"The file is truncated or corrupt ({type(error).__name__}: {str(error)[:200]}). Export it again.")


def store(table: OpenFile, folder: Path, options: ReadOptions, limits: Limits) -> Stored:
    table = split_dimensions(table)
    _check_names(table, limits)
    codes = [DeclaredCodes("missing", options.missing, None), DeclaredCodes("zero", options.zero, "0")]
    rows, to_skip = 0, options.skip_rows
    profiles: list[Profile] = []
    tallies = Tallies()
    chunks: list[Future[dict[str, Path]]] = []
    # One batch is checked here, while the one before is profiled and the one before that is written.
    with ThreadPoolExecutor(1) as profiler, ThreadPoolExecutor(1) as writer:
        for batch in table.batches:
            texts, lines = _filled_rows(batch, table, codes)
            if texts and to_skip:
                to_skip, start = max(to_skip - len(texts[0]), 0), to_skip
                texts, lines = [text[start:] for text in texts], None if lines is None else lines[start:]
            if not texts or not len(texts[0]):
                continue
            if rows + len(texts[0]) > limits.max_rows:
                raise over_limit("The table has too many rows", limits.max_rows, "max_rows")
            texts = _within_length(table, texts, rows + 1, lines, limits)
            profiles += [Profile(rows, table.labels.get(name, {})) for name in table.names[len(profiles) :]]
            repeats = repeating(texts)
            if len(chunks) > 1:
                chunks[-2].result()
            readings = profiler.map(Profile.add, profiles, texts, repeat(rows + 1), repeat(lines), repeats)
            stem = folder / f"chunk-{len(chunks)}"
            chunks.append(writer.submit(write_chunk, stem, texts, readings, repeats, rows + 1, lines, tallies))
            rows += len(texts[0])
    if not chunks:
        raise ProblemError("empty_file", "The table has no rows.")
    files = [chunk.result() for chunk in chunks]
    files[0][TALLIES] = folder / TALLIES
    files[0][TALLIES].write_bytes(tallies.pack())
    names = _check_names(table, limits)
    table.detected.notes += [note for declared in codes for note in declared.notes(names)]
    for at, profile in enumerate(profiles):
        profile.worded = table.detected.format == "csv" or at in table.worded
    marks = decimal_marks(dict(zip(names, profiles, strict=True)), options.decimal, table.detected)
    columns = [profile.column(names[at], at, marks[at]) for at, profile in enumerate(profiles)]
    for column in columns:
        column.categorical = table.names[column.position] in table.categorical
        column.distinct = tallies.distinct(column.position) if column.values is None else len(column.values)
    table.detected.options = options.model_dump(exclude_defaults=True)
    if flagged := [item.name for item in columns if item.type == "number" and profiles[item.position].flagged]:
        table.detected.notes.append(f"Status letters or marks after the numbers of {quote_some(flagged)} are ignored.")
    kept = [column for column in columns if column.type != "empty" or table.names[column.position].strip()]
    if table.detected.shapes and BORDERS in names:
        table.detected.shapes.borders = names.index(BORDERS)
        kept = [column for column in kept if column.name != BORDERS]
    return Stored(rows, kept, table.detected, files)


def _check_names(table: OpenFile, limits: Limits) -> list[str]:
    """The names without stray spaces; an unnamed column is called by its position."""
    if len(table.names) > limits.max_columns:
        raise over_limit(f"The table has {len(table.names):,} columns", limits.max_columns, "max_columns")
    if max(map(len, table.names), default=0) > limits.max_cell_length:
        raise over_limit("A column's name has too many characters", limits.max_cell_length, "max_cell_length")
    tidy = (
        " ".join(unicodedata.normalize("NFC", name).encode(errors="replace").decode().split()) for name in table.names
    )
    names = [name or f"(column {number})" for number, name in enumerate(tidy, start=1)]
    faults = Faults()
    where = f"The header, on line {table.detected.header_row}," if table.detected.header_row else "The table"
    for name, times in Counter(names).items():
        if times > 1:
            faults.add("repeated_header", f"{where} has the column name {quote(name)} {times} times.")
    faults.raise_any()
    return names


def _filled_rows(
    batch: pl.DataFrame, table: OpenFile, codes: list[DeclaredCodes]
) -> tuple[list[pl.Series], pl.Series | None]:
    """Blank missing cells, and drop rows that were empty to begin with."""
    texts, cells = [], pl.exclude(LINE)
    # Comparing is quicker than stripping, and every kind of space lies outside this range.
    spaced = ~cells.is_between(pl.lit("!"), pl.lit("\x85"), closed="left").all()
    may_be_blank = batch.select(spaced).row(0, named=True) if table.spaces.possible else {}
    for position, name in enumerate(table.names):
        text = batch[str(position)]
        if may_be_blank.get(text.name) and (empty := (text.str.strip_chars() == "").fill_null(False)).any():
            text = text.set(empty, None)
        for declared in codes:
            text = declared.replace(name, text)
        texts.append(text)
    lines = batch.get_column(LINE, default=None)
    if texts and all(text.null_count() for text in texts):
        filled = batch.select(pl.any_horizontal(cells.str.strip_chars() != "")).to_series().fill_null(False)
        return [text.filter(filled) for text in texts], None if lines is None else lines.filter(filled)
    return texts, lines


def _within_length(
    table: OpenFile, texts: list[pl.Series], first_row: int, lines: pl.Series | None, limits: Limits
) -> list[pl.Series]:
    """A geometry that is too long is cut short, since no job reads it. Any other such cell is refused."""
    made, most = (table.detected.shapes.geometry, BORDERS) if table.detected.shapes else (), limits.max_cell_length
    kept, may_be_long = [], pl.DataFrame(texts).select((pl.all().str.len_bytes() > most).any()).row(0)
    for name, text, suspect in zip(table.names, texts, may_be_long, strict=True):
        if suspect and name not in made:
            long = (text.str.len_chars() > most).fill_null(False)
            for at in (long & ~text.str.contains(GEOMETRY)).arg_true().head(1):
                place = Cell(row=first_row + at, line=None if lines is None else lines[at]).place
                raise over_limit(
                    f"The cell of {quote(name)} in {place} has too many characters", most, "max_cell_length"
                )
            text = pl.select(pl.when(long).then(pl.lit("(geometry)")).otherwise(text)).to_series()
        kept.append(text)
    return kept
