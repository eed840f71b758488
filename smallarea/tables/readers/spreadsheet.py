"""Excel workbooks."""

from pathlib import Path

import fastexcel
import polars as pl

from smallarea.core.problems import ProblemError, over_limit, quote, suggest
from smallarea.tables.readers.batches import CELLS_PER_BATCH, LINE, OpenFile, as_text
from smallarea.tables.readers.layout import (
    HEAD_ROWS,
    TAIL_ROWS,
    Row,
    column_names,
    count_footer,
    find_header,
    note_header,
)
from smallarea.tables.readers.sheet_markup import Markup, read_markup
from smallarea.tables.readers.table import Detected, Limits, ReadOptions, text_key

MARKED = "[0-9][.,][0-9]"


def read(path: Path, options: ReadOptions, limits: Limits) -> OpenFile:
    workbook = fastexcel.read_excel(path.read_bytes())
    sheets = workbook.sheet_names
    sheet = _named(sheets, options.sheet) if options.sheet else _first_table(workbook)
    detected = Detected(format="xlsx", sheet=sheet, sheets=sheets)
    if len(sheets) > 1 and not options.sheet:
        detected.notes.append(
            f"The workbook has {len(sheets)} sheets, and {quote(sheet)} was read. The option 'sheet' chooses another."
        )
    cells, typed = _cells(workbook, sheet, limits)
    head = _rows(cells.head(HEAD_ROWS))
    header = find_header(head, options.header_row)
    note_header(head, header, detected)
    body = cells.slice(header + 1)
    used = len({position for row in head[header:] for position in row.filled})
    footer = count_footer(
        _rows(body.tail(TAIL_ROWS)), cells.width - 1 if used > 1 else 1, options.footer_rows, detected
    )
    body, typed = (table.slice(header + 1, len(body) - footer) for table in (cells, typed))
    worded = {
        at for at, text in enumerate(body.drop(LINE)) if text.filter(~typed[text.name]).str.contains(MARKED).any()
    }
    if options.decimal == ",":
        # A column's stored numbers are then written as its typed ones are.
        mixed = (body[str(at)] for at in worded)
        body = body.with_columns(
            text.str.replace(".", ",", literal=True).zip_with(typed[text.name], text) for text in mixed
        )
    if len(body):
        body = _as_shown(body, read_markup(path, sheet, range(body[LINE][0], body[LINE][-1] + 1)), detected)
    batches = body.iter_slices(max(CELLS_PER_BATCH // cells.width, 1))
    return OpenFile(column_names(head, header), batches, detected, worded=worded)


def _as_shown(body: pl.DataFrame, markup: Markup, detected: Detected) -> pl.DataFrame:
    for column, widths in markup.digits.items():
        text, width = pl.col(str(column)), pl.col(LINE).replace_strict(widths, default=0)
        body = body.with_columns(pl.when(text.str.contains("^[0-9]+$")).then(text.str.zfill(width)).otherwise(text))
    lines, columns, filled = body[LINE].to_numpy(), {}, 0
    for left, top, right, bottom in markup.merges:
        first, end = lines.searchsorted([top, bottom + 1])
        if first < end and lines[first] == top and 0 <= left < body.width - 1:
            for column in range(left, min(right + 1, body.width - 1)):
                if column not in columns:
                    columns[column] = body[str(column)].to_list()
                columns[column][first:end] = [columns[left][first]] * (end - first)
            filled += 1
    if filled:
        detected.notes.append(f"Merged cells give their value to every row and column that they span: {filled:,}.")
    return body.with_columns(pl.Series(str(column), cells, pl.String) for column, cells in columns.items())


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


def _cells(workbook: fastexcel.ExcelReader, name: str, limits: Limits) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sheet's non-empty rows as text, with their row numbers; and which cells are stored as numbers."""
    sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    if sheet.width > limits.max_columns:
        raise over_limit(f"The sheet has {sheet.width:,} columns", limits.max_columns, "max_columns")
    if not sheet.width:
        raise ProblemError("empty_file", f"The sheet {quote(name)} is empty.")
    numbers = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    # Only what is not text can be read as a boolean.
    stored = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="boolean").to_polars()
    columns, typed = [], []
    for position, (text, number, flag) in enumerate(zip(sheet.to_polars(), numbers, stored, strict=True)):
        typed.append(flag.is_not_null().rename(str(position)))
        # As text, fastexcel rounds a number to nine decimals.
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False) & number.is_finite().fill_null(False)
        columns.append(as_text(number).zip_with(rounded, text).rename(str(position)))
    cells = pl.DataFrame(columns)
    filled = cells.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
    return cells.with_columns(pl.int_range(1, pl.len() + 1).alias(LINE)).filter(filled), pl.DataFrame(typed).filter(
        filled
    )


def _rows(cells: pl.DataFrame) -> list[Row]:
    return [Row(row[-1], [cell or "" for cell in row[:-1]]) for row in cells.iter_rows()]
