"""The whole path, through HTTP and a real worker, on both set-ups."""

import hashlib
import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from app.jobs.methods import METHODS
from tests.support.service import RefusedError
from tests.support.tables import TABLES, in_row
from smallarea.models.registry import MODELS

HEADER = "area,population_size,sample_size,estimate,rmse,cv,lower,upper,total,direct,direct_se,quality"


@pytest.mark.parametrize(
    ("method", "target"), [(name, target) for name, options in METHODS.items() for target in options.targets]
)
def test_every_method_gives_estimates_with_errors(either, method, target):
    outcome = "y" if target == "proportion" else "income"
    result = TABLES.run(either, {"outcome": outcome}, method={"name": method}, target=target)
    truth = TABLES.population.group_by("area").agg(pl.mean(outcome)).sort("area")[outcome].to_numpy()
    estimate, rmse, lower, upper = (np.array(result.column(name)) for name in ("estimate", "rmse", "lower", "upper"))
    assert (np.abs(estimate - truth) < 3.5 * rmse).all()
    assert ((lower <= estimate) & (estimate <= upper) & (lower < upper)).all()
    assert_allclose(result.column("cv"), rmse / estimate)
    assert_allclose(result.column("total"), 150 * estimate)
    assert result.diagnostics["method"]["name"] == method
    assert result.diagnostics["loocv"]["score"] > 0


def test_every_method_offered_has_a_model(client):
    offered = client.get("/v1/methods").json()
    assert {method["name"] for method in offered} == {"kernel_mixed", *MODELS}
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


def test_cell_counts_equal_the_population_written_out(either):
    cells = TABLES.population.group_by("area", "age", "tenure").len("persons")
    counted, written_out = TABLES.but(population=cells).run(either, {"count": "persons"}), TABLES.run(either)
    for column in ("population_size", "estimate", "rmse"):
        assert_allclose(counted.column(column), written_out.column(column), atol=1e-9)


def test_a_population_without_its_sample(client):
    rest = TABLES.population.join(TABLES.sample, on=["area", "income"], how="anti")
    apart, whole = TABLES.but(population=rest).run(client, population_includes_sample=False), TABLES.run(client)
    assert_allclose(apart.column(), whole.column(), atol=1e-9)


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


def test_without_uncertainty_the_error_cells_are_empty(client):
    row = TABLES.run(client, uncertainty=False).csv()[0]
    assert {row[name] for name in ("rmse", "cv", "lower", "upper", "quality")} == {""}


@pytest.mark.parametrize(("side", "rule"), [("below", pl.Expr.lt), ("above", pl.Expr.gt)])
def test_a_line_turns_a_number_into_a_proportion(client, side, rule):
    line = TABLES.sample["income"][0]
    coded = TABLES.but(sample=rule(pl.col("income"), line).alias("y"))
    assert TABLES.run(client, {"outcome": "income"}, **{side: line}).column() == coded.run(client).column()


def test_compare_ranks_methods_on_the_same_sample(client):
    result = TABLES.run(client, compare=["direct", {"name": "logistic", "loocv": "exact"}])
    ranking = result.diagnostics["compare"]
    assert [entry["rank"] for entry in ranking] == [1, 2, 3]
    assert ranking[-1]["name"] == "direct"
    alone = TABLES.run(client, method={"name": "logistic", "loocv": "exact"}).diagnostics["loocv"]["score"]
    assert {entry["name"]: entry["score"] for entry in ranking}["logistic"] == alone


def test_area_level_covariates_equal_the_same_on_every_unit(client):
    joined = TABLES.but(
        **{role: getattr(TABLES, role).join(TABLES.areas, on="area") for role in ("sample", "population")}
    )
    columns = {"covariates": ["age", "lat", "region"]}
    assert_allclose(TABLES.run(client, columns).column(), joined.run(client, columns).column(), atol=1e-9)


def test_columns_can_be_renamed_and_differ_by_case(client):
    tables = TABLES.but(population=TABLES.population.rename({"area": "CNTY", "age": " AGE "}))
    assert tables.run(client, rename={"population": {"CNTY": "area"}}).column() == TABLES.run(client).column()


def test_groups_and_published_benchmarks(either):
    result = TABLES.run(either, {"weight": "w"}, benchmark={"by": "region", "to": {"north": 0.45, "South": 0.55}})
    assert [row["estimate"] for row in result.level("region").values()] == pytest.approx([0.45, 0.55], abs=1e-12)
    assert result.level("total")["total"]["direct"] == pytest.approx(
        np.average(TABLES.sample["y"], weights=TABLES.sample["w"])
    )
    assert result.csv(level="region")[0]["population_size"] == "600"
    with pytest.raises(RefusedError, match=r"unknown_level.*'region'"):
        result.level("state")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"benchmark": {"by": "region", "to": {"West": 0.4}}}, "benchmark_unreachable.*'West'"),
        ({"benchmark": {"to": 0.999}}, "benchmark_unreachable.*'total'"),
        ({"groups": ["tenure"]}, "groups_not_nested.*'A1'"),
    ],
)
def test_impossible_groups_and_benchmarks_fail_by_name(client, options, message):
    with pytest.raises(RefusedError, match=message):
        TABLES.run(client, **options)
