"""Real sources through HTTP. tests/library/sources holds their figures to the truth."""

import pytest

from benchmarks.sources import aged, finer, panel, sampled
from tests.support.results import LibraryResult, assert_same_job

CASES = {
    "aged": aged(0, areas=30),
    "sampled": sampled(0, areas=12),
    "panel": panel(0, areas=8, periods=2),
    "finer": finer(0, areas=72),
}


@pytest.mark.parametrize("name", CASES)
def test_the_service_gives_the_librarys_figures(client, name):
    case = CASES[name]
    served = client.run({role: client.upload(table) for role, table in case.tables.items()} | case.request())
    assert_same_job(served, LibraryResult(case.estimate()))
    assert "The survey measures the covariates too" in served.report()
