"""Validation, explanations and revisions through HTTP and the command line. tests/library/evidence has the figures."""

import re

import polars as pl
import pytest

from benchmarks.validation import simple
from tests.support.service import RefusedError

CASE = simple(0, areas=20)


def run(client, case):
    return client.run({role: client.upload(table) for role, table in case.tables.items()} | case.request())


def assert_same(content, wanted):
    assert pl.read_csv(content, schema=wanted.schema).equals(wanted)


def test_the_service_gives_the_librarys_validation_explanations_and_revisions(client, embedded):
    cases = CASE.but({"covariates": []}), CASE.but(validate={"folds": 3}, compare=["direct"])
    (earlier, served), (before, own) = [run(client, case) for case in cases], [case.estimate() for case in cases]
    assert client.state(served.job)["request"]["validate"]["folds"] == 3
    assert_same(served.file("validation.csv"), own.validation)
    for blank in (False, True):
        wanted = own.explanation_at("area", sentences=True, blank_suppressed=blank)
        assert_same(served.file("explanation.csv", sentences=True, blank_suppressed=blank), wanted)
    assert_same(served.file("revisions.csv", previous=earlier.job), own.revisions(before))
    assert earlier.job in served.file("report", previous=earlier.job).decode()
    with pytest.raises(RefusedError, match="no_validation"):
        earlier.get("validation.csv")
    others = run(embedded.agency(), cases[0])
    for route in ("revisions.csv", "report"):
        with pytest.raises(RefusedError, match="job_not_found"):
            served.get(route, previous=others.job)


def test_the_command_line_validates_and_gives_revisions(embedded, client, tmp_path):
    CASE.tables["sample"].write_csv(tmp_path / "s.csv")
    CASE.units.write_csv(tmp_path / "p.csv")
    command = ["estimate", tmp_path / "s.csv", tmp_path / "p.csv", "--area", "area", "--outcome", "y"]
    command += ["--target", "mean", "--url", embedded.url, "--key", client.key, "--out", tmp_path]
    first = embedded.run(*command, "--truth", "y", "--job", '{"validate": {"samples": 2}}').stdout
    assert "In a rehearsal on the population" in first
    previous = re.search(r"The job is (\S+)\.", first)[1]
    second = embedded.run(*command, "--covariates", "x", "--folds", 2, "--previous", previous).stdout
    assert "On held-out parts of the survey" in second
    assert [len(pl.read_csv(tmp_path / f"{name}.csv")) for name in ("validation", "explanation", "revisions")] == [
        2,
        20,
        20,
    ]
