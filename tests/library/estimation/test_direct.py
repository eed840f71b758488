import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from smallarea.survey.direct import direct_estimates
from tests.support.studies import first_rows, run, small_frame


def test_variance_matches_the_textbook_loop():
    random, frame = np.random.default_rng(0), small_frame(areas=4)
    rows = random.choice(240, 90, replace=False)
    # Clusters cut across areas, and stratum 3 has only one.
    cluster = random.integers(10, size=90)
    stratum, weight = cluster // 3, random.uniform(1, 5, 90)
    study = frame.study(rows, weight, cluster, stratum)
    found = direct_estimates(study.sample, study.design, study.sample.area, 4)
    for area in range(4):
        inside = weight * (frame.area[rows] == area)
        mean = np.average(frame.y[rows], weights=inside)
        totals = np.bincount(cluster, inside * (frame.y[rows] - mean) / inside.sum())
        wanted = sum(3 * totals[start : start + 3].var(ddof=1) for start in (0, 3, 6)) + totals[9] ** 2
        assert (found.estimate[area], found.variance[area]) == pytest.approx((mean, wanted))


def test_an_area_without_variation_has_the_clopper_pearson_interval():
    frame = small_frame()
    frame.y[:12] = 0
    found = run(frame.study(first_rows(frame)), "direct").levels["area"]
    assert np.isnan(found["direct_se"][0])
    assert (found["lower"][0], found["upper"][0]) == pytest.approx(stats.binomtest(0, 12).proportion_ci())
    assert found["rmse"][0] > 0


def test_a_simple_random_samples_mean_has_students_interval():
    frame = small_frame(areas=1, binary=False)
    found = run(frame.study(np.arange(20)), "direct").levels["area"]
    assert_allclose([found["lower"][0], found["upper"][0]], stats.ttest_1samp(frame.y[:20], 0).confidence_interval())
