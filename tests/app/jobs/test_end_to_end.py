"""The whole path, through HTTP and a real worker, on both set-ups."""

import hashlib
import re

import numpy as np
import polars as pl
import pytest

from smallarea import ProblemError
from smallarea.models.registry import MODELS
from tests.support.results import assert_same_job
from tests.support.service import RefusedError
from tests.support.tables import EVERY_METHOD, OUTCOMES, TABLES, in_row

HEADER = "area,population_size,sample_size,estimate,rmse,cv,lower,upper,total,direct,direct_se,quality"


@pytest.mark.parametrize(("method", "target"), EVERY_METHOD)
def test_every_method_gives_the_librarys_figures(client, method, target):
    """tests/library/test_methods.py holds those to the truth."""
    columns, options = {"outcome": OUTCOMES[target]}, {"method": {"name": method}, "target": target}
    served = TABLES.run(client, columns, **options)
    assert_same_job(served, TABLES.estimate(columns, **options))
    assert served.diagnostics["method"]["name"] == method


def test_the_library_writes_the_services_files(either):
    options = {"compare": ["melr"], "benchmark": {"by": "region"}, "confidence": 0.9, "seed": 3}
    served, local = TABLES.run(either, {"weight": "w"}, **options), TABLES.estimate({"weight": "w"}, **options)
    assert_same_job(served, local)
    for name in ("estimates.csv", "estimates.sdmx.csv"):
        assert served.file(name, level="region") == local.file(name, level="region")
    assert served.csv(blank_suppressed=True) == local.csv(blank_suppressed=True)


@pytest.mark.parametrize(
    ("changes", "columns", "options", "code"),
    [
        ({"sample": b"area,y\nA1,1\nA1\nA2,0\n"}, {}, {}, "malformed_row"),
        ({}, {}, {"confidence": 2}, "invalid_request"),
        ({}, {}, {"predicter": "expected"}, "invalid_request"),
        ({}, {"covariates": ["agee"]}, {"method": "svqr"}, "method_unsuitable"),
        ({"sample": in_row(3, "area", "Atlantis")}, {}, {}, "area_not_in_population"),
        ({"sample": (pl.col("area") < "A4").alias("y")}, {}, {"method": "melr"}, "no_area_varies"),
        ({}, {}, {"benchmark": {"to": 0.999}}, "benchmark_unreachable"),
    ],
    ids=["reading", "value", "field", "binding", "loading", "fitting", "adjusting"],
)
def test_the_library_refuses_as_the_service_does(client, changes, columns, options, code):
    with pytest.raises(RefusedError) as served:
        TABLES.but(**changes).run(client, columns, **options)
    with pytest.raises(ProblemError) as local:
        TABLES.but(**changes).estimate(columns, **options)
    assert local.value.code == served.value.problem["code"] == code
    assert [(fault.code, fault.detail) for fault in local.value.errors] == [
        (fault["code"], fault["detail"].removeprefix("body: ")) for fault in served.value.problem["errors"]
    ]


def test_every_method_offered_has_a_model(client):
    offered = client.get("/v1/methods").json()
    assert {method["name"] for method in offered} == set(MODELS)
    assert all(method["when_to_use"] for method in offered)
    assert "bandwidth" in next(method for method in offered if method["name"] == "gwklr")["options"]


def test_a_job_from_submission_to_csv(either):
    answer = either.post("/v1/jobs", json=TABLES.request(either))
    job = answer.json()
    assert (answer.status_code, answer.headers["location"], job["status"]) == (202, f"/v1/jobs/{job['id']}", "queued")
    assert answer.headers["retry-after"] == "1"
    result, final = either.result(job["id"]), either.get(answer.headers["location"])
    assert "retry-after" not in final.headers
    assert (final.json()["status"], final.json()["progress"]) == ("succeeded", 1)
    assert final.json()["created_at"] <= final.json()["started_at"] <= final.json()["finished_at"]
    assert result.get("estimates.csv").text.splitlines()[0] == HEADER
    first, *_, unsampled = result.csv()
    assert (first["area"], first["population_size"], first["sample_size"]) == ("A1", "150", "20")
    assert float(first["direct"]) == TABLES.sample.filter(area="A1")["y"].mean()
    assert re.fullmatch(r"0\.\d{10,}", first["estimate"])
    assert (unsampled["sample_size"], unsampled["direct"], unsampled["direct_se"]) == ("0", "", "")
    sent = hashlib.sha256(TABLES.sample.write_csv().encode()).hexdigest()
    assert result.diagnostics["provenance"]["datasets"]["sample"]["sha256"] == sent
    assert {"linear", "smooth:age", "area"} <= {block["name"] for block in result.diagnostics["fit"]["blocks"]}


def test_the_same_request_gives_the_same_bytes(either):
    request = TABLES.request(either, method="meklr", seed=5)
    assert either.run(request).get("estimates.csv").content == either.run(request).get("estimates.csv").content


def test_a_failed_job_names_its_cause_and_keeps_the_uploads(either):
    request = TABLES.but(sample=in_row(3, "area", "Atlantis")).request(either)
    job = either.submit(request)
    state = either.ended(job)
    assert (state["status"], state["error"]["code"]) == ("failed", "area_not_in_population")
    assert either.get(f"/v1/jobs/{job}/estimates.csv").status_code == 409
    assert either.get(f"/v1/datasets/{request['sample']}").status_code == 200


def test_jobs_are_listed_a_page_at_a_time_and_can_be_deleted(either):
    request = TABLES.request(either, method="direct", uncertainty=False)
    jobs = [either.run(request).job for _ in range(3)]
    page = either.get("/v1/jobs", params={"limit": 2, "offset": 1}).json()
    assert ([job["id"] for job in page["items"]], page["total"]) == ([jobs[1], jobs[0]], 3)
    assert either.delete(f"/v1/jobs/{jobs[0]}").status_code == 204
    assert either.get(f"/v1/jobs/{jobs[0]}/estimates").status_code == 404


def test_groups_and_published_benchmarks(either):
    result = TABLES.run(either, {"weight": "w"}, benchmark={"by": "region", "to": {"north": 0.45, "South": 0.55}})
    assert [row["estimate"] for row in result.level("region").values()] == pytest.approx([0.45, 0.55], abs=1e-12)
    assert result.level("total")["total"]["direct"] == pytest.approx(
        np.average(TABLES.sample["y"], weights=TABLES.sample["w"])
    )
    assert result.csv(level="region")[0]["population_size"] == "600"
    with pytest.raises(RefusedError, match=r"unknown_level.*'region'"):
        result.level("state")
