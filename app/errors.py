"""Turn every exception of a request into a problem document."""

from collections.abc import Sequence
from typing import Any

from fastapi.exceptions import RequestValidationError
from sqlalchemy import exc
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse

from app import logs
from app.problems import ServiceError, as_document, full_disk
from smallarea.core.problems import Faults, ProblemError

HTTP_CODES = {400: "bad_request", 404: "not_found", 405: "method_not_allowed"}


def problem_response(error: Exception) -> JSONResponse:
    problem = _as_problem(error)
    headers = dict(error.headers or {}) if isinstance(error, HTTPException) else {}
    document = as_document(problem)
    if isinstance(problem, ServiceError) and problem.retry_after:
        headers["Retry-After"] = str(problem.retry_after)
    if document["status"] == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return JSONResponse(document, document["status"], headers, media_type="application/problem+json")


async def handle(_: Request, error: Exception) -> JSONResponse:
    return problem_response(error)


def _as_problem(error: Exception) -> ProblemError:
    if isinstance(error, ProblemError):
        return error
    if isinstance(error, HTTPException):
        return ServiceError(HTTP_CODES.get(error.status_code, "bad_request"), f"{error.detail}.", error.status_code)
    if isinstance(error, ClientDisconnect):
        return ServiceError("incomplete_body", "The connection closed before the whole body arrived.", 400)
    if isinstance(error, RequestValidationError):
        return _invalid(error.errors())
    logs.failure("request failed", error)
    if full := full_disk(error):
        return full
    if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError):
        return ServiceError(
            "database_unavailable", "The database is not answering. Try again shortly.", 503, retry_after=2
        )
    return ServiceError("internal_error", f"The service failed. Its log has request {logs.request_id.get()}.", 500)


def _invalid(errors: Sequence[Any]) -> ProblemError:
    """The input itself is left out: it may be huge, or hold a NaN that JSON cannot carry."""
    faults = Faults()
    for item in errors:
        if item["type"] == "json_invalid":
            detail = f"The body is not valid JSON: {item['ctx']['error']} at character {item['loc'][-1]}."
            faults.add("invalid_request", detail)
        else:
            of_whole_request = item["type"] == "value_error"
            faults.add_invalid(item["loc"][1:] or ([] if of_whole_request else item["loc"]), item["msg"])
    return faults.problem()
