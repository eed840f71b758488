"""Estimates as an Excel workbook, with a sheet on method and provenance."""

from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from smallarea.indicators.definitions import POVERTY
from smallarea.release import account, wording
from smallarea.release.published import Published
from smallarea.release.statement import statement
from smallarea.spec.result import FIGURES

SHARE, AMOUNT = "0.0000", "#,##0.00"
ROWS_PER_SHEET = 1_048_575
"""All that Excel has, under the heading. The rest go on further sheets."""


def write_workbook(result: Published, level: str, path: Path) -> None:
    table, amounts = result.estimates(level), result.spec.target == "mean" or (result.spec.per or 0) > 1
    # Rows wait in a file beside the workbook, which is as private a place as it is.
    with xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent, "use_zip64": True}) as book:
        bold = book.add_format({"bold": True, "valign": "top"})
        formats = {pattern: book.add_format({"num_format": pattern}) for pattern in (SHARE, AMOUNT)}
        for at, rows in enumerate(list(table.iter_slices(ROWS_PER_SHEET)) or [table]):
            sheet = book.add_worksheet(f"Estimates {at + 1}" if at else "Estimates")
            sheet.set_column(1, 2, 17)
            first_key = rows.width - len(result.keys)
            sheet.set_column(3, first_key - 1, 13, formats[AMOUNT if amounts else SHARE])
            for position in (0, *range(first_key, rows.width)):
                sheet.set_column(position, position, _width(rows.to_series(position)))
            # The generic write() would turn text such as =SUM(A1) or {=A1} into a formula.
            for position, name in enumerate(rows.columns):
                sheet.write_string(0, position, name, bold)
            _write_rows(sheet, rows, formats)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(rows), rows.width - 1)

        about = book.add_worksheet("Method")
        about.set_column(0, 0, 22, bold)
        about.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        for number, (label, text) in enumerate(_about(result)):
            about.write_string(number, 0, label)
            about.write_string(number, 1, text)


def _write_rows(sheet: Any, rows: pl.DataFrame, formats: dict[str, Any]) -> None:
    indicators = rows["indicator"].to_list() if "indicator" in rows.columns else [None] * len(rows)
    styles = {own: [formats.get(_patterns(own).get(name, "")) for name in rows.columns] for own in set(indicators)}
    for number, (row, indicator) in enumerate(zip(rows.iter_rows(), indicators, strict=True), start=1):
        for position, (value, style) in enumerate(zip(row, styles[indicator], strict=True)):
            if isinstance(value, str):
                sheet.write_string(number, position, value)
            elif value is not None:
                sheet.write_number(number, position, value, style)


def _patterns(indicator: str | None) -> dict[str, str]:
    """The number formats that a row has in place of its columns' own."""
    if indicator is None:
        return {}
    return dict.fromkeys(FIGURES, SHARE if indicator in (*POVERTY, "gini") else AMOUNT) | {"cv": SHARE, "total": AMOUNT}


def _width(texts: pl.Series) -> int:
    return min(max(len(text) + 2 for text in [" " * 8, texts.name, *filter(None, set(texts.to_list()))]), 50)


def _about(estimates: Published) -> list[tuple[str, str]]:
    diagnostics = estimates.diagnostics
    return [
        *([("Name", estimates.spec.name)] if estimates.spec.name else []),
        ("Estimated", wording.title(estimates.spec)),
        *((name, wording.definition(estimates, name)) for name in estimates.keys.get("indicator", ())),
        *(("Method", text) for paragraphs in statement(estimates).values() for text in paragraphs),
        *(
            ("Coefficient", f"{name}: {value} (standard error {error})")
            for name, value, error in account.coefficients(estimates)
        ),
        *(("Warning", warning.message) for warning in diagnostics.warnings),
        *((f"Check: {name}", check.message) for name, check in diagnostics.checks.items()),
        *account.provenance(estimates),
    ]
