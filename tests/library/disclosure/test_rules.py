"""Each rule, and what the policy lets through."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import smallarea
from smallarea.core.remarks import Notice
from smallarea.release.disclosure.findings import PLAIN_WARNINGS, REWORDED_WARNINGS
from smallarea.release.disclosure.policy import Withholding, publish

RANDOM = np.random.default_rng(0)
ORDINARY = {f"area{at}": RANDOM.lognormal(10, 0.4, 30 + at).round(3).tolist() for at in range(8)}
SOME = [21_001.5, 19_002.5, 23_003.5, 18_004.5, 25_005.5]


def estimate(answers, units=400, covariate=False, **fields):
    """Eight ordinary areas, and one called `small` with these answers."""
    areas = ORDINARY | {"small": answers}
    sample = pl.DataFrame([(area, y) for area, own in areas.items() for y in own], ["area", "y"], orient="row")
    population = pl.DataFrame({"area": list(areas), "units": [400] * len(ORDINARY) + [units]})
    columns = {"area": "area", "outcome": "y", "count": "units"}
    if covariate:
        sample = sample.with_columns(x=pl.int_range(pl.len()) % 2)
        population = population.join(pl.DataFrame({"x": [0, 1]}), how="cross")
        columns["covariates"] = ["x"]
    return smallarea.estimate(sample, population, columns=columns, **{"target": "mean", "uncertainty": False} | fields)


def shown(result, area="small", **keys):
    """Whether its estimate is, and its direct estimate."""
    row = result.blanked().estimates.filter(area=area, **keys).row(0, named=True)
    return row["estimate"] is not None, row["direct"] is not None


@pytest.mark.parametrize(
    ("respondents", "rule", "direct"),
    [(3, {}, False), (4, {}, True), (4, {"minimum_respondents": 4}, False), (5, {"minimum_respondents": 4}, True)],
)
def test_a_mean_and_its_standard_error_need_one_more_than_the_least(respondents, rule, direct):
    assert shown(estimate(SOME[:respondents], release_rule=rule)) == (True, direct)


def test_the_rules_can_be_turned_off():
    rule = {"minimum_respondents": 0, "dominance": "none"}
    result = estimate(SOME[:1], method="direct", release_rule=rule)
    assert result.blanked().estimates.equals(result.estimates)


@pytest.mark.parametrize(
    ("largest", "dominance", "direct"),
    [
        # The others beside the two largest add up to 81,012, and all five to 106,017.5.
        (810_000, {"p": 10}, True),
        (820_000, {"p": 10}, False),
        (820_000, {"p": 5}, True),
        (820_000, "none", True),
        (318_000, {"n": 1, "k": 75}, True),
        (318_100, {"n": 1, "k": 75}, False),
        (300_000, {"n": 2, "k": 80}, False),
    ],
)
def test_dominance(largest, dominance, direct):
    assert shown(estimate([*SOME, largest], release_rule={"dominance": dominance})) == (True, direct)


def test_a_giant_is_hidden_among_enough():
    """The least area would do as a complement for its count, but would leave the giant's value within 10%."""
    giant = 11 * sum(ORDINARY["area0"])
    rows = estimate([giant]).blanked()
    hidden = rows.estimates.filter(pl.col("direct").is_null())["area"]
    others = sum(sum(ORDINARY.get(area, [])) for area in hidden)
    assert rows.level("total")["direct"][0] is None or others >= giant / 10
    assert len(hidden) <= 3


@pytest.mark.parametrize("dominance", [{}, {"p": 10, "n": 2}, {"n": 2}, {"p": 0}, "off", None])
def test_a_dominance_rule_that_is_none_of_them_is_refused(dominance):
    with pytest.raises(smallarea.ProblemError, match=r"release_rule\.dominance"):
        estimate(SOME, release_rule={"dominance": dominance})


@pytest.mark.parametrize(
    ("fields", "published"),
    [
        ({}, True),
        ({"release_rule": {"protect_estimates": True}}, False),
        ({"method": "direct"}, False),
        ({"method": "linear_mixed"}, False),
        ({"method": "linear_mixed", "covariate": True}, True),
        ({"method": "linear_mixed", "covariate": True, "predictor": "bias_adjusted"}, False),
        ({"method": "fay_herriot"}, False),
    ],
)
def test_a_lone_respondents_estimate_is_withheld_if_it_can_be_undone(fields, published):
    result = estimate(SOME[:1], **fields)
    assert shown(result) == (published, False)
    assert (result.estimates["quality"][-1] == "suppress") != published


def test_the_gap_of_one_poor_respondent_is_withheld_but_not_the_head_count():
    fields = {"target": "distribution", "indicators": ["head_count", "poverty_gap"], "line": 20_000}
    result = estimate([10_000.5, *(20_001.5 + np.arange(11))], **fields)
    assert [shown(result, indicator=name) for name in fields["indicators"]] == [(True, True), (True, False)]


def test_a_lone_respondent_costs_one_more_direct_estimate_and_no_estimate():
    rows = estimate(SOME[:1]).blanked()
    assert rows.estimates.filter(pl.col("direct").is_null())["area"].to_list() == ["area0", "small"]
    assert rows.estimates["estimate"].null_count() == rows.level("total")["direct"].null_count() == 0


def test_the_diagnostics_name_no_risk_and_quote_no_answer(tmp_path):
    fields = {"target": "distribution", "line": {"share_of_median": 0.5}, "indicators": ["mean", "head_count"]}
    result = estimate([-77.125, 30_000], units=3, method="ebp", **fields)
    own, public = result.diagnostics, result.blanked().diagnostics
    assert ("'small'" in json.dumps(own), own["fit"]["shift"]) == (True, 78.125)
    assert "'small'" not in json.dumps(public)
    assert "shift" not in public["fit"]
    assert public["distribution"]["line"] == pytest.approx(own["distribution"]["line"], rel=5e-4)
    assert public["distribution"]["line"] != own["distribution"]["line"]
    assert {name: check["passed"] for name, check in public["checks"].items()} == {
        name: check["passed"] for name, check in own["checks"].items()
    }
    assert {key for check in public["checks"].values() for key in check} == {"passed", "message"}
    result.save(tmp_path, blank_suppressed=True)
    assert json.loads((tmp_path / "diagnostics.json").read_text()) == public
    result.write(tmp_path / "always.html")
    assert "78.125" not in (tmp_path / "always.html").read_text()


def test_what_is_added_later_does_not_get_through():
    stored = estimate(SOME)._estimates
    findings = {
        "warnings": [Notice(code="new", message="The largest income is 123.")],
        "fit": stored.diagnostics.fit.model_copy(update={"largest": 123}),
    }
    levels = {level: rows.with_columns(largest=123) for level, rows in stored.levels.items()}
    later = replace(stored, levels=levels, diagnostics=stored.diagnostics.model_copy(update=findings))
    result = publish(later, Withholding.CONFIDENTIAL)
    assert "largest" not in result.every_row("area").collect().columns
    assert "largest" not in result.diagnostics.model_dump_json()
    assert [warning.code for warning in result.diagnostics.warnings] == ["new"]


def test_every_warning_is_classed():
    source = "".join(path.read_text() for path in Path(smallarea.__file__).parent.rglob("*.py"))
    codes = set(re.findall(r'\.warn\(\s*(?:[\w.]*remarks,\s*)?"(\w+)"', source)) - {"complements_withheld"}
    assert codes == PLAIN_WARNINGS | REWORDED_WARNINGS.keys()
