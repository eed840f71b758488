from pydantic import BaseModel, Field

from smallarea.release.report.verdict import Tone


class ResultSummary(BaseModel):
    title: str
    verdict: str = Field(description="Whether the figures can be published, as the report opens.")
    tone: Tone
    levels: list[str]
    keys: dict[str, list[str]] = Field(description="The columns that tell an area's rows apart, with their values.")
    subgroups: list[str] = Field(description="Which of the keys come from `by`.")
