"""Values from R's survey and lme4, and from the papers' formulas solved independently."""

import json
from functools import partial

import polars as pl
import pytest

from tests.support.tables import SHARED, Tables, needs_shared

pytestmark = needs_shared
DATA = SHARED / "data"


def reference(name):
    return json.loads((SHARED / f"reference/{name}.json").read_text())


def study(name, covariates=None):
    units = pl.read_csv(DATA / f"studies/{name}/units.csv", infer_schema=False)
    rows = pl.read_csv(DATA / f"studies/{name}/samples.csv").filter(replicate=1)["unit"] - 1
    tables = Tables(units[rows], units.drop("y"), pl.read_csv(DATA / f"studies/{name}/areas.csv"))
    return partial(tables.estimate, {"covariates": covariates or units.columns[3:]}, uncertainty=False)


def assert_agrees(result, listed, column="estimate", tolerance=1e-5):
    assert [result.rows[row["area"]][column] or 0 for row in listed] == pytest.approx(
        [row[column] for row in listed], abs=tolerance
    )


def test_the_papers_four_estimators():
    papers = reference("papers")["proportions"]
    estimate = study(papers["study"], papers["covariates"])
    for fit in papers["fits"]:
        for predictor in ("expected", "classified", "bias_adjusted"):
            result = estimate(method=fit["method"] | {"loocv": "exact"}, predictor=predictor)
            assert result.column() == pytest.approx([min(max(value, 0), 1) for value in fit[predictor]], abs=1e-5)
        assert result.diagnostics["loocv"]["score"] == pytest.approx(fit["loocv"], abs=1e-5)


def test_direct_estimates_agree_with_survey():
    for name, case in reference("r")["direct"].items():
        tables = Tables(*((DATA / f"california_schools/{file}.csv").read_bytes() for file in (name, "apipop")))
        result = tables.estimate(
            {"area": "cname", "outcome": "awards", "covariates": [], **case["columns"]}, method="direct"
        )
        assert_agrees(result, case["areas"], "direct")
        assert_agrees(result, case["areas"], "direct_se")


@pytest.mark.parametrize("method", ["logistic", "logistic_mixed"])
def test_logistic_models_agree_with_glm_and_glmer(method):
    result = study("schools")(method=method)
    assert_agrees(result, reference("r")[method]["areas"], tolerance=1e-4)


def test_linear_mixed_agrees_with_lmer():
    tables = Tables(*((DATA / f"corn/{file}.csv").read_bytes() for file in ("cornsoybean", "cornsoybeanmeans")))
    names = {"CountyIndex": "County", "MeanCornPixPerSeg": "CornPix", "MeanSoyBeansPixPerSeg": "SoyBeansPix"}
    columns = {
        "area": "County",
        "outcome": "CornHec",
        "covariates": ["CornPix", "SoyBeansPix"],
        "count": "PopnSegments",
    }
    result = tables.estimate(columns, rename={"population": names}, target="mean", method="linear_mixed")
    assert_agrees(result, reference("r")["linear_mixed"]["areas"], tolerance=1e-3)


def test_a_survey_with_a_cell_count_census():
    tables = Tables(
        *((DATA / f"cces/{file}.csv").read_bytes() for file in ("cces2018", "poststrat_acs", "state_predictors"))
    )
    columns = {
        "area": "state",
        "outcome": "abortion",
        "covariates": ["eth", "male", "age", "educ", "repvote", "region"],
        "count": "n",
    }
    rows = tables.estimate(columns).rows
    assert len(rows) == 50
    assert all(abs(row["estimate"] - row["direct"]) < 3 * row["direct_se"] for row in rows.values())
    assert sum(row["rmse"] for row in rows.values()) < 0.8 * sum(row["direct_se"] for row in rows.values())
