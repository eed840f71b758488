"""Replicate weights give away which rows were sampled together."""

import numpy as np
import pytest

from smallarea.core.study import Replication, Sample
from smallarea.spec.replicates import Replicates
from smallarea.survey.replicates import revealed_clusters
from tests.support.replicates import METHODS, replicate_factors


def reveal(area, factors, fields, calibration_cells=1):
    """Each replicate is calibrated to the cells' totals, and every weight is rounded to a whole number."""
    random, n = np.random.default_rng(0), len(area)
    weight, cell = random.uniform(20, 60, n), random.integers(calibration_cells, size=n)
    weights = factors * weight[:, None]
    for rows in (cell == code for code in range(calibration_cells if calibration_cells > 1 else 0)):
        weights[rows] *= weight[rows].sum() / weights[rows].sum(axis=0)
    none = np.empty((n, 0))
    sample = Sample(area, none, none, np.ones(n), weight, weight.round(), np.arange(n), weights.round())
    return revealed_clusters(sample, Replication(np.array(Replicates(**fields).coefficients(factors.shape[1]))))


def assert_same_partition(found, wanted):
    assert len(set(found)) == len(set(wanted)) == len(set(zip(found, wanted, strict=True)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("each", "areas", "cells"), [(8, 10, 1), (1, 10, 1), (8, 3, 30), (20, 1, 30)])
def test_clusters_are_found_through_calibration_and_rounding(method, each, areas, cells):
    cluster = np.repeat(np.arange(240), each)
    assert_same_partition(reveal(cluster % areas, *replicate_factors(method, cluster), cells), cluster)


def test_few_replicates_do_not_link_rows_by_chance():
    rows = np.arange(2000)
    assert_same_partition(reveal(rows % 10, *replicate_factors("bootstrap", rows, 16)), rows)


def test_certainty_units_stay_alone_and_a_cluster_is_split_between_areas():
    cluster = np.repeat(np.arange(20), 4)
    factors, fields = replicate_factors("fay", cluster)
    factors[:4], area = 1, np.arange(80) % 2
    assert_same_partition(reveal(area, factors, fields), np.append([-1, -2, -3, -4], (2 * cluster + area)[4:]))
