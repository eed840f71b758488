"""How a table is read and described. The API imports this, so it loads no table library."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from smallarea.core.problems import ProblemError

MISSING_MARKS = frozenset(
    {
        "",
        ".",
        "..",
        "...",
        "-",
        "--",
        "–",
        "—",
        ":",
        "…",
        "(x)",
        "[x]",
        "[c]",
        "[z]",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "null",
        "#null!",
        "\\n",
    }
)
"""What counts as missing where a number or an outcome is expected, in lower case."""

LARGEST_NUMBER = 1e100
"""Anything larger counts as infinite, since its square would overflow."""

_Text = Annotated[str, Field(min_length=1, max_length=200)]


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    encoding: _Text | None = Field(default=None, description="Of a text file, such as utf-8, cp1250 or cp949.")
    separator: Annotated[str, Field(pattern=r"^(tab|space|comma|semicolon|[\t !#-/:-@\[-`{-~])$")] | None = Field(
        default=None, description="Between the cells of a text file: one character, or tab, space, comma or semicolon."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark; the other separates thousands."
    )
    header_row: Annotated[int, Field(ge=1, le=1000)] | None = Field(
        default=None, description="The line or sheet row that holds the column names, from 1."
    )
    skip_rows: int = Field(default=0, ge=0, le=100, description="How many rows under the header are labels or units.")
    footer_rows: Annotated[int, Field(ge=0, le=100)] | None = Field(
        default=None, description="How many non-empty rows at the end are notes or totals, not data."
    )
    sheet: _Text | None = Field(
        default=None, description="A workbook's sheet, by name or number from 1; a file in a zip; or a map's layer."
    )
    missing: list[_Text] = Field(
        default=[],
        max_length=100,
        description="Codes to read as missing: 9,99 in every column, or COLUMN:9,99. Repeatable.",
    )
    zero: list[_Text] = Field(
        default=[], max_length=100, description="Marks to read as zero, written as for 'missing', such as COLUMN:-."
    )


class Limits(BaseModel):
    """Far beyond any real table's needs. They stop a damaged or hostile file from taking the machine."""

    max_unpacked_bytes: PositiveInt = 128 * 2**30
    max_rows: PositiveInt = 2_000_000_000
    max_columns: PositiveInt = 5_000
    max_cell_length: PositiveInt = 32_767
    max_json_depth: int = Field(default=16, ge=1, le=200)
    max_categories: PositiveInt = 1_000


class Shapes(BaseModel):
    """The columns made from a map's geometry."""

    geometry: str
    x: str
    y: str
    spherical: bool
    borders: int | None = Field(default=None, description="Where it is stored which polygons touch, if it is.")


class Detected(BaseModel):
    format: str
    compression: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    footer_rows: int | None = None
    sheet: str | None = None
    sheets: list[str] | None = None
    shapes: Shapes | None = None
    projection: str | None = Field(default=None, description="That of a map, which is turned into degrees.")
    options: dict[str, Any] = Field(default={}, description="The upload options that were given.")
    notes: list[str] = Field(default=[], description="Guesses worth checking.")


class ColumnSummary(BaseModel):
    name: str
    type: Literal["number", "text", "labelled", "empty"]
    missing: int
    distinct: int | None = Field(default=None, description="How many values it has, if they were counted.")
    decimal: Literal[".", ",", "ambiguous"] = "."
    labels: dict[str, str] = Field(default={}, description="The file's value labels, by code.")


class Cell(BaseModel):
    row: int
    line: int | None = None
    text: str = ""

    @property
    def place(self) -> str:
        return f"row {self.row}" + (f" (line {self.line})" if self.line else "")


class Extent(BaseModel):
    low: float
    high: float
    total: float


class Column(ColumnSummary):
    position: int
    categorical: bool = False  # whether its type in a frame says that it holds labels, even if they are numbers
    values: list[str] | None = None  # every distinct cell, if there are few
    unreadable: int = 0  # cells that are neither a number nor a usual missing mark
    unreadable_examples: list[Cell] = []
    ambiguous_example: str | None = None  # a cell that the other decimal mark would read differently, if in doubt
    extent: Extent | None = None  # if every cell is a plain, finite number: spares a job from checking them


class Joined(Column):
    """Several columns read as one, as 01/003. It is never stored."""

    parts: list[Column]


@dataclass(frozen=True)
class Description:
    rows: int
    columns: list[Column]
    detected: Detected


@dataclass(frozen=True)
class Stored(Description):
    chunks: list[dict[str, Path]]  # the file of each set of packed columns


def text_key(text: str) -> str:
    """The same for texts that differ only by case, spacing, width or Unicode form."""
    if text.isascii() and text.isalnum():
        return text.lower()
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").replace("\ufeff", "").casefold().split())


def header_key(name: str) -> str:
    return text_key(name).replace(" ", "").replace("_", "")


def corrupt(detail: str) -> ProblemError:
    return ProblemError("corrupt_file", detail)
