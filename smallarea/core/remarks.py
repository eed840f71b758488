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

    def mark(self) -> tuple[int, int]:
        return len(self.warnings), len(self.approximations)

    def forget(self, since: tuple[int, int]) -> None:
        del self.warnings[since[0] :], self.approximations[since[1] :]

    @contextmanager
    def dropped(self) -> Iterator[None]:
        """For a fit that gives none of the job's numbers."""
        start = self.mark()
        try:
            yield
        finally:
            self.forget(start)
