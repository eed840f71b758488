"""From a map's own coordinates to longitude and latitude, with no file or address that the map names."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.lazy import pyproj
from smallarea.core.problems import ProblemError, quote
from smallarea.tables.readers.table import Detected

Projection: TypeAlias = str | dict[str, Any] | None
"""Well-known text, a code such as EPSG:27700, or PROJJSON. None if the map states none."""

DEGREES = "OGC:CRS84"
LONGEST_DEFINITION = 2**16
"""Characters. EPSG's longest take a tenth of this."""
ADVICE = "Save the map with a standard projection, such as EPSG:4326."
_CODE = re.compile(r"(EPSG|ESRI|OGC|IGNF):\w+", re.IGNORECASE)
_REMARK = re.compile(r',\s*REMARK\["(?:[^"]|"")*"\]', re.IGNORECASE)
_HARMLESS = re.compile(
    r"\+(nadgrids=@null|(proj|ellps|datum|v?units|type|axis|pm|zone|towgs84|to_meter|alpha|gamma|lonc|rf|[abfkR]"
    r"|(lat|lon|x|y|k)_(ts|[0-2]))=[-\w.,]+)(?=[ \"])"
)
"""Settings of a PROJ string, which a definition may embed. Others can name a file, which PROJ opens as it parses."""


def in_degrees(points: Floats, projection: Projection, detected: Detected) -> Floats:
    """With no projection, the points stay as they are, and a note says how they are taken."""
    like_degrees = bool((np.abs(points) <= (360, 90)).all())
    with _offline():
        crs = _parsed(projection) if projection else None
        if crs is None or not (crs.is_projected or crs.is_geographic):
            taken = "longitude and latitude" if like_degrees else "eastings and northings on a plane"
            detected.notes.append(f"The map states no projection, so its coordinates are taken as {taken}.")
            return points
        detected.projection = crs.name
        try:
            moved = np.column_stack(pyproj.Transformer.from_crs(crs, DEGREES, always_xy=True).transform(*points.T))
        except pyproj.exceptions.ProjError:
            raise _invalid(f"The map's projection, {quote(crs.name)}, cannot be turned into degrees.") from None
    if not (np.abs(moved) <= (360, 90 + 1e-9)).all():
        raise _invalid(f"The map has coordinates that lie outside its projection, {quote(crs.name)}.")
    if crs.is_projected and like_degrees:
        detected.notes.append(f"The map's projection is {quote(crs.name)}, but its coordinates look like degrees.")
    return np.asarray(moved.clip((-360, -90), (360, 90)))


@contextmanager
def _offline() -> Iterator[None]:
    """PROJ_NETWORK would otherwise have it fetch grids."""
    before = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield
    finally:
        pyproj.network.set_network_enabled(before)


def _parsed(projection: str | dict[str, Any]) -> Any:
    """Its horizontal part. None for a placeholder."""
    text = projection.strip() if isinstance(projection, str) else json.dumps(projection)
    if len(text) > LONGEST_DEFINITION:
        raise _invalid(f"The map's projection is longer than {LONGEST_DEFINITION:,} characters.")
    try:
        if text.startswith("{"):
            given = json.loads(text, object_hook=lambda part: {key: part[key] for key in part if key != "remarks"})
            text = json.dumps(given)
            # pyproj makes a PROJ string of an object with either key.
            outside = bool(given.keys() & {"proj", "init"})
        else:
            text, outside = _REMARK.sub("", text), "{" in text
        if outside or "=" in _HARMLESS.sub("", text) or "PROJ4_GRIDS" in text.upper():
            raise _names_a_file()
        crs = pyproj.CRS(text) if text.startswith("{") or _CODE.fullmatch(text) else pyproj.CRS.from_wkt(text)
    except (pyproj.exceptions.CRSError, ValueError, RecursionError):
        raise _invalid(f"The map's projection, {quote(text)}, cannot be read.") from None
    crs = crs.sub_crs_list[0] if crs.is_compound and crs.sub_crs_list else crs
    if _has_file(crs.to_json_dict()):
        raise _names_a_file()
    return None if crs.name.lower().startswith("undefined") else crs


def _has_file(part: Any) -> bool:
    """In PROJJSON, a parameter's value is a number unless it is a file's name."""
    if isinstance(part, dict):
        return isinstance(part.get("value"), str) or any(map(_has_file, part.values()))
    return isinstance(part, list) and any(map(_has_file, part))


def _names_a_file() -> ProblemError:
    return _invalid("The map's projection names a grid or another outside file, or has settings that could.")


def _invalid(detail: str) -> ProblemError:
    return ProblemError("invalid_projection", f"{detail} {ADVICE}")
