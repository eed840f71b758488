"""A job's result: a table of rows for each level, and its diagnostics. Every format and the report read this."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from smallarea.core.diagnostics import Diagnostics
from smallarea.core.domains import FINEST, WHOLE
from smallarea.core.longitudes import seam, unwrapped
from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.core.remarks import Notice
from smallarea.spec.job import Spec

Quality: TypeAlias = Literal["release", "caution", "suppress"]
Columns: TypeAlias = Mapping[str, Sequence[Any]]
"""A table as it is stored: for each field of `Estimate`, a list that JSON can hold."""
Key: TypeAlias = dict[str, str | None]
"""What tells a row from the others of its area. The rows that share one are a series."""
Selection: TypeAlias = Mapping[str, Sequence[str]]
"""For some of the keys, the values whose rows are wanted."""
UNDIVIDED: Selection = {"by": ["none"]}
"""Selects each area's own rows, in place of its subgroups'."""
AT_RISK, COMPLEMENTS = "disclosure_risk", "complements_withheld"
"""The codes of the warnings about disclosure."""
FEWEST_RESPONDENTS = 3
"""Of two, each can work out the other's answer."""


class Change(NamedTuple):
    """Since the period before."""

    change: float
    rmse: float | None
    lower: float | None
    upper: float | None


class Rank(NamedTuple):
    """Among the level's rows with the same keys. 1 is the highest."""

    rank: int
    lower: int | None
    upper: int | None
    probability_above_total: float | None

    def closing(self, gaps: Sequence[int], without_total: bool) -> "Rank":
        """Once the rows at these ranks, in order, are gone. The chance of exceeding a total would bracket it."""
        rank, chance = self.rank - bisect_left(gaps, self.rank), None if without_total else self.probability_above_total
        if self.lower is None or self.upper is None:
            return Rank(rank, None, None, chance)
        lower, upper = self.lower - bisect_left(gaps, self.lower), self.upper - bisect_right(gaps, self.upper)
        return Rank(rank, min(max(lower, 1), rank), max(upper, rank), chance)


class Estimate(BaseModel):
    """Null is what cannot be computed, or is withheld. Further text fields, such as `indicator`, tell rows apart."""

    model_config = ConfigDict(extra="allow")

    area: str
    population_size: int | float | None
    sample_size: int | None
    estimate: float | None
    rmse: float | None
    cv: float | None
    lower: float | None
    upper: float | None
    total: float | None
    direct: float | None
    direct_se: float | None
    quality: Quality | None
    code: str | None = Field(default=None, description="The file's own code for the area, even if `area` is a label.")
    disclosure_complement: bool = Field(
        default=False,
        exclude_if=lambda value: not value,
        description="Only where true: withheld so that a risk cannot be worked out. Once blanked, it shows as a risk.",
    )
    disclosure_risk: bool
    # What else would give a withheld figure away: the direct estimate, and a change from a row of this kind.
    direct_discloses: bool = Field(default=False, exclude=True)
    changed_from: Literal["confidential", "suppress"] | None = Field(default=None, exclude=True)
    # These have files of their own.
    change_figures: Change | None = Field(default=None, exclude=True)
    rank_figures: Rank | None = Field(default=None, exclude=True)

    @property
    def key(self) -> Key:
        return self.model_extra or {}

    def cells(self) -> list[str | float | None]:
        """As a file has them: `COLUMNS`, and then the key."""
        return [*(getattr(self, column) for column in COLUMNS), *self.key.values()]

    def withheld(self) -> Self:
        """A complement then looks like a risk, since to know that a large area is one says that it is unanimous."""
        flags = {"disclosure_risk": self.disclosure_risk or self.disclosure_complement, "disclosure_complement": False}
        return self.model_copy(update=dict.fromkeys([*FIGURES, "change_figures", "rank_figures"]) | flags)

    def confidential(self, blank_suppressed: bool = False) -> Self:
        """Without what gives a respondent away. The direct estimate of one or two is their answers."""
        if self.disclosure_risk or self.disclosure_complement or (blank_suppressed and self.quality == "suppress"):
            return self.withheld()
        # A percentile is a respondent's own value, which others could tell if it is among the lowest or highest.
        name = self.key.get("indicator") or ""
        p = 0.5 if name == "median" else float(name[1:]) / 100 if re.fullmatch(r"p[0-9.]+", name) else None
        few = (
            self.sample_size is not None and self.sample_size * (1 if p is None else min(p, 1 - p)) < FEWEST_RESPONDENTS
        )
        blank = ["direct", "direct_se"] if few or self.direct_discloses else []
        if self.changed_from == "confidential" or (blank_suppressed and self.changed_from):
            blank.append("change_figures")
        return self.model_copy(update=dict.fromkeys(blank)) if blank else self


