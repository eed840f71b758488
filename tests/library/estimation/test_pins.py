"""The default's figures change only where a commit means them to."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.pins import JOBS, STORED, figures


@pytest.mark.parametrize("job", JOBS)
def test_estimates_stay_as_stored_and_errors_within_their_noise(job):
    found, stored = figures(job), json.loads(STORED.read_text())[job]
    assert_allclose(found["estimate"], stored["estimate"], rtol=1e-5, atol=1e-5)
    ratios = np.log(found["rmse"] / stored["rmse"])
    assert abs(ratios.mean()) < 0.015
    assert np.abs(ratios).max() < 0.15
