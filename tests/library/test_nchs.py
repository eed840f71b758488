"""The NCHS rule, and the direct method's errors, through a whole job."""

import polars as pl
import pytest

import smallarea
from tests.support.tables import make_tables

NCHS = {"release_rule": {"name": "nchs"}}


def direct(areas, **fields):
    """Each area is its number of sampled units, of events, and of clusters."""
    rows = [
        (name, int(at < events), f"{name}{at % clusters}")
        for name, (n, events, clusters) in areas.items()
        for at in range(n)
    ]
    sample, population = (
        pl.DataFrame(rows, ["area", "y", "psu"], orient="row"),
        pl.DataFrame({"area": list(areas), "n": 10**5}),
    )
    columns = {"area": "area", "outcome": "y", "count": "n", "cluster": "psu"}
    result = smallarea.estimate(sample, population, columns=columns, method="direct", **fields)
    return {row["area"]: row for row in result.estimates.to_dicts()}


@pytest.mark.parametrize("method", ["direct", "logistic_mixed"])
def test_grades_do_not_depend_on_the_jobs_confidence(method):
    tables = make_tables(areas=16, size=400, sampled=30 if method == "logistic_mixed" else 45)
    usual, low = (tables.estimate(method=method, confidence=level, **NCHS).column("quality") for level in (0.95, 0.8))
    assert usual == low
    assert set(usual) == {"release", "suppress"}


def test_a_direct_estimate_needs_thirty_units_and_no_events_are_enough():
    rows = direct({"none": (300, 0, 300), "balanced": (28, 14, 13), "plenty": (200, 90, 200)}, **NCHS)
    assert {name: row["quality"] for name, row in rows.items()} == {
        "none": "release",
        "balanced": "suppress",
        "plenty": "release",
    }


def test_an_area_in_one_cluster_has_an_error_as_wide_as_its_interval():
    row = direct({"one": (40, 20, 1), "a": (60, 25, 6), "b": (60, 31, 6)})["one"]
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * row["rmse"], rel=0.01)
    assert (row["quality"], row["direct_se"]) == ("suppress", None)
