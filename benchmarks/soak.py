"""Jobs of mixed kinds, while every part of the service is killed at random. Fails if a job is lost or repeated.

python -m benchmarks.soak [JOBS]        starts a PostgreSQL and a Redis of its own
"""

import asyncio
import random
import sys
import tempfile
import time
import uuid
from collections import Counter
from contextlib import ExitStack, suppress

import httpx
import numpy as np
import polars as pl

from tests.support.jobs import ENDINGS
from tests.support.servers import OwnPostgres, OwnRedis
from tests.support.service import Deployment, kill
from tests.support.tables import make_tables

CLIENTS, POLL_SECONDS, KILL_SECONDS, OUTAGE_SECONDS, LEASE_SECONDS, LONGEST_SECONDS = 20, 0.5, 15, 2, 10, 3600
VICTIMS = ("pool process", "worker", "API", "Redis", "PostgreSQL")


def kinds(client):
    tables = make_tables(areas=10, size=100).but(sample=(2024 + pl.int_range(pl.len()) % 2).alias("year"))
    direct = tables.sample.group_by("area").agg(pl.mean("y", "age"), n=pl.len())
    plain, income = tables.request(client), tables.columns({"outcome": "income"})
    return [
        plain,
        plain | {"method": "logistic_mixed", "groups": ["region"], "benchmark": {"by": "region"}},
        plain | {"method": "logistic_mixed", "by": ["tenure"], "columns": tables.columns({"period": "year"})},
        plain | {"method": "linear_mixed", "target": "mean", "columns": income},
        plain
        | {
            "method": "ebp",
            "target": "distribution",
            "indicators": ["mean", "head_count"],
            "line": 1900,
            "columns": income,
        },
        plain | {"method": "direct", "target": "categories"},
        plain | {"method": "gwklr", "uncertainty": False},
        {
            "areas": client.upload(direct),
            "method": "fay_herriot",
            "columns": {"area": "area", "outcome": "y", "sample_size": "n"},
        },
    ]


async def patiently(http, method, path, **arguments):
    """Through an outage, as an agency's system would."""
    while True:
        with suppress(httpx.TransportError):
            if (answer := await http.request(method, path, **arguments)).status_code != 503:
                return answer.raise_for_status().json()
        await asyncio.sleep(POLL_SECONDS)


async def follow(client, waiting, latencies, jobs):
    async with httpx.AsyncClient(base_url=client.base_url, headers=client.headers, timeout=60, trust_env=False) as http:
        while waiting:
            kind, request = waiting.pop()
            state = await patiently(
                http, "POST", "/v1/jobs", json=request, headers={"Idempotency-Key": uuid.uuid4().hex}
            )
            while not state["finished_at"]:
                await asyncio.sleep(POLL_SECONDS)
                began = time.perf_counter()
                state = await patiently(http, "GET", f"/v1/jobs/{state['id']}")
                latencies.append(time.perf_counter() - began)
            jobs.append((kind, state))


def strike(victim, service, servers):
    if victim in servers:
        servers[victim].stop()
        time.sleep(OUTAGE_SECONDS)
        servers[victim].start()
    elif victim == "API":
        kill([service.api])
        service.api.wait()
        service.start_api()
    elif victim == "worker":
        worker = random.choice([root for root in service.started if root is not service.api and root.poll() is None])
        kill([worker, *worker.children(recursive=True)])
        service.spawn("worker")
    else:
        kill(random.sample(found := service.pool_processes(), min(len(found), 1)))


async def kill_at_random(service, servers, waiting, kills):
    while waiting:
        await asyncio.sleep(random.uniform(0.5, 1.5) * KILL_SECONDS)
        await asyncio.to_thread(strike, victim := random.choice(VICTIMS), service, servers)
        kills[victim] += 1


def endings(client):
    ended, offset = Counter(), 0
    while events := client.get("/v1/audit", params={"limit": 1000, "offset": offset}).json()["items"]:
        ended.update(event["subject"] for event in events if event["action"] in ENDINGS)
        offset += len(events)
    return ended


async def soak(service, servers, count):
    client = service.agency()
    requests = kinds(client)
    wanted = [client.run(request).file("estimates.csv") for request in requests]
    waiting, latencies, jobs, kills = random.choices(list(enumerate(requests)), k=count), [], [], Counter()
    began = time.perf_counter()
    async with asyncio.timeout(LONGEST_SECONDS):
        clients = (follow(client, waiting, latencies, jobs) for _ in range(CLIENTS))
        await asyncio.gather(kill_at_random(service, servers, waiting, kills), *clients)
    seconds, ended = time.perf_counter() - began, endings(client)
    right = sum(
        ended[job["id"]] == 1 and client.get(f"/v1/jobs/{job['id']}/estimates.csv").content == wanted[kind]
        for kind, job in jobs
    )
    stored = client.get("/v1/jobs").json()["total"] - len(requests)
    median, high, highest = 1000 * np.percentile(latencies, [50, 95, 99])
    print(f"{right} of {count} jobs ended once with the undisturbed numbers, in {seconds:.0f} s; {stored} are stored")
    print(f"kills: {dict(kills)}; {sum(job['attempts'] > 1 for _, job in jobs)} jobs needed another attempt")
    print(f"failures: {dict(Counter(job['error']['code'] for _, job in jobs if job['error']))}")
    print(
        f"{len(latencies):,} polls, outages included: median {median:.0f} ms, 95% {high:.0f} ms, 99% {highest:.0f} ms"
    )
    return right == stored == count


if __name__ == "__main__":
    random.seed(0)
    with ExitStack() as stack:
        stack.callback((postgres := OwnPostgres()).remove)
        stack.callback((redis := OwnRedis()).stop)
        settings = {"database_url": postgres.url, "broker_url": redis.url, "lease_seconds": LEASE_SECONDS}
        deployment = stack.enter_context(
            Deployment(stack.enter_context(tempfile.TemporaryDirectory()), workers=2, **settings)
        )
        jobs = int(sys.argv[1]) if sys.argv[1:] else 2000
        sys.exit(not asyncio.run(soak(deployment, {"PostgreSQL": postgres, "Redis": redis}, jobs)))
