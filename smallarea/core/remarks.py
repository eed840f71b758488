"""What a job tells its user besides the figures."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import BaseModel


class Notice(BaseModel):
    code: str
    message: str


class Remarks:
    def __init__(self) -> None:
        self.warnings: list[Notice] = []
        self.approximations: list[str] = []

    def warn(self, code: str, message: str) -> None:
        if (warning := Notice(code=code, message=message)) not in self.warnings:
            self.warnings.append(warning)

    def approximate(self, description: str) -> None:
        if description not in self.approximations:
            self.approximations.append(description)

    @contextmanager
    def dropped(self) -> Iterator[None]:
        """For a fit that gives none of the job's numbers."""
        warned, approximated = len(self.warnings), len(self.approximations)
        try:
            yield
        finally:
            del self.warnings[warned:], self.approximations[approximated:]
