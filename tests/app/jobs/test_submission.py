"""What is refused before a job is queued, and retried submissions."""

import json
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from tests.support.dump import DUMPS
from tests.support.tables import TABLES


@pytest.mark.parametrize(
    ("columns", "options", "code", "words"),
    [
        ({"covariates": ["agee"]}, {}, "unknown_column", "Did you mean 'age'?"),
        ({"covariates": ["w"]}, {}, "unknown_column", "population table has no column 'w'"),
        ({"covariates": ["y"]}, {}, "invalid_request", "cannot be a covariate"),
        ({"covariates": ["age", "AGE"]}, {}, "invalid_request", "listed twice"),
        ({"categorical": ["w"]}, {}, "invalid_request", "not in columns.covariates"),
        ({"outcome": "income"}, {}, "outcome_not_binary", "'below'"),
        ({"outcome": "tenure", "covariates": []}, {"target": "mean"}, "not_a_number", "row 1"),
        ({"weight": "tenure"}, {}, "not_a_number", "'tenure'"),
        ({"longitude": None, "latitude": None}, {"method": {"name": "gwklr"}}, "coordinates_required", "longitude"),
        ({"latitude": None}, {}, "invalid_request", "longitude and latitude"),
        ({}, {"method": {"name": "mqkr"}}, "method_unsuitable", "'logistic_mixed'"),
        ({"outcome": "income"}, {"target": "mean", "compare": ["melr"]}, "method_unsuitable", "'linear_mixed'"),
        ({"outcome": "income"}, {"target": "mean", "below": 3}, "invalid_request", "'below' is for proportions"),
        ({}, {"method": {"name": "forest"}}, "invalid_request", "kernel_mixed"),
        ({}, {"method": {"name": "meklr", "penalty": -1}}, "invalid_request", "penalty"),
        ({}, {"method": {"name": "meklr", "bandwidth": 1}}, "invalid_request", "Unknown field 'bandwidth'"),
        ({}, {"method": {"name": "meklr", "penalty": list(range(1, 600))}}, "limit_exceeded", "MAX_CANDIDATES"),
        ({}, {"predicter": "expected"}, "invalid_request", "Did you mean 'predictor'?"),
        ({}, {"rename": {"population": {"CNTY": "area"}}}, "unknown_column", "'CNTY'"),
        ({}, {"benchmark": {"by": "region", "to": {"North": 15}}}, "benchmark_unreachable", "'North'"),
        ({}, {"callback_url": "http://127.0.0.1:9/hook"}, "callback_not_allowed", "SMALLAREA_CALLBACK_HOSTS"),
    ],
)
def test_refusals_name_their_cause(client, columns, options, code, words):
    answer = client.post("/v1/jobs", json=TABLES.request(client, columns, **options))
    assert (answer.status_code, answer.json()["code"]) == (422, code)
    assert words in answer.json()["detail"]
    assert client.get("/v1/jobs").json()["total"] == 0


def test_one_refusal_lists_every_fault(client):
    request = TABLES.request(client, {"outcome": "why", "weight": "weigt", "covariates": ["tenur"]}, method="svqr")
    errors = client.post("/v1/jobs", json=request).json()["errors"]
    assert [error["code"] for error in errors] == ["method_unsuitable", *["unknown_column"] * 4]


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"", 422),
        (b"{", 422),
        (b'{"below": NaN}', 422),
        (b'{"\\ud800": 1}', 422),
        (b"\xff\xfe\x00", 400),
        (b"[" * 9000, 422),
        (b" " * 2**21, 413),
    ],
    ids=["empty", "cut", "nan", "surrogate", "binary", "deep", "huge"],
)
def test_a_broken_body_gets_a_problem_document(client, body, status):
    answer = client.post("/v1/jobs", content=body)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")


def test_an_idempotency_key_makes_one_job(service, either):
    request, headers = TABLES.request(either, method="direct"), {"Idempotency-Key": "release-2026"}
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: either.post("/v1/jobs", json=request, headers=headers), range(8)))
    assert (
        len({(answer.status_code, answer.json()["id"]) for answer in answers})
        == either.get("/v1/jobs").json()["total"]
        == 1
    )
    other = either.post("/v1/jobs", json=request | {"seed": 1}, headers=headers)
    assert (other.status_code, other.json()["code"]) == (422, "idempotency_key_reused")
    stranger = service.agency()
    assert (
        stranger.post("/v1/jobs", json=TABLES.request(stranger), headers=headers).json()["id"]
        != answers[0].json()["id"]
    )


@pytest.mark.parametrize("path", DUMPS, ids=lambda path: path.stem)
def test_a_released_request_keeps_its_meaning(client, path):
    """A dump holds a request as its release filled it in. Fields added since must default to nothing."""
    (job,) = json.loads(path.read_text())["tables"]["jobs"]
    tables = TABLES.but(population=pl.lit(1).alias("persons"))
    released = job["request"] | {role: client.upload(table) for role, table in vars(tables).items()}
    first, reordered = (
        client.checked("POST", "/v1/jobs", json=request, headers={"Idempotency-Key": "once"}).json()
        for request in (released, dict(reversed(released.items())))
    )
    assert first["id"] == reordered["id"]
    assert without_nulls(first["request"]) == without_nulls(released)


def test_the_released_defaults_hold(client):
    request = TABLES.but(areas=None).request(client, {"covariates": []}, compare=["meklr"])
    del request["columns"]["covariates"]
    assert without_nulls(client.state(client.submit(request))["request"]) == request | {
        "columns": {"area": "area", "outcome": "y", "covariates": [], "categorical": []},
        "rename": {},
        "target": "proportion",
        "population_includes_sample": True,
        "method": {"name": "kernel_mixed"},
        "compare": [{"name": "meklr", "loocv": "auto"}],
        "predictor": "expected",
        "shrinkage": "none",
        "groups": [],
        "release_rule": {"name": "cv", "release_cv": 0.166, "caution_cv": 0.333, "minimum_population": 5},
        "uncertainty": True,
        "confidence": 0.95,
        "seed": 0,
    }


def without_nulls(value):
    if isinstance(value, dict):
        return {name: without_nulls(item) for name, item in value.items() if item is not None}
    return list(map(without_nulls, value)) if isinstance(value, list) else value
