"""What routes are handed: the service's shared parts, and the caller."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request, Security
from fastapi.security import HTTPBearer

from app.access.audit import Caller
from app.broker import Broker
from app.database import Database
from app.datasets.readers import Readers
from app.jobs.dispatch import Dispatcher
from app.problems import ProblemDocument
from app.results.service import Downloads
from app.settings import Settings
from smallarea.core.problems import ProblemError, quote, suggest

_bearer = HTTPBearer(auto_error=False, description="A key from `smallarea keys create AGENCY`.")


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    database: Database
    broker: Broker
    dispatcher: Dispatcher
    readers: Readers
    downloads: Downloads


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


async def _caller(request: Request, _: Annotated[object, Security(_bearer)]) -> Caller:
    """The gate has already checked the key; the security scheme is here for the OpenAPI document."""
    caller: Caller = request.state.caller
    return caller


async def refuse_unknown_options(request: Request) -> None:
    """A misspelt `blank_suppressed`, if ignored, would release what was meant to be withheld."""
    if request.query_params:
        operation = request.app.openapi()["paths"][request.scope["route"].path][request.method.lower()]
        known = [item["name"] for item in operation.get("parameters", []) if item["in"] == "query"]
        for name in sorted(request.query_params.keys() - set(known)):
            advice = suggest(name, known) if known else "This route takes none."
            raise ProblemError("invalid_request", f"Unknown option {quote(name)}. {advice}")


Service = Annotated[Runtime, Depends(_runtime)]
Agency = Annotated[Caller, Depends(_caller)]

_PROBLEM = {"application/problem+json": {"schema": {"$ref": f"#/components/schemas/{ProblemDocument.__name__}"}}}
PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "Refused: `code` and `detail` say why.", "content": _PROBLEM},
    "5XX": {"description": "The database is away (503), or the disk is full (507).", "content": _PROBLEM},
}
