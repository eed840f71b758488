"""However small or odd the data, a method gives finite, ordered figures, or refuses with a reason."""

from contextlib import suppress

import numpy as np
import pytest

from benchmarks.frames import Frame
from tests.support.studies import run
from smallarea.core.problems import ProblemError
from smallarea.models.registry import MODELS

FOR_MEANS = ("linear_mixed", "mqkr", "svqr")


def odd_study(seed, binary):
    random = np.random.default_rng(seed)
    areas = random.choice([1, 2, 5, 30])
    area = np.repeat(np.arange(areas), random.choice([2, 3, 40], areas))
    total = len(area)
    kinds = [
        random.normal(size=total),
        random.lognormal(0, 4, total),
        np.ones(total),
        random.random(total) < 0.05,
        area * 1e9,
    ]
    numeric = np.array([kinds[kind] for kind in random.choice(5, random.integers(4))], float).reshape(-1, total).T
    rows = random.choice(total, min(total, random.choice([2, 3, 8, 60])), replace=False)
    if binary:
        y = 1.0 * [random.random(total) < 0.5, random.random(total) < 0.02, area % 2, kinds[0] > 0][random.integers(4)]
        y[rows[:2]] = 0, 1
    else:
        y = [3 * kinds[0], kinds[1], 1.0 * area, np.zeros(total)][random.integers(4)].copy()
        y[rows[0]] += 2.5
    categories = random.integers(2, size=(total, random.integers(2)))
    categories[rows[:2]] = [[0], [1]]
    frame = Frame(area, y, numeric, categories, random.integers(3, size=(areas, 2)) * 1.0)
    cluster = random.integers(4, size=len(rows)) if random.random() < 0.4 else None
    stratum = cluster % 2 if cluster is not None and len(set(cluster % 2)) > 1 else None
    return frame.study(rows, random.lognormal(0, random.choice([0, 0.5, 3]), len(rows)), cluster, stratum)


def assert_sound(method, seed):
    binary = method not in FOR_MEANS and (seed % 2 == 0 or method not in ("kernel_mixed", "direct"))
    with suppress(ProblemError):
        study = odd_study(seed, binary)
        areas = run(study, method).levels["area"]
        assert np.isfinite([areas[name] for name in ("estimate", "rmse", "lower", "upper")]).all(), seed
        assert ((areas["lower"] <= areas["estimate"]) & (areas["estimate"] <= areas["upper"])).all(), seed
        assert (areas["lower"] < areas["upper"])[study.unsampled > 0].all(), seed
        assert not binary or (areas["lower"].min() >= 0 and areas["upper"].max() <= 1), seed


@pytest.mark.parametrize("method", ["kernel_mixed", *MODELS])
def test_odd_studies(method):
    for seed in range(40 if method == "kernel_mixed" else 8):
        assert_sound(method, seed)
