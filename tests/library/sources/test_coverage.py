"""Each real source against the known truth, on a few seeded populations."""

import pytest

from benchmarks.sources import SOURCES, score

QUICK = ("aged", "sampled", "nested", "finer", "mostly_zero", "alike")
LIMITS = ("finer_unlike", "mostly_zero_indicators", "seeming_alike")


def scored(name, seeds=4, level="area", columns=None, **fields):
    return score((SOURCES[name](seed).but(columns, **fields) for seed in range(seeds)), level)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in SOURCES if name not in LIMITS],
)
def test_intervals_hold_and_are_not_needlessly_wide(name):
    found = scored(name, 8 if name in ("overlapping", "aging", "mostly_zero") else 4)
    assert found["coverage"] > 0.9
    assert 0.85 < found["claimed"] < 1.45
    assert found.get("change_coverage", 1) > 0.85
    assert found.get("change_claimed", 1) < 1.6
    assert found.get("over_direct", 0) < 0.95 or name == "aged_linear_mixed"


@pytest.mark.slow
def test_a_large_heap_has_a_distribution_too():
    found = scored("mostly_zero_indicators")
    assert found["coverage"] > 0.85
    assert found["over_direct"] < 1


@pytest.mark.slow
def test_areas_that_only_seem_alike_lose_little_coverage():
    assert scored("seeming_alike", 12)["coverage"] > 0.9


def test_a_panels_intervals_are_too_short_until_its_units_are_named():
    assert scored("panel", 2, columns={"unit": None})["claimed"] < 0.9 * scored("panel", 2)["claimed"]


def test_an_area_learns_from_its_region():
    assert scored("nested", 2)["over_direct"] < 0.8 * scored("nested", 2, groups=[])["over_direct"]


@pytest.mark.parametrize(("name", "level"), [("nested", "region"), ("finer", "county")])
def test_a_groups_own_figure_is_no_worse_than_its_direct_one(name, level):
    found = scored(name, level=level)
    assert found["over_direct"] < 1
    assert found["coverage"] > 0.88
