"""Each figure against the known truth, on a few seeded populations."""

import pytest

from benchmarks.questions import QUESTIONS, threshold_gap
from benchmarks.sources import score

QUICK = ("unemployment", "deaths", "standardised")


@pytest.mark.parametrize(
    "name", [pytest.param(own, marks=[pytest.mark.slow] * (own not in QUICK)) for own in QUESTIONS]
)
def test_intervals_hold_and_are_not_needlessly_wide(name):
    found = score(map(QUESTIONS[name], range(4)))
    assert found["coverage"] > 0.89
    assert 0.8 < found["claimed"] < (2.5 if name == "deaths_rare" else 1.45)
    assert found["over_direct"] < 0.9
    assert found.get("change_coverage", 1) > 0.9


@pytest.mark.slow
def test_a_groups_ratio_holds_too():
    found = score(map(QUESTIONS["unemployment"], range(8)), "region")
    assert found["coverage"] > 0.88
    assert 0.8 < found["claimed"] < 1.3


@pytest.mark.slow
def test_stated_chances_are_how_often_it_happens():
    assert threshold_gap(map(QUESTIONS["deaths_common"], range(30))) < 0.1
