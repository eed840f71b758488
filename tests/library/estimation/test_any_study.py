"""However small or odd the data, a method gives finite, ordered figures, or refuses with a reason."""

import numpy as np
import pytest

from benchmarks.frames import Frame
from smallarea.core.problems import ProblemError
from smallarea.models.registry import MODELS
from tests.support.studies import run

pytestmark = pytest.mark.slow

# The default gets most. Fixed area effects must refuse many samples as small as these.
STUDIES = {"kernel_mixed": 40, "melr": 26, "meklr": 26, "fay_herriot": 40}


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


def due_refusal(method, study):
    """The only reasons for which a method may give no figures."""
    sample = study.sample
    if method in ("melr", "meklr") and all(np.ptp(sample.y[sample.area == area]) == 0 for area in set(sample.area)):
        return "no_area_varies"
    if method in ("linear_mixed", "ebp"):
        columns = [np.ones(len(sample)), *(x - x.mean() for x in sample.numeric.T), *sample.categories.T]
        if np.linalg.matrix_rank([x / (np.abs(x).max() or 1) for x in columns]) >= len(sample):
            return "sample_too_small"
    if method == "fay_herriot":
        units = study.population.chunks[0]()
        columns = [np.ones(len(units)), *units.numeric.T, *units.categories.T]
        means = [(np.bincount(units.area, x) / study.areas.size)[study.sample_size > 0] for x in columns]
        if np.linalg.matrix_rank([x / (np.abs(x).max() or 1) for x in means]) >= len(means[0]):
            return "too_few_areas"
    return None


@pytest.mark.parametrize("method", MODELS)
def test_odd_studies(method):
    targets, seeds, answered = MODELS[method].targets, range(STUDIES.get(method, 8)), 0
    for seed in seeds:
        binary = targets[seed % len(targets)] == "proportion"
        study = odd_study(seed, binary)
        if code := due_refusal(method, study):
            with pytest.raises(ProblemError, match=f"^{code}:"):
                run(study, method)
            continue
        areas, answered = run(study, method).levels["area"], answered + 1
        assert np.isfinite([areas[name] for name in ("estimate", "rmse", "lower", "upper")]).all(), seed
        assert ((areas["lower"] <= areas["estimate"]) & (areas["estimate"] <= areas["upper"])).all(), seed
        assert (areas["lower"] < areas["upper"])[study.unsampled > 0].all(), seed
        assert not binary or (areas["lower"].min() >= 0 and areas["upper"].max() <= 1), seed
    assert answered > len(seeds) / (4 if method == "fay_herriot" else 2)  # most have too few areas for it
