"""Estimates as CSV and as SDMX-CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from smallarea.release.estimates import COLUMNS, Estimate

SDMX_MEDIA_TYPE = "application/vnd.sdmx.data+csv; version=2.1.0"
SDMX_STATUS = {"release": "E", None: "E", "caution": "U", "suppress": "Q"}
SDMX_ATTRIBUTES = {
    "RMSE": "rmse",
    "CV": "cv",
    "LOWER_BOUND": "lower",
    "UPPER_BOUND": "upper",
    "SAMPLE_SIZE": "sample_size",
}


def as_csv(rows: Sequence[Estimate], decimal_comma: bool) -> bytes:
    """With decimal commas the separator is a semicolon, and a byte-order mark tells Excel the encoding."""

    def cell(value: str | float | None) -> str:
        if value is None or isinstance(value, str):
            return inert(value or "")
        return repr(value).replace(".", "," if decimal_comma else ".")

    lines = ([cell(getattr(row, column)) for column in COLUMNS] for row in rows)
    return _join([COLUMNS, *lines], ";" if decimal_comma else ",").encode("utf-8-sig" if decimal_comma else "utf-8")


def as_sdmx(rows: Sequence[Estimate], dataflow: str, time_period: str | None) -> bytes:
    period = {"TIME_PERIOD": time_period} if time_period else {}
    lines = [["STRUCTURE", "STRUCTURE_ID", "ACTION", "REF_AREA", *period, "OBS_VALUE", "OBS_STATUS", *SDMX_ATTRIBUTES]]
    for row in rows:
        value, *attributes = (getattr(row, column) for column in ("estimate", *SDMX_ATTRIBUTES.values()))
        figures = ["NaN" if figure is None else repr(figure) for figure in (value, *attributes)]
        lines.append(
            [
                "dataflow",
                dataflow,
                "R",
                inert(row.area),
                *period.values(),
                figures[0],
                SDMX_STATUS[row.quality],
                *figures[1:],
            ]
        )
    return _join(lines, ",").encode()


def inert(text: str) -> str:
    """An apostrophe stops a spreadsheet from running text as a formula. A signed number is left alone."""
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if formula and not re.fullmatch(r"\s*[-+]([0-9]+([.,][0-9]+)?)?\s*", text) else text


def _join(lines: Iterable[Sequence[str]], separator: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(lines)
    return text.getvalue()
