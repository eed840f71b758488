"""Estimates as SDMX-CSV."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from smallarea.release.formats import TIME_PERIOD_PATTERN
from smallarea.release.formats.text import ROWS_PER_BLOCK, as_texts, inert, inert_texts, write_lines
from smallarea.release.published import Published
from smallarea.release.shapes import KEY_PREFIX, Download

STATUS = {"release": "E", "caution": "U", "suppress": "Q"}
ATTRIBUTES = {"RMSE": "rmse", "CV": "cv", "LOWER_BOUND": "lower", "UPPER_BOUND": "upper", "SAMPLE_SIZE": "sample_size"}
OPENING, CLOSING = ("STRUCTURE", "STRUCTURE_ID", "ACTION", "REF_AREA"), ("OBS_VALUE", "OBS_STATUS", *ATTRIBUTES)
AREA_NAME, IDENTIFIER = "REF_AREA_NAME", r"[A-Za-z0-9_@$-]+"
RESERVED = (*OPENING, *CLOSING, AREA_NAME, "TIME_PERIOD", "DATAFLOW", "STRUCTURE_NAME", "SERIES_KEY", "OBS_KEY")
"""Readers give these columns a meaning of their own."""
TOTAL = "_T"
"""SDMX's code for a row that is not broken down by a dimension."""


def write_sdmx(result: Published, download: Download, path: Path) -> None:
    """The subgroups' rows and the areas' own. An area's name is added wherever its identifier is not that."""
    keys, time_period = result.keys, download.time_period
    wanted = ["area", "code", "estimate", "quality", *ATTRIBUTES.values(), *(KEY_PREFIX + key for key in keys)]
    rows, dimensions = result.every_row(download.level).select(wanted).collect(), _dimensions(list(keys))
    periods = keys.get("period")
    if periods and not time_period and _are_times(periods):
        dimensions = {key: name for key, name in dimensions.items() if key != "period"} | {"period": "TIME_PERIOD"}
    coded = {
        key: {} if name == "TIME_PERIOD" else result.diagnostics.codes.get(key, {}) for key, name in dimensions.items()
    }
    known = {key: _identifiers({name: coded[key].get(name, name) for name in keys[key]}) for key in dimensions}
    areas = _identifiers(dict(rows.select("area", "code").unique(maintain_order=True).iter_rows()))
    renamed = any(area != identifier for area, identifier in areas.items())
    period = {"TIME_PERIOD": time_period} if time_period else {}

    def cells(block: pl.DataFrame) -> list[pl.Series]:
        def same(*texts: str) -> list[pl.Series]:
            return [pl.repeat(text, len(block), eager=True) for text in texts]

        codes = [block[KEY_PREFIX + key].replace(known[key]).fill_null(TOTAL) for key in dimensions]
        value, *attributes = (as_texts(block[name]).fill_null("NaN") for name in ("estimate", *ATTRIBUTES.values()))
        status = block["quality"].fill_null("release").replace(STATUS)
        opening = [*same("dataflow", download.dataflow, "R"), block["area"].replace(areas), *codes]
        return [*opening, *same(*period.values()), value, status, *attributes, *[inert_texts(block["area"])] * renamed]

    header = [*OPENING, *dimensions.values(), *period, *CLOSING, *[AREA_NAME] * renamed]
    write_lines(header, map(cells, rows.iter_slices(ROWS_PER_BLOCK)), path, for_excel=False)


def _are_times(periods: Sequence[str]) -> bool:
    """Financial years such as 2010-11 and 2011-12 would be read as months."""
    financial = all(
        re.fullmatch(r"[0-9]{4}-[0-9]{2}", own) and (int(own[:4]) + 1) % 100 == int(own[5:]) for own in periods
    )
    return not financial and all(re.fullmatch(TIME_PERIOD_PATTERN, own) for own in periods)


def _identifiers(codes: Mapping[str, str]) -> dict[str, str]:
    """For each name, its code if SDMX allows that. Else one made from it, with a checksum if it would be unclear."""
    made = {}
    for name, code in codes.items():
        plain = _unaccented(code)
        if re.fullmatch(IDENTIFIER, code) and inert(code) == code and code != TOTAL:
            made[name] = code
        elif plain.isascii() and (words := re.findall(r"[A-Za-z0-9]+(?:-[A-Za-z0-9]+)*", plain)):
            made[name] = "_".join(words)
        else:
            made[name] = "_".join([*re.findall(r"[A-Za-z0-9]+", plain), _checksum(code)])
    times = Counter(made.values())
    return {
        name: own if times[own] == 1 or own == codes[name] else f"{own}_{_checksum(name)}" for name, own in made.items()
    }


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def _unaccented(text: str) -> str:
    return "".join(part for part in unicodedata.normalize("NFKD", text) if not unicodedata.combining(part))


def _dimensions(keys: Sequence[str]) -> dict[str, str]:
    """A distinct identifier for each key: a letter, and then letters, digits and underscores."""
    names: dict[str, str] = {}
    for key in keys:
        words = re.findall(r"[A-Z0-9]+", _unaccented(key).upper())
        name = stem = "_".join(words if words and words[0][0].isalpha() else ["DIM", *words])
        number = 1
        while name in RESERVED or name in names.values():
            number += 1
            name = f"{stem}_{number}"
        names[key] = name
    return names
