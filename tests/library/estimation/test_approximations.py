"""A job names the approximations that it used, and no others."""

from dataclasses import replace

import numpy as np
import pytest

import smallarea
from benchmarks import areas
from smallarea.core.context import Context
from smallarea.core.study import Population
from smallarea.models.gwklr import model as gwklr
from smallarea.models.kernel_mixed.fit import posterior
from smallarea.models.kernel_mixed.predict import domains
from smallarea.models.kernel_mixed.terms import graph, ranks, specification
from smallarea.numerics import equations, sampling
from smallarea.numerics.sampling import balanced_signs
from smallarea.validation import folds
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
    of_precision = ("variances are in single", "population is in single", "each row's weight")
    for words in ("ranked within the sample", "without mirror", *of_precision):
        assert (words in small, words in large) == (False, True)


def test_single_precision_variances_keep_the_answers(monkeypatch):
    study = study_of(1000)
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    # A drawn count is whole, so the least rounding can move one by a unit. Normal ones move smoothly.
    monkeypatch.setattr(sampling, "NORMAL_FROM_VARIANCE", 0)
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


@pytest.mark.parametrize("binary", [True, False])
def test_a_large_fits_steps_side_by_side_give_one_threads_figures_to_the_bit(binary, monkeypatch):
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    study = study_of(1000, binary)
    study = replace(study, population=Population(study.population.chunks, rows=10**7))
    one, three = (run(study, "kernel_mixed", Context(None, count)).levels["area"] for count in (lambda: 1, lambda: 3))
    for column in ("estimate", "rmse"):
        assert (one[column] == three[column]).all()


@pytest.mark.parametrize("binary", [True, False])
def test_a_subsample_of_the_census_steers_only_the_errors_and_hardly_moves_them(binary, monkeypatch):
    frame, context = small_frame(areas=40, size=800, binary=binary), Context()
    study = frame.study(first_rows(frame, 60))
    study = replace(study, population=Population(study.population.chunks, rows=10**7))
    monkeypatch.setattr(domains, "FEWEST_ROWS", 0)
    quick = run(study, "kernel_mixed", context).levels["area"]
    monkeypatch.setattr(domains.AreaDomains, "subsample", lambda _: None)
    whole = run(study).levels["area"]
    assert "from a subsample" in " ".join(context.remarks.approximations)
    assert quick["estimate"] == pytest.approx(whole["estimate"], abs=1e-4)
    assert quick["rmse"] == pytest.approx(whole["rmse"], rel=0.03)


@pytest.mark.parametrize("census_rows", [0, 10**9])
def test_local_fits_in_single_precision_are_small_beside_the_error(census_rows, monkeypatch):
    study, method, context = study_of(400), GWKLR | {"kernel_width": 1.0}, Context()
    plain = run(study, method).levels["area"]
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    monkeypatch.setattr("smallarea.core.study.CENSUS_ROWS", census_rows)
    quick = run(study, method, context, uncertainty=False).levels["area"]
    assert "Local fits are in single precision" in " ".join(context.remarks.approximations)
    assert (abs(quick["estimate"] - plain["estimate"]) < 0.05 * plain["rmse"]).all()


def test_variances_that_follow_the_scales_once_a_round_reach_the_same_fit(monkeypatch):
    def estimated(areas_per_column):
        monkeypatch.setattr(equations, "AREAS_PER_COLUMN", areas_per_column)
        return smallarea.estimate(**areas.proportions(0, side=30)[0], columns=areas.COLUMNS).estimates

    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    plain, quick = estimated(np.inf), estimated(0)
    assert 0 < ((quick["estimate"] - plain["estimate"]).abs() / plain["rmse"]).max() < 0.05
    assert quick["rmse"].to_numpy() == pytest.approx(plain["rmse"].to_numpy(), rel=0.03)


@pytest.mark.parametrize("columns", range(1, 30))
def test_the_points_that_span_the_scales_are_centred_and_orthogonal(columns):
    signs = np.column_stack([np.ones(len(balanced_signs(columns))), balanced_signs(columns)])
    assert (signs.T @ signs == len(signs) * np.eye(columns + 1)).all()


def test_a_coarser_graph_and_lagging_weights_are_named_and_as_accurate(monkeypatch):
    request, truth = areas.proportions(0, side=50, spatial=1.0)
    monkeypatch.setattr(graph, "RANK", 15)  # as many places to a pattern as the least such graph has
    plain = smallarea.estimate(**request, columns=areas.COLUMNS)
    monkeypatch.setattr(graph, "MANY_PLACES", 0)
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    monkeypatch.setattr(equations, "AREAS_PER_COLUMN", 0)
    quick = smallarea.estimate(**request, columns=areas.COLUMNS)
    for words in ("on a coarser graph", "weight to within 2%", "table of quantiles"):
        assert [words in " ".join(own.diagnostics["approximations"]) for own in (plain, quick)] == [False, True]
    errors = [np.linalg.norm(own.estimates["estimate"].to_numpy() - truth) for own in (plain, quick)]
    assert errors[1] < 1.01 * errors[0]
    assert quick.estimates["rmse"].mean() == pytest.approx(plain.estimates["rmse"].mean(), rel=0.02)


def test_folds_shortcuts_are_named_and_hardly_move_the_validated_error(monkeypatch):
    frame = small_frame(areas=80, size=400)
    study, contexts = frame.study(first_rows(frame, 50)), (Context(), Context())
    monkeypatch.setattr(posterior, "MANY_AREAS", np.inf)
    plain = run(study, "kernel_mixed", contexts[0], validate={"folds": 3}).diagnostics["validation"]["rows"][0]
    monkeypatch.undo()
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    monkeypatch.setattr(folds, "FEWEST_ROWS", 0)
    quick = run(study, "kernel_mixed", contexts[1], validate={"folds": 3}).diagnostics["validation"]["rows"][0]
    for words in ("scales at their mode", "round or two sooner", "compared on a subsample"):
        assert [words in " ".join(own.remarks.approximations) for own in contexts] == [False, True]
    assert quick["rmse"] == pytest.approx(plain["rmse"], rel=0.03)


def test_a_shared_search_fits_the_reference_while_helpers_start_and_has_the_same_figures(monkeypatch):
    study, method, fitted = study_of(200), GWKLR | {"penalty": [0.1, 1.0]}, []
    alone = run(study, method).levels["area"]

    def distribute(work, context):
        def results():
            fitted.append(any("Each draw" in own for own in context.remarks.approximations))
            yield from work.run_here(context)

        return results()

    monkeypatch.setattr(gwklr, "SHARED_WORK", 0)
    shared = run(study, method, Context(distribute=distribute)).levels["area"]
    assert fitted[0]
    for column in ("estimate", "rmse"):
        assert shared[column] == pytest.approx(alone[column], rel=1e-6)
