import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from tests.support.questions import SAMPLE, estimate, refused
from tests.support.results import LibraryResult

PRICED = SAMPLE.with_columns(pl.col("y") + 1, own=8 + 3 * pl.col("region"))
POVERTY = {"target": "distribution", "indicators": ["head_count", "poverty_gap"]}


def test_a_units_own_line_is_its_outcome_over_that_and_leaves_the_others_alone():
    found = estimate({"line": "own"}, PRICED, target="distribution")
    relative = estimate(sample=PRICED.with_columns(pl.col("y") / pl.col("own")), line=1, **POVERTY)
    assert_frame_equal(found.select(indicator=POVERTY["indicators"]).estimates, relative.estimates)
    plain = estimate(sample=PRICED, target="distribution")
    assert_frame_equal(found.select(indicator=["mean", "median", "gini"]).estimates, plain.estimates)
    assert "a poverty line of its own, in own" in LibraryResult(found).report()
    share = estimate({"line": "own"}, PRICED).estimates
    assert_allclose(share["estimate"], relative.select(indicator="head_count").estimates["estimate"])


def test_a_line_from_the_median_is_each_periods_own():
    years = pl.concat([PRICED.with_columns(pl.col("y") * 2**at, year=2020 + at) for at in range(3)])
    found = estimate({"period": "year"}, years, line={"share_of_median": 0.6}, **POVERTY)
    whole = found.select(indicator="head_count").level("total")
    assert np.ptp(whole["direct"].to_numpy()) < 1e-12
    assert np.ptp(whole["estimate"].to_numpy()) < 0.005
    lines = list(found.diagnostics["distribution"]["lines"].values())
    assert_allclose(lines, lines[0] * 2 ** np.arange(3))
    assert " in 2022." in LibraryResult(found).report()


@pytest.mark.parametrize(
    ("line", "words"), [(0, "must be above zero"), (1000, "Every sampled outcome is under its line")]
)
def test_impossible_lines_are_refused(line, words):
    with refused(f"invalid_line.*{words}"):
        estimate({"line": "own"}, PRICED.with_columns(own=line), **POVERTY)
