"""A short account of a finished job, for the terminal."""

import csv
from collections import Counter
from pathlib import Path
from typing import Any, TypeAlias

from rich import box
from rich.console import Console
from rich.table import Table

from smallarea.core.diagnostics import Validation
from smallarea.release.figures import number_format, validation_in_words
from smallarea.spec.result import DENOMINATOR, Estimate

Row: TypeAlias = dict[str, Any]

SHOWN_ROWS = 15
GRADES = ("release", "caution", "suppress")


def show(
    rows: list[Row], whole: list[Row], diagnostics: dict[str, Any], notes: list[str], saved: list[Path], job_id: str
) -> None:
    """`rows` are the areas', and `whole` the whole population's: one for each series, such as an indicator."""
    # Area names are the user's text, so they must not be read as rich's markup.
    console = Console(markup=False, highlight=False, emoji=False)
    keys = key_names(rows[0])
    console.print(_series_table(rows, whole, keys) if keys else _area_table(rows))
    grades = Counter(row["quality"] or ("undefined" if row["estimate"] is None else None) for row in rows)
    graded = ", ".join(f"{grades[grade]} {grade}" for grade in (*GRADES, "undefined") if grades[grade])
    counted = f"{len(rows):,} figures for " * bool(keys) + f"{len({row['area'] for row in rows}):,} areas"
    listed, of = (len(whole), f" of {len(whole):,} series") if keys else (len(rows), "")
    shown = (
        f" (the {'latest' if 'period' in keys else 'first'} {SHOWN_ROWS}{of} are shown)" if listed > SHOWN_ROWS else ""
    )
    lines = [f"{counted} by {diagnostics['method']['name']}{shown}: {graded or 'no errors were asked for'}."]
    lines += [line for path in saved if path.name == "changes.csv" for line in _changes(path)]
    if (poverty_line := diagnostics.get("distribution", {}).get("line")) is not None and "outcomes" not in diagnostics:
        lines.append(f"The poverty line is {poverty_line:,.10g}.")
    lines += validation_in_words(Validation.model_validate(found)) if (found := diagnostics.get("validation")) else []
    lines += [f"{name} failed: {own['message']}" for name, own in diagnostics.get("failed_outcomes", {}).items()]
    lines += [
        f"Check failed ({name}): {check['message']}"
        for name, check in diagnostics["checks"].items()
        if check["passed"] is False
    ]
    lines += [f"Note: {note}" for note in notes] + [
        f"Warning: {warning['message']}" for warning in diagnostics["warnings"]
    ]
    for line in [*lines, f"The job is {job_id}.", *(f"Saved {path}" for path in saved)]:
        console.print(printable(line), soft_wrap=True)


def key_names(row: Row) -> list[str]:
    return [
        name
        for name in row
        if name not in Estimate.model_fields and not (name == DENOMINATOR and not isinstance(row[name], str))
    ]


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def _changes(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        ends = [(float(line[4]), float(line[5])) for line in list(csv.reader(file))[1:] if line[4] and line[5]]
    rises, falls = sum(lower > 0 for lower, _ in ends), sum(upper < 0 for _, upper in ends)
    return [f"Of {len(ends):,} changes, the interval is above zero for {rises:,} and below it for {falls:,}."] * bool(
        ends
    )


def _area_table(rows: list[Row]) -> Table:
    number, figures = number_format(row["estimate"] for row in rows), ("direct", "estimate", "rmse", "lower", "upper")
    table = _table("area", ["n", *figures])
    table.add_column("quality", no_wrap=True)
    for row in rows[:SHOWN_ROWS]:
        cells = (number(row[column]) for column in figures)
        table.add_row(
            printable(row["area"]),
            "–" if row["sample_size"] is None else str(row["sample_size"]),
            *cells,
            row["quality"],
        )
    return table


def _series_table(rows: list[Row], whole: list[Row], keys: list[str]) -> Table:
    """The first areas would fill the screen, so each series gets a line."""
    everyone = "mean of\nareas" if whole[0]["population_size"] is None else "whole\npopulation"
    table = _table(printable(", ".join(keys)), [everyone, "lowest\narea", "highest\narea", *GRADES])
    for overall in _shown_series(whole):
        own = [row for row in rows if all(row[key] == overall[key] for key in keys)]
        known = [row["estimate"] for row in own if row["estimate"] is not None]
        figures = (overall["estimate"], min(known, default=None), max(known, default=None))
        name, grades = ", ".join(overall[key] or "all" for key in keys), Counter(row["quality"] for row in own)
        table.add_row(printable(name), *map(number_format(figures), figures), *(str(grades[grade]) for grade in GRADES))
    return table


def _shown_series(whole: list[Row]) -> list[Row]:
    """Of too many, those of the latest periods come first."""
    periods = list(dict.fromkeys(row.get("period") for row in whole))
    kept = sorted(range(len(whole)), key=lambda at: -periods.index(whole[at].get("period")))[:SHOWN_ROWS]
    return [whole[at] for at in sorted(kept)]


def _table(first: str, headings: list[str]) -> Table:
    table = Table(first, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="right", no_wrap=True)
    return table
