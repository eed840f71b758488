from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import HTMLResponse

from app.dependencies import Agency, Service
from app.results.schemas import ResultSummary
from app.results.service import download
from smallarea.core.diagnostics import Diagnostics
from smallarea.release.comparison_tables import changes_table, ranks_table
from smallarea.release.estimates import Estimate, Places, Selection
from smallarea.release.formats import DATAFLOW_PATTERN, TIME_PERIOD_PATTERN
from smallarea.release.formats.sdmx import SDMX_MEDIA_TYPE, as_sdmx
from smallarea.release.formats.text import as_csv, table_as_csv
from smallarea.release.formats.workbook import as_xlsx
from smallarea.release.report.verdict import verdict
from smallarea.release.wording import title

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"])

XLSX_MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

Level = Annotated[str, Query(description="'area', one of the job's groups, or 'total' for the whole population.")]
Blank = Annotated[bool, Query(description="Leave out the figures of rows whose quality is 'suppress'.")]
Values = Annotated[list[str] | None, Query(description="Only the rows with this value. Repeat it for several.")]
By = Annotated[Literal["none"] | None, Query(description="The areas' own rows, in place of their subgroups'.")]
Decimal = Annotated[Literal[".", ","], Query(description="With ',' the separator is a semicolon.")]


async def _selection(
    indicator: Values = None, category: Values = None, period: Values = None, by: By = None
) -> Selection:
    given = {"indicator": indicator, "category": category, "period": period, "by": [by] if by else None}
    return {name: values for name, values in given.items() if values}


Selected = Annotated[Selection, Depends(_selection)]


def _file(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


def _attachment(content: bytes, media_type: str, filename: str) -> Response:
    return Response(
        content, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{filename}"'}
    )


@router.get("/estimates.csv", **_file("text/csv"))
def get_csv(
    id: str,
    service: Service,
    caller: Agency,
    selection: Selected,
    level: Level = "area",
    blank_suppressed: Blank = False,
    decimal: Decimal = ".",
) -> Response:
    """Every area of the population, sampled or not. Columns such as `indicator` tell an area's rows apart."""
    with download(service.database, caller=caller, job_id=id, what="estimates.csv", selection=selection) as finished:
        return _attachment(as_csv(finished.rows(level, blank_suppressed), decimal == ","), "text/csv", "estimates.csv")


@router.get("/estimates")
def get_estimates(
    id: str,
    service: Service,
    caller: Agency,
    selection: Selected,
    level: Level = "area",
    blank_suppressed: Blank = False,
) -> list[Estimate]:
    with download(service.database, caller=caller, job_id=id, what="estimates", selection=selection) as finished:
        return finished.rows(level, blank_suppressed)


@router.get("/estimates.xlsx", **_file(XLSX_MEDIA_TYPE))
def get_workbook(
    id: str,
    service: Service,
    caller: Agency,
    selection: Selected,
    level: Level = "area",
    blank_suppressed: Blank = False,
) -> Response:
    """The estimates, and a sheet on method and provenance."""
    with download(service.database, caller=caller, job_id=id, what="estimates.xlsx", selection=selection) as finished:
        return _attachment(as_xlsx(finished, finished.rows(level, blank_suppressed)), XLSX_MEDIA_TYPE, "estimates.xlsx")


@router.get("/estimates.sdmx.csv", **_file(SDMX_MEDIA_TYPE))
def get_sdmx(
    id: str,
    service: Service,
    caller: Agency,
    selection: Selected,
    level: Level = "area",
    dataflow: Annotated[str | None, Query(pattern=DATAFLOW_PATTERN, description="As AGENCY:ID(VERSION).")] = None,
    time_period: Annotated[
        str | None, Query(pattern=TIME_PERIOD_PATTERN, description="Such as 2026 or 2026-Q1.")
    ] = None,
) -> Response:
    """SDMX-CSV 2.1. Suppressed figures are always withheld, as their status Q says."""
    with download(
        service.database, caller=caller, job_id=id, what="estimates.sdmx.csv", selection=selection
    ) as finished:
        content = as_sdmx(finished, level, dataflow or service.settings.sdmx_dataflow, time_period)
        return _attachment(content, SDMX_MEDIA_TYPE, "estimates.sdmx.csv")


@router.get("/changes.csv", **_file("text/csv"))
def get_changes(
    id: str,
    service: Service,
    caller: Agency,
    selection: Selected,
    level: Level = "area",
    blank_suppressed: Blank = False,
    decimal: Decimal = ".",
) -> Response:
    """Each area's change since the period before, with its interval."""
    with download(service.database, caller=caller, job_id=id, what="changes.csv", selection=selection) as finished:
        table = changes_table(finished, level, blank_suppressed)
        return _attachment(table_as_csv(table, decimal == ","), "text/csv", "changes.csv")


@router.get("/ranks.csv", **_file("text/csv"))
def get_ranks(
    id: str,
    service: Service,
    caller: Agency,
    selection: Selected,
    level: Level = "area",
    blank_suppressed: Blank = False,
    decimal: Decimal = ".",
) -> Response:
    """Each area's rank, from 1 for the highest, with its interval."""
    with download(service.database, caller=caller, job_id=id, what="ranks.csv", selection=selection) as finished:
        table = ranks_table(finished, level, blank_suppressed)
        return _attachment(table_as_csv(table, decimal == ","), "text/csv", "ranks.csv")


@router.get("/diagnostics")
def get_diagnostics(id: str, service: Service, caller: Agency) -> Diagnostics:
    with download(service.database, caller=caller, job_id=id, what="diagnostics") as finished:
        return finished.diagnostics


@router.get("/summary")
def get_summary(id: str, service: Service, caller: Agency) -> ResultSummary:
    """The verdict, and what there is to select."""
    with download(service.database, caller=caller, job_id=id, what="summary") as finished:
        tone, words = verdict(finished)
        return ResultSummary(
            title=title(finished.spec),
            verdict=words,
            tone=tone,
            levels=list(finished.levels),
            keys=finished.keys,
            subgroups=finished.subgroups,
        )


@router.get("/map")
def get_map(id: str, service: Service, caller: Agency) -> Places | None:
    """Each area's centre and thinned outline. Null for a job with no coordinates."""
    with download(service.database, caller=caller, job_id=id, what="map") as finished:
        places = finished.places
        return places and places.in_one_piece().model_copy(update={"areas": places.areas or finished.areas})


@router.get("/report", response_class=HTMLResponse)
def get_report(
    id: str, service: Service, caller: Agency, selection: Selected, blank_suppressed: Blank = False
) -> Response:
    """One self-contained page. Figures that risk disclosure are always withheld from it."""
    from smallarea.release.report.page import render  # matplotlib takes half a second to load.

    with download(service.database, caller=caller, job_id=id, what="report", selection=selection) as finished:
        return HTMLResponse(render(finished, blank_suppressed))
