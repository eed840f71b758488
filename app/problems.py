"""Problems as HTTP answers them: RFC 9457 documents, each with a status."""

import errno
from http import HTTPStatus
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from smallarea.core.problems import Fault, LimitError, ProblemError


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


class ServiceError(ProblemError):
    """A refusal of the service's own. Like any problem it may quote the data, so it is never logged."""

    def __init__(
        self, code: str, detail: str, status: int, retry_after: int | None = None, field: str | None = None
    ) -> None:
        super().__init__(code, detail, field=field)
        self.status, self.retry_after = status, retry_after


def as_document(problem: ProblemError) -> dict[str, Any]:
    if isinstance(problem, ServiceError):
        status = problem.status
    elif isinstance(problem, LimitError):
        status, problem = 413 if problem.of_size else 422, ProblemError(problem.code, with_remedy(problem))
    else:
        status = {"unsupported_format": 415, "unknown_level": 404}.get(problem.code, 422)
    title = HTTPStatus(status).phrase
    return ProblemDocument(
        title=title, status=status, code=problem.code, detail=problem.detail, errors=problem.errors
    ).model_dump()


def with_remedy(problem: LimitError) -> str:
    return problem.detail + (f" An operator can raise SMALLAREA_{problem.name.upper()}." if problem.name else "")


def not_found(kind: str) -> ServiceError:
    return ServiceError(f"{kind}_not_found", f"Your agency has no {kind} with this id.", 404)


def full_disk(error: BaseException) -> ServiceError | None:
    """The refusal to give if `error` came from a full disk, in a file or in either database."""
    cause = getattr(error, "orig", error)
    if (
        getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        or getattr(cause, "sqlite_errorname", None) in ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
        or getattr(cause, "sqlstate", None) == "53100"
    ):
        return ServiceError("disk_full", "The service's disk is full, so nothing was stored. Tell its operator.", 507)
    return None
