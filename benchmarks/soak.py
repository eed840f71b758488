"""200 jobs and 50 pollers on loopback, while workers are killed at random. Fails if a job is lost or repeated.

python -m benchmarks.soak [embedded]        without the argument, on PostgreSQL and Redis
"""

import asyncio
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import nullcontext

import httpx
import numpy as np

from tests.support.jobs import ENDINGS
from tests.support.servers import scratch_servers
from tests.support.service import Deployment, kill
from tests.support.tables import make_tables

JOBS, POLLERS, KILLS = 200, 50, 8
POLL_SECONDS, KILL_SECONDS, LONGEST_SECONDS = 0.5, 6, 600


async def follow(client, requests, latencies, jobs):
    async with httpx.AsyncClient(base_url=client.base_url, headers=client.headers, timeout=60, trust_env=False) as http:
        await asyncio.sleep(random.uniform(0, 1))
        for request in requests:
            state = (await http.post("/v1/jobs", json=request)).raise_for_status().json()
            while not state["finished_at"]:
                await asyncio.sleep(POLL_SECONDS)
                began = time.perf_counter()
                state = (await http.get(f"/v1/jobs/{state['id']}")).raise_for_status().json()
                latencies.append(time.perf_counter() - began)
            jobs.append(state)


async def kill_at_random(service, kills):
    for _ in range(KILLS):
        await asyncio.sleep(random.uniform(0.5, 1.5) * KILL_SECONDS)
        whole_worker = random.random() < 0.5
        victims = service.worker_processes() if whole_worker else service.pool_processes()
        if victims:
            kill([random.choice(victims)])
            kills.append(whole_worker)
            if whole_worker and not service.embedded:
                service.spawn("worker")


async def soak(service):
    client = service.agency()
    request = make_tables(areas=40, size=300).request(client)
    wanted = [client.run(request | {"seed": seed}).rows for seed in range(JOBS // POLLERS)]
    requests = [request | {"seed": seed} for seed in range(len(wanted))]
    latencies, jobs, kills, began = [], [], [], time.perf_counter()
    async with asyncio.timeout(LONGEST_SECONDS):
        await asyncio.gather(
            kill_at_random(service, kills), *(follow(client, requests, latencies, jobs) for _ in range(POLLERS))
        )
    seconds = time.perf_counter() - began
    events = client.get("/v1/audit", params={"limit": 1000}).json()["items"]
    ended = Counter(event["subject"] for event in events if event["action"] in ENDINGS)
    right = sum(
        not job["error"] and ended[job["id"]] == 1 and client.result(job["id"]).rows == wanted[job["request"]["seed"]]
        for job in jobs
    )
    median, high, highest = 1000 * np.percentile(latencies, [50, 95, 99])
    print(f"{right} of {JOBS} jobs ended once with the undisturbed numbers, in {seconds:.0f} s")
    print(f"{len(kills)} kills; {sum(job['attempts'] > 1 for job in jobs)} jobs needed another attempt")
    print(f"{len(latencies):,} polls: median {median:.0f} ms, 95% {high:.0f} ms, 99% {highest:.0f} ms")
    return right == JOBS


if __name__ == "__main__":
    random.seed(0)
    servers = nullcontext({}) if sys.argv[1:] == ["embedded"] else scratch_servers()
    with (
        tempfile.TemporaryDirectory() as folder,
        servers as settings,
        Deployment(folder, workers=2, **settings) as deployment,
    ):
        sys.exit(not asyncio.run(soak(deployment)))
