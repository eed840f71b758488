"""Excel workbooks."""

from pathlib import Path

import fastexcel
import polars as pl

from smallarea.core.problems import ProblemError, over_limit, quote, suggest
from smallarea.tables.readers.batches import CELLS_PER_BATCH, LINE, Table, as_text
from smallarea.tables.readers.layout import HEAD_ROWS, TAIL_ROWS, Row, count_footer, find_header, note_header
from smallarea.tables.readers.table import Detected, Limits, ReadOptions, text_key


def read(path: Path, options: ReadOptions, limits: Limits) -> Table:
    workbook = fastexcel.read_excel(path.read_bytes())
    sheets = workbook.sheet_names
    sheet = _named(sheets, options.sheet) if options.sheet else _first_table(workbook)
    detected = Detected(format="xlsx", sheet=sheet, sheets=sheets)
    if len(sheets) > 1 and not options.sheet:
        detected.notes.append(
            f"The workbook has {len(sheets)} sheets, and {quote(sheet)} was read. The option 'sheet' chooses another."
        )
    cells = _cells(workbook, sheet, limits)
    head = _rows(cells.head(HEAD_ROWS))
    header = find_header(head, options.header_row)
    note_header(head, header, detected)
    body = cells.slice(header + 1)
    used = len({position for row in head[header:] for position in row.filled})
    footer = count_footer(
        _rows(body.tail(TAIL_ROWS)), cells.width - 1 if used > 1 else 1, options.footer_rows, detected
    )
    batches = body.head(len(body) - footer).iter_slices(max(CELLS_PER_BATCH // cells.width, 1))
    return Table(head[header].cells, batches, detected)


def _named(sheets: list[str], wanted: str) -> str:
    numbered = {str(number): name for number, name in enumerate(sheets, start=1)}
    found = (numbered | {text_key(name): name for name in sheets}).get(text_key(wanted))
    if found is None:
        raise ProblemError("unknown_sheet", f"The workbook has no sheet {quote(wanted)}. {suggest(wanted, sheets)}")
    return found


def _first_table(workbook: fastexcel.ExcelReader) -> str:
    """The first visible sheet that is more than a column of notes."""
    for name in workbook.sheet_names[:-1]:
        sheet = workbook.load_sheet(name, header_row=None, n_rows=1, dtypes="string")
        if sheet.visible == "visible" and sheet.width > 1:
            return name
    last = workbook.sheet_names[-1]
    return (
        last
        if len(workbook.sheet_names) == 1 or workbook.load_sheet(last, header_row=None).width > 1
        else workbook.sheet_names[0]
    )


def _cells(workbook: fastexcel.ExcelReader, name: str, limits: Limits) -> pl.DataFrame:
    """The sheet's non-empty rows as text, with their row numbers."""
    sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    if sheet.width > limits.max_columns:
        raise over_limit(f"The sheet has {sheet.width:,} columns", limits.max_columns, "max_columns")
    if not sheet.width:
        raise ProblemError("empty_file", f"The sheet {quote(name)} is empty.")
    numbers = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for position, (text, number) in enumerate(zip(sheet.to_polars(), numbers, strict=True)):
        # As text, fastexcel rounds a number to nine decimals.
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False) & number.is_finite().fill_null(False)
        columns.append(as_text(number).zip_with(rounded, text).rename(str(position)))
    filled = pl.any_horizontal(pl.exclude(LINE).str.strip_chars() != "")
    return pl.DataFrame(columns).with_columns(pl.int_range(1, pl.len() + 1).alias(LINE)).filter(filled)


def _rows(cells: pl.DataFrame) -> list[Row]:
    return [Row(row[-1], [cell or "" for cell in row[:-1]]) for row in cells.iter_rows()]
