"""The examples in docs/developing.md, run as they are written."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.designs import Country
from benchmarks.frames import Frame, score
from smallarea.core.context import Context
from smallarea.core.domains import Grouping
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.models.kernel_mixed.terms import specification


def example(heading, name):
    text = (Path(__file__).parents[3] / "docs/developing.md").read_text()
    exec(re.search(rf"## {heading}\n.*?```python\n(.*?)```", text, re.DOTALL)[1], names := {})
    return names[name]


def in_regions(seed):
    """Regions differ far more than their areas do, and every fourth area has no sample."""
    land = Country(seed, 80, 200, 0.1)
    y = land.outcome(land.eta + land.noise(0.7, land.area // 8) + land.noise(0.5, land.area // 40), False)
    groups = {
        name: Grouping(list(map(str, range(80 // size))), np.arange(80) // size)
        for name, size in (("region", 8), ("half", 40))
    }
    frame = Frame(land.area, y, land.x[:, None], groups=groups)
    return frame.study(np.flatnonzero(land.some(land.area, 8) & (land.area % 4 > 0))), frame.truth


def test_a_term(monkeypatch):
    def sloping(seed):
        """The outcome rises from north to south in some regions, and falls in others."""
        land = Country(seed, 80, 200, 0.05)
        north, region = (land.places[:, 1] - 50) / 29, np.arange(80) // 16
        y = land.outcome(land.eta + (north * np.array([0.6, -0.6, 0.6, -0.6, 0])[region])[land.area], False)
        groups = {"region": Grouping(list("abcde"), region)}
        frame = Frame(land.area, y, land.x[:, None], coordinates=land.places, groups=groups)
        return frame.study(np.flatnonzero(land.some(land.area, 8))), frame.truth

    surveys = [sloping(seed) for seed in range(3)]
    before = score(surveys)
    monkeypatch.setattr(specification, "TERMS", [*specification.TERMS, example("Adding a term", "gradients")])
    after = score(surveys)
    assert after["rmse"] < 0.6 * before["rmse"]
    assert after["coverage"] > 0.9
    blocks = KernelMixed().fit(surveys[0][0], Goal(), Context()).summary.blocks
    assert {block.name for block in blocks[-3:]} == {"gradient:region", "group:region", "area"}


def test_a_family():
    def counted(seed):
        land = Country(seed, 40, 300, 0.5)
        return land.survey(1.0 * land.random.poisson(np.exp(land.eta)), land.some(land.area, 10))

    surveys, poisson = [counted(seed) for seed in range(4)], example("Adding a family", "Poisson")()
    found = score((replace(study, family=poisson), truth) for study, truth in surveys)
    assert found["rmse"] < score(surveys)["rmse"]
    assert found["coverage"] > 0.9
    assert found["claimed"] == pytest.approx(1, abs=0.2)


def test_an_estimand():
    relative, covered = example("Adding an estimand", "relative_to_the_whole"), []
    for study, truth in map(in_regions, range(3)):
        fit, size = KernelMixed().fit(study, Goal(draws=True), Context()), study.areas.size
        estimate = fit.predictions(study, Goal(), Context()).population_total / size
        figures, errors = relative(size, estimate, fit.draws())
        assert np.average(figures, weights=size) == pytest.approx(1)
        wanted = truth / np.average(truth, weights=size)
        covered.append((errors.lower < wanted) & (wanted < errors.upper))
    assert 0.9 < np.mean(covered) < 0.99
