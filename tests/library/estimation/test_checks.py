"""The checks against the survey: their figures, how seldom they fail a right model, and what they catch."""

import json
from functools import partial

import numpy as np
import pytest
from scipy import stats

from benchmarks.checks import ALARMS, RIGHT, WRONG, alarms, job, plain, rates, shifted
from benchmarks.designs import DESIGNS, Country
from benchmarks.frames import Frame
from smallarea.core.context import Context
from smallarea.core.domains import Grouping
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.spec.options import Options
from tests.support.studies import run, with_groups

pytestmark = pytest.mark.slow

STATES = Grouping(list("abcde"), np.arange(50) // 10)


def test_the_usual_figures_follow_brown_and_others():
    result = run(plain(0, binary=False)[0], "linear_mixed")
    areas, checks = result.levels["area"], result.diagnostics["checks"]
    direct, model, se, rmse = (areas[name] for name in ("direct", "estimate", "direct_se", "rmse"))
    line = stats.linregress(model, direct)
    free = np.sum((direct - line.intercept - line.slope * model) ** 2)
    f_test = stats.f.sf((np.sum((direct - model) ** 2) - free) / 2 / (free / 48), 2, 48)
    found = [checks["bias"][key] for key in ("intercept", "slope", "p_value")]
    assert found == pytest.approx([line.intercept, line.slope, f_test])
    statistic = np.sum((direct - model) ** 2 / (se**2 + rmse**2))
    found = [checks["wald"][key] for key in ("statistic", "p_value")]
    assert found == pytest.approx([statistic, stats.chi2.sf(statistic, 50)])
    z = 1.96 * np.sqrt(1 + rmse**2 / se**2) / (1 + rmse / se)
    assert checks["coverage"]["share"] == np.mean(np.abs(direct - model) <= z * (se + rmse))
    assert checks["precision"]["gain"] == pytest.approx(np.mean(se**2) / np.mean(rmse**2))
    whole = result.levels["total"]
    assert checks["total"]["gap"] == pytest.approx(whole["direct"][0] - whole["estimate"][0])


def test_the_gaps_have_the_variance_that_is_claimed_for_them():
    found = [
        run(plain(seed, binary=False)[0], "linear_mixed", uncertainty=False).diagnostics["checks"]
        for seed in range(100)
    ]
    assert np.std([checks["total"]["statistic"] for checks in found]) == pytest.approx(1, abs=0.2)
    assert np.mean([checks["wald"]["smoothed"]["statistic"] / 50 for checks in found]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["simple", "cities", "persons_binary", "small_case_control", "pairs", "rare"])
def test_a_right_default_seldom_fails(name):
    found = rates(RIGHT[name], range(10))
    assert found.pop("survey_disagrees") == 0
    assert max(found.values()) <= 0.2
    assert np.mean(list(found.values())) <= 0.07


@pytest.mark.parametrize("name", ["logistic", "logistic_mixed", "linear_mixed"])
def test_another_right_method_seldom_fails(name):
    found = rates(RIGHT[name], range(40), uncertainty=False)
    assert found.pop("survey_disagrees") == 0
    assert max(found.values()) <= 0.125


def test_bias_allows_for_the_sampled_units_own_part_in_an_estimate():
    found = rates(job(DESIGNS["half_sampled"], "linear_mixed"), range(200), uncertainty=False)
    assert found["bias"] <= 0.08


@pytest.mark.parametrize(
    ("name", "caught_by"),
    [
        ("no_area_effects", ["wald", "coverage"]),
        ("classified", ["bias", "wald", "precision", "total", "survey_disagrees"]),
        ("small_shift_clustered", ["bias", "total"]),
        ("wrong_benchmark", ["bias", "total"]),
    ],
)
def test_a_wrong_model_is_caught(name, caught_by):
    found = rates(WRONG[name], range(5))
    assert min(found[alarm] for alarm in caught_by) >= 0.6


def test_calibration_catches_a_line_fitted_to_a_curve():
    curved = partial(plain, area_sd=0.2, curve=0.7)
    assert rates(job(curved, "logistic"), range(10), uncertainty=False)["calibration"] >= 0.9
    assert rates(job(curved), range(10), uncertainty=False)["calibration"] <= 0.2


@pytest.mark.parametrize("name", ["logistic", "no_area_effects", "small_shift"])
def test_verdicts_do_not_depend_on_uncertainty(name):
    study, options = (RIGHT | WRONG)[name](0)
    assert alarms(study, options) - {"precision"} == alarms(study, options.model_copy(update={"uncertainty": False}))


def test_another_method_without_errors_is_checked_without_the_posterior(monkeypatch):
    monkeypatch.delattr(KernelMixed, "fit")
    checks = run(plain(0)[0], "logistic_mixed", uncertainty=False).diagnostics["checks"]
    assert [name for name, check in checks.items() if check["passed"] is None] == ["precision"]


@pytest.mark.parametrize("design", ["simple", "businesses", "villages"])
def test_the_direct_method_agrees_with_itself(design):
    assert not alarms(DESIGNS[design](0)[0], Options(method="direct")) & set(ALARMS)


def test_benchmarking_to_direct_estimates_raises_no_alarm():
    def draw(seed):
        study = with_groups(DESIGNS["villages"](seed)[0], state=STATES)
        return study, Options(method="linear_mixed", benchmark={"by": "state"}, uncertainty=False)

    found = rates(draw, range(20))
    # The method takes a cluster's effect for its area's, which a left-out cluster shows, benchmark or none.
    assert found.pop("calibration") == rates(draw, range(20), benchmark=None)["calibration"]
    assert max(found.values()) <= 0.15


def test_an_unweighted_sample_that_favours_rich_areas_is_not_held_against_the_model():
    land = Country(0, 50, 300, 0.3)
    rich = land.area < 25
    study, _ = land.survey(land.outcome(land.eta + 2 * rich, False), land.some(land.area, np.where(rich, 30, 6)))
    context = Context()
    result = run(study, context=context)
    whole = result.levels["total"]
    assert whole["direct"] - whole["estimate"] > 10 * whole["direct_se"]
    assert result.diagnostics["checks"]["total"]["passed"]
    assert "weights may not represent" in result.diagnostics["checks"]["total"]["message"]
    assert context.remarks.warnings == []


def disagreement(study, **options):
    """The warning's message, and by level the rows that are not `release`."""
    context = Context()
    levels = run(study, context=context, **options).levels
    (message,) = [warning.message for warning in context.remarks.warnings if warning.code == "survey_disagrees"]
    held = {level: np.flatnonzero(np.array(table["quality"]) != "release").tolist() for level, table in levels.items()}
    return message, held


@pytest.mark.parametrize(
    ("wrong", "by", "named", "held"),
    [
        ([7], 4.0, "area '7'", {"area": [7], "state": [], "total": []}),
        (range(10), 1.2, "state 'a'", {"area": list(range(10)), "state": [0], "total": []}),
        (range(50), 0.8, "the whole population", {"area": list(range(50)), "state": list(range(5)), "total": [0]}),
    ],
    ids=["area", "group", "total"],
)
def test_rows_that_the_survey_contradicts_are_not_released(wrong, by, named, held):
    shift = by * np.isin(np.repeat(np.arange(50), 300), wrong)[:, None]
    study, _ = shifted(partial(plain, binary=False), shift)(0)
    message, found = disagreement(with_groups(study, state=STATES), method="linear_mixed")
    assert named in message
    assert found == held


def test_a_wrong_benchmark_is_disputed_but_not_an_area_sampled_in_full():
    land = Country(0, 20, 200, 0.3)
    study, truth = land.survey(land.outcome(land.eta, False), land.some(land.area, np.where(land.area == 0, 200, 30)))
    message, held = disagreement(study, benchmark={"to": truth.mean() + 0.5})
    assert "benchmark" in message
    assert held == {"area": list(range(1, 20)), "total": [0]}


@pytest.mark.parametrize(("sampled", "contradicts"), [(4, False), (150, True)])
def test_a_sample_without_cases_contradicts_a_model_only_if_it_is_large(sampled, contradicts):
    land = Country(0, 30, 400, 0)
    y = land.outcome(land.eta, True) * (land.area > 0)
    study, _ = land.survey(y, land.some(land.area, np.where(land.area == 0, sampled, 40)))
    assert ("survey_disagrees" in alarms(study, Options(method="logistic", uncertainty=False))) == contradicts


@pytest.mark.parametrize(
    "rows", [np.arange(40), np.arange(0, 40, 10), np.arange(3)], ids=["census", "one in each area", "one area"]
)
def test_checks_that_cannot_be_made_say_so(rows):
    random = np.random.default_rng(0)
    study = Frame(np.arange(40) // 10, random.normal(size=40), random.normal(size=(40, 1))).study(rows)
    checks = run(study).diagnostics["checks"]
    assert all(checks[name]["passed"] is None for name in ("bias", "wald", "coverage", "precision"))
    assert (checks["total"]["passed"] is None) == (len(rows) == 40)
    json.dumps(checks, allow_nan=False)
