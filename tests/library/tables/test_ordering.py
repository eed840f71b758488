"""Names and orders that mean nothing move no estimate."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from smallarea.core.context import Context
from smallarea.core.study import Sample
from smallarea.models.gwklr.model import validation_areas
from smallarea.tables.load.ordering import data_order
from tests.support.replicates import clustered_tables, replicate_factors, with_replicates
from tests.support.studies import small_frame
from tests.support.tables import Tables, make_tables

pytestmark = pytest.mark.slow

COVARIATES = ["age", "rooms", "floors", "tenure", "shift", "team", "region", "height"]


def tied_tables(areas, sampled):
    """The categories of `shift` and `team` are all equally common, and `rooms` and `floors` have the same values."""
    tables, row = make_tables(areas, 2 * sampled, sampled), pl.int_range(pl.len())
    more = {"shift": "s" + (row % 2).cast(pl.String), "team": "t" + (row // 2 % 2).cast(pl.String)}
    more |= {"rooms": row % 5, "floors": row // 3 % 5}
    return Tables(
        tables.sample.with_columns(**more),
        tables.population.with_columns(**more),
        tables.areas.with_columns(height=(row * 7) % 5),
    )


def rearranged(tables):
    """Gives the tables, and each area's new name."""
    codes = tables.areas["area"]
    names = dict(zip(codes, codes.shuffle(1).str.replace("A", "Z"), strict=True))
    shuffled = (table.sample(fraction=1, shuffle=True, seed=2) for table in vars(tables.renaming(names)).values())
    relabel = pl.col("shift").replace({"s0": "night"}).replace({"s1": "day"})
    return Tables(*shuffled).but(sample=relabel, population=relabel), names


def assert_unmoved(tolerance, columns, **options):
    tables = tied_tables(56, 20)
    other, names = rearranged(tables)
    first, second = (
        given.estimate({"covariates": listed, **columns}, uncertainty=False, **options)
        for given, listed in ((tables, COVARIATES), (other, COVARIATES[::-1]))
    )
    assert_allclose([second.rows[names[area]]["estimate"] for area in first.rows], first.column(), atol=tolerance)
    assert second.diagnostics["loocv"]["score"] == pytest.approx(first.diagnostics["loocv"]["score"], rel=1e-5)


KERNEL = {"penalty": 1, "kernel_width": 10}


@pytest.mark.parametrize(
    "method",
    [
        {"name": "kernel_mixed"},
        {"name": "logistic"},
        {"name": "logistic_mixed"},
        {"name": "melr"},
        {"name": "meklr", **KERNEL},
        {"name": "klrmiv", "category_width": 1, **KERNEL},
        {"name": "gwklr", "bandwidth": 100, **KERNEL},
    ],
    ids=lambda method: method["name"],
)
def test_proportions(method):
    """The sample is too large for a whole kernel matrix, so landmarks are picked."""
    assert_unmoved(1e-6, {}, method=method)


@pytest.mark.parametrize(
    "method",
    [
        {"name": "kernel_mixed"},
        {"name": "linear_mixed"},
        *({"name": name, "cost": 1, "kernel_width": 10} for name in ("mqkr", "svqr")),
    ],
    ids=lambda method: method["name"],
)
def test_means(method):
    assert_unmoved(1e-3, {"outcome": "income", "weight": "w"}, method=method, target="mean")


@pytest.mark.parametrize(
    "design", [{"cluster": "psu", "stratum": "pair"}, {"replicate_weights": "rep*"}], ids=["named", "revealed"]
)
def test_a_clustered_survey(design):
    plain = clustered_tables()
    factors, fields = replicate_factors("fay", plain.sample["psu"].to_numpy())
    tables, options = with_replicates(plain, factors), {"replicates": fields} if "replicate_weights" in design else {}
    other = Tables(tables.sample.reverse(), tables.population.reverse())
    other = other.but(sample=(14 - pl.col("area")).alias("area"), population=(14 - pl.col("area")).alias("area"))
    first, second = (
        given.estimate({"covariates": ["x"], "weight": "w", **design}, target="mean", **options).column()
        for given in (tables, other)
    )
    assert_allclose(second[::-1], first, atol=1e-6)


def test_gwklr_validates_on_the_same_places():
    """Every area's sample is the same size, and there are too many to hold all out. A whole job takes minutes."""

    def places(frame):
        study = frame.study(np.arange(0, len(frame.y), 2))
        chosen = validation_areas(study, frame.coordinates, "auto", Context())
        assert len(chosen) < 2000
        return sorted(frame.coordinates[chosen].tolist())

    frame = small_frame(areas=2000, size=6)
    assert places(replace(frame, area=1999 - frame.area, coordinates=frame.coordinates[::-1])) == places(frame)


def test_categories_with_the_same_outcomes_are_told_apart_by_other_covariates():
    def first_level(codes):
        x, ones = np.array([[1.0], [2], [3], [4]]), np.ones(4)
        sample = Sample(np.zeros(4, int), x, np.array(codes)[:, None], ones, np.array([0.0, 1, 0, 1]), ones, ones)
        return [code == data_order(sample).codes[0][0] for code in codes]

    assert first_level([0, 0, 1, 1]) == first_level([1, 1, 0, 0])
