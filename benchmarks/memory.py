"""The memory that large jobs take, beside what is reckoned before they are admitted. Each runs in a new process.

python -m benchmarks.memory
"""

import multiprocessing
import os

import numpy as np
import polars as pl
import psutil

import smallarea
from app.orphans import NUMERIC_DEFAULTS
from smallarea import memory
from tests.support.service import peak_bytes

SAMPLED = 30_000
PERCENTILES = [f"p{share}" for share in range(1, 100)]
JOBS = {
    "a proportion, 10,000 areas × 30 subgroups": (10_000, 30, {}),
    "`direct` without errors, 10,000 areas × 100 subgroups": (10_000, 100, {"method": "direct", "uncertainty": False}),
    "six categories, 3,000 areas × 10 subgroups": (3000, 10, {"target": "categories"}),
    "three indicators, 3,000 areas × 10 subgroups": (3000, 10, {"target": "distribution"}),
    "the same without errors, 3,000 areas × 100 subgroups": (
        3000,
        100,
        {"target": "distribution", "uncertainty": False},
    ),
    "99 percentiles without errors, 9,000 areas": (
        9000,
        1,
        {"target": "distribution", "indicators": PERCENTILES, "uncertainty": False},
    ),
}


def measure(name):
    areas, bands, fields = JOBS[name]
    random, reckoned = np.random.default_rng(0), []
    outcomes = {"categories": random.integers(6, size=SAMPLED), "distribution": random.lognormal(10, 0.6, SAMPLED)}
    cells = pl.DataFrame({"area": np.arange(areas)}).join(pl.DataFrame({"band": np.arange(bands)}), how="cross")
    y = outcomes.get(fields.get("target"), random.binomial(1, 0.3, SAMPLED))
    sample = cells.sample(SAMPLED, with_replacement=True, seed=0).with_columns(y=y)
    to_estimate = memory.to_estimate
    memory.to_estimate = lambda *given: reckoned.append(to_estimate(*given)) or reckoned[-1]
    columns = {"area": "area", "outcome": "y", "count": "units"}
    smallarea.estimate(sample, cells.with_columns(units=400), columns=columns, by=["band"] * (bands > 1), **fields)
    print(f"| {name} | {max(reckoned) / 2**30:.1f} | {peak_bytes(psutil.Process()) / 2**30:.1f} |", flush=True)


if __name__ == "__main__":
    os.environ.update(NUMERIC_DEFAULTS)
    print("| job | reckoned, GiB | peak, GiB |", flush=True)
    for job in JOBS:
        process = multiprocessing.get_context("spawn").Process(target=measure, args=(job,))
        process.start()
        process.join()
