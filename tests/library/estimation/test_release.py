"""Groups, benchmarking, shrinkage and quality."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.frames import Frame
from smallarea.core.domains import Grouping
from smallarea.core.draws import Draws
from smallarea.core.problems import ProblemError
from smallarea.indicators.errors import Errors, judge
from smallarea.release.disclosure.rules import identifying
from smallarea.release.levels import tabulate
from smallarea.release.quality import quality
from smallarea.spec.options import ReleaseRule
from tests.support.studies import first_rows, run, small_frame, with_groups

HALVES = Grouping(["west", "east"], np.arange(6) // 3)


def grouped(binary=True):
    frame = small_frame(binary=binary, size=400)
    frame.groups = {"half": HALVES}
    return frame.study(first_rows(frame, 15))


def test_errors_are_variance_plus_squared_bias():
    draws = np.tile(stats.norm.ppf((np.arange(4000) + 0.5) / 4000), (2, 1))
    errors = judge(np.array([0.0, 2.0]), Draws.of(draws), np.full(2, -np.inf), np.full(2, np.inf), np.zeros(2), 0.9)
    assert_allclose(errors.rmse, [1, 5**0.5], atol=1e-3)
    assert_allclose(stats.norm.cdf(errors.upper) - stats.norm.cdf(errors.lower), 0.9, atol=1e-3)


def test_groups_add_up_and_share_their_areas_uncertainty():
    levels = run(grouped()).levels
    assert_allclose(levels["half"]["total"], np.bincount(HALVES.member, levels["area"]["total"]))
    assert levels["total"]["total"] == pytest.approx(levels["area"]["total"].sum())
    independent, identical = np.linalg.norm(levels["area"]["rmse"]) / 6, levels["area"]["rmse"].mean()
    assert 1.1 * independent < levels["total"]["rmse"][0] < identical


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("targets", ["direct", {"west": 0.06, "east": 0.97}])
def test_benchmarked_areas_add_up_exactly(binary, targets):
    study = grouped(binary)
    plain, moved = run(study).levels, run(study, benchmark={"by": "half", "to": targets}).levels
    wanted = plain["half"]["direct"] if targets == "direct" else list(targets.values())
    assert_allclose(moved["half"]["estimate"], wanted, atol=1e-12)
    shift = moved["area"]["estimate"] - plain["area"]["estimate"]
    assert_allclose(moved["area"]["rmse"], np.hypot(plain["area"]["rmse"], shift), rtol=0.03)
    assert not binary or (np.abs(moved["area"]["estimate"] - 0.5) <= 0.5).all()


def test_a_target_below_the_samples_own_count_is_refused_by_name():
    with pytest.raises(ProblemError, match="cannot be met in 'east'"):
        run(grouped(), benchmark={"by": "half", "to": {"west": 0.5, "east": 0.0}})


def test_a_group_without_sample_has_no_direct_target():
    study = with_groups(grouped(), last=Grouping(["rest", "island"], np.arange(6) // 5))
    with pytest.raises(ProblemError, match="no sample in 'island'"):
        run(study, benchmark={"by": "last"})


def test_relative_error_shrinkage_follows_its_formula():
    plain, shrunk = (
        run(grouped(), "logistic_mixed", shrinkage=kind).levels["area"] for kind in ("none", "relative_error")
    )
    assert_allclose(shrunk["estimate"], plain["estimate"] * (1 + plain["cv"] ** 2) / (1 + 3 * plain["cv"] ** 2))


def table_with(estimate, rmse, width):
    table = tabulate(grouped(), Grouping(list("abcdef"), np.arange(6)), np.array(estimate), None, 0.95)
    return replace(table, errors=Errors(np.array(rmse), np.zeros(6), np.array(width)))


def test_the_cv_rule():
    table = table_with([0.5, 0.5, 0.5, 0.5, 0.0, 0.5], [0.083, 0.084, 0.166, 0.167, 0.01, np.nan], [0.1] * 6)
    assert quality(table, ReleaseRule()).tolist() == ["release", "caution", "caution", "suppress", "suppress", None]
    assert quality(table, ReleaseRule(release_cv=0.4, caution_cv=0.5)).tolist()[:4] == ["release"] * 4


def test_the_nchs_rule():
    table = table_with(
        [0.5, 0.01, 0.5, 0.05, 0.3, 0.001], [0.1, 0.01, 0.08, 0.02, 0.04, 0.01], [0.2, 0.04, 0.31, 0.08, 0.16, 0.03]
    )
    assert quality(table, ReleaseRule(name="nchs")).tolist() == [
        "suppress",
        "release",
        "suppress",
        "suppress",
        "release",
        "suppress",
    ]


def test_the_nchs_rule_judges_a_models_complement_too():
    """Widths over 1 − p: 1.6, 1.2, 4 but narrow, and 1.31. An error beside 0 or 1 leaves no effective sample."""
    table = table_with(
        [0.95, 0.95, 0.99, 0.9, 0.0, 1.0],
        [0.02, 0.015, 0.01, 0.033, 0.001, 0.001],
        [0.08, 0.06, 0.04, 0.131, 0.01, 0.01],
    )
    wanted = ["caution", "release", "release", "caution", "suppress", "suppress"]
    assert quality(table, ReleaseRule(name="nchs")).tolist() == wanted


def test_disclosure_risks():
    """Sampled with 3 units; all answered alike; all but one alike; all answered, unlike; tiny but unsampled."""
    area = np.repeat(np.arange(5), [3, 10, 10, 10, 2])
    y = np.array([1, 0, 0] + [1] * 10 + [1] + [0] * 9 + [0, 1] * 5 + [1, 1], float)
    study = Frame(area, y, np.empty((35, 0))).study(np.r_[0, 3:33])
    table = tabulate(study, Grouping(list("abcde"), np.arange(5)), np.full(5, 0.5), None, 0.95)
    assert identifying(table, ReleaseRule()).tolist() == [True, True, True, False, False]
    assert not identifying(table, ReleaseRule(minimum_population=0)).any()


def test_disclosure_counts_households_and_not_their_persons():
    """Three homes of six; ten homes, all sampled, of which one large one differs; ten, of which two differ."""
    area = np.repeat(np.arange(3), [3, 10, 10])
    y = np.array([1, 0, 0] + [1] + [0] * 9 + [1, 1] + [0] * 8, float)
    study = Frame(area, y, np.empty((23, 0)), size=np.full(23, 6)).study(np.r_[0, 3:23])
    table = tabulate(study, Grouping(list("abc"), np.arange(3)), np.full(3, 0.5), None, 0.95)
    assert identifying(table, ReleaseRule()).tolist() == [True, True, False]
