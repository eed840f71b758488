"""Time jobs from submission to the downloaded CSV, beside the peers in the same run.

python -m benchmarks.speed [SECTION...]

The sections are regional, national, gpboost, clustered, indicators, domains, periods, outcomes, areas, small, scaling,
gwklr, workers and validation.
"""

import json
import math
import os
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from app.client.api import pause_after
from benchmarks import peers
from benchmarks.census import COLUMNS, DESIGN, census_folder, grid_of_areas, twenty_waves
from tests.support.servers import eventually, scratch_servers
from tests.support.service import Deployment, peak_bytes

FOR_MEANS = {"target": "mean", "columns": COLUMNS | {"outcome": "amount"}}
FIVE_INDICATORS = {"target": "distribution", "line": {"share_of_median": 0.6}}


class Bench:
    def __init__(self, service, case):
        self.service, self.client, self.folder = service, service.agency(), census_folder(case)
        self.client.timeout = 3600
        self.truth = json.loads((self.folder / "truth.json").read_text())
        began, self.request = time.perf_counter(), {"columns": COLUMNS}
        if case.endswith("clustered"):
            self.request["columns"] = COLUMNS | DESIGN
        for role in ("sample", "population", "areas"):
            self.request[role] = self.upload(role)
        print(f"\n{case}: uploaded in {time.perf_counter() - began:.1f} s", flush=True)
        stored = self.client.get(f"/v1/datasets/{self.request['population']}").json()["stored_bytes"]
        share = stored / (self.folder / "population.csv").stat().st_size
        print(f"  the population is stored in {share:.0%} of its CSV's size")

    def upload(self, role):
        with (self.folder / f"{role}.csv").open("rb") as file:
            return self.client.upload(iter(partial(file.read, 2**20), b""))

    def finish(self, job):
        """At the command line's pace. Quicker polling would take a seventh of a core from the workers."""
        began = time.perf_counter()
        while not self.client.state(job)["finished_at"]:
            time.sleep(pause_after(time.perf_counter() - began))
        return self.client.checked("GET", f"/v1/jobs/{job}/estimates.csv")

    def timed(self, **options):
        began = time.perf_counter()
        self.finish(job := self.client.submit(self.request | options))
        return time.perf_counter() - began, self.client.result(job)

    def job(self, method, against=None, **options):
        seconds, result = self.timed(method=method, **options)
        notes = [f"peak {max(map(peak_bytes, self.service.processes())) / 2**30:.2f} GiB"]
        notes += [f"{seconds / other:.2f}× {name}" for name, other in (against or {}).items() if other]
        if "target" not in options:
            notes.append(self._rmse({area: row["estimate"] for area, row in result.rows.items()}))
        if not options:
            covered = [row["lower"] <= self.truth[area] <= row["upper"] for area, row in result.rows.items()]
            notes.append(f"coverage {np.mean(covered):.3f}")
        if "area_sd" in result.diagnostics["fit"]:
            notes.append(f"area_sd {result.diagnostics['fit']['area_sd']:.3f}")
        print(f"  {method:18}{seconds:7.2f} s  {', '.join(notes)}", flush=True)
        return seconds

    def peer(self, name, found):
        print(f"  {name:18}" + (f"{found[0]:7.2f} s  {self._rmse(found[1])}" if found else "not installed"), flush=True)
        return {name: found and found[0]}

    def _rmse(self, estimates):
        return f"RMSE {np.sqrt(np.mean([(estimates[area] - value) ** 2 for area, value in self.truth.items()])):.4f}"


@contextmanager
def bench(case, started=2, **settings):
    """On a fresh service, once `started` workers are ready."""
    census_folder(case)
    with tempfile.TemporaryDirectory() as folder, Deployment(folder, **settings) as service:
        eventually(lambda: service.log.read_text().count("worker ready") >= started)
        yield Bench(service, case)


def regional():
    with bench("regional") as run:
        lme4 = run.peer("lme4", peers.lme4(run.folder))
        for method in ("kernel_mixed", "meklr", "klrmiv", "gwklr"):
            run.job(method, lme4)
        run.job("mqkr", lme4, **FOR_MEANS)


def national():
    with bench("national") as run:
        lme4 = run.peer("lme4", peers.lme4(run.folder))
        run.job("kernel_mixed", lme4)
        # Both take about a second, which a machine's moods can double, so they take turns.
        for _ in range(5):
            plain = run.peer("GPBoost", peers.gpboost_fit(run.folder, spatial=False))
            run.job("logistic_mixed", plain, uncertainty=False)


