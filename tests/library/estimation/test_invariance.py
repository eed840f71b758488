"""Changes to the input that must change no result, for every method."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.frames import Frame
from smallarea.core.context import Context
from smallarea.core.study import Population, Units
from smallarea.models.registry import MODELS
from tests.support.studies import first_rows, run, small_frame
from tests.support.tables import EVERY_METHOD

pytestmark = pytest.mark.slow

every_method = pytest.mark.parametrize(
    ("method", "binary"), [(name, target == "proportion") for name, target in EVERY_METHOD]
)


def enough_areas(method):
    """A model of areas needs more of them than coefficients."""
    return 12 if method == "fay_herriot" else 6


@cache
def baseline(method, binary):
    frame = small_frame(binary=binary, areas=enough_areas(method))
    frame.numeric = frame.numeric.round()
    rows = first_rows(frame)
    study = frame.study(rows, np.random.default_rng(0).uniform(1, 3, len(rows)))
    return study, run(study, method).levels["area"]


def assert_unchanged(method, binary, change):
    study, wanted = baseline(method, binary)
    found = run(change(study), method).levels["area"]
    for column in ("estimate", "rmse", "lower", "upper", "direct", "direct_se"):
        assert_allclose(
            found[column], wanted[column], atol=2e-4 if method in ("mqkr", "svqr") else 1e-6, err_msg=column
        )


@every_method
def test_cell_counts_equal_the_population_written_out(method, binary):
    def as_cells(study):
        units = study.population.chunks[0]()
        cells, count = np.unique(
            np.column_stack([units.area, units.numeric, units.categories]), axis=0, return_counts=True
        )
        table = Units(cells[:, 0].astype(int), cells[:, 1:3], cells[:, 3:].astype(int), count.astype(float))
        assert len(table) < 0.7 * len(units)
        return replace(
            study,
            population=Population(
                [partial(table.take, slice(0, 50)), partial(table.take, slice(50, None))], len(table)
            ),
        )

    assert_unchanged(method, binary, as_cells)


@every_method
def test_the_scale_of_weights_and_the_order_of_rows_do_not_matter(method, binary):
    def shuffled(study):
        sample = study.sample.take(np.random.default_rng(0).permutation(len(study.sample)))
        return replace(study, sample=replace(sample, weight=1000 * sample.weight))

    assert_unchanged(method, binary, shuffled)


@every_method
def test_the_units_of_covariates_do_not_matter(method, binary):
    def rescale(units):
        return replace(units, numeric=units.numeric * [1e-3, 1e9] + [5, 1e10])

    def rescaled(study):
        return replace(
            study,
            sample=rescale(study.sample),
            population=Population([lambda: rescale(study.population.chunks[0]())], 360),
        )

    assert_unchanged(method, binary, rescaled)


@every_method
def test_an_area_sampled_in_full_has_its_own_value_and_no_error(method, binary):
    """A census predictor does not put the sample back, so its error there is its distance from that value."""
    frame = small_frame(binary=binary, areas=enough_areas(method), size=20)
    found = run(frame.study(np.union1d(first_rows(frame), np.arange(20))), method).levels["area"]
    if MODELS[method].predicts_sample:
        assert found["rmse"][0] == pytest.approx(abs(found["estimate"][0] - frame.truth[0]))
        return
    assert [found[column][0] for column in ("estimate", "lower", "upper", "rmse")] == pytest.approx(
        [frame.truth[0]] * 3 + [0]
    )
    assert (found["upper"] > found["lower"])[1:].all()


@every_method
@pytest.mark.parametrize("areas", [1, 4])
def test_no_covariates_are_needed(method, binary, areas):
    areas = max(areas, 2) if method == "fay_herriot" else areas
    full = small_frame(binary=binary, areas=areas)
    frame = Frame(full.area, full.y, full.numeric[:, :0], None, full.coordinates)
    found = run(frame.study(np.arange(0, 60 * areas, 2)), method).levels["area"]
    assert_allclose(found["estimate"], frame.truth, atol=0.25)
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()


@pytest.mark.parametrize("method", ["kernel_mixed", "meklr"])
def test_threads_change_no_digit(method):
    frame = small_frame(areas=150, size=10)
    study = frame.study(first_rows(frame, 4))
    alone, together = (
        run(study, method, context).levels["area"] for context in (Context(), Context(threads=lambda: 3))
    )
    assert_array_equal([alone["estimate"], alone["rmse"]], [together["estimate"], together["rmse"]])


def test_the_seed_moves_errors_a_little_and_estimates_not_at_all():
    study, first = baseline("kernel_mixed", True)
    second = run(study, seed=1).levels["area"]
    assert_array_equal(second["estimate"], first["estimate"])
    assert_array_equal(run(study, uncertainty=False).levels["area"]["estimate"], first["estimate"])
    assert_allclose(second["rmse"], first["rmse"], rtol=0.08)
    assert (second["rmse"] != first["rmse"]).all()
