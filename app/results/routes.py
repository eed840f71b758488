import os
from collections.abc import Awaitable, Callable, Iterator
from typing import Annotated, Any, BinaryIO, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from app.dependencies import Agency, Service
from app.openapi import BYTES
from smallarea.core.diagnostics import Diagnostics
from smallarea.release.formats import DATAFLOW_PATTERN, TIME_PERIOD_PATTERN
from smallarea.release.shapes import Download, Places, ResultSummary, Selection
from smallarea.spec.result import Estimate

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"])

ATTACHMENTS = {
    **dict.fromkeys(("estimates.csv", "changes.csv", "ranks.csv", "thresholds.csv"), "text/csv"),
    **dict.fromkeys(("validation.csv", "explanation.csv", "revisions.csv"), "text/csv"),
    **dict.fromkeys(("estimates.parquet", "draws.parquet"), "application/vnd.apache.parquet"),
    "estimates.xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "estimates.sdmx.csv": "application/vnd.sdmx.data+csv; version=2.1.0",
    "structure.sdmx.json": "application/vnd.sdmx.structure+json; version=2.0.0",
}
BLOCK_BYTES = 2**20

Level = Annotated[str, Query(description="'area', one of the job's groups, or 'total' for the whole population.")]
Blank = Annotated[
    bool,
    Query(description="For publishing: without the rows marked 'suppress', or anything that gives a respondent away."),
]
Values = Annotated[list[str] | None, Query(description="Only the rows with this value. Repeat it for several.")]
By = Annotated[Literal["none"] | None, Query(description="The areas' own rows, in place of their subgroups'.")]
PREVIOUS = Query(description="An earlier job, which the revisions are from.", min_length=1, max_length=100)
Decimal = Annotated[Literal[".", ","], Query(description="With ',' the separator is a semicolon.")]
Dataflow = Annotated[str | None, Query(pattern=DATAFLOW_PATTERN, description="As AGENCY:ID(VERSION).")]
TimePeriod = Annotated[str | None, Query(pattern=TIME_PERIOD_PATTERN, description="Such as 2026 or 2026-Q1.")]


async def _selections(
    indicator: Values = None,
    category: Values = None,
    period: Values = None,
    outcome: Values = None,
    adjustment: Values = None,
    by: By = None,
) -> list[Selection]:
    given = {
        "indicator": indicator,
        "category": category,
        "period": period,
        "outcome": outcome,
        "adjustment": adjustment,
    }
    given["by"] = [by] if by else None
    return [{name: values} for name, values in given.items() if values]


async def _sender(
    id: str, request: Request, service: Service, caller: Agency
) -> Callable[[Download], Awaitable[Response]]:
    async def send(download: Download) -> Response:
        file, name = await service.downloads.open(caller, id, download), download.name
        headers = {"Content-Length": str(os.fstat(file.fileno()).st_size)}
        headers |= {"Content-Disposition": f'attachment; filename="{name}"'} if name in ATTACHMENTS else {}
        media_type = ATTACHMENTS.get(name, "text/html" if name == "report" else "application/json")
        if name in ("atlas", "shades") or (name in ATTACHMENTS and request.headers.get("accept") == BYTES):
            media_type = BYTES
        return StreamingResponse(_blocks(file), headers=headers, media_type=media_type)

    return send


Selected = Annotated[list[Selection], Depends(_selections)]
Send = Annotated[Callable[[Download], Awaitable[Response]], Depends(_sender)]


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while block := file.read(BLOCK_BYTES):
            yield block


def _attachment(name: str) -> dict[str, Any]:
    return {"path": f"/{name}", "response_class": Response, "responses": {200: {"content": {ATTACHMENTS[name]: {}}}}}


@router.get(**_attachment("estimates.csv"))
async def get_csv(
    send: Send, selections: Selected, level: Level = "area", blank_suppressed: Blank = False, decimal: Decimal = "."
) -> Response:
    """Every area of the population, sampled or not. Columns such as `indicator` tell an area's rows apart."""
    return await send(Download("estimates.csv", level, blank_suppressed, selections, decimal == ","))


@router.get("/estimates", response_model=list[Estimate])
async def get_estimates(
    send: Send, selections: Selected, level: Level = "area", blank_suppressed: Blank = False
) -> Response:
    return await send(Download("estimates", level, blank_suppressed, selections))


@router.get(**_attachment("estimates.parquet"))
async def get_parquet(
    send: Send, selections: Selected, level: Level = "area", blank_suppressed: Blank = False
) -> Response:
    """The columns of estimates.csv, with their types."""
    return await send(Download("estimates.parquet", level, blank_suppressed, selections))


@router.get(**_attachment("estimates.xlsx"))
async def get_workbook(
    send: Send, selections: Selected, level: Level = "area", blank_suppressed: Blank = False
) -> Response:
    """The estimates, and a sheet on method and provenance."""
    return await send(Download("estimates.xlsx", level, blank_suppressed, selections))


