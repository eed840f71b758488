"""Estimates as an Excel workbook, with a sheet on method and provenance."""

import io
from collections.abc import Sequence

import xlsxwriter

from smallarea.release import wording
from smallarea.release.estimates import COLUMNS, Estimate, Estimates


def as_xlsx(estimates: Estimates, rows: Sequence[Estimate]) -> bytes:
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"in_memory": True}) as book:
        bold, wrapped = (
            book.add_format({"bold": True, "valign": "top"}),
            book.add_format({"text_wrap": True, "valign": "top"}),
        )
        figures = book.add_format({"num_format": "#,##0.00" if estimates.spec.target == "mean" else "0.0000"})
        sheet = book.add_worksheet("Estimates")
        sheet.write_row(0, 0, COLUMNS, bold)
        for number, row in enumerate(rows, start=1):
            for position, value in enumerate(getattr(row, column) for column in COLUMNS):
                # The generic write() would turn text such as =SUM(A1) or {=A1} into a formula.
                if isinstance(value, str):
                    sheet.write_string(number, position, value)
                elif value is not None:
                    sheet.write_number(number, position, value)
        sheet.set_column(0, 0, min(max(10, *(len(row.area) + 2 for row in rows)), 50))
        sheet.set_column(1, 2, 17)
        sheet.set_column(3, len(COLUMNS) - 1, 13, figures)
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(rows), len(COLUMNS) - 1)

        about = book.add_worksheet("Method")
        about.set_column(0, 0, 22, bold)
        about.set_column(1, 1, 110, wrapped)
        for number, (label, text) in enumerate(_about(estimates)):
            about.write_string(number, 0, label)
            about.write_string(number, 1, text)
    return packed.getvalue()


def _about(estimates: Estimates) -> list[tuple[str, str]]:
    diagnostics = estimates.diagnostics
    return [
        ("Estimated", wording.title(estimates.spec)),
        *(("Method", paragraph) for paragraph in wording.method_in_words(estimates)),
        *(("Warning", warning.message) for warning in diagnostics.warnings),
        *((f"Check: {name}", check.message) for name, check in diagnostics.checks.items()),
        *wording.provenance(estimates),
    ]
