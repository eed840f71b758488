"""`fay_herriot` against sae's and emdi's values, a literal dense solver, and a simulation."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, sparse, stats

from smallarea import ProblemError, estimate
from smallarea.core.area_study import AreaStudy, Supplied
from smallarea.core.context import Context
from smallarea.core.domains import Domains, Periods
from smallarea.core.families import BERNOULLI, NORMAL
from smallarea.core.study import Areas, Units
from smallarea.models.base import Goal
from smallarea.models.fay_herriot import mse
from smallarea.models.fay_herriot.scales import Arcsine
from tests.support.studies import first_rows, fit_method, run, small_frame
from tests.support.tables import SHARED, TABLES, needs_shared

PEERS = SHARED / "reference/peers/fh"
Z = stats.norm.ppf(0.975)


def area_study(y, variance=np.nan, x=None, size=np.nan, family=NORMAL, categories=None, count=None, **layout):
    m = len(y)
    x = np.empty((m, 0)) if x is None else np.reshape(x, (m, -1))
    categories = np.empty((m, 0), int) if categories is None else np.reshape(categories, (m, -1))
    names, sizes = [f"a{at}" for at in range(m)], np.ones(m) if count is None else count
    return AreaStudy.of(
        Areas(names, sizes, **layout),
        Domains.of_areas(names, sizes, {}),
        family,
        Supplied(np.array(y), *(np.where(np.isnan(y), np.nan, values) for values in (variance, size))),
        Units(np.arange(m), x, categories, np.ones(m)),
        [f"x{at}" for at in range(x.shape[1])],
        [f"c{at}" for at in range(categories.shape[1])],
        count is not None,
    )


class Fitted:
    def __init__(self, study, **options):
        context = Context()
        self.fit = fit_method("fay_herriot", study, options, context)
        self.estimate, self.summary = self.fit.predictions(study, Goal(), context).final, self.fit.summary
        self.rmse, self.lower, self.upper = self.fit.errors(0.95)
        self.beta = [item.estimate for item in self.summary.coefficients]
        self.beta_se = [item.standard_error for item in self.summary.coefficients]
        self.warnings = {item.code: item.message for item in context.remarks.warnings}
        self.approximations = context.remarks.approximations


def peer(name):
    return pl.read_csv(PEERS / f"{name}.csv"), json.loads((PEERS / f"{name}.json").read_text())


def peer_neighbours(name, codes):
    pairs = pl.read_csv(PEERS / f"{name}_neighbours.csv")
    ends = tuple(np.searchsorted(codes, pairs[end]) for end in ("from", "to"))
    return sparse.csr_array((pairs["weight"].to_numpy(), ends), (len(codes), len(codes)))


def from_table(table, y, variance, x, **others):
    variance = table[variance].to_numpy() if variance else np.nan
    return area_study(table[y].to_numpy(), variance, table[x].to_numpy() if x else None, **others)


def assert_as_sae(found, wanted, tolerance=1e-5):
    assert found.summary.converged
    assert found.summary.area_sd**2 == pytest.approx(wanted["sigma2_u"], rel=tolerance)
    assert_allclose(found.beta, wanted["beta"], rtol=tolerance)
    assert_allclose(found.beta_se, wanted.get("beta_se", found.beta_se), rtol=tolerance)
    assert_allclose(found.fit.solved.predicted, wanted["eblup"], rtol=tolerance)
    assert_allclose(found.fit.terms.mse, wanted["mse"], rtol=tolerance)


@needs_shared
def test_milk_is_saes():
    table, wanted = peer("milk")
    found = Fitted(from_table(table, "yi", "var", None, categories=table["MajorArea"].to_numpy() - 1))
    assert_as_sae(found, wanted["REML"])
    assert_allclose([found.estimate, found.rmse**2], [wanted["REML"]["eblup"], wanted["REML"]["mse"]], rtol=1e-5)


@needs_shared
def test_the_states_are_saes():
    table, wanted = peer("saipe2005")
    assert_as_sae(Fitted(from_table(table, "SACPR", "Vardir", wanted["terms"][1:])), wanted["REML"])
    table = pl.read_csv(SHARED / "data/areas/us_states_child_poverty_1999.csv")
    wanted = json.loads((PEERS / "us_states_1999.json").read_text())
    assert_as_sae(Fitted(from_table(table, "Y", "d", ["X1", "X2", "X3"])), wanted["REML"])


@needs_shared
def test_grapes_are_saes():
    table, wanted = peer("grapes")
    neighbours = peer_neighbours("grapes", table["id"])
    study = from_table(table, "grapehect", "var", wanted["terms"], neighbours=neighbours)
    found = Fitted(study, spatial=True, intercept=False)
    assert_as_sae(found, wanted["REML"], 1e-4)
    assert found.summary.spatial_correlation == pytest.approx(wanted["REML"]["rho"], abs=1e-5)
    assert_as_sae(Fitted(study, intercept=False), wanted["not_spatial_REML"])


@needs_shared
def test_space_and_time_are_saes():
    table, wanted = peer("spacetime")
    codes, place = np.unique(table["Area"], return_inverse=True)
    periods = Periods(list("123"), np.arange(3.0), table["Time"].to_numpy() - 1, place)
    study = from_table(table, "Y", "Var", ["X1", "X2"], periods=periods, neighbours=peer_neighbours("spacetime", codes))
    found, wanted = Fitted(study, spatial=True), wanted["ST"]
    fit, terms = found.summary, found.fit.terms
    innovation = fit.period_sd**2 * (1 - fit.period_correlation**2)
    components = [fit.area_sd**2, fit.spatial_correlation, innovation, fit.period_correlation]
    assert_allclose(components, list(wanted["components"].values()), rtol=1e-3)
    assert_allclose(found.estimate, wanted["eblup"], rtol=1e-4)
    assert_allclose([found.beta, found.beta_se], [wanted["beta"], wanted["beta_se"]], rtol=1e-4)
    # sae's bootstrap has a noise of 6%, and makes no correction for the bias of g₁.
    ratio = found.rmse**2 / wanted["bootstrap_mse_B500"]
    assert 0.95 < ratio.mean() < 1.25
    assert 0.8 < ratio.min() < ratio.max() < 1.5
    assert (terms.of_components > 0).all()


@needs_shared
@pytest.mark.parametrize("run_name", ["mean", "mean_held_out"])
def test_austrian_means_are_emdis(run_name):
    table, wanted = peer("austria_areas")
    if run_name == "mean_held_out":
        table = table.with_columns(pl.when(pl.col("held_out") == 0).then("Mean"))
    found = Fitted(from_table(table, "Mean", "Var_Mean", ["cash", "self_empl"]))
    assert_allclose([found.estimate, found.rmse**2], [wanted[run_name]["estimate"], wanted[run_name]["mse"]], rtol=1e-4)


@needs_shared
def test_the_logarithm_is_saes_and_comes_back_near_emdis():
    table, wanted = peer("austria_areas")
    found = Fitted(from_table(table, "Mean", "Var_Mean", ["cash", "self_empl"]), transformation="log")
    assert_as_sae(found, wanted["log_scale_sae"])
    assert_allclose(found.estimate, wanted["mean_log_crude"]["estimate"], rtol=4e-3)
    assert_allclose(found.rmse**2, wanted["mean_log_crude"]["mse"], rtol=0.02)


@needs_shared
def test_the_arcsine_is_saes_and_comes_back_as_emdis_without_its_fault():
    table, wanted = peer("austria_areas")

    def fitted(table):
        covariates, size = wanted["arcsin_bc"]["terms"][1:], table["n"].to_numpy()
        return Fitted(
            from_table(table, "MTMED", None, covariates, size=size, family=BERNOULLI), transformation="arcsine"
        )

    found, faulty = fitted(table), table["Domain"].is_in(["Mödling", "Urfahr-Umgebung"]).to_numpy()
    assert_as_sae(found, wanted["arcsin_scale_sae"], 1e-4)
    assert_allclose(found.estimate[~faulty], np.array(wanted["arcsin_bc"]["estimate"])[~faulty], atol=3e-4)
    assert (found.estimate[faulty] > 0.999).all()
    assert (found.lower < found.upper).all()
    assert 0.8 < np.median(found.rmse**2 / wanted["arcsin_bc"]["mse"]) < 2
    found = fitted(table.with_columns(pl.when(pl.col("held_out") == 0).then("MTMED")))
    inside = found.fit.solved.predicted < np.pi / 2 - 0.1
    assert_allclose(found.estimate[inside], np.array(wanted["arcsin_bc_held_out"]["estimate"])[inside], atol=1e-3)


def grid_neighbours(side):
    line = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1])
    return sparse.csr_array(sparse.kron(line, sparse.eye_array(side)) + sparse.kron(sparse.eye_array(side), line))


class Literal:
    """Made-up data, with an island, uneven weights, and absent and unsampled cells; and the model in dense algebra."""

    def __init__(self, spatial, time, side=7, seed=1):
        random, places = np.random.default_rng(seed), side**2
        given = grid_neighbours(side).toarray() * random.uniform(0.5, 2, (places, places))
        given[0] = given[:, 0] = 0
        self.w, self.spatial, self.timed = given / np.maximum(given.sum(axis=1, keepdims=True), 1e-9), spatial, time
        place, period = np.divmod(np.arange(places * len(time or [0])), len(time or [0]))
        present = (period == 0) | (random.random(len(place)) < 0.85)
        self.place, period = place[present], period[present]
        periods = Periods([str(t) for t in time], np.array(time, float), period, self.place) if time else None
        self.time, m = np.array(time)[period] / np.diff(time).min() if time else None, len(period)
        self.x, self.psi = np.column_stack([np.ones(m), random.normal(size=m)]), random.uniform(0.2, 1.5, m)
        self.true = np.array([1.0, *[0.6] * spatial, *([1.0, 0.5] if time else [])])
        self.sampled, self.random = random.random(m) < 0.9, random
        self.layout = {"periods": periods, "neighbours": sparse.csr_array(given)}
        self.root = np.linalg.cholesky(self.g(self.true))
        self.draw()

    def draw(self):
        self.truth = self.x @ [3, 1] + self.root @ self.random.normal(size=len(self.x))
        self.y = np.where(self.sampled, self.random.normal(self.truth, np.sqrt(self.psi)), np.nan)
        self.study = area_study(self.y, self.psi, self.x[:, 1], **self.layout)

    def g(self, delta):
        root = np.eye(len(self.w)) - (delta[1] if self.spatial else 0) * self.w
        g = delta[0] * np.linalg.inv(root.T @ root)[np.ix_(self.place, self.place)]
        if self.timed:
            g += (self.place[:, None] == self.place) * delta[-2] * delta[-1] ** np.abs(self.time[:, None] - self.time)
        return g

    def parts(self, delta, rows):
        """G, V, V⁻¹, Q and P."""
        g, x = self.g(delta), self.x[rows]
        v = g[np.ix_(rows, rows)] + np.diag(self.psi[rows])
        inverse = np.linalg.inv(v)
        q = np.linalg.inv(x.T @ inverse @ x)
        return g, v, inverse, q, inverse - inverse @ x @ q @ x.T @ inverse

    def deviance(self, delta):
        _, v, _, q, p = self.parts(delta, self.sampled)
        return np.linalg.slogdet(v)[1] - np.linalg.slogdet(q)[1] + self.y[self.sampled] @ p @ self.y[self.sampled]

    def predict(self, delta, rows):
        g, _, inverse, q, p = self.parts(delta, rows)
        return (self.x @ q @ self.x[rows].T @ inverse + g[:, rows] @ p) @ self.y[rows]

    def errors(self, delta):
        """The covariance given δ, and g₁ + g₂ + g₃ less the bias of g₁, with every derivative by differences."""
        rows, steps = self.sampled, 1e-3 * np.eye(len(delta))
        g, v, inverse, q, p = self.parts(delta, rows)

        def gain(delta):
            g, _, inverse, *_ = self.parts(delta, rows)
            return g[:, rows] @ inverse

        def g1(delta):
            return np.diag(self.g(delta) - gain(delta) @ self.g(delta)[rows])

        def slopes(function):
            return lambda at: np.array([(function(at + step) - function(at - step)) / 2e-3 for step in steps])

        moved = (p if len(delta) > 1 else inverse) @ slopes(self.g)(delta)[:, rows][:, :, rows]
        f = np.linalg.inv(np.einsum("aij,bji->ab", moved, moved) / 2)
        left, gains = self.x - gain(delta) @ self.x[rows], slopes(gain)(delta)
        covariance = g - gain(delta) @ g[rows] + left @ q @ left.T
        g3 = np.einsum("ab,aij,bij->i", f, gains @ v, gains)
        return covariance, np.diag(covariance) + g3 - np.einsum("ab,abi->i", f, slopes(slopes(g1))(delta)) / 2


def components(summary):
    found = summary.model_dump()
    names = ("area_sd", "spatial_correlation", "period_sd", "period_correlation")
    return np.array([found[name] ** (2 if name.endswith("sd") else 1) for name in names if name in found])


@pytest.mark.parametrize(
    ("spatial", "time"), [(False, None), (True, None), (False, [1, 2, 4, 5]), (True, [2010, 2012, 2015, 2017])]
)
def test_it_is_the_literal_model(spatial, time):
    literal = Literal(spatial, time)
    found = Fitted(literal.study, spatial=spatial)
    delta = components(found.summary)
    best = optimize.minimize(literal.deviance, delta, method="BFGS", options={"maxiter": 5})
    assert literal.deviance(delta) < min(best.fun + 1e-6, literal.deviance(literal.true))
    assert_allclose(found.estimate, literal.predict(delta, literal.sampled), rtol=1e-9)
    covariance, wanted = literal.errors(delta)
    assert_allclose(found.rmse**2, wanted, rtol=1e-4)
    assert not found.approximations

    for row, area in list(enumerate(np.flatnonzero(literal.sampled)))[::10]:
        without = literal.sampled & (np.arange(len(literal.y)) != area)
        assert found.fit.selection.held_out[row] == pytest.approx(literal.predict(delta, without)[area])

    draws = found.fit.draws()[:]
    assert_allclose([draws.mean(axis=1), draws.std(axis=1)], [found.estimate, found.rmse], rtol=1e-9)
    joint = covariance + np.diag(wanted - np.diag(covariance))
    assert_allclose(np.diff(draws, axis=0).var(axis=1), np.diff(np.diff(joint), axis=0).diagonal(), rtol=0.15)
    assert draws.sum(axis=0).var() == pytest.approx(joint.sum(), rel=0.15)


def test_probes_of_distant_places_are_near_exact_and_declared(monkeypatch):
    study = Literal(True, None, side=24).study
    exact = Fitted(study, spatial=True)
    monkeypatch.setattr(mse, "LEADING_WORK", 0)
    monkeypatch.setattr(mse, "CORRECTION_WORK", 0)
    probed = Fitted(study, spatial=True)
    assert_array_equal(probed.estimate, exact.estimate)
    assert_allclose(probed.rmse, exact.rmse, rtol=0.02)
    assert probed.approximations
    assert not exact.approximations


@pytest.mark.parametrize(("spatial", "time", "repeats"), [(False, None, 60), (True, None, 20), (True, [1, 2, 3], 8)])
def test_intervals_cover(spatial, time, repeats):
    literal, rows = Literal(spatial, time), []
    for _ in range(repeats):
        literal.draw()
        found = Fitted(literal.study, spatial=spatial)
        rows.append([found.estimate - literal.truth, found.rmse])
    error, rmse = np.hstack(rows)
    assert 0.93 < np.mean(np.abs(error) < Z * rmse) < 0.97
    assert np.mean(rmse**2) == pytest.approx(np.mean(error**2), rel=0.12)


@pytest.mark.parametrize("transformation", ["log", "arcsine"])
def test_transformations_come_back_without_bias_and_cover(transformation):
    random, m = np.random.default_rng(0), 100_000
    x, size, sampled = random.normal(size=m), random.integers(4, 40, m), np.arange(m) % 2 == 0
    if transformation == "log":
        theta = 0.3 * x + random.normal(0, 0.5, m)
        truth, y = np.exp(theta), np.exp(random.normal(theta, size**-0.5))
        study = area_study(np.where(sampled, y, np.nan), y**2 / size, x)
    else:
        theta = 0.45 + 0.05 * x + random.normal(0, 0.12, m)
        truth, y = np.sin(theta) ** 2, np.sin(random.normal(theta, (16 * size) ** -0.5)) ** 2
        study = area_study(np.where(sampled, y, np.nan), x=x, size=4 * size, family=BERNOULLI)
    found = Fitted(study, transformation=transformation)
    for rows in (sampled, ~sampled):
        assert found.estimate[rows].mean() == pytest.approx(truth[rows].mean(), rel=0.01)
        assert np.mean(found.rmse[rows] ** 2) == pytest.approx(np.mean((found.estimate - truth)[rows] ** 2), rel=0.1)
        assert 0.94 < np.mean(((found.lower < truth) & (truth < found.upper))[rows]) < 0.96


@pytest.mark.parametrize(("mean", "sd"), [(0.7, 0.1), (0.02, 0.1), (-0.1, 0.2), (1.6, 0.05), (0.8, 2.0)])
def test_the_arcsine_keeps_the_mass_beyond_its_ends(mean, sd):
    normal = stats.norm(mean, sd)
    first, second = (
        integrate.quad(lambda t, k=power: np.sin(t) ** k * normal.pdf(t), 0, np.pi / 2)[0] + normal.sf(np.pi / 2)
        for power in (2, 4)
    )
    found = Arcsine(BERNOULLI).moments(np.array([mean]), np.array([sd**2]))
    assert_allclose(np.ravel(found), [first, second - first**2], rtol=1e-6)


def proportions(m=30):
    random = np.random.default_rng(0)
    x = random.normal(size=m)
    return np.clip(0.4 + 0.1 * x + random.normal(0, 0.1, m), 0.05, 0.95), x


@pytest.mark.parametrize("transformation", ["none", "log", "arcsine"])
def test_an_enumerated_area_stays_as_it_is(transformation):
    y, x = proportions()
    y[1], size = 0, np.where(np.arange(30) < 2, 500, 50)
    study = area_study(y, x=x, size=size, family=BERNOULLI, count=np.full(30, 500.0))
    found = Fitted(study, transformation=transformation)
    for values in (found.estimate, found.lower, found.upper, *found.fit.draws()[:].T[:3]):
        assert_array_equal(values[:2], y[:2])
    assert_array_equal(found.rmse > 0, size < 500)
    assert np.isfinite(found.fit.selection.held_out).all()


def test_a_variance_of_zero_gets_a_warning():
    y, x = proportions()
    found = Fitted(area_study(y, 1.0, x))
    assert found.summary.area_sd == 0
    assert "area_sd" in found.warnings["zero_area_variance"]
    assert (found.rmse > 0).all()
    found = Fitted(area_study(y[:25], 1.0, x[:25], neighbours=grid_neighbours(5)), spatial=True)
    assert "zero_area_variance" in found.warnings
    assert (found.rmse < 1).all()


@pytest.mark.parametrize("noise", [0, 1e-14])
def test_tiny_variances_leave_the_fit_sound(noise):
    literal = Literal(True, [1, 2, 3], side=5)
    literal.psi[::2] = noise
    literal.draw()
    found, exact = Fitted(literal.study, spatial=True), literal.sampled & (literal.psi == noise)
    delta = components(found.summary)
    assert found.summary.converged
    assert literal.deviance(delta) < optimize.minimize(literal.deviance, delta, options={"maxiter": 5}).fun + 1e-3
    assert_allclose(found.estimate, literal.predict(delta, literal.sampled), atol=1e-4)
    assert_allclose(found.rmse[exact], noise**0.5, rtol=1e-3)


def test_collinear_covariates_are_left_out_by_name():
    y, x = proportions()
    found, wanted = (Fitted(area_study(y, 0.005, given)) for given in (np.column_stack([x, 1 - 2 * x, 0 * x + 7]), x))
    assert_allclose([found.estimate, found.rmse], [wanted.estimate, wanted.rmse], rtol=1e-6)
    assert found.beta[2:] == found.beta_se[2:] == [None, None]
    assert "'x1', 'x2'" in found.warnings["collinear_covariates"]


def test_an_area_alone_in_its_category_has_a_held_out_prediction():
    y, x = proportions()
    found = Fitted(area_study(y, 0.005, x, categories=1 * (np.arange(30) == 0)))
    assert found.fit.selection.held_out[0] == pytest.approx(y[1:].mean())


def test_what_cannot_be_fitted_is_refused_by_name():
    y, x = proportions()
    last = np.arange(30) == 29
    for study, options, message in [
        (area_study(y * ~last, 0.01), {"transformation": "log"}, "method_unsuitable: .*'a29'"),
        (area_study(y, 0.01), {"transformation": "arcsine"}, "method_unsuitable: .*for proportions"),
        (area_study(np.where(last, np.nan, y), 0.01, categories=1 * last), {}, "category_not_sampled: .*'c0'.*'a29'"),
        (area_study(y[:3], 0.01, x[:6]), {}, "too_few_areas: .*3 and 3"),
        (area_study(y, 0.01), {"intercept": False}, "invalid_request: .*needs a covariate"),
        (area_study(y, 0.01), {"spatial": True}, "neighbours_required"),
    ]:
        with pytest.raises(ProblemError, match=message):
            Fitted(study, **options)


def test_microdata_give_the_fit_to_their_direct_estimates_and_area_means():
    frame = small_frame(binary=False, areas=25)
    rows = first_rows(frame)
    found = run(frame.study(rows, np.random.default_rng(0).uniform(1, 3, len(rows))), "fay_herriot").levels["area"]
    columns = np.column_stack([frame.numeric, frame.categories == 1, frame.categories == 2])
    wanted = Fitted(area_study(found["direct"], found["direct_se"] ** 2, columns.reshape(25, 60, 4).mean(axis=1)))
    assert_allclose([found["estimate"], found["rmse"]], [wanted.estimate, wanted.rmse], rtol=1e-6)


def test_a_unit_is_held_out_of_its_areas_estimate():
    frame = small_frame(binary=False, areas=60)
    study = frame.study(first_rows(frame, 20))
    changed = replace(study, sample=replace(study.sample, y=study.sample.y + (np.arange(len(study.sample)) == 0)))
    before, after = (fit_method("fay_herriot", item).selection.held_out for item in (study, changed))
    assert abs(after[0] - before[0]) < 0.3 * abs(after[1] - before[1])


def test_areas_of_one_unit_get_a_usual_variance():
    frame = small_frame(binary=False, areas=25)
    for rows in (first_rows(frame)[11:], first_rows(frame, 1)):
        found = Fitted(frame.study(rows))
        assert "'0'" in found.warnings["variance_not_measured"]
        assert np.isfinite([found.estimate, found.rmse]).all()
        assert np.isfinite(found.fit.selection.held_out).all()


def test_it_is_compared_with_models_of_units():
    ranking = TABLES.estimate(method="logistic", compare=["fay_herriot"], uncertainty=False).diagnostics["compare"]
    assert [row["name"] for row in ranking] == ["logistic", "fay_herriot"]
    assert 0.2 < ranking[1]["score"] < 0.3


def test_a_table_of_areas_gets_groups_and_a_benchmark():
    y, x = proportions()
    areas = pl.DataFrame({"a": [f"A{at}" for at in range(30)], "y": y, "x": x, "n": 50, "people": 1000})
    result = estimate(
        areas=areas.with_columns(region=pl.int_range(30) % 3),
        columns={"area": "a", "outcome": "y", "covariates": ["x"], "sample_size": "n", "count": "people"},
        method={"name": "fay_herriot", "transformation": "arcsine"},
        groups=["region"],
        benchmark={"to": 0.4},
    )
    assert result.level("total")["estimate"][0] == pytest.approx(0.4)
    assert 0 < result.level("region")["rmse"].max() < result.estimates["rmse"].min()
    assert result.diagnostics["fit"]["variances"] == "from the sample sizes"
