import numpy as np
import pytest
from numpy.testing import assert_allclose

from smallarea.core.blocks import Blocks
from smallarea.numerics.effects import Effects, Level
from smallarea.numerics.equations import Gram, Hessian, ModelMatrix


@pytest.fixture(params=["none", "areas", "periods", "three levels", "linked periods"])
def system(request):
    """A factorised Hessian, and the same design and Hessian written out."""
    random = np.random.default_rng(0)
    features, shared = random.normal(size=(50, 3)), random.normal(size=(9, 2))
    area, place = random.integers(8, size=50), np.array([0, 0, 0, 1, 1, 2, 3, 3, 4])
    drift, wider = Level(place, random.normal(size=(9, 2))), [Level.of_groups(place // size) for size in (4, 2)]
    levels = {"none": [], "areas": [], "three levels": [*wider, drift]}.get(
        request.param, [Level.of_groups(place), drift]
    )
    groups = [loading[:, None] * np.eye(own.group.max() + 1)[own.group] for own in levels for loading in own.loadings.T]
    design, columns = ModelMatrix(features), [features]
    if request.param != "none":
        design = ModelMatrix(features, Effects(area, 9, levels), shared)
        columns.append(np.hstack([shared, *groups, np.eye(9)])[area])
    x, weight, precision = np.hstack(columns), random.random(50), random.uniform(0.2, 3, design.size)
    gram, information = Gram(design, weight), np.diag(weight)
    if request.param == "linked periods":
        roots, period = random.normal(size=(5, 3, 3)), np.array([0, 1, 2, 0, 2, 1, 0, 1, 2])
        further = Blocks.of(place, period, roots @ roots.transpose(0, 2, 1))
        dense = further.values[place[:, None], period[:, None], period] * (place[:, None] == place)
        means = np.eye(9)[area] * (weight / np.sqrt(np.bincount(area, weight)[area]))[:, None]
        information, outcome = information + means @ dense @ means.T, random.normal(size=50)
        assert_allclose(gram.link_areas(further, weight * outcome), information @ outcome)
    return Hessian(gram, precision), x, x.T @ information @ x + np.diag(precision)


def test_products_match_the_written_out_design(system):
    hessian, x, _ = system
    assert_allclose(hessian.matrix.apply(np.eye(x.shape[1])), x, atol=1e-12)
    assert_allclose(hessian.matrix.transpose(np.eye(50)), x.T, atol=1e-12)


def test_elimination_matches_the_dense_inverse(system):
    hessian, x, dense = system
    inverse = np.linalg.inv(dense)
    assert_allclose(hessian.solve(np.eye(len(dense))), inverse, atol=1e-12)
    assert_allclose(hessian.variances(), np.diag(inverse))
    assert_allclose(hessian.unit_variances(), np.diag(x @ inverse @ x.T))
    assert hessian.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1])


def test_draws_have_the_inverse_as_their_covariance(system):
    hessian, _, dense = system
    root = hessian.colour(np.eye(len(dense)))
    assert_allclose(root @ root.T, np.linalg.inv(dense), atol=1e-12)