def gpboost():
    """The default's job and the census's upload, in turns with GPBoost's spatial fit."""
    with bench("national") as run:
        turns = []
        for _ in range(9):
            spatial = run.peer("GPBoost spatial", peers.gpboost_fit(run.folder, spatial=True))
            job, upload = run.job("kernel_mixed", spatial), seconds_of(run.upload, "population")
            others = spatial | {"polars": seconds_of(pl.read_csv, run.folder / "population.csv")}
            print(f"  {'upload':18}{upload:7.2f} s  ", *(f"{upload / own:.2f}× {name}" for name, own in others.items()))
            turns.append((*spatial.values(), job, upload))
        peer, *own = np.transpose(turns)
        for name, seconds in zip(("job", "upload"), own, strict=True):
            least, middle, most = np.quantile(seconds / peer, [0, 0.5, 1])
            print(f"  {name}: {np.median(seconds):.2f} s, {middle:.2f}× GPBoost ({least:.2f} to {most:.2f})")


def seconds_of(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def clustered():
    with bench("national") as run:
        base = {"national": run.job("kernel_mixed")}
    with bench("national-clustered") as run:
        run.job("kernel_mixed", base)


def indicators():
    """svy-sae is timed if SVY_SAE_PYTHON names a Python that has it, and AUSTRIA a folder with emdi's data as CSV."""
    with bench("national") as run:
        base = {"one proportion": run.job("kernel_mixed")}
        run.job("kernel_mixed", base, columns=COLUMNS | {"outcome": "income"}, **FIVE_INDICATORS)
        if folder := os.environ.get("AUSTRIA"):
            files = {"sample": Path(folder, "eusilcA_smp.csv"), "population": Path(folder, "eusilcA_pop.csv")}
            columns = {"area": "district", "outcome": "eqIncome", "covariates": peers.AUSTRIAN_COVARIATES}
            run.request = {role: run.client.upload(path.read_bytes()) for role, path in files.items()}
            peer = {"svy-sae": peers.svy_sae(files, columns, 10885.33)}
            print(f"\nAustria: svy-sae {peer['svy-sae'] or math.nan:.1f} s")
            run.job("kernel_mixed", peer, **FIVE_INDICATORS | {"columns": columns, "line": 10885.33})


def domains():
    with bench("national") as run:
        base = {"the plain job": run.job("kernel_mixed")}
        run.job("kernel_mixed", base, by=["sex", "tenure"], target="proportion")


def periods():
    """Twenty periods, and the same rows as twenty subgroups."""
    with bench("small") as run:
        columns = {"area": "area", "outcome": "y", "covariates": ["x"]}
        run.request = {role: run.client.upload(table) for role, table in twenty_waves().items()}
        for _ in range(3):
            base = {"subgroups": run.job("kernel_mixed", target="proportion", columns=columns, by=["wave"])}
            run.job("kernel_mixed", base, target="proportion", columns=columns | {"period": "wave"})


def outcomes():
    """Ten yes-or-no outcomes, from rare to common, in one job and in ten."""
    with bench("national") as run:
        sample, random = pl.read_csv(run.folder / "sample.csv"), np.random.default_rng(0)
        noisy = {f"y{at}": sample["amount"] + random.normal(0, sample["amount"].std(), len(sample)) for at in range(10)}
        answers = {name: (own > own.quantile(0.5 + at / 22)).cast(int) for at, (name, own) in enumerate(noisy.items())}
        run.request["sample"] = run.client.upload(sample.with_columns(**answers))
        # The one job runs amid the ten, so that a drift in the machine's speed cancels.
        names = [*answers]
        seconds = [run.timed(columns=COLUMNS | {"outcome": own})[0] for own in (*names[:5], names, *names[5:])]
        together, peak = seconds.pop(5), max(map(peak_bytes, run.service.processes())) / 2**30
        print(f"  one job {together:.1f} s, {together / sum(seconds):.2f}× ten jobs, peak {peak:.2f} GiB")


def areas():
    """From the upload to the report. COUNTIES names a folder with the US counties' poverty rates and neighbours."""
    with bench("national") as run:
        national = run.job("kernel_mixed")
    cases = {"80,000 made-up areas": (*grid_of_areas(283), ["kernel_mixed"])}
    if folder := os.environ.get("COUNTIES"):
        tables = (Path(folder, name).read_bytes() for name in ("us_counties_poverty.csv", "us_county_neighbours.csv"))
        columns = {"area": "FIPS", "outcome": "y", "variance": "D", "covariates": ["x"]}
        cases = {"US counties": (*tables, columns, ["kernel_mixed", {"name": "fay_herriot", "spatial": True}])} | cases
    for name, (table, neighbours, columns, methods) in cases.items():
        with bench("small") as run:
            print(f"\n{name}")
            for method in methods:
                began = time.perf_counter()
                request = {"areas": run.client.upload(table), "neighbours": run.client.upload(neighbours)}
                run.finish(job := run.client.submit(request | {"columns": columns, "method": method}))
                finished, peak = time.perf_counter() - began, max(map(peak_bytes, run.service.processes()))
                report = run.client.checked("GET", f"/v1/jobs/{job}/report").content
                seconds = time.perf_counter() - began
                print(
                    f"  {method}: {finished:.1f} s, {finished / national:.2f}× national, peak {peak / 2**30:.2f} GiB; "
                    f"{seconds:.1f} s with its report of {len(report) / 1e6:.1f} MB"
                )


def small():
    with bench("small") as run:
        runs = [run.timed() for _ in range(30)][10:]
        total = statistics.median(seconds for seconds, _ in runs)
        stages = ("fitting", "predicting", "measuring errors", "checking")
        arithmetic = statistics.median(
            sum(result.diagnostics["timings"][stage] for stage in stages) for _, result in runs
        )
        print(f"  median {1000 * total:.0f} ms, of which {1 - arithmetic / total:.0%} is not arithmetic")


def scaling():
    with bench("national") as run:
        base = {"national": run.job("kernel_mixed")}
    for case in ("national-10x-population", "national-10x-sample", "national-10x-areas"):
        with bench(case) as run:
            run.job("kernel_mixed", base)


def gwklr():
    with bench("national") as run:
        run.job("gwklr")


@contextmanager
def one_worker_and_two(case):
    """Each worker has one slot and one core. Needs PostgreSQL and Redis, as the tests do."""
    with ExitStack() as stack:
        settings = [{"workers": count, "worker_slots": 1, "worker_cores": 1} for count in (1, 2)]
        yield [
            stack.enter_context(bench(case, own["workers"], **own, **stack.enter_context(scratch_servers())))
            for own in settings
        ]


def in_turns(name, runs, timed, turns):
    """The median seconds on one worker."""
    one, two = np.transpose([[timed(run) for run in runs] for _ in range(turns)])
    gains = ", ".join(f"{gain:.2f}" for gain in one / two)
    print(f"  {name:18}{np.median(one):7.2f} s on one worker, {np.median(two):.2f} s on two; gains {gains}", flush=True)
    return np.median(one)


def twelve_jobs(run):
    began = time.perf_counter()
    for job in [run.client.submit(run.request) for _ in range(12)]:
        run.finish(job)
    return time.perf_counter() - began


def workers():
    with one_worker_and_two("regional") as runs:
        for run in runs:
            run.timed(validate={"folds": 2})  # so that every worker has loaded its code
        in_turns("12 default jobs", runs, twelve_jobs, 3)
        in_turns("gwklr", runs, lambda run: run.timed(method="gwklr")[0], 5)


def validation():
    for case in ("regional", "national"):
        with one_worker_and_two(case) as runs:
            for run in runs:
                run.timed(validate={"folds": 2})
            plain = statistics.median(runs[0].timed()[0] for _ in range(3))
            folds = in_turns("five folds", runs, lambda run: run.timed(validate={"folds": 5})[0], 7)
            print(f"  on one worker, {folds / plain:.2f}× the plain job's {plain:.2f} s")


if __name__ == "__main__":
    SECTIONS = {
        section.__name__: section
        for section in (
            regional,
            national,
            gpboost,
            clustered,
            indicators,
            domains,
            periods,
            outcomes,
            areas,
            small,
            scaling,
            gwklr,
            workers,
            validation,
        )
    }
    if not set(sys.argv[1:]) <= SECTIONS.keys():
        sys.exit(__doc__)
    for name in sys.argv[1:] or ("regional", "national", "gpboost", "clustered", "indicators", "domains", "small"):
        SECTIONS[name]()
