"""A job names the approximations that it used, and no others."""

from dataclasses import replace

import numpy as np
import pytest

from smallarea.core.context import Context
from smallarea.core.study import Population
from smallarea.models.kernel_mixed.terms import ranks, specification
from smallarea.numerics import equations
from tests.support.studies import first_rows, run, small_frame

KERNEL = {"penalty": 0.2, "kernel_width": 4.0}
MEKLR, GWKLR = {"name": "meklr"} | KERNEL, {"name": "gwklr", "bandwidth": 30.0} | KERNEL
KLRMIV = {"name": "klrmiv", "category_width": 1.5} | KERNEL


def study_of(units, binary=True):
    frame = small_frame(areas=units // 20 + 1, size=40, binary=binary)
    return frame.study(first_rows(frame, 20))


def stated(study, method="kernel_mixed", uncertainty=False):
    context = Context()
    run(study, method, context, uncertainty=uncertainty)
    return " ".join(context.remarks.approximations)


@pytest.mark.parametrize("method", [{"name": "logistic"}, {"name": "melr"}, MEKLR, KLRMIV, GWKLR])
def test_only_exact_leave_one_out_goes_unremarked(method):
    study = study_of(100)
    assert stated(study, method | {"loocv": "exact"}) == ""
    assert "without refitting" in stated(study, method | {"loocv": "approximate"})
    assert "except for the units that move it most" in stated(study, method)


@pytest.mark.parametrize(("method", "rank"), [(MEKLR, 200), (KLRMIV, 200), (GWKLR, 150)])
def test_a_search_below_the_final_rank(method, rank):
    assert f"search held the kernel matrix to rank {rank}" in stated(study_of(320), method | {"loocv": "approximate"})
    assert "rank" not in stated(study_of(100), method | {"loocv": "approximate"})


def test_a_lone_candidate_is_checked_at_the_final_rank():
    assert "rank" not in stated(study_of(320), MEKLR)


def test_local_fits_that_borrow_curvature():
    method = GWKLR | {"kernel_width": 1.0, "loocv": "approximate"}
    assert "from a pooled fit" in stated(study_of(400), method)
    assert "from a pooled fit" not in stated(study_of(100), method)


def test_draws_approximate_only_for_a_proportion():
    assert "Each draw" in stated(study_of(100), uncertainty=True)
    assert "Each draw" not in stated(study_of(100))
    assert "Each draw" not in stated(study_of(100, binary=False), uncertainty=True)


def test_what_only_a_large_job_approximates(monkeypatch):
    study = study_of(100)
    small = stated(study)
    monkeypatch.setattr(ranks, "PRECISE_SAMPLE", 100)
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    large = stated(replace(study, population=Population(study.population.chunks, rows=10**7)))
    for words in ("ranked within the sample", "variances are in single", "population is in single", "without mirror"):
        assert (words in small, words in large) == (False, True)


def test_single_precision_variances_keep_the_answers(monkeypatch):
    study = study_of(1000)
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    single = run(study).levels["area"]

    def in_double(*arguments, **options):
        matrix = equations.ModelMatrix(*arguments, **options)
        matrix.variance_type = np.float64
        return matrix

    monkeypatch.setattr(specification, "ModelMatrix", in_double)
    double = run(study).levels["area"]
    for column in ("estimate", "rmse"):
        assert 0 < abs(single[column] - double[column]).max() < 1e-5


@pytest.mark.parametrize("binary", [True, False])
def test_a_large_fits_shortcuts_together_are_small_beside_the_error(binary, monkeypatch):
    study = study_of(1000, binary)
    plain = run(study).levels["area"]
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    quick = run(study).levels["area"]
    assert (abs(quick["estimate"] - plain["estimate"]) < 0.05 * plain["rmse"]).all()
    # The two use different draws, so single areas' errors differ by chance.
    assert quick["rmse"].mean() == pytest.approx(plain["rmse"].mean(), rel=0.02)
