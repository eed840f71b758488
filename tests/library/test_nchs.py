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


def test_a_direct_estimate_needs_thirty_units():
    rows = direct({"none": (300, 0, 300), "balanced": (28, 14, 13), "plenty": (200, 90, 200)}, **NCHS)
    assert {name: row["quality"] for name, row in rows.items()} == {
        "none": "caution",
        "balanced": "suppress",
        "plenty": "release",
    }


def grades(areas):
    return {name: row["quality"] for name, row in direct(areas, **NCHS).items()}


def test_under_eight_degrees_of_freedom_a_direct_estimate_needs_review():
    """Clusters less one stratum: 7 and 8. The clusters are so alike that both intervals are about 0.10 wide."""
    assert grades({"seven": (400, 203, 8), "eight": (405, 203, 9)}) == {"seven": "caution", "eight": "release"}


def test_a_direct_estimate_of_none_or_all_needs_review_unless_it_is_suppressed():
    """The interval of 0 in 40 is 1 − 0.025^(1/40) = 0.088 wide. In ten clusters it is 1 − 0.025^(1/10) = 0.308."""
    areas = {"none": (40, 0, 40), "all": (40, 40, 40), "small": (29, 0, 29), "clustered": (40, 0, 10)}
    assert grades(areas | {"other": (200, 90, 200)}) == {
        "none": "caution",
        "all": "caution",
        "small": "suppress",
        "clustered": "suppress",
        "other": "release",
    }


def test_a_direct_estimate_with_an_unreliable_complement_needs_a_footnote():
    """Clopper and Pearson's intervals: 95 in 100 is 0.887 to 0.984, or 1.9 times 0.05. 80 in 100 is 0.708 to 0.873,
    or 0.8 times 0.2. 995 in 1,000 is 0.988 to 0.998: twice 0.005, but under 0.05."""
    areas = {"95": (100, 95, 100), "5": (100, 5, 100), "80": (100, 80, 100), "99.5": (1000, 995, 1000)}
    assert grades(areas) == {"95": "caution", "5": "suppress", "80": "release", "99.5": "release"}


@pytest.mark.parametrize(("method", "grade"), [("direct", "caution"), ("logistic_mixed", "release")])
def test_degrees_of_freedom_count_at_every_level_but_not_for_a_model(method, grade):
    tables = make_tables(areas=5, size=4000, sampled=600)
    # Six clusters, each across all areas.
    tables = tables.but(sample=(pl.int_range(pl.len()) % 6).alias("psu"))
    result = tables.estimate({"cluster": "psu"}, method=method, **NCHS)
    assert result.rows["A1"]["quality"] == grade
    assert [row["quality"] for row in result.level("total").values()] == [grade]


def test_an_area_in_one_cluster_has_an_error_as_wide_as_its_interval():
    row = direct({"one": (40, 20, 1), "a": (60, 25, 6), "b": (60, 31, 6)})["one"]
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * row["rmse"], rel=0.01)
    assert (row["quality"], row["direct_se"]) == ("suppress", None)
