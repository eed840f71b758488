"""A shapefile in a zip. pyshp is given open files, and never a name: it would follow one to a path or an address."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from smallarea.core.lazy import pyshp
from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.tables.readers import geojson
from smallarea.tables.readers.archives import unpack_member
from smallarea.tables.readers.batches import OpenFile
from smallarea.tables.readers.decoding import detect_encoding, known_encoding
from smallarea.tables.readers.layers import check_size, chosen_layer, invalid_geometry, text_batches, with_shapes
from smallarea.tables.readers.projections import LONGEST_DEFINITION
from smallarea.tables.readers.table import Detected, Limits, ReadOptions, corrupt

OTHER_TABLES = (".csv", ".tsv", ".xlsx", ".parquet", ".geojson", ".gpkg", ".sav", ".dta")
LANGUAGE_AT = 29
CODE_PAGES = {
    **{0x01: 437, 0x02: 850, 0x03: 1252, 0x13: 932, 0x1F: 852, 0x26: 866, 0x4D: 936, 0x4E: 949, 0x4F: 950, 0x50: 874},
    **{0x58: 1252, 0x59: 1252, 0x64: 852, 0x65: 866, 0x78: 950, 0x79: 949, 0x7A: 936, 0x7B: 932, 0x7C: 874},
    **{0x7D: 1255, 0x7E: 1256, 0xC8: 1250, 0xC9: 1251, 0xCA: 1254, 0xCB: 1253, 0xCC: 1257},
}
"""By that byte of a .dbf. The common 0x57 means only the writer's own, and so is not here."""
EVIDENCE_BYTES = 2**26


def is_wanted(members: list[str], sheet: str | None) -> bool:
    """Unless `sheet` names another file of the zip."""
    layers = [name for name in members if name.lower().endswith(".shp")]
    return bool(layers) and (sheet in layers or sheet not in members)


def read(path: Path, members: list[str], folder: Path, options: ReadOptions, limits: Limits) -> OpenFile:
    detected = Detected(format="shapefile", compression="zip")
    parts = {
        ending: unpack_member(path, name, folder / f"layer{ending}", limits)
        for ending, name in _parts(members, options.sheet, detected).items()
    }
    detected.encoding = known_encoding(options.encoding) if options.encoding else _encoding(parts, detected)
    # pyshp warns of harmless flaws, such as a missing end mark.
    with parts[".shp"].open("rb") as shp, parts[".dbf"].open("rb") as dbf, warnings.catch_warnings(action="ignore"):
        try:
            reader = pyshp.DbfReader(dbf, encoding=detected.encoding)
            fields = list(reader.data_fields)
            check_size(len(reader), len(fields), limits)
            records = list(_records(reader))
        except (UnicodeError, pyshp.ShapefileException) as error:
            if not isinstance(error, UnicodeError) and "decod" not in str(error).lower():
                raise
            detail = f"The shapefile's .dbf is not valid {detected.encoding}. Set the option 'encoding'."
            raise ProblemError("invalid_encoding", detail) from None
        shapes = list(_shapes(pyshp.ShpReader(shp, strict=True), len(records)))
    kept = [at for at, record in enumerate(records) if record is not None]
    table = OpenFile(
        [field.name for field in fields],
        text_batches((record for record in records if record is not None), len(fields)),
        detected,
        worded={at for at, field in enumerate(fields) if field.field_type == "C"},
    )
    return with_shapes(table, [shapes[at] for at in kept], _opening(parts.get(".prj")))


