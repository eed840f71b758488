import html
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.questions import deaths, prevalence, unemployment
from benchmarks.sources import aged, nested
from benchmarks.validation import direct_estimates, simple
from tests.support.questions import edited, refused

PARTS = ["overall", "covariates", "surroundings", "own_sample", "adjustment"]
SMALL = simple(0, areas=20)
CASES = {
    "benchmarked": aged(0, areas=20).but(benchmark={"to": "direct"}),
    "linear_mixed": SMALL.but(method="linear_mixed"),
    "direct": SMALL.but(method="direct"),
    "indicators": aged(0, kind="income", areas=20).but(target="distribution"),
    "ratio": unemployment(0, areas=10),
    "rate": deaths(0, areas=20, periods=2, ages=3),
    "standardised": prevalence(0, areas=10),
    "direct_estimates": direct_estimates(0, areas=30),
}


def with_sample(case, sample):
    return replace(case, tables=case.tables | {"sample": sample})


@pytest.mark.parametrize("name", CASES)
def test_the_parts_add_up_to_each_estimate(name):
    result = CASES[name].estimate()
    rows = result.explanation
    assert rows.columns[:7] == ["area", "estimate", *PARTS]
    assert rows["estimate"].equals(result.estimates["estimate"])
    assert rows.select(PARTS).to_numpy().sum(axis=1) == pytest.approx(rows["estimate"].to_numpy())


def test_a_linear_models_parts_are_its_textbook_terms():
    result = SMALL.but(method="linear_mixed").estimate()
    slope = result.diagnostics["fit"]["coefficients"][1]["estimate"]
    means = (
        SMALL.units.join(SMALL.tables["sample"], ["area", "y"], how="anti")
        .group_by(pl.col("area").cast(str))
        .agg(pl.mean("x"))
    )
    rows = result.explanation.join(means, on="area")
    wanted = slope * (rows["x"] - rows["x"].mean()).to_numpy()
    assert (rows["covariates"] - rows["covariates"].mean()).to_numpy() == pytest.approx(wanted, abs=1e-9)
    assert rows["overall"].to_list() == pytest.approx([result.level("total")["estimate"].item()] * 20)


def test_each_part_comes_from_its_own_source():
    plain, result = aged(0, drift=0.0, areas=20).estimate(), CASES["benchmarked"].estimate()
    rows = plain.explanation.with_columns(sampled=plain.estimates["sample_size"] > 0)
    assert rows.filter(sampled=False)["own_sample"].to_list() == pytest.approx([0, 0], abs=1e-9)
    assert rows.filter(sampled=True)["own_sample"].std() > 0.05
    assert (rows["surroundings"].abs().max(), rows["adjustment"].abs().max()) == pytest.approx((0, 0), abs=1e-9)
    moved = result.estimates["estimate"] - aged(0, areas=20).estimate().estimates["estimate"]
    assert result.explanation["adjustment"].to_list() == pytest.approx(moved.to_list())
    assert nested(0).estimate().explanation["surroundings"].std() > 0.05


def test_a_sentence_says_the_same_in_words():
    row = aged(0, areas=20).estimate().explanation_at("area", sentences=True).row(0, named=True)
    assert row["sentence"].startswith(f"The figure for 0 is {row['estimate']:.3f}")
    assert ("raises" if row["covariates"] > 0 else "lowers") in row["sentence"]
    assert row["sentence"].endswith("It has no sample of its own.")


def test_a_covariates_effect_is_its_curve_and_noise_adds_nothing():
    case = simple(0, sampled=60)
    noise, bent = pl.col("x").hash(1) % 1000, pl.col("y") + 0.3 * pl.col("x") ** 2
    case = edited(edited(case, "population", noise.alias("z")), "sample", noise.alias("z"), bent)
    x, z = case.but({"covariates": ["z", "x"]}).estimate().diagnostics["effects"]
    assert [(own["covariate"], own["adds_nothing"]) for own in (x, z)] == [("x", False), ("z", True)]
    true = np.polyval([0.3, 0.5, 0], x["values"])
    assert x["effects"] == pytest.approx(true - true.mean(), abs=0.1)


def test_parts_that_would_give_a_respondent_away_are_withheld():
    sample = SMALL.tables["sample"].filter((pl.col("area") > 0) | (pl.int_range(pl.len()) == 0))
    result = with_sample(SMALL, sample).estimate()
    assert result.explanation["own_sample"].null_count() == 0
    shown = result.explanation_at("area", sentences=True, blank_suppressed=True)
    hidden = result.blanked().estimates["direct"].is_null()
    assert hidden[0]
    assert all(shown[name].is_null().equals(hidden) for name in [*PARTS, "sentence"])
    assert shown["estimate"].null_count() == 0
    with refused("explanations"):
        result.explanation_at("total", blank_suppressed=True)


def test_a_revision_is_traced_to_what_changed(tmp_path):
    case = simple(0, areas=60, sampled=60)
    before, after = case.estimate(), edited(case, "sample", pl.col("y") + 1.0 * (pl.col("area") == 0)).estimate()
    rows = after.revisions(before)
    assert rows.columns == ["area", "previous", "estimate", "revision", *PARTS, "large"]
    assert rows["revision"].equals(after.estimates["estimate"] - before.estimates["estimate"])
    assert rows.select(PARTS).to_numpy().sum(axis=1) == pytest.approx(rows["revision"].to_numpy())
    (large,) = rows.filter("large").iter_rows(named=True)
    assert (large["area"], large["own_sample"]) == ("0", pytest.approx(large["revision"], rel=0.15))
    after.write(tmp_path / "report.html", previous=before)
    assert "Large beside their errors: 1." in (tmp_path / "report.html").read_text()
    with refused("same target"):
        after.revisions(simple(0, True, 20).estimate())


def test_revisions_of_another_figure_are_refused_or_named(tmp_path):
    centred = edited(SMALL, "sample", pl.col("y") - pl.col("y").median())
    under, uprated, over = (
        centred.but(target="proportion", method="direct", **line).estimate()
        for line in ({"below": 0.5}, {"below": 0.6}, {"above": 0.5})
    )
    with refused("estimated “Proportion with y below 0.5”, and this one “Proportion with y above 0.5”"):
        over.revisions(under)
    for result, said in ((uprated, True), (under, False)):
        result.write(tmp_path / "report.html", previous=under)
        assert ("The earlier job estimated" in (tmp_path / "report.html").read_text()) is said


def test_a_revision_does_not_show_what_one_more_respondent_answered():
    whole, fewer = SMALL.estimate(), with_sample(SMALL, SMALL.tables["sample"].slice(1)).estimate()
    assert whole.revisions(fewer)["own_sample"].null_count() == 0
    for rows in (whole.blanked().revisions(fewer), whole.revisions(fewer.blanked())):
        assert rows["own_sample"].is_null().to_list() == [True] + [False] * 19


def test_the_report_has_the_evidence_and_a_statement(tmp_path):
    case = edited(SMALL, "sample", pl.format("<b>{}", "area").alias("area"))
    case = edited(case, "population", pl.format("<b>{}", "area").alias("area"))
    case.but(validate={"folds": 2}).estimate().write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(f'id="{name}"' in page for name in ("validation", "explanation"))
    assert all(name in page for name in ("Sources", "Design", "Model", "Evidence", "Limits", "On held-out parts"))
    assert html.escape("The figure for <b>0 is") in page
