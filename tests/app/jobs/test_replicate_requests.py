"""Replicate weights reach the library as they were asked for."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.support.replicates import clustered_tables, replicate_factors, with_replicates
from tests.support.results import assert_same_job

PLAIN = clustered_tables()
FACTORS, FAY = replicate_factors("fay", PLAIN.sample["psu"].to_numpy())
TABLES = with_replicates(PLAIN, FACTORS)
FIELDS = {
    "columns": {"covariates": ["x"], "weight": "w", "replicate_weights": "rep*"},
    "target": "mean",
    "method": "direct",
    "replicates": FAY,
}


@pytest.fixture(scope="module")
def wanted():
    return TABLES.estimate(**FIELDS)


def test_a_repeated_request_is_the_same_job(client, wanted):
    sent, headers = TABLES.request(client, **FIELDS), {"Idempotency-Key": "once"}
    first, second = (client.checked("POST", "/v1/jobs", json=sent, headers=headers).json() for _ in range(2))
    assert first["id"] == second["id"]
    assert_same_job(client.run(first["request"]), wanted)
    client.ended(first["id"])
    assert client.state(first["id"])["request"]["columns"]["replicate_weights"] == "rep*"


def test_the_command_line_sends_them(embedded, client, wanted, tmp_path):
    files = TABLES.but(sample=pl.lit(2).alias("persons"), population=pl.lit(2).alias("persons")).write(tmp_path)
    options = "--area area --outcome y --target mean --method direct --weight w --size persons"
    options += " --replicate-weights rep* --replicates fay --rho 0.5"
    where = ["--url", embedded.url, "--key", client.key, "--out", tmp_path]
    embedded.run("estimate", *files.values(), *options.split(), *where)
    saved = pl.read_csv(tmp_path / "estimates.csv")
    assert_allclose(saved["direct_se"], wanted.column("direct_se"))
    assert (saved["population_size"] == 1200).all()
