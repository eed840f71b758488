import numpy as np
import pytest
from numpy.testing import assert_allclose

from smallarea.core.blocks import Blocks
from smallarea.numerics import equations
from smallarea.numerics.effects import Effects, Level
from smallarea.numerics.equations import Gram, ModelMatrix
from smallarea.numerics.hessian import Hessian
from smallarea.numerics.triangles import inverse_of_lower, times_triangle, triangle_times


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


@pytest.mark.parametrize("lower", [True, False])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(0, 3), (4, 0), (1, 1), (37, 11)])
def test_a_product_with_a_triangle(lower, dtype, shape):
    random = np.random.default_rng(0)
    table, square = random.random(shape[::-1]).T, random.random((shape[1],) * 2, dtype)
    found = times_triangle(table, square, lower)
    assert found.dtype == dtype
    assert_allclose(found, table @ (np.tril if lower else np.triu)(square), rtol=10 * np.finfo(dtype).eps)
    assert_allclose(triangle_times(square.T, table.T, not lower), found.T, rtol=10 * np.finfo(dtype).eps)
    with pytest.raises(ValueError, match="cannot be multiplied"):
        times_triangle(table, np.eye(shape[1] + 1), lower)


@pytest.mark.parametrize("width", [0, 1, 70])
def test_the_inverse_of_a_cholesky_factor(width):
    columns = np.random.default_rng(0).normal(size=(200, width))
    lower = np.linalg.cholesky(columns.T @ columns)
    assert_allclose(inverse_of_lower(lower) @ lower, np.eye(width), atol=1e-14)


def test_weights_that_lag_keep_the_solution_even_for_a_column_of_one_area(monkeypatch):
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    random, areas = np.random.default_rng(0), 400
    features = np.column_stack([random.normal(size=(areas, 2)), np.arange(areas) == 0])
    matrix = ModelMatrix(np.ones((areas, 1)), Effects(np.arange(areas), areas), features)
    weight, precision = random.uniform(1, 9, areas), np.append(np.full(4, 0.01), np.full(areas, 5.0))
    hessian, x = Hessian(Gram(matrix, weight), precision), matrix.apply(np.eye(matrix.size))
    for _ in range(8):
        weight = weight * random.uniform(0.99, 1.01, areas)
        weight[0] /= 2
        hessian = Hessian(Gram(matrix, weight), precision, hessian)
        inverse, right = np.linalg.inv(x.T * weight @ x + np.diag(precision)), x.T @ random.normal(1, 1, areas)
        assert hessian._eliminated.lags
        assert_allclose(hessian.solve(right), inverse @ right, rtol=4e-4, atol=1e-5)
        assert_allclose(hessian.variances(), np.diag(inverse), rtol=0.02)


def test_rows_weights_that_lag_give_the_equations_of_those_weights(monkeypatch):
    monkeypatch.setattr(equations, "HEAVY_WORK", 0)
    random = np.random.default_rng(0)
    matrix = ModelMatrix(random.normal(size=(400, 3)), Effects(random.integers(8, size=400), 9), random.random((9, 2)))
    gram = Gram(matrix, wanted := random.uniform(1, 9, 400))
    for _ in range(8):
        wanted = 1.1 * wanted * random.uniform(0.99, 1.01, 400)
        wanted[0] /= 2
        gram = Gram(matrix, wanted, like=gram)
        afresh = Gram(matrix, gram.weight)
        assert 0.005 < np.abs(gram.weight / wanted - 1).max() <= equations.MOST_LAG
        assert_allclose(gram.within, afresh.within, atol=1e-9)
        assert_allclose(gram.means.table, afresh.means.table, atol=1e-12)
    assert Gram(matrix, other := random.random(400), like=gram).weight is other
