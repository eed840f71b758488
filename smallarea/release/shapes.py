"""The shapes of a result and of a request for one. They need no polars, so the API process can name them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from smallarea.core.longitudes import seam, unwrapped
from smallarea.release.formats import DATAFLOW

Tone: TypeAlias = Literal["good", "mixed", "bad"]
Key: TypeAlias = dict[str, str | None]
"""What tells a row from the others of its area. The rows that share one are a series."""
Selection: TypeAlias = Mapping[str, Sequence[str]]
"""For some of the keys, the values whose rows are wanted."""
Columns: TypeAlias = dict[str, NDArray[Any]]
"""A level's rows by column: numbers with NaN for null, text as objects, and flags."""
UNDIVIDED: Selection = {"by": ["none"]}
"""Selects each area's own rows, in place of its subgroups'."""
KEY_PREFIX = "key:"
"""Before a key's name in a table, so that no user's column is taken for one of ours, or for a pattern of polars."""
CHANGES = ("change", "change_rmse", "change_lower", "change_upper")
RANKS = ("rank", "rank_lower", "rank_upper", "probability_above_total")
"""The columns that hold a `Change` and a `Rank`."""
PARTS, UNADJUSTED = ("surroundings", "own_sample", "adjustment"), "unadjusted"
"""Those of an explanation that are stored. The other two follow from the whole population's unadjusted estimate."""
CHANCES, DRAWS = "chances", "draws"
"""Columns of arrays: each row's chance of passing each threshold, and its kept draws."""
SCREEN = ("table", "atlas", "shades", "profile", "revised")
"""The parts of the page, which are asked for with a `View`."""


class ResultSummary(BaseModel):
    title: str
    verdict: str = Field(description="Whether the figures can be published, as the report opens.")
    tone: Tone
    levels: list[str]
    keys: dict[str, list[str]] = Field(description="The columns that tell an area's rows apart, with their values.")
    subgroups: list[str] = Field(description="Which of the keys come from `by`.")


class Places(BaseModel):
    """The areas' map and names, kept with the result so that they outlive the tables."""

    areas: list[str] | None = None  # null in a result stored without them: the order is then that of its rows
    names: list[str | None] | None = Field(default=None, description="Of `areas`, if a table has a column of names.")
    points: list[list[float]]
    spherical: bool
    outlines: list[list[list[list[float]]]] | None  # each area's rings of points
    unmapped: dict[str, str] = Field(default={}, description="The names of areas that have no place, by their codes.")

    def __bool__(self) -> bool:
        """Whether there is a map. A job without coordinates keeps only names."""
        return bool(self.points)

    def names_by_code(self) -> dict[str, str]:
        mapped = zip(self.areas or [], self.names or [], strict=False)
        return {code: name for code, name in mapped if name} | self.unmapped

    def without_shapes(self) -> Self:
        return self.model_copy(update={"points": [], "outlines": None})

    def in_one_piece(self) -> Self:
        """With longitudes past 180°, if the map crosses the antimeridian."""
        if not self.spherical:
            return self
        points, outlines = np.array(self.points), [list(map(np.array, rings)) for rings in self.outlines or []]
        bounds = [(ring[:, 0].min(), ring[:, 0].max()) for rings in outlines for ring in rings]
        cut = seam(*np.vstack([points[:, [0, 0]], *bounds]).T)
        if cut == -np.inf:
            return self
        moved = [[unwrapped(ring, cut).tolist() for ring in rings] for rings in outlines] or None
        return self.model_copy(update={"points": unwrapped(points, cut).tolist(), "outlines": moved})


class View(BaseModel):
    """What the page has on screen. Not public."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    level: str = "area"
    keys: Key = {}  # a subgroup's is null for all together; a file has every value of one that is left out
    blank_suppressed: bool = True
    measure: Literal["estimate", "cv", "change", "chance", "revision"] = "estimate"
    threshold: float | None = None  # that the chance is of
    search: str = Field(default="", max_length=200)
    sort: str = "area"
    descending: bool = False
    page: PositiveInt = 1
    area: str | None = None
    previous: str | None = Field(default=None, pattern="^[0-9a-f]{1,100}$")  # another job
    beside: Key | None = None  # that job's keys, to have its figures in the table

    @property
    def selections(self) -> list[Selection]:
        chosen: list[Selection] = [{name: [value]} for name, value in self.keys.items() if value is not None]
        return chosen + [UNDIVIDED] * (None in self.keys.values())


@dataclass(frozen=True)
class Download:
    """One file of a result."""

    name: str  # its route, such as estimates.csv
    level: str = "area"
    blank_suppressed: bool = False
    selections: Sequence[Selection] = ()  # each narrows the one before
    decimal_comma: bool = False
    dataflow: str = DATAFLOW
    time_period: str | None = None
    sentences: bool = False
    previous: str | None = None  # the job that revisions are from
    view: View | None = None  # for the parts in SCREEN


def finished(moment: datetime) -> dict[str, str]:
    """A line of a result's record."""
    return {"Finished": f"{moment:%Y-%m-%d %H:%M} UTC"}
