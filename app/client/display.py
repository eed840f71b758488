"""A short account of a finished job, for the terminal."""

from collections import Counter
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from smallarea.release.figures import number_format

SHOWN_AREAS = 15


def show(rows: list[dict[str, Any]], diagnostics: dict[str, Any], notes: list[str], saved: list[Path]) -> None:
    # Area names are the user's text, so they must not be read as rich's markup.
    console = Console(markup=False, highlight=False, emoji=False)
    number = number_format([row["estimate"] for row in rows])
    table = Table("area", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("n", "direct", "estimate", "rmse", "lower", "upper"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("quality", no_wrap=True)
    for row in rows[:SHOWN_AREAS]:
        figures = (number(row[column]) for column in ("direct", "estimate", "rmse", "lower", "upper"))
        table.add_row(printable(row["area"]), str(row["sample_size"]), *figures, row["quality"])
    console.print(table)
    grades = Counter(row["quality"] for row in rows)
    graded = ", ".join(f"{grades[grade]} {grade}" for grade in ("release", "caution", "suppress") if grades[grade])
    shown = f" (the first {SHOWN_AREAS} are shown)" if len(rows) > SHOWN_AREAS else ""
    lines = [f"{len(rows):,} areas by {diagnostics['method']['name']}{shown}: {graded or 'no errors were asked for'}."]
    lines += [
        f"Check failed ({name}): {check['message']}"
        for name, check in diagnostics["checks"].items()
        if check["passed"] is False
    ]
    lines += [f"Note: {note}" for note in notes] + [
        f"Warning: {warning['message']}" for warning in diagnostics["warnings"]
    ]
    for line in [*lines, *(f"Saved {path}" for path in saved)]:
        console.print(printable(line), soft_wrap=True)


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
