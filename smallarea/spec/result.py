"""The fields of a result's rows, changes and ranks."""

from typing import Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

Quality: TypeAlias = Literal["release", "caution", "suppress"]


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


class Estimate(BaseModel):
    """Null is what cannot be computed, or is withheld. Further text fields, such as `indicator`, tell rows apart.

    A ratio has the number `denominator_total` too.
    """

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
        description="Only where true: withheld so that a risk cannot be worked out. Once blanked, it shows as a risk.",
    )
    disclosure_risk: bool


COLUMNS = tuple(name for name in Estimate.model_fields if not name.startswith(("disclosure_", "code")))
"""Those of a CSV, before its keys."""
DENOMINATOR = "denominator_total"
"""A ratio has this column too, after `total`."""
THRESHOLD_COLUMNS, DRAW_COLUMNS = ("threshold", "probability_above"), ("draw", "value")
FIGURES = tuple(name for name, own in Estimate.model_fields.items() if own.annotation == float | None)
