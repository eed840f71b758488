"""A folder of a job's results, as the command line and Python both save it."""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple


class Csv(NamedTuple):
    kind: Literal["estimates", "changes", "ranks"]
    level: str
    undivided: bool  # as with ?by=none


def csv_files(levels: Iterable[str], *, periods: bool, subgroups: bool) -> dict[str, Csv]:
    """By file name."""
    files: dict[str, Csv] = {}
    for level in levels:
        stem = "estimates" if level == "area" else "estimates-" + re.sub(r"\W", "_", level)
        files[f"{stem}-{len(files)}" if stem in files else stem] = Csv("estimates", level, False)
    if periods:
        files["changes"] = Csv("changes", "area", False)
    files["ranks"] = Csv("ranks", "area", False)
    if subgroups:
        files |= {f"{stem}-all-subgroups": file._replace(undivided=True) for stem, file in files.items()}
    return {f"{stem}.csv": file for stem, file in files.items()}


def save_folder(
    folder: Path, files: dict[str, Csv], content: Callable[[Csv], bytes], diagnostics: bytes, report: bytes
) -> list[Path]:
    """Everything is made before anything is written, so that a failure leaves no mix of old and new files."""
    contents = {name: content(file) for name, file in files.items()}
    contents |= {"diagnostics.json": diagnostics, "report.html": report}
    folder.mkdir(parents=True, exist_ok=True)
    # A file that only the last run had would otherwise lie beside these, and disagree with them.
    with suppress(OSError, ValueError, KeyError, TypeError):
        levels = json.loads((folder / "diagnostics.json").read_bytes())["levels"]
        for name in csv_files(levels, periods=True, subgroups=True).keys() - contents:
            if _ours(folder / name):
                (folder / name).unlink()
    for name, written in contents.items():
        (folder / name).write_bytes(written)
    return [folder / name for name in contents]


def _ours(path: Path) -> bool:
    """A name such as changes.csv could be the user's own."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(32).startswith((b"area,population_size,", b"area,period,change,", b"area,rank,lower,"))
    return False
