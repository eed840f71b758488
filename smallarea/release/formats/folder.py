"""A folder of a job's results, as the command line and Python both save it."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class File(NamedTuple):
    route: str
    level: str | None = None  # None for a file of the whole job
    undivided: bool = False  # as with ?by=none


FURTHER = {
    "thresholds": File("thresholds.csv", "area"),
    "keep_draws": File("draws.parquet", "area"),
    "validate": File("validation.csv"),
    "previous": File("revisions.csv", "area"),
}
HEADINGS = (
    *(b"area,population_size,", b"area,period,change,", b"area,rank,lower,", b"area,threshold,probability_"),
    *(b"area,estimate,overall,", b"area,previous,estimate,", b"method,level,sample_scale,"),
)


def folder_files(
    levels: Iterable[str], *, periods: bool, subgroups: bool, asked: Collection[str], parquet: bool = False
) -> dict[str, File]:
    """By file name. `asked` are the request's fields in FURTHER. With `parquet`, the estimates come in it too."""
    tables: dict[str, File] = {}
    for level in levels:
        stem = "estimates" if level == "area" else "estimates-" + re.sub(r"\W", "_", level)
        tables[f"{stem}-{len(tables)}" if stem in tables else stem] = File("estimates.csv", level)
    if periods:
        tables["changes"] = File("changes.csv", "area")
    tables["ranks"] = File("ranks.csv", "area")
    if "thresholds" in asked:
        tables["thresholds"] = File("thresholds.csv", "area")
    if subgroups:
        tables |= {f"{stem}-all-subgroups": file._replace(undivided=True) for stem, file in tables.items()}
    files = {f"{stem}.csv": file for stem, file in tables.items()}
    for stem, file in tables.items():
        if parquet and file.route == "estimates.csv":
            files[f"{stem}.parquet"] = file._replace(route="estimates.parquet")
    files["explanation.csv"] = File("explanation.csv", "area")
    files |= {file.route: file for field, file in FURTHER.items() if field in asked}
    return files | {"diagnostics.json": File("diagnostics"), "report.html": File("report")}


def save_folder(folder: Path, files: dict[str, File], fetch: Callable[[File, Path], object]) -> list[Path]:
    """Everything is made before anything is written, so that a failure leaves no mix of old and new files."""
    with tempfile.TemporaryDirectory(prefix="smallarea-") as scratch:
        for name, file in files.items():
            fetch(file, Path(scratch, name))
        folder.mkdir(parents=True, exist_ok=True)
        # A file that only the last run had would otherwise lie beside these, and disagree with them.
        with suppress(OSError, ValueError, KeyError, TypeError):
            levels = json.loads((folder / "diagnostics.json").read_bytes())["levels"]
            every = folder_files(levels, periods=True, subgroups=True, asked=FURTHER, parquet=True)
            for name in every.keys() - files:
                if _ours(folder / name):
                    (folder / name).unlink()
        for name in files:
            shutil.copyfile(Path(scratch, name), folder / name)
    return [folder / name for name in files]


def _ours(path: Path) -> bool:
    """A name such as changes.csv could be the user's own."""
    with suppress(OSError), path.open("rb") as file:
        if path.suffix == ".parquet":
            # Its schema is in a footer, whose length is in the file's last eight bytes.
            file.seek(-8, os.SEEK_END)
            file.seek(-8 - int.from_bytes(file.read(4), "little"), os.SEEK_END)
            footer = file.read()
            names = (b"area", b"draw", b"value") if path.stem == "draws" else (b"population_size", b"direct_se")
            return all(name in footer for name in names)
        return file.read(32).startswith(HEADINGS)
    return False
