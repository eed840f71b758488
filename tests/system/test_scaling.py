import json
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import select

from app.datasets.tables import Dataset
from app.jobs.tables import Subtask
from benchmarks.validation import simple
from tests.support.jobs import fitting, slow_request
from tests.support.servers import eventually
from tests.support.service import kill, peak_bytes
from tests.support.tables import TABLES, make_tables


def helpers(service):
    """The process that did each subtask for another worker."""
    return [json.loads(line)["process"] for line in service.log.read_text().splitlines() if "subtask done" in line]


def test_a_small_job_does_not_wait_behind_a_long_one(either):
    long = either.submit(slow_request(either, 900))
    fitting(either, long)
    for _ in range(3):
        assert TABLES.run(either, method="direct").rows
    assert either.state(long)["status"] == "running"
    either.post(f"/v1/jobs/{long}/cancel")


def test_a_helper_gives_its_slot_to_a_waiting_job_and_then_returns(deploy, setup):
    service = deploy(setup, worker_slots=2, worker_cores=1)
    client = service.agency()
    small = TABLES.request(client, method="direct")
    penalties = [0.1 + step / 10 for step in range(10)]
    method = {"name": "gwklr", "penalty": penalties, "kernel_width": 20, "bandwidth": 60, "loocv": "exact"}
    long = client.submit(make_tables(areas=1400, size=10, sampled=8).request(client, method=method))

    def last_is_helped():
        with service.database.read() as session:
            return session.scalar(select(Subtask.helper).order_by(Subtask.position.desc()).limit(1))

    for _ in range(2):
        # The same subtask each time: it was handed back, not left to time out.
        eventually(last_is_helped)
        assert client.run(small).rows
    assert "subtask done" not in service.log.read_text()
    assert (client.state(long)["status"], client.state(long)["attempts"]) == ("running", 1)
    client.post(f"/v1/jobs/{long}/cancel")


def test_a_split_gwklr_job_gives_one_workers_numbers_even_if_a_helper_dies(deploy):
    service = deploy("production", worker_cores=1, lease_seconds=6)
    client = service.agency()
    method = {
        "name": "gwklr",
        "penalty": [0.3, 1, 3],
        "kernel_width": 20,
        "bandwidth": [30, 60, 120, 240],
        "loocv": "approximate",
    }
    request = make_tables(areas=600, size=10, sampled=4).request(client, method=method, uncertainty=False)
    alone = client.run(request)
    assert "subtask done" not in service.log.read_text()

    service.spawn("worker")
    eventually(lambda: service.log.read_text().count("worker ready") == 2)
    shared = client.run(request)
    assert "subtask done" in service.log.read_text()
    assert (shared.rows, shared.diagnostics["loocv"]) == (alone.rows, alone.diagnostics["loocv"])

    done_before, job = service.log.read_text().count("subtask done"), client.submit(request)
    eventually(lambda: service.log.read_text().count("subtask done") > done_before)
    kill(process for process in service.pool_processes() if process.pid == helpers(service)[-1])
    assert client.result(job).rows == alone.rows
    assert client.state(job)["attempts"] == 1


def test_folds_and_rehearsals_give_one_workers_numbers_survive_a_helper_and_can_be_cancelled(deploy):
    service = deploy("production", worker_cores=1, lease_seconds=6)
    client, case = service.agency(), simple(0, binary=True)
    tables = {"sample": client.upload(case.tables["sample"]), "population": client.upload(case.units)}
    folds, rehearsal = (
        tables | case.request() | {"validate": own} for own in ({"folds": 8}, {"truth": "y", "samples": 12})
    )
    alone = [client.run(request).file("validation.csv") for request in (folds, rehearsal)]
    assert not helpers(service)

    service.spawn("worker")
    eventually(lambda: service.log.read_text().count("worker ready") == 2)

    def helped():
        """The folds can be over before the new worker's process has loaded."""
        assert client.run(folds).file("validation.csv") == alone[0]
        return len(helpers(service))

    before, job = eventually(helped), client.submit(rehearsal)
    eventually(lambda: len(helpers(service)) > before)
    kill(process for process in service.pool_processes() if process.pid == helpers(service)[-1])
    assert client.result(job).file("validation.csv") == alone[1]

    job = client.submit(rehearsal | {"validate": {"truth": "y", "samples": 200}})
    client.until(job, lambda state: state["stage"] == "validating" and state["progress"] > 0.2)
    client.post(f"/v1/jobs/{job}/cancel")
    assert client.ended(job)["status"] == "cancelled"
    with service.database.read() as session:
        assert session.scalar(select(Subtask.id)) is None


def test_a_job_too_large_for_the_memory_limit_is_refused(deploy):
    client = deploy(job_memory_bytes=300 * 2**20).agency()
    assert TABLES.run(client).rows
    error = client.ended(client.submit(make_tables(areas=100, size=200, sampled=150).request(client, method="meklr")))[
        "error"
    ]
    assert error["code"] == "memory_limit"
    assert "may use 300 MiB" in error["detail"]


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs /proc for a process's peak memory")
def test_a_worker_stays_within_the_memory_limit_that_admitted_its_jobs(deploy):
    limit = 540 * 2**20
    service = deploy(job_memory_bytes=limit, worker_cores=2)
    client = service.agency()
    method = {"name": "meklr", "penalty": [0.3, 1, 3, 10], "kernel_width": 0.05}
    tables = make_tables(areas=50, size=2000, sampled=100)
    request = tables.request(client, {"covariates": ["age", "income"]}, method=method)
    for _ in range(2):
        assert client.run(request).rows
    assert max(map(peak_bytes, service.pool_processes())) < limit


@pytest.mark.parametrize("mark", ".,")
def test_a_census_in_several_chunks_gives_what_its_cell_counts_give(service, either, mark):
    """Its chunks have different areas, and only the last has a missing value or a number with many digits."""
    cells = TABLES.population.with_columns(n=100)
    cells[-1, "age"], cells[-1, "income"] = None, 2000 / 3
    rows = cells[np.repeat(np.arange(len(cells)), 100)].drop("n").write_csv(separator=";", decimal_comma=mark == ",")
    options, columns = {"method": "logistic_mixed", "uncertainty": False}, {"covariates": ["age", "income", "tenure"]}
    request = TABLES.but(population=rows.encode()).request(either, columns, **options)
    with service.database.read() as session:
        assert session.get(Dataset, request["population"]).chunks > 1
    counted = TABLES.but(population=cells).run(either, columns | {"count": "n"}, **options)
    assert either.run(request).column() == pytest.approx(counted.column(), abs=1e-10)
