"""Estimates as SDMX-CSV."""

import re
import unicodedata
from collections.abc import Sequence

from smallarea.release.estimates import Estimate, Estimates, key_names
from smallarea.release.formats import TIME_PERIOD_PATTERN
from smallarea.release.formats.text import inert, join

SDMX_MEDIA_TYPE = "application/vnd.sdmx.data+csv; version=2.1.0"
STATUS = {"release": "E", None: "E", "caution": "U", "suppress": "Q"}
ATTRIBUTES = {"RMSE": "rmse", "CV": "cv", "LOWER_BOUND": "lower", "UPPER_BOUND": "upper", "SAMPLE_SIZE": "sample_size"}
OPENING, CLOSING = ("STRUCTURE", "STRUCTURE_ID", "ACTION", "REF_AREA"), ("OBS_VALUE", "OBS_STATUS", *ATTRIBUTES)
RESERVED = (*OPENING, *CLOSING, "TIME_PERIOD", "DATAFLOW", "STRUCTURE_NAME", "SERIES_KEY", "OBS_KEY")
"""Readers give these columns a meaning of their own."""
TOTAL = "_T"
"""SDMX's code for a row that is not broken down by a dimension."""


def sdmx_rows(estimates: Estimates, level: str) -> list[Estimate]:
    """The subgroups' and the areas' own, unless a subgroup has the code that would tell them apart."""
    clash = any(TOTAL in estimates.keys[name] for name in estimates.subgroups)
    return (estimates.rows if clash else estimates.every_row)(level, blank_suppressed=True)


def as_sdmx(rows: Sequence[Estimate], dataflow: str, time_period: str | None) -> bytes:
    dimensions = _dimensions(key_names(rows))
    if not time_period and all(re.fullmatch(TIME_PERIOD_PATTERN, row.key.get("period") or "") for row in rows):
        dimensions = {key: name for key, name in dimensions.items() if key != "period"} | {"period": "TIME_PERIOD"}
    period = {"TIME_PERIOD": time_period} if time_period else {}
    lines = [[*OPENING, *dimensions.values(), *period, *CLOSING]]
    for row in rows:
        codes = [inert(code or TOTAL) for code in (row.area, *(row.key[key] for key in dimensions))]
        figures = (getattr(row, column) for column in ("estimate", *ATTRIBUTES.values()))
        value, *attributes = ("NaN" if figure is None else repr(figure) for figure in figures)
        lines.append(["dataflow", dataflow, "R", *codes, *period.values(), value, STATUS[row.quality], *attributes])
    return join(lines, ",").encode()


def _dimensions(keys: Sequence[str]) -> dict[str, str]:
    """A distinct identifier for each key: a letter, and then letters, digits and underscores."""
    names: dict[str, str] = {}
    for key in keys:
        unaccented = "".join(part for part in unicodedata.normalize("NFKD", key) if not unicodedata.combining(part))
        words = re.findall(r"[A-Z0-9]+", unaccented.upper())
        name = stem = "_".join(words if words and words[0][0].isalpha() else ["DIM", *words])
        number = 1
        while name in RESERVED or name in names.values():
            number += 1
            name = f"{stem}_{number}"
        names[key] = name
    return names
