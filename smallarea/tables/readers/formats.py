"""Find a file's format from its bytes, unpacking it first if need be."""

import gzip
import re
import zipfile
from pathlib import Path, PurePosixPath

from smallarea.core.problems import ProblemError, quote, quote_some, suggest
from smallarea.tables.readers import (
    delimited,
    frames,
    geopackage,
    json_records,
    shapefiles,
    spreadsheet,
    statistical,
    weights,
)
from smallarea.tables.readers.archives import check_unpacked, unpack, unpack_member, unsupported
from smallarea.tables.readers.batches import OpenFile
from smallarea.tables.readers.decoding import detect_encoding, text_blocks
from smallarea.tables.readers.table import Limits, ReadOptions

UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"ARROW1": "an Arrow file",
    b"RDX3\n": "an R workspace",
    b"X\n\0\0\0": "an R object",
}
SHP = b"\0\0\x27\x0a"


def open_table(path: Path, folder: Path, options: ReadOptions, limits: Limits, packed: bool = False) -> OpenFile:
    """An archive is unpacked into `folder`."""
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise ProblemError("empty_file", "The file is empty.")
    if head.startswith(b"PK\x03\x04") and _is_workbook(path, limits):
        return spreadsheet.read(path, options, limits)
    if head.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        if packed:
            raise unsupported("an archive inside an archive")
        compression, inner = "gzip" if head[0] == 0x1F else "zip", folder / "unpacked"
        if compression == "gzip":
            with gzip.open(path) as source:
                unpack(source, inner, path.stat().st_size, limits)
        elif shapefiles.is_wanted(members := _members(path), options.sheet):
            return shapefiles.read(path, members, folder, options, limits)
        else:
            options = _unzip(path, members, inner, options, limits)
        table = open_table(inner, folder, options, limits, packed=True)
        table.detected.compression = compression
        return table
    if re.match(rb"PAR1[\x00-\x1f]", head):
        return frames.read_parquet(path, options.encoding, limits)
    if head.startswith(geopackage.MAGIC):
        return geopackage.read(path, options, limits)
    if head.startswith(SHP):
        raise ProblemError("unsupported_format", "The file is one part of a shapefile. Zip it with its .dbf and .prj.")
    if kind := statistical.kind_of(head):
        return statistical.read(path, kind, options, limits)
    for magic, description in UNSUPPORTED.items():
        if head.startswith(magic):
            raise unsupported(description)
    encoding, notes = detect_encoding(path, options.encoding)
    opening = next(text_blocks(path, encoding, 4096), "").lstrip()
    if re.match(r"<(\?xml|!doctype|html)", opening, re.IGNORECASE):
        raise unsupported("an HTML or XML page")
    if re.match(r'\{\s*["}]|\[\s*([\[\]{]|$)', opening):
        table = json_records.read(path, encoding, limits)
    elif not options.header_row and (kind := weights.kind_of(opening)):
        table = weights.read(path, kind, encoding)
    else:
        table = delimited.read(path, encoding, options, limits)
    table.detected.notes += notes
    return table


def _is_workbook(path: Path, limits: Limits) -> bool:
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), path.stat().st_size, limits)
        if "content.xml" in archive.namelist():
            raise unsupported("an OpenDocument file")
        if "xl/workbook.xml" not in archive.namelist():
            return False
        # The workbook reader stops before a member's checksum, and so could miss damage.
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"bad checksum in {damaged}")
        return True


def _members(path: Path) -> list[str]:
    """Without hidden files, such as those that macOS adds."""
    with zipfile.ZipFile(path) as archive:
        return [
            member.filename
            for member in archive.infolist()
            if not member.is_dir() and not PurePosixPath(member.filename.replace("\\", "/")).name.startswith(".")
        ]


def _unzip(path: Path, names: list[str], inner: Path, options: ReadOptions, limits: Limits) -> ReadOptions:
    """Unpack the one table, or the one that `sheet` names. Gives the options that are left for that file."""
    names = [name for name in names if not PurePosixPath(name).name.lower().startswith(("readme", "licen"))] or names
    if not names:
        raise ProblemError("empty_file", "The zip holds no file.")
    if options.sheet in names:
        names, options = [str(options.sheet)], options.model_copy(update={"sheet": None})
    elif len(names) > 1:
        advice = (
            f"None is {quote(options.sheet)}. {suggest(options.sheet, names)}"
            if options.sheet
            else "Name one in the option 'sheet'."
        )
        raise ProblemError("ambiguous_file", f"The zip holds several files: {quote_some(names)}. {advice}")
    unpack_member(path, names[0], inner, limits)
    return options
