"""Building blocks of a request, and of a method's options."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from smallarea.core.problems import quote, suggest

Name = Annotated[str, Field(min_length=1, max_length=500)]
Number = Annotated[float, Field(strict=True, ge=-1e100, le=1e100)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_fields(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(given, dict) and (unknown := [name for name in given if name not in known]):
            sentences = [f"Unknown field {quote(name)}. {suggest(name, known)}" for name in unknown[:5]]
            raise ValueError(" ".join(sentences).encode(errors="replace").decode())
        return given


def is_empty(value: object) -> bool:
    """For a field that is left out of the JSON when it holds nothing."""
    return not value
