import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import smallarea
from tests.support.questions import COLUMNS, POPULATION, SAMPLE, estimate, refused, warnings
from tests.support.results import LibraryResult

ASKED = {"target": "mean", "groups": ["region"], "thresholds": [11, 12.0], "keep_draws": 1000}


def drawn(result, level="area"):
    return result.draws_at(level)["value"].to_numpy().reshape(-1, 1000)


@pytest.mark.parametrize("fields", [{}, {"benchmark": {"to": 11.8}}, {"method": "direct"}, {"method": "linear_mixed"}])
def test_draws_and_chances_agree_with_the_estimates_and_errors(fields):
    result = estimate(**ASKED, **fields)
    rows, draws = result.estimates, drawn(result)
    assert_allclose((draws.mean(axis=1) - rows["estimate"]) / rows["rmse"], 0, atol=0.1)
    assert_allclose(draws.std(axis=1), rows["rmse"], rtol=0.15)
    assert result.thresholds.columns == ["area", "threshold", "probability_above"]
    assert_allclose(
        result.thresholds["probability_above"], (draws[:, None] > [[11], [12]]).mean(axis=2).ravel(), atol=0.04
    )


def test_draws_are_joint_over_levels_and_categories():
    result = estimate({"outcome": "age"}, target="categories", keep_draws=1000)
    areas, whole = drawn(result).reshape(6, 3, -1), drawn(result, "total")
    assert_allclose(areas.sum(axis=1), 1, atol=1e-6)
    assert_allclose(areas.mean(axis=0), whole, atol=1e-6)
    assert result.draws.columns == ["area", "draw", "value", "category"]


def test_every_indicator_has_them():
    result = estimate(target="distribution", indicators=["gini", "mean"], thresholds=[0.38], keep_draws=1000)
    assert_allclose(drawn(result).std(axis=1), result.estimates["rmse"], rtol=0.2)
    assert result.select(indicator="mean").thresholds["probability_above"].to_list() == [1] * 6


def test_a_withheld_row_has_neither_and_cannot_be_subtracted_out(tmp_path):
    tiny, lone = SAMPLE.head(3).with_columns(area=pl.lit(6, int)), SAMPLE.tail(40).with_columns(area=pl.lit(7, int))
    places = pl.DataFrame({"area": range(8), "east": range(8), "north": np.arange(8) % 3})
    tables = pl.concat([SAMPLE, tiny[1], lone[1]]), pl.concat([POPULATION, tiny, lone]), places
    result = smallarea.estimate(*tables, columns=COLUMNS | {"easting": "east", "northing": "north"}, **ASKED)
    public = result.blanked()
    hidden, rows = public.estimates.filter(pl.col("estimate").is_null())["area"].to_list(), public.thresholds
    assert "6" in hidden
    assert rows.filter(pl.col("probability_above").is_null())["area"].unique().sort().to_list() == hidden
    assert set(public.draws["area"]) == set(public.estimates.drop_nulls("direct")["area"]) > set()
    assert "7" in set(result.draws["area"]) - set(public.draws["area"])
    with refused("no_draws.*finest"):
        public.draws_at("total")
    assert "Map of the chance of being over 11" in LibraryResult(result).report()
    assert {"thresholds.csv", "draws.parquet"} <= {path.name for path in public.save(tmp_path)}
    estimate(target="mean").save(tmp_path)
    assert not {"thresholds.csv", "draws.parquet"} & {path.name for path in tmp_path.iterdir()}


def test_a_job_that_asked_for_neither_says_so():
    result = estimate(target="mean", method="direct")
    for name in ("thresholds", "draws"):
        with refused(f"no_{name}"):
            getattr(result, name)


def test_a_line_on_a_yes_or_no_leads_to_thresholds():
    yes = pl.col("y") > 12
    assert (
        "'thresholds'" in warnings(estimate(sample=SAMPLE.with_columns(yes.cast(int)), above=0.3))["line_on_yes_or_no"]
    )
    with refused("not_a_number.*'thresholds'"):
        estimate(sample=SAMPLE.with_columns(y=pl.when(yes).then(pl.lit("yes")).otherwise(pl.lit("no"))), above=0.3)