@router.get(**_attachment("estimates.sdmx.csv"))
async def get_sdmx(
    send: Send,
    service: Service,
    selections: Selected,
    level: Level = "area",
    dataflow: Dataflow = None,
    time_period: TimePeriod = None,
) -> Response:
    """SDMX-CSV 2.1. Suppressed figures are always withheld, as their status Q says."""
    dataflow = dataflow or service.settings.sdmx_dataflow
    return await send(
        Download("estimates.sdmx.csv", level, selections=selections, dataflow=dataflow, time_period=time_period)
    )


@router.get(**_attachment("structure.sdmx.json"))
async def get_sdmx_structure(
    send: Send,
    service: Service,
    selections: Selected,
    level: Level = "area",
    dataflow: Dataflow = None,
    time_period: TimePeriod = None,
) -> Response:
    """The dataflow, structure definition, concepts and codes of estimates.sdmx.csv with the same options."""
    dataflow = dataflow or service.settings.sdmx_dataflow
    return await send(
        Download("structure.sdmx.json", level, selections=selections, dataflow=dataflow, time_period=time_period)
    )


@router.get(**_attachment("changes.csv"))
async def get_changes(
    send: Send, selections: Selected, level: Level = "area", blank_suppressed: Blank = False, decimal: Decimal = "."
) -> Response:
    """Each area's change since the period before, with its interval."""
    return await send(Download("changes.csv", level, blank_suppressed, selections, decimal == ","))


@router.get(**_attachment("ranks.csv"))
async def get_ranks(
    send: Send, selections: Selected, level: Level = "area", blank_suppressed: Blank = False, decimal: Decimal = "."
) -> Response:
    """Each area's rank, from 1 for the highest, with its interval."""
    return await send(Download("ranks.csv", level, blank_suppressed, selections, decimal == ","))


@router.get(**_attachment("thresholds.csv"))
async def get_thresholds(
    send: Send, selections: Selected, level: Level = "area", blank_suppressed: Blank = False, decimal: Decimal = "."
) -> Response:
    """Each area's chance of being over each of the job's thresholds."""
    return await send(Download("thresholds.csv", level, blank_suppressed, selections, decimal == ","))


@router.get(**_attachment("draws.parquet"))
async def get_draws(
    send: Send, selections: Selected, level: Level = "area", blank_suppressed: Blank = False
) -> Response:
    """Joint draws of the figures, if the job kept them."""
    return await send(Download("draws.parquet", level, blank_suppressed, selections))


@router.get(**_attachment("validation.csv"))
async def get_validation(
    send: Send, selections: Selected, blank_suppressed: Blank = False, decimal: Decimal = "."
) -> Response:
    """Each method's real error beside its claimed one, at each level."""
    return await send(Download("validation.csv", "area", blank_suppressed, selections, decimal == ","))


@router.get(**_attachment("explanation.csv"))
async def get_explanation(
    send: Send,
    selections: Selected,
    level: Level = "area",
    blank_suppressed: Blank = False,
    decimal: Decimal = ".",
    sentences: Annotated[bool, Query(description="With a last column that says it in words.")] = False,
) -> Response:
    """Each estimate in five parts that add up to it."""
    return await send(
        Download("explanation.csv", level, blank_suppressed, selections, decimal == ",", sentences=sentences)
    )


@router.get(**_attachment("revisions.csv"))
async def get_revisions(
    send: Send,
    selections: Selected,
    previous: Annotated[str, PREVIOUS],
    level: Level = "area",
    blank_suppressed: Blank = False,
    decimal: Decimal = ".",
) -> Response:
    """How far each figure has moved since an earlier job, and by which parts."""
    return await send(Download("revisions.csv", level, blank_suppressed, selections, decimal == ",", previous=previous))


@router.get("/diagnostics", response_model=Diagnostics)
async def get_diagnostics(send: Send, blank_suppressed: Blank = False) -> Response:
    return await send(Download("diagnostics", blank_suppressed=blank_suppressed))


@router.get("/summary", response_model=ResultSummary)
async def get_summary(send: Send) -> Response:
    """The verdict, and what there is to select."""
    return await send(Download("summary"))


@router.get("/map", response_model=Places | None)
async def get_map(send: Send) -> Response:
    """Each area's centre and thinned outline. Null for a job with no coordinates."""
    return await send(Download("map"))


@router.get("/report", response_class=HTMLResponse)
async def get_report(
    send: Send, selections: Selected, blank_suppressed: Blank = False, previous: Annotated[str | None, PREVIOUS] = None
) -> Response:
    """One self-contained page. Figures that risk disclosure are always withheld from it."""
    return await send(Download("report", blank_suppressed=blank_suppressed, selections=selections, previous=previous))
