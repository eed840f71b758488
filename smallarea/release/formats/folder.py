"""A folder of a job's results, as the command line and Python both save it."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path


def save_folder(folder: Path, tables: Mapping[str, bytes], diagnostics: bytes, report: bytes) -> list[Path]:
    """`tables` has each level's CSV."""
    contents = {name: tables[level] for name, level in _csv_names(tables).items()}
    contents |= {"diagnostics.json": diagnostics, "report.html": report}
    folder.mkdir(parents=True, exist_ok=True)
    # A level that only the last run had would otherwise lie beside these files, and disagree with them.
    with suppress(OSError, ValueError, KeyError, TypeError):
        for name in _csv_names(json.loads((folder / "diagnostics.json").read_bytes())["levels"]).keys() - contents:
            (folder / name).unlink(missing_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in contents]


def _csv_names(levels: Iterable[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for level in levels:
        stem = "estimates" if level == "area" else "estimates-" + re.sub(r"\W", "_", level)
        names[f"{stem}-{len(names)}.csv" if f"{stem}.csv" in names else f"{stem}.csv"] = level
    return names