def _parts(members: list[str], sheet: str | None, detected: Detected) -> dict[str, str]:
    """The chosen layer's members, by their endings."""
    paths = [name for name in members if name.lower().endswith(".shp")]
    stems = [PurePosixPath(name.replace("\\", "/")).stem for name in paths]
    layers = stems if len(set(stems)) == len(stems) else [name[:-4] for name in paths]
    wanted = layers[paths.index(sheet)] if sheet in paths else sheet and re.sub(r"(?i)\.shp$", "", sheet)
    detected.sheet, detected.sheets = chosen_layer(layers, wanted, "zip"), layers
    stem, parts = paths[layers.index(detected.sheet)][:-4], {}
    for ending in (".shp", ".dbf", ".prj", ".cpg"):
        found = [name for name in members if name.casefold() == stem.casefold() + ending]
        if len(found) > 1:
            raise ProblemError("ambiguous_file", f"The zip holds {quote(stem + ending)} several times.")
        if found:
            parts[ending] = found[0]
    if ".dbf" not in parts:
        raise corrupt(f"The zip lacks {quote(stem + '.dbf')}, which holds the shapefile's columns.")
    if not sheet and (others := [name for name in members if name.lower().endswith(OTHER_TABLES)]):
        detected.notes.append(
            f"The shapefile is read, and not {quote_some(others)}. The option 'sheet' overrides this."
        )
    return parts


def _opening(path: Path | None) -> str:
    if path is None:
        return ""
    with path.open("rb") as file:
        return file.read(LONGEST_DEFINITION + 1).decode("utf-8-sig", errors="replace").strip("\0 \r\n")


def _encoding(parts: dict[str, Path], detected: Detected) -> str:
    """That of the .cpg, which may be as short as 1252 or 88591; else UTF-8 if it is valid; else the .dbf's own."""
    stated = re.sub(r"(?i)^(ansi|oem|windows)[- ]*", "", _opening(parts.get(".cpg")))
    stated = re.sub(r"(?i)^(iso)?[- ]?8859[-_]?", "iso8859-", stated).replace("65001", "utf-8")
    with suppress(ProblemError):
        return known_encoding(f"cp{stated}" if stated.isdigit() else stated or "none")
    with parts[".dbf"].open("rb") as file:
        content = file.read(EVIDENCE_BYTES)
    body = content[int.from_bytes(content[8:10], "little") :]
    words = b"\n".join(word for word in re.split(rb"[\x00-\x20]+", body) if not word.isascii())
    with suppress(UnicodeError):
        codecs.getincrementaldecoder("utf-8")().decode(words + b"\n" * (len(content) < EVIDENCE_BYTES))
        return "utf-8"
    if page := CODE_PAGES.get(content[LANGUAGE_AT]):
        return known_encoding(f"cp{page}")
    (evidence := parts[".dbf"].with_suffix(".words")).write_bytes(words)
    encoding, notes = detect_encoding(evidence, None)
    detected.notes += notes
    return encoding


def _records(reader: Any) -> Iterator[list[str | None] | None]:
    """None for a deleted one. Numbers are taken as text: pyshp would cut 1.5 to 1 in a field declared whole."""
    numeric = [field.field_type in ("N", "F") for field in reader.data_fields]
    reader.data_fields[:] = [
        field._replace(field_type="C") if number else field
        for field, number in zip(reader.data_fields, numeric, strict=True)
    ]
    for record in reader.iterRecords(deleted_as_None=True):
        yield None if record is None else list(map(_text, record, numeric))


def _text(cell: Any, numeric: bool) -> str | None:
    if numeric:
        # Stars fill an empty number, and zeros a short one.
        text = str(cell).strip("* ")
        return text.rstrip("0").rstrip(".") or "0" if re.fullmatch(r"-?[0-9]*\.[0-9]+", text) else text
    return None if cell is None else str(cell).lower() if isinstance(cell, bool) else str(cell)


def _shapes(reader: Any, records: int) -> Iterator[geojson.Shape]:
    number = 0
    for number, shape in enumerate(reader.iterShapes(), start=1):
        if number > records:
            break
        try:
            geometry = shape.__geo_interface__ if shape.points else None
            yield geojson.polygons({"geometry": geometry}, number)
        except ProblemError:
            raise invalid_geometry(number) from None
    if number != records:
        raise corrupt(f"The .dbf has {records:,} records, but the .shp has {'more' if number > records else 'fewer'}.")
