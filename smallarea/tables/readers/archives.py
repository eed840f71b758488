"""Unpack within limits, and only ever to a path of our own choosing."""

import gzip
import stat
import zipfile
from pathlib import Path
from typing import IO

from smallarea.core.problems import LimitError, ProblemError, over_limit, quote
from smallarea.tables.readers.table import Limits

LARGEST_EXPANSION = 400
"""Past 256 MiB, a file that unpacks to more than this many times its size is a bomb, not a table."""


def unsupported(description: str) -> ProblemError:
    detail = f"The file is {description}. Save it as CSV, xlsx, Parquet, JSON records, SPSS, Stata or SAS."
    return ProblemError("unsupported_format", detail)


def check_unpacked(size: int, packed_size: int, limits: Limits) -> None:
    if size > limits.max_unpacked_bytes:
        raise over_limit("The file unpacks to too many bytes", limits.max_unpacked_bytes, "max_unpacked_bytes")
    if size > max(2**28, LARGEST_EXPANSION * packed_size):
        detail = (
            f"The file unpacks to more than {LARGEST_EXPANSION} times its size. If it is a real table, send it "
            "unpacked."
        )
        raise LimitError(detail)


def unpack(source: IO[bytes] | gzip.GzipFile, target: Path, packed_size: int, limits: Limits) -> None:
    with target.open("wb") as file:
        while block := source.read(2**20):
            check_unpacked(file.tell() + len(block), packed_size, limits)
            file.write(block)


def unpack_member(path: Path, name: str, target: Path, limits: Limits) -> Path:
    with zipfile.ZipFile(path) as archive:
        member = archive.getinfo(name)
        if member.flag_bits & 1:
            raise unsupported("a zip with a password")
        if stat.S_ISLNK(member.external_attr >> 16):
            raise ProblemError("unsupported_format", f"In the zip, {quote(name)} is a link. Zip the file itself.")
        with archive.open(member) as source:
            unpack(source, target, path.stat().st_size, limits)
    return target
