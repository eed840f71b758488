"""The scale on which a numeric outcome is fitted."""

import numpy as np
import polars as pl
import pytest

from benchmarks.sources import aged, alike, mostly_zero
from smallarea import ProblemError
from tests.support.results import LibraryResult
from tests.support.sources import changed

INCOMES = aged(0, drift=0, kind="income")


def on(scale):
    return {"name": "kernel_mixed", "transformation": scale}


def scale_of(case):
    return case.estimate().diagnostics["fit"].get("transformation", "none")


def test_incomes_are_transformed_and_a_heap_of_zeros_is_not():
    assert scale_of(INCOMES) == "normal_scores"
    assert scale_of(mostly_zero(0)) == "none"
    assert "transformation of" not in LibraryResult(mostly_zero(0).estimate()).report()


def test_a_skewed_outcome_that_is_linear_in_its_covariate_keeps_its_own_scale():
    effect = np.random.default_rng(0).normal(0, 2, 60)[INCOMES.units["area"]]
    units = INCOMES.units.with_columns(x=pl.col("x").exp()).with_columns(
        y=5 * pl.col("x") + effect + pl.col("y").log() / 4
    )
    assert scale_of(changed(INCOMES, sample=units.sample(1800, seed=0), population=units.drop("y"))) == "none"


def test_the_user_may_choose():
    assert scale_of(INCOMES.but(method=on("none"))) == "none"
    assert scale_of(mostly_zero(0).but(method=on("normal_scores"))) == "normal_scores"


@pytest.mark.parametrize(
    "case", [alike(0).but(method=on("normal_scores")), INCOMES.but(method=on("none"), target="distribution")]
)
def test_a_scale_that_cannot_serve_is_refused(case):
    with pytest.raises(ProblemError) as refusal:
        case.estimate()
    assert refusal.value.code == "method_unsuitable"
