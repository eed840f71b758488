"""Replicate weights in a request: how they were made."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from smallarea.core.fields import Number, Strict

MOST_REPLICATES = 5000

ReplicateMethod: TypeAlias = Literal["jk1", "jkn", "brr", "fay", "bootstrap", "successive_difference"]
_Coefficient = Annotated[Number, Field(ge=0, le=1e6)]


class Replicates(Strict):
    """variance = Σ coefficient × (a replicate's figure − the centre)²"""

    method: ReplicateMethod | None = None
    scale: Annotated[_Coefficient, Field(gt=0)] | None = Field(
        default=None, description="In place of a method: every replicate's coefficient."
    )
    factors: Annotated[list[_Coefficient], Field(max_length=MOST_REPLICATES)] | None = Field(
        default=None, description="For jkn, each replicate's coefficient, in order. With a scale, they multiply it."
    )
    rho: Annotated[Number, Field(ge=0, le=0.99)] | None = Field(
        default=None, description="For fay: the share of its weight that a row keeps when it is left out."
    )
    centre: Literal["estimate", "mean"] = Field(default="estimate", description="'mean' is that of the replicates.")

    @model_validator(mode="after")
    def _options_suit_the_method(self) -> Self:
        if (self.method is None) == (self.scale is None):
            raise ValueError("Give either 'method' or 'scale'")
        if self.method == "fay" and self.rho is None:
            raise ValueError("'fay' needs 'rho', which the survey's documentation gives. It is often 0.5")
        if self.method != "fay" and self.rho is not None:
            raise ValueError("'rho' is only for the method 'fay'")
        if self.method == "jkn" and self.factors is None:
            raise ValueError("'jkn' needs 'factors': for each replicate, (n − 1) / n if its stratum has n clusters")
        if self.method not in ("jkn", None) and self.factors is not None:
            raise ValueError("'factors' is only for the method 'jkn', or for a 'scale'")
        if self.factors is not None and not any(self.factors):
            raise ValueError("'factors' needs a number above zero")
        return self

    def coefficients(self, replicates: int) -> list[float]:
        scale = {
            None: self.scale or 1,
            "jk1": (replicates - 1) / replicates,
            "jkn": 1,
            "brr": 1 / replicates,
            "fay": 1 / (replicates * (1 - (self.rho or 0)) ** 2),
            "bootstrap": 1 / (replicates - 1),
            "successive_difference": 4 / replicates,
        }[self.method]
        return [scale * factor for factor in self.factors or [1.0] * replicates]