COLUMNS = tuple(
    name
    for name, field in Estimate.model_fields.items()
    if not name.startswith(("disclosure_", "code")) and not field.exclude
)
FIGURES = tuple(name for name, field in Estimate.model_fields.items() if field.annotation == float | None)


class Places(BaseModel):
    """What the report's map needs, kept with the result so that it outlives the tables."""

    areas: list[str] | None = None  # null in a result stored without them: the order is then that of its rows
    points: list[list[float]]
    spherical: bool
    outlines: list[list[list[list[float]]]] | None  # each area's rings of points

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


@dataclass(frozen=True)
class Estimates:
    spec: Spec
    levels: Mapping[str, Columns]
    diagnostics: Diagnostics
    places: Places | None
    record: Mapping[str, str]  # what identifies this run, such as when it finished

    @property
    def areas(self) -> list[str]:
        return list(dict.fromkeys(self.levels[FINEST]["area"]))

    @property
    def of_areas(self) -> bool:
        """Whether the job had direct estimates in place of microdata."""
        return self.diagnostics.design is not None and self.diagnostics.design.variance == "supplied"

    @property
    def keys(self) -> dict[str, list[str]]:
        """Each column that tells an area's rows apart, with its values in order. An area may lack some."""
        return {
            name: [value for value in dict.fromkeys(values) if value is not None]
            for name, values in self.levels[WHOLE].items()
            if name not in Estimate.model_fields
        }

    @property
    def subgroups(self) -> list[str]:
        """The keys of `by`. They are null in a row for all subgroups together."""
        return [name for name in self.keys if None in self.levels[WHOLE][name]]

    def select(self, selection: Selection) -> Self:
        """Only these rows, at every level. The diagnostics stay those of the whole job."""
        chosen = self
        for name, wanted in selection.items():
            if {name: list(wanted)} == UNDIVIDED:
                chosen = chosen._undivided()
                continue
            if name not in (keys := chosen.keys):
                has = f"Its rows are told apart by {quote_some(keys)}." if keys else "It has one row for each area."
                raise ProblemError("invalid_selection", f"This job has no {quote(name)} to select by. {has}")
            if (unknown := [value for value in wanted if value not in keys[name]]) or not wanted:
                raise ProblemError(
                    "invalid_selection",
                    f"This job has no {name} {quote_some(unknown) or '[]'}. It has {quote_some(keys[name])}.",
                )
            kept = {*wanted, None}
            chosen = chosen._taken({level: _where(table[name], kept) for level, table in chosen.levels.items()})
        return chosen

    def split(self) -> list[tuple[Key, Self]]:
        """Each series on its own, in the order of the whole population's rows."""
        names = list(self.keys)
        series: dict[tuple[str | None, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for level, table in sorted(self.levels.items(), key=lambda item: item[0] != WHOLE):
            for position in range(len(table["area"])):
                series[tuple(table[name][position] for name in names)][level].append(position)
        return [(dict(zip(names, values, strict=True)), self._taken(positions)) for values, positions in series.items()]

    def rows(self, level: str, blank_suppressed: bool = False) -> list[Estimate]:
        """With `by`, the subgroups' alone."""
        rows, subgroups = self.every_row(level, blank_suppressed), self.subgroups
        return [row for row in rows if row.key[subgroups[0]] is not None] if subgroups else rows

    def every_row(self, level: str, blank_suppressed: bool = False) -> list[Estimate]:
        if level not in self.levels:
            raise ProblemError(
                "unknown_level", f"This job has no level {quote(level)}. It has {quote_some(self.levels)}."
            )
        table = self.levels[level]
        sizes = [round(size) if size and abs(size - round(size)) < 1e-6 else size for size in table["population_size"]]
        coded = self.diagnostics.codes.get(level, {})
        codes = [coded.get(area, area) for area in table["area"]]
        rows = from_columns({**table, "population_size": sizes, "code": codes})
        return self._public(rows, blank_suppressed) if blank_suppressed else rows

    def confidential_rows(self, level: str, blank_suppressed: bool = False) -> list[Estimate]:
        """Without what could give a respondent away, whether or not imprecise figures are blanked too."""
        return self._public(self.every_row(level), blank_suppressed)

    def warned(self, code: str) -> bool:
        return any(warning.code == code for warning in self.diagnostics.warnings)

    @property
    def public_warnings(self) -> list[Notice]:
        """For what is passed on. Those about disclosure would tell the risks from their complements."""
        others = [warning for warning in self.diagnostics.warnings if warning.code not in (AT_RISK, COMPLEMENTS)]
        if len(others) == len(self.diagnostics.warnings):
            return others
        message = (
            "Some figures could disclose a respondent's answer, alone or by subtraction, so they are confidential."
        )
        return [*others, Notice(code=AT_RISK, message=message)]

    def _public(self, rows: list[Estimate], blank_suppressed: bool) -> list[Estimate]:
        """Ranks are among the rows that are left, since a gap would place a withheld figure between two others."""
        shown = [row.confidential(blank_suppressed) for row in rows]
        gaps: dict[tuple[str | None, ...], list[int]] = defaultdict(list)
        for row, left in zip(rows, shown, strict=True):
            if row.rank_figures and not left.rank_figures:
                gaps[tuple(row.key.values())].append(row.rank_figures.rank)
        wholes = self.every_row(WHOLE)
        hidden = {tuple(row.key.values()) for row in wholes if row.confidential(blank_suppressed).estimate is None}
        for ranks in gaps.values():
            ranks.sort()
        for at, row in enumerate(shown):
            if row.rank_figures and ((key := tuple(row.key.values())) in gaps or key in hidden):
                rank = row.rank_figures.closing(gaps.get(key, []), key in hidden)
                shown[at] = row.model_copy(update={"rank_figures": rank})
        return shown

    def _undivided(self) -> Self:
        if not (subgroups := self.subgroups):
            return self
        own = self._taken({level: _where(table[subgroups[0]], {None}) for level, table in self.levels.items()})
        levels = {
            level: {name: values for name, values in table.items() if name not in subgroups}
            for level, table in own.levels.items()
        }
        return replace(self, levels=levels)

    def _taken(self, positions: Mapping[str, list[int]]) -> Self:
        levels = {
            level: {name: [values[at] for at in positions[level]] for name, values in table.items()}
            for level, table in self.levels.items()
        }
        return replace(self, levels=levels)


def from_columns(columns: Columns) -> list[Estimate]:
    return [Estimate(**dict(zip(columns, values, strict=True))) for values in zip(*columns.values(), strict=True)]


def as_columns(rows: Sequence[Estimate]) -> Columns:
    fields = {name: [getattr(row, name) for row in rows] for name in Estimate.model_fields if name != "code"}
    return fields | {name: [row.key[name] for row in rows] for name in key_names(rows)}


def key_names(rows: Sequence[Estimate]) -> list[str]:
    return list(rows[0].key) if rows else []


def finished(moment: datetime) -> dict[str, str]:
    return {"Finished": f"{moment:%Y-%m-%d %H:%M} UTC"}


def _where(values: Sequence[str | None], wanted: set[str | None]) -> list[int]:
    return [position for position, value in enumerate(values) if value in wanted]
