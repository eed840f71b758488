"""Errors as RFC 9457 problem documents."""

import difflib
import errno
from collections.abc import Iterable, Sequence
from http import HTTPStatus
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

MOST_REPORTED = 20
MOST_EXAMPLES = 5


class Fault(BaseModel):
    code: str
    detail: str


class ProblemDocument(BaseModel):
    model_config = ConfigDict(
        json_schema_extra={
            "example": {
                "type": "about:blank",
                "title": "Unprocessable Content",
                "status": 422,
                "code": "unknown_column",
                "detail": "The sample has no column 'agee'. Did you mean 'age'?",
            }
        }
    )

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="Stable: safe to branch on.")
    detail: str
    errors: list[Fault] = Field(default=[], description="Each fault, where one answer reports several.")


class ProblemError(Exception):
    """A refusal for the user. It may quote their data, so it is never logged."""

    def __init__(
        self, code: str, detail: str, status: int = 422, errors: Sequence[Fault] = (), retry_after: int | None = None
    ) -> None:
        super().__init__(code)
        self.code, self.detail, self.status, self.errors, self.retry_after = code, detail, status, errors, retry_after

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.detail, self.status, self.errors, self.retry_after)

    def document(self) -> dict[str, Any]:
        errors = list(self.errors) or [Fault(code=self.code, detail=_printable(self.detail))]
        title = HTTPStatus(self.status).phrase
        return ProblemDocument(
            title=title, status=self.status, code=self.code, detail=_printable(self.detail), errors=errors
        ).model_dump()


class Faults:
    """Collects what is wrong with an input, so that one refusal can report all of it."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, code: str, detail: str) -> None:
        fault = Fault(code=code, detail=_printable(detail))
        if len(self.found) <= MOST_REPORTED and fault not in self.found:
            self.found.append(fault)

    def problem(self) -> ProblemError:
        shown = self.found[:MOST_REPORTED]
        more = " There are more problems than these." if len(self.found) > len(shown) else ""
        return ProblemError(shown[0].code, " ".join(fault.detail for fault in shown) + more, errors=shown)

    def raise_any(self) -> None:
        if self.found:
            raise self.problem()


def not_found(kind: str) -> ProblemError:
    return ProblemError(f"{kind}_not_found", f"Your agency has no {kind} with this id.", 404)


def over_limit(what: str, limit: float, setting: str, status: int = 413) -> ProblemError:
    detail = f"{what}: the limit is {limit:,.0f}. An operator can raise SMALLAREA_{setting.upper()}."
    return ProblemError("limit_exceeded", detail, status)


def full_disk(error: BaseException) -> ProblemError | None:
    """The refusal to give if `error` came from a full disk, in a file or in either database."""
    cause = getattr(error, "orig", error)
    if (
        getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        or getattr(cause, "sqlite_errorname", None) in ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
        or getattr(cause, "sqlstate", None) == "53100"
    ):
        return ProblemError("disk_full", "The service's disk is full, so nothing was stored. Tell its operator.", 507)
    return None


def quote(value: object) -> str:
    text = str(value)
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}…'"


def some(items: Iterable[str], most: int = MOST_EXAMPLES, total: int | None = None) -> str:
    """The first few items, and how many more there are."""
    listed = list(items)
    rest = (len(listed) if total is None else total) - len(listed[:most])
    return ", ".join(listed[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def quote_some(values: Iterable[object], most: int = MOST_REPORTED) -> str:
    return some(map(quote, values), most)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest of the known names, or else with all of them."""
    by_folded = {item.casefold(): item for item in known}
    # Cut short, because difflib is quadratic in the length.
    nearest = difflib.get_close_matches(name[:100].casefold(), by_folded, n=1)
    return (
        f"Did you mean {quote(by_folded[nearest[0]])}?" if nearest else f"There are {quote_some(by_folded.values())}."
    )


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode().replace("\0", "\\0")
