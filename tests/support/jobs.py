"""Jobs long enough to interrupt."""

from functools import cache

from tests.support.tables import make_tables

CANDIDATES = 10


@cache
def _tables():
    return make_tables(areas=30, size=100, sampled=15)


def _slow_method(candidates):
    penalties = [0.1 + step / 100 for step in range(candidates)]
    return {"name": "klrmiv", "penalty": penalties, "kernel_width": 0.5, "category_width": 1, "loocv": "exact"}


def slow_request(client, candidates=CANDIDATES):
    """A few seconds of work by default, in many short steps."""
    return _tables().request(client, method=_slow_method(candidates))


@cache
def undisturbed_csv():
    return _tables().estimate(method=_slow_method(CANDIDATES)).file("estimates.csv")


def fitting(client, job, attempt=1):
    return client.until(job, lambda state: state["stage"] == "fitting" and state["attempts"] == attempt)


def endings(client, job):
    """How the audit trail says the job ended."""
    events = client.get("/v1/audit", params={"limit": 1000}).json()["items"]
    return [event["action"] for event in events if event["subject"] == job and event["action"] in ENDINGS]


ENDINGS = ("job.succeeded", "job.failed", "job.cancelled")
