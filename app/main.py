"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Depends, FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from app import VERSION, errors, health, openapi
from app.access import routes as access
from app.access.gate import Gate
from app.broker import Broker
from app.database import Database
from app.datasets import routes as datasets
from app.datasets.readers import Readers
from app.dependencies import PROBLEMS, Runtime, refuse_unknown_options
from app.jobs import routes as jobs
from app.jobs.dispatch import Dispatcher
from app.middleware import BehindProxy, RequestLog
from app.results import page_routes
from app.results import routes as results
from app.results.service import Downloads
from app.settings import Settings
from app.upkeep import Upkeep
from app.web import routes as web
from smallarea.core.problems import ProblemError

DESCRIPTION = """Estimates for areas too thinly sampled to estimate directly.

1. Upload a sample and a population to `/v1/datasets`.
2. Submit a job to `/v1/jobs`, and poll it.
3. Download `/v1/jobs/{id}/estimates.csv`.
"""


def create_app(settings: Settings, database: Database) -> FastAPI:
    broker = Broker(settings)
    readers, downloads = Readers(settings), Downloads(settings, database)
    runtime = Runtime(settings, database, broker, Dispatcher(broker), readers, downloads)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with runtime.dispatcher, readers.children, downloads.children, Upkeep(settings, database, broker):
            yield

    app = FastAPIOffline(
        title="smallarea",
        version=VERSION,
        description=DESCRIPTION,
        lifespan=lifespan,
        redirect_slashes=False,
        servers=[{"url": settings.root_path}] if settings.root_path else None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.runtime = runtime
    app.include_router(health.router)
    app.include_router(web.router)
    app.include_router(page_routes.router)
    for feature in (datasets, jobs, results, access):
        app.include_router(feature.router, responses=PROBLEMS, dependencies=[Depends(refuse_unknown_options)])
    for kind in (ProblemError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, errors.handle)
    app.add_middleware(Gate, settings=settings, database=database)
    app.add_middleware(RequestLog)
    app.add_middleware(BehindProxy, root=settings.root_path)
    openapi.complete(app.openapi())
    return app
