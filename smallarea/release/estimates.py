"""A job's result: a table of rows for each level, and its diagnostics. Every format and the report read this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict

from smallarea.core.diagnostics import Diagnostics
from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.spec.job import Spec

Quality: TypeAlias = Literal["release", "caution", "suppress"]
Columns: TypeAlias = Mapping[str, Sequence[Any]]
"""A table as it is stored: for each field of `Estimate`, a list that JSON can hold."""


class Estimate(BaseModel):
    """Null is what cannot be computed, or is withheld. Further text fields, such as `indicator`, tell rows apart."""

    model_config = ConfigDict(extra="allow")

    area: str
    population_size: int | float
    sample_size: int
    estimate: float | None
    rmse: float | None
    cv: float | None
    lower: float | None
    upper: float | None
    total: float | None
    direct: float | None
    direct_se: float | None
    quality: Quality | None
    disclosure_risk: bool

    @property
    def key(self) -> dict[str, str | None]:
        """What tells this row from the others of its area."""
        return self.model_extra or {}

    def withheld(self) -> Self:
        return self.model_copy(update=dict.fromkeys(FIGURES))

    def confidential(self) -> Self:
        """Without what gives a respondent away. The direct estimate of one or two is their answers."""
        if self.disclosure_risk:
            return self.withheld()
        return self.model_copy(update={"direct": None, "direct_se": None}) if self.sample_size < 3 else self


COLUMNS = tuple(name for name in Estimate.model_fields if name != "disclosure_risk")
FIGURES = tuple(name for name, field in Estimate.model_fields.items() if field.annotation == float | None)


class Places(BaseModel):
    """What the report's map needs, kept with the result so that it outlives the tables."""

    points: list[list[float]]
    spherical: bool
    outlines: list[list[list[list[float]]]] | None  # each area's rings of points


@dataclass(frozen=True)
class Estimates:
    spec: Spec
    levels: Mapping[str, Columns]
    diagnostics: Diagnostics
    places: Places | None
    record: Mapping[str, str]  # what identifies this run, such as when it finished

    def rows(self, level: str, blank_suppressed: bool = False) -> list[Estimate]:
        if level not in self.levels:
            raise ProblemError(
                "unknown_level", f"This job has no level {quote(level)}. It has {quote_some(self.levels)}."
            )
        table = self.levels[level]
        sizes = [round(size) if abs(size - round(size)) < 1e-6 else size for size in table["population_size"]]
        rows = from_columns({**table, "population_size": sizes})
        if not blank_suppressed:
            return rows
        return [row.withheld() if row.quality == "suppress" else row.confidential() for row in rows]


def from_columns(columns: Columns) -> list[Estimate]:
    return [Estimate(**dict(zip(columns, values, strict=True))) for values in zip(*columns.values(), strict=True)]


def as_columns(rows: Sequence[Estimate]) -> Columns:
    fields = {name: [getattr(row, name) for row in rows] for name in Estimate.model_fields}
    return fields | {name: [row.key[name] for row in rows] for name in (rows[0].key if rows else ())}


def finished(moment: datetime) -> dict[str, str]:
    return {"Finished": f"{moment:%Y-%m-%d %H:%M} UTC"}
