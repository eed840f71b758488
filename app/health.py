"""Routes for orchestrators and monitoring. They need no key, and name no agency."""

from collections.abc import Iterator
from contextlib import suppress

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import text

from app.database import Database
from app.dependencies import PROBLEMS, Service
from app.jobs import statistics
from app.problems import ServiceError

router = APIRouter(tags=["operation"])


@router.head("/health", include_in_schema=False)
@router.get("/health")
async def health() -> dict[str, str]:
    """Answers while the process is alive."""
    return {"status": "ok"}


@router.head("/ready", include_in_schema=False)
@router.get("/ready", responses=PROBLEMS)
def ready(service: Service) -> dict[str, str]:
    """Answers 200 when the database and the broker both answer, else 503."""
    silent = ["database", "broker"]
    with suppress(Exception), service.database.read() as session:
        session.execute(text("SELECT 1"))
        silent.remove("database")
    with suppress(Exception):
        service.broker.depth()
        silent.remove("broker")
    if silent:
        raise ServiceError("not_ready", f"No answer from the {' or the '.join(silent)}.", 503, retry_after=2)
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}, **PROBLEMS})
def metrics(service: Service) -> Response:
    """Prometheus metrics. They come from the database, so every API process gives the same."""
    registry = CollectorRegistry()
    registry.register(_JobCollector(service.database))
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


class _JobCollector(Collector):
    def __init__(self, database: Database) -> None:
        self.database = database

    def collect(self) -> Iterator[Metric]:
        found = statistics.gather(self.database)
        yield GaugeMetricFamily("smallarea_queue_depth", "Jobs waiting for a worker", found.queued)
        yield GaugeMetricFamily("smallarea_jobs_running", "Jobs held by a worker", found.running)
        yield GaugeMetricFamily("smallarea_oldest_queued_seconds", "Age of the oldest waiting job", found.longest_wait)
        ended = CounterMetricFamily("smallarea_jobs_ended", "Jobs that have ended", labels=["status"])
        for status, count in found.ended.items():
            ended.add_metric([status], count)
        yield ended
        yield HistogramMetricFamily(
            "smallarea_job_seconds", "Run time of jobs that succeeded", found.buckets, found.seconds
        )
