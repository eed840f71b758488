"""Estimates as an Excel workbook, with a sheet on method and provenance."""

import io
from collections.abc import Iterable, Sequence

import xlsxwriter

from smallarea.indicators.definitions import POVERTY
from smallarea.release import account, wording
from smallarea.release.estimates import COLUMNS, FIGURES, Estimate, Estimates, key_names

SHARE, AMOUNT = "0.0000", "#,##0.00"


def as_xlsx(estimates: Estimates, rows: Sequence[Estimate]) -> bytes:
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"in_memory": True}) as book:
        bold, wrapped = (
            book.add_format({"bold": True, "valign": "top"}),
            book.add_format({"text_wrap": True, "valign": "top"}),
        )
        formats = {pattern: book.add_format({"num_format": pattern}) for pattern in (SHARE, AMOUNT)}
        header = [*COLUMNS, *key_names(rows)]
        sheet = book.add_worksheet("Estimates")
        # The generic write() would turn text such as =SUM(A1) or {=A1} into a formula.
        for position, name in enumerate(header):
            sheet.write_string(0, position, name, bold)
        for number, row in enumerate(rows, start=1):
            patterns = _patterns(row.key.get("indicator"))
            for position, (name, value) in enumerate(zip(header, row.cells(), strict=True)):
                if isinstance(value, str):
                    sheet.write_string(number, position, value)
                elif value is not None:
                    sheet.write_number(number, position, value, formats.get(patterns.get(name, "")))
        sheet.set_column(0, 0, _width(row.area for row in rows))
        sheet.set_column(1, 2, 17)
        sheet.set_column(3, len(COLUMNS) - 1, 13, formats[AMOUNT if estimates.spec.target == "mean" else SHARE])
        for position, name in enumerate(key_names(rows), start=len(COLUMNS)):
            sheet.set_column(position, position, _width([name, *(row.key[name] or "" for row in rows)]))
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(rows), len(header) - 1)

        about = book.add_worksheet("Method")
        about.set_column(0, 0, 22, bold)
        about.set_column(1, 1, 110, wrapped)
        for number, (label, text) in enumerate(_about(estimates)):
            about.write_string(number, 0, label)
            about.write_string(number, 1, text)
    return packed.getvalue()


def _patterns(indicator: str | None) -> dict[str, str]:
    """The number formats that a row has in place of its columns' own."""
    if indicator is None:
        return {}
    return dict.fromkeys(FIGURES, SHARE if indicator in (*POVERTY, "gini") else AMOUNT) | {"cv": SHARE, "total": AMOUNT}


def _width(texts: Iterable[str]) -> int:
    return min(max([10, *(len(text) + 2 for text in texts)]), 50)


def _about(estimates: Estimates) -> list[tuple[str, str]]:
    diagnostics = estimates.diagnostics
    return [
        ("Estimated", wording.title(estimates.spec)),
        *((name, wording.definition(estimates, name)) for name in estimates.keys.get("indicator", ())),
        *(("Method", paragraph) for paragraph in account.method_in_words(estimates)),
        *(
            ("Coefficient", f"{name}: {value} (standard error {error})")
            for name, value, error in account.coefficients(estimates)
        ),
        *(("Warning", warning.message) for warning in estimates.public_warnings),
        *((f"Check: {name}", check.message) for name, check in diagnostics.checks.items()),
        *account.provenance(estimates),
    ]
