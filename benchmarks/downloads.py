"""What a result of 300,000 rows costs to serve, and how long one agency waits behind another.

python -m benchmarks.downloads
"""

import io
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import polars as pl
import psutil

from tests.support.service import Deployment, peak_bytes

AT_ONCE = ["estimates.csv", "estimates.csv?blank_suppressed=true", "estimates", "summary"]
ALONE = ["estimates.csv", "estimates.parquet", "estimates", "estimates.sdmx.csv", "ranks.csv?blank_suppressed=true"]
ALONE += ["summary", "map", "report", "estimates.xlsx"]


def request(client, areas, bands, sampled):
    cells = pl.DataFrame({"area": np.arange(areas)}).join(pl.DataFrame({"band": np.arange(bands)}), how="cross")
    y = np.random.default_rng(0).binomial(1, 0.3, sampled)
    sample, population = cells.sample(sampled, with_replacement=True, seed=0), cells.with_columns(units=400)
    tables = {"sample": client.upload(sample.with_columns(y=y)), "population": client.upload(population)}
    return tables | {"columns": {"area": "area", "outcome": "y", "count": "units"}, "by": ["band"]}


def seconds(action, *arguments):
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


@contextmanager
def peaks(service):
    """Of each kind of process, in GiB. A child that has swollen is replaced, so they are watched all along."""
    found, done = {}, threading.Event()

    def watch():
        for kind, word in (("API", " serve"), ("child", "results.rendering"), ("worker", "-m worker")):
            for process in service.processes(word):
                with suppress(OSError, TypeError, psutil.Error):
                    found[kind] = max(found.get(kind, 0), peak_bytes(process) / 2**30)

    def keep_watching():
        while not done.wait(0.1):
            watch()

    threading.Thread(target=keep_watching, daemon=True).start()
    yield found
    done.set()
    watch()


def large_result(service):
    client, other = service.agency(), service.agency()
    client.timeout = 600
    with peaks(service) as largest:
        job = client.submit(request(client, 10_000, 30, 30_000) | {"method": "direct"})
        print(f"the job takes {seconds(client.ended, job):.0f} s")

        def fetch(route):
            return client.checked("GET", f"/v1/jobs/{job}/{route}").content

        with ThreadPoolExecutor(3) as pool:
            tasks, waits = [pool.submit(seconds, fetch, route) for route in AT_ONCE], []
            while not all(task.done() for task in tasks):
                waits.append(seconds(other.checked, "GET", "/v1/jobs"))
                time.sleep(0.1)
        print(f"three at once: the slowest takes {max(task.result() for task in tasks):.2f} s")
        print(f"another agency's list of jobs meanwhile: at most {max(waits):.2f} s")
        for route in ALONE:
            runs = 1 if route in ("report", "estimates.xlsx") else 5
            print(f"{route}: {statistics.median(seconds(fetch, route) for _ in range(runs)):.2f} s", flush=True)
    print("largest processes: " + ", ".join(f"{kind} {size:.2f} GiB" for kind, size in largest.items()))
    frame = pl.read_parquet(fetch("estimates.parquet"))
    own, polars = (
        statistics.median(seconds(*call) for _ in range(5))
        for call in ((fetch, "estimates.csv"), (lambda: frame.write_csv(io.BytesIO()),))
    )
    print(f"the CSV of {len(frame):,} rows: {own:.2f} s, or {own / polars:.1f} × the {polars:.2f} s that polars takes")


def fairness(service):
    busy, quiet = service.agency(), service.agency()
    first, second = (request(client, 200, 4, 4000) for client in (busy, quiet))
    queued = [busy.submit(first | {"seed": seed}) for seed in range(40)]
    late = quiet.ended(quiet.submit(second))
    starts = [start for job in queued if (start := busy.state(job)["started_at"])]
    ahead = sum(late["created_at"] < start < late["started_at"] for start in starts)
    print(f"of one agency's 40 queued jobs, {ahead} start ahead of another's one")


if __name__ == "__main__":
    for section in (large_result, fairness):
        with tempfile.TemporaryDirectory() as folder, Deployment(folder) as deployment:
            section(deployment)
