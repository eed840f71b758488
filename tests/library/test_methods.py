"""Every method against the truth, and what it takes to add one."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import smallarea
from tests.support.tables import EVERY_METHOD, OUTCOMES, make_tables

TABLES = make_tables(areas=20, sampled=15)


def errors(result, outcome):
    """Each area's, in units of the direct estimates' real error. The job's own rmse would excuse any bias."""
    truth = dict(TABLES.population.group_by("area").agg(pl.mean(outcome)).iter_rows())
    error, direct = (
        np.array(result.column(name), float) - [truth[area] for area in result.rows] for name in ("estimate", "direct")
    )
    return error / np.sqrt(np.nanmean(direct**2))


def assert_near_the_truth(error, over_direct=0.9):
    assert abs(error.mean()) < 0.25, "biased"
    assert np.sqrt(np.mean(error[:-1] ** 2)) < over_direct, "no better than direct"  # the last area has no sample
    assert np.abs(error).max() < 2.5, "far out in one area"


@pytest.mark.parametrize(("method", "target"), EVERY_METHOD)
def test_every_method_comes_near_the_truth_and_gives_errors(method, target):
    result = TABLES.estimate({"outcome": OUTCOMES[target]}, method=method, target=target)
    # Seven areas are too few for a regression on their means to gain anything.
    assert_near_the_truth(errors(result, OUTCOMES[target]), {"direct": 1 + 1e-9, "fay_herriot": 1.1}.get(method, 0.9))
    estimate, rmse, lower, upper = (np.array(result.column(name)) for name in ("estimate", "rmse", "lower", "upper"))
    truth = dict(TABLES.population.group_by("area").agg(pl.mean(OUTCOMES[target])).iter_rows())
    standard = np.abs(estimate - [truth[area] for area in result.rows]) / rmse
    # A direct standard error from 15 answers is itself far out now and then.
    assert np.sum(standard >= 3.5) <= (method == "direct"), "errors understated"
    assert ((lower <= estimate) & (estimate <= upper) & (lower < upper)).all()
    assert_allclose(result.column("cv"), rmse / estimate)
    assert_allclose(result.column("total"), 150 * estimate)
    assert result.diagnostics["method"]["name"] == method
    assert result.diagnostics["loocv"]["score"] > 0


def test_estimates_six_points_too_high_would_fail_that():
    result = TABLES.estimate(benchmark={"to": TABLES.population["y"].mean() + 0.06})
    with pytest.raises(AssertionError, match="biased"):
        assert_near_the_truth(errors(result, "y"))


NEW_METHOD = '''
from typing import Literal

import numpy as np

from smallarea.core.diagnostics import FitSummary
from smallarea.models.base import Model, UnitFit
from smallarea.numerics.search import untuned


class Guess(Model):
    """The same for every unit."""

    name: Literal["guess"]
    chance: float = 0.5

    in_words = "a figure thought of beforehand"

    def fit(self, study, goal, context):
        def predict(units):
            return np.full(len(units), self.chance)

        return UnitFit(predict, selection=untuned(study, predict(study.sample), "exact"), summary=FitSummary())
'''
USE_IT = """
import json, smallarea
from app.jobs.schemas import JobRequest

method = {"name": "guess", "chance": 0.25}
result = smallarea.estimate("sample.csv", "population.csv", columns={"area": "area", "outcome": "y"}, method=method)
result.save("out")
print(json.dumps(JobRequest.model_json_schema()["$defs"]["Guess"]))
"""


def test_a_method_is_one_file_and_one_registry_line(tmp_path):
    """In a copy of the package, which Python finds first in the current folder."""
    models = shutil.copytree(Path(smallarea.__file__).parent, tmp_path / "smallarea") / "models"
    (models / "guess.py").write_text(NEW_METHOD)
    registry = models / "registry.py"
    registry.write_text(registry.read_text().replace('"direct:Direct",', '"direct:Direct", "guess:Guess",'))
    TABLES.write(tmp_path)
    offered = json.loads(subprocess.check_output([sys.executable, "-c", USE_IT], cwd=tmp_path))
    assert (offered["description"], offered["properties"]["chance"]["default"]) == ("The same for every unit.", 0.5)
    areas = pl.read_csv(tmp_path / "out/estimates.csv")
    assert areas["estimate"][-1] == pytest.approx(0.25)
    assert areas["rmse"].gt(0).all(ignore_nulls=False)
    assert "come from a figure thought of beforehand (method guess)" in (tmp_path / "out/report.html").read_text()
