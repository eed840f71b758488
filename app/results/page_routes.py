"""What only the page asks for. It needs a key, but is not public, so the OpenAPI document leaves it out."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, ConfigDict, Json

from app.dependencies import Service
from app.results.routes import ATTACHMENTS, Send
from smallarea.release.shapes import SCREEN, Download, View

router = APIRouter(prefix="/v1/jobs/{id}/page", include_in_schema=False)

NAMES = (*SCREEN, *ATTACHMENTS, "estimates", "diagnostics", "report")


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    view: Json[View]


@router.get("/{name}")
async def get_view(name: str, options: Annotated[Options, Query()], send: Send, service: Service) -> Response:
    """A part of the screen, or a file. One view gives both, so they cannot differ."""
    view = options.view
    if name not in NAMES or (view.previous is None and (name == "revisions.csv" or view.beside is not None)):
        raise HTTPException(404)
    return await send(
        Download(
            name,
            view.level,
            view.blank_suppressed,
            () if name in SCREEN else view.selections,
            dataflow=service.settings.sdmx_dataflow,
            sentences=True,
            previous=view.previous,
            view=view,
        )
    )
