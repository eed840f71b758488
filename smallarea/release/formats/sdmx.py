"""Estimates as SDMX-CSV."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from smallarea.core.domains import PERIOD
from smallarea.release.formats.sdmx_periods import time_periods
from smallarea.release.formats.text import ROWS_PER_BLOCK, as_texts, inert, inert_texts, write_lines
from smallarea.release.published import Published
from smallarea.release.shapes import KEY_PREFIX, Download

STATUS = {"release": "E", "caution": "U", "suppress": "Q"}
ATTRIBUTES = {"RMSE": "rmse", "CV": "cv", "LOWER_BOUND": "lower", "UPPER_BOUND": "upper", "SAMPLE_SIZE": "sample_size"}
OPENING, CLOSING = ("STRUCTURE", "STRUCTURE_ID", "ACTION"), ("OBS_VALUE", "OBS_STATUS", *ATTRIBUTES)
AREA, AREA_NAME, TIME, IDENTIFIER = "REF_AREA", "REF_AREA_NAME", "TIME_PERIOD", r"[A-Za-z0-9_@$-]+"
RESERVED = (*OPENING, *CLOSING, AREA, AREA_NAME, TIME, "DATAFLOW", "STRUCTURE_NAME", "SERIES_KEY", "OBS_KEY")
"""Readers give these columns a meaning of their own."""
TOTAL = "_T"
"""SDMX's code for a row that is not broken down by a dimension."""


@dataclass(frozen=True)
class Layout:
    """The columns and identifiers, which the data and their structure definition share."""

    areas: dict[str, str]  # by name
    dimensions: dict[str, str]  # by key
    identifiers: dict[str, dict[str, str]]  # by key and value
    time_period: str | None  # of every row

    @property
    def renamed(self) -> bool:
        return any(area != identifier for area, identifier in self.areas.items())

    @property
    def components(self) -> list[str]:
        time = [TIME] if self.time_period else []
        return [AREA, *self.dimensions.values(), *time, *CLOSING, *[AREA_NAME] * self.renamed]


def layout(result: Published, download: Download) -> Layout:
    keys, dimensions, identifiers = result.keys, _dimensions(list(result.keys)), {}
    for key, names in keys.items():
        codes = result.diagnostics.codes.get(key, {})
        identifiers[key] = _identifiers({name: codes.get(name, name) for name in names})
    if PERIOD in keys and not download.time_period and (times := time_periods(keys[PERIOD])):
        del dimensions[PERIOD]  # Time comes last.
        dimensions[PERIOD], identifiers[PERIOD] = TIME, times
    areas = result.every_row(download.level).select("area", "code").unique(maintain_order=True).collect()
    return Layout(_identifiers(dict(areas.iter_rows())), dimensions, identifiers, download.time_period)


def write_sdmx(result: Published, download: Download, path: Path) -> None:
    """The subgroups' rows and the areas' own. An area's name is added wherever its identifier is not that."""
    wanted = ["area", "estimate", "quality", *ATTRIBUTES.values(), *(KEY_PREFIX + key for key in result.keys)]
    rows, own = result.every_row(download.level).select(wanted).collect(), layout(result, download)
    period, renamed = [own.time_period] if own.time_period else [], own.renamed

    def cells(block: pl.DataFrame) -> list[pl.Series]:
        def same(*texts: str) -> list[pl.Series]:
            return [pl.repeat(text, len(block), eager=True) for text in texts]

        codes = [block[KEY_PREFIX + key].replace(own.identifiers[key]).fill_null(TOTAL) for key in own.dimensions]
        value, *attributes = (as_texts(block[name]).fill_null("NaN") for name in ("estimate", *ATTRIBUTES.values()))
        status = block["quality"].fill_null("release").replace(STATUS)
        opening = [*same("dataflow", download.dataflow, "R"), block["area"].replace(own.areas), *codes]
        return [*opening, *same(*period), value, status, *attributes, *[inert_texts(block["area"])] * renamed]

    write_lines([*OPENING, *own.components], map(cells, rows.iter_slices(ROWS_PER_BLOCK)), path, for_excel=False)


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
