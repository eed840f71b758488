"""`ebp` against emdi's values, and against its own definition carried out unit by unit."""

import json
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy import optimize

from smallarea import ProblemError, estimate
from tests.support.tables import SHARED, needs_shared

PEERS, AUSTRIA = SHARED / "reference/peers/ebp", SHARED / "data/austria"
RUNS = ("log", "box_cox", "log_weighted")
# emdi's column, and the absolute and relative noise of its 500 simulations.
EMDI = {
    "mean": ("Mean", 0, 0.02),
    "head_count": ("Head_Count", 0.01, 0),
    "poverty_gap": ("Poverty_Gap", 0.005, 0),
    "poverty_severity": ("Poverty_Severity", 0.004, 0),
    "gini": ("Gini", 0.008, 0),
    "median": ("Median", 0, 0.03),
}
PERCENTILES = {f"p{p}": f"Quantile_{p}" for p in (10, 25, 75, 90)}
ALL = [*EMDI, "quintile_share", "p10", "p90"]
AREAS, SIZE, LINE = 6, 200, 14.0


def figures(result, indicator, level="area", column="estimate"):
    return result.level(level).filter(indicator=indicator).sort("area")[column].to_numpy()


def warned(result):
    return {warning["code"] for warning in result.diagnostics["warnings"]}


@cache
def austria(run):
    peer = json.loads((PEERS / f"{run}.json").read_text())
    columns = {"area": "district", "outcome": "eqIncome", "covariates": peer["arguments"]["covariates"].split(",")}
    return peer, estimate(
        AUSTRIA / "eusilcA_smp.csv",
        AUSTRIA / "eusilcA_pop.csv",
        columns=columns | {"weight": "weight" if run == "log_weighted" else None},
        target="distribution",
        line=10885.33,
        indicators=[*EMDI, *PERCENTILES],
        method={"name": "ebp", "transformation": run.removesuffix("_weighted")},
        uncertainty=False,
    )


@needs_shared
@pytest.mark.parametrize("run", RUNS)
def test_parameters_are_emdis(run):
    peer, result = austria(run)
    fit = result.diagnostics["fit"]
    assert (fit["lambda"], fit["shift"]) == pytest.approx((peer["lambda"] or 0, 0), abs=1e-4)
    # The components are very sensitive to λ.
    tolerance = 1e-3 if run == "box_cox" else 1e-5
    assert (fit["area_sd"] ** 2, fit["unit_sd"] ** 2) == pytest.approx((peer["sigma2_u"], peer["sigma2_e"]), tolerance)
    assert "predictions_capped" not in warned(result)


@needs_shared
@pytest.mark.parametrize("run", RUNS)
def test_estimates_are_the_limit_of_emdis_simulation(run):
    result, limit = austria(run)[1], pl.read_csv(PEERS / "closed_form.csv").sort("area")
    np.testing.assert_allclose(figures(result, "head_count"), limit[f"{run}_Head_Count"], atol=2e-4)
    np.testing.assert_allclose(figures(result, "mean"), limit[f"{run}_Mean"], rtol=4e-4)


@needs_shared
@pytest.mark.parametrize("run", RUNS)
def test_estimates_are_within_the_noise_of_emdis(run):
    result, emdi = austria(run)[1], pl.read_csv(PEERS / f"{run}.csv").sort("area")
    for name, (column, absolute, relative) in EMDI.items():
        np.testing.assert_allclose(figures(result, name), emdi[column], relative, absolute, err_msg=name)
    large = emdi["N"].to_numpy() >= 100  # in smaller areas, its other definition of a percentile shows
    for name, column in PERCENTILES.items():
        np.testing.assert_allclose(figures(result, name)[large], emdi[column].filter(large), 0.025, err_msg=name)


def made_up(outcome=lambda t: 20 * np.exp(0.4 * t)):
    """A sample and its population. One area has a single sampled unit, and the last has none."""
    random, area = np.random.default_rng(1), np.repeat(np.arange(AREAS), SIZE)
    x, kind = random.normal(size=len(area)), random.integers(0, 3, len(area))
    t = 0.7 * x + 0.3 * (kind - 1) + np.linspace(-0.6, 0.6, AREAS)[area] + random.normal(0, 0.7, len(area))
    population = pl.DataFrame({
        "area": [f"A{code}" for code in area],
        "region": np.where(area % 2, "north", "south"),
        "x": x,
        "kind": np.array(["a", "b", "c"])[kind],
        "y": outcome(t),
        "w": random.uniform(1, 9, len(area)),
        "persons": random.integers(1, 5, len(area)),
    })  # fmt: skip
    return population.filter(np.arange(len(area)) % SIZE < np.array([40, 1, 25, 60, 8, 0])[area]), population


def run(sample, population, transformation="box_cox", columns=None, **fields):
    usual = {"target": "distribution", "indicators": ALL, "line": LINE, "uncertainty": False}
    return estimate(
        sample,
        population,
        columns={"area": "area", "outcome": "y", "covariates": ["x", "kind"]} | (columns or {}),
        method={"name": "ebp", "transformation": transformation},
        **usual | fields,
    )


def design(table):
    return np.column_stack([np.ones(len(table)), table["x"], table["kind"] == "b", table["kind"] == "c"])


def membership(table):
    return np.eye(AREAS)[table["area"].str.slice(1).cast(int).to_numpy()]


def reml(sample, t):
    """−2 log L_R, σᵤ² and σₑ², from the dense covariance matrix."""
    x, z = design(sample), membership(sample)
    df = len(t) - x.shape[1]

    def profile(log_ratio):
        v = np.eye(len(t)) + np.exp(log_ratio) * z @ z.T
        whitened = np.linalg.solve(v, np.column_stack([x, t]))
        information = x.T @ whitened[:, :-1]
        explained = x.T @ whitened[:, -1]
        unit = (t @ whitened[:, -1] - explained @ np.linalg.solve(information, explained)) / df
        deviance = df * np.log(unit) + np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
        return deviance, np.exp(log_ratio) * unit, unit

    return profile(optimize.minimize_scalar(lambda at: profile(at)[0], bounds=(-10, 5), method="bounded").x)


def scale_of(fit):
    """T and its inverse."""
    if "lambda" not in fit:
        return (lambda y: y), (lambda t: t)
    power, shift = fit["lambda"], fit["shift"]
    if power == 0:
        return (lambda y: np.log(y + shift)), (lambda t: np.exp(t) - shift)
    return (
        lambda y: ((y + shift) ** power - 1) / power,
        lambda t: np.maximum(1 + power * t, 1e-9) ** (1 / power) - shift,
    )


def simulated(sample, population, fit, w, draws=1000):
    """(draws, units) outcomes of the whole population. Draws come in opposite pairs, which steadies their mean."""
    forward, back = scale_of(fit)
    t, x, z = forward(sample["y"].to_numpy()), design(sample), membership(sample)
    _, of_areas, of_units = reml(sample, t)
    assert (fit["area_sd"] ** 2, fit["unit_sd"] ** 2) == pytest.approx((of_areas, of_units), 1e-4)
    shares = z * w[:, None] / np.maximum(w @ z, 1e-9)
    gamma = z.any(axis=0) * of_areas / (of_areas + of_units * np.sum(shares**2, axis=0))
    shrunk = np.eye(len(t)) - z * gamma @ shares.T
    beta = np.linalg.solve(x.T * w @ shrunk @ x, x.T * w @ shrunk @ t)
    effects, random = gamma * (shares.T @ (t - x @ beta)), np.random.default_rng(2)
    shifts = random.normal(size=(draws // 2, AREAS))
    shifts *= np.sqrt(of_areas * (1 - gamma) / np.mean(shifts**2, axis=0))
    noise = shifts @ membership(population).T + random.normal(0, of_units**0.5, (draws // 2, len(population)))
    return back(design(population) @ beta + membership(population) @ effects + np.vstack([noise, -noise]))


def expected(y, persons):
    """Each indicator's mean over the draws."""
    order = np.argsort(y, axis=1)
    y, share = np.take_along_axis(y, order, axis=1), persons[order] / persons.sum()
    reached, amount, depth = share.cumsum(axis=1), share * y, np.maximum(1 - y / LINE, 0)

    def quantile(p):
        return np.where(reached > p + 1e-12, y, np.inf).min(axis=1, keepdims=True)

    terms = {
        "mean": amount,
        "head_count": share * (y < LINE),
        "poverty_gap": share * depth,
        "poverty_severity": share * depth**2,
        "gini": (2 * reached - share - 1) * amount / amount.sum(axis=1, keepdims=True),
        "quintile_share": amount * (y > quantile(0.8)) / np.sum(amount * (y <= quantile(0.2)), axis=1, keepdims=True),
        "median": quantile(0.5),
        "p10": quantile(0.1),
        "p90": quantile(0.9),
    }
    return {name: term.sum(axis=1).mean() for name, term in terms.items()}


@pytest.mark.parametrize(
    ("transformation", "outcome", "columns"),
    [
        ("log", lambda t: 20 * np.exp(0.4 * t), {}),
        ("log", lambda t: 20 * np.exp(0.4 * t), {"weight": "w", "size": "persons"}),
        ("none", lambda t: 20 + 4 * t, {"weight": "w"}),
        ("box_cox", lambda t: (4.5 + 0.7 * t) ** 2, {}),
        ("box_cox", lambda t: 20 / (1 - 0.1 * t) ** 2, {"weight": "w"}),
        ("box_cox", lambda t: np.where(t == t[:40].min(), -3, 22 + 5 * t), {}),
    ],
    ids=["log", "households", "none", "positive power", "negative power", "negative outcomes"],
)
def test_every_indicator_at_every_level_is_that_of_simulated_units(transformation, outcome, columns):
    sample, population = made_up(outcome)
    result = run(sample, population, transformation, columns, groups=["region"])
    w = sample["w"].to_numpy() if "weight" in columns else np.ones(len(sample))
    persons = population["persons"].to_numpy() if "size" in columns else np.ones(len(population))
    y = simulated(sample, population, result.diagnostics["fit"], w)
    for level in ("area", "region", "total"):
        member = population.with_columns(total=0)[level].to_numpy()
        wanted = [expected(y[:, member == name], persons[member == name]) for name in np.unique(member)]
        for name in ALL:
            relative, absolute = (0, 0.003) if name in ("head_count", "gini") or "poverty" in name else (0.015, 0)
            if name == "quintile_share" and "size" in columns:
                relative = 0.025  # the household at each quantile is taken to be of the usual size
            found, message = figures(result, name, level), f"{name} by {level}"
            np.testing.assert_allclose(found, [row[name] for row in wanted], relative, absolute, err_msg=message)


def test_the_power_maximises_the_scaled_likelihood_after_the_shift():
    sample, population = made_up(lambda t: (4.5 + 0.7 * t) ** 2 - 15)
    fit, y = run(sample, population).diagnostics["fit"], sample["y"].to_numpy()
    assert fit["shift"] == pytest.approx(abs(y.min()) + 1)
    y = y + fit["shift"]

    def deviance(power):
        return reml(sample, (y**power - 1) / power / np.exp(np.log(y).mean()) ** (power - 1))[0]

    assert deviance(fit["lambda"]) < min(deviance(fit["lambda"] - 1e-3), deviance(fit["lambda"] + 1e-3))


def assert_same(one, other, tolerance=1e-6):
    np.testing.assert_allclose(one.estimates["estimate"], other.estimates["estimate"], tolerance)


def test_the_scale_of_the_weights_changes_nothing():
    sample, population = made_up()
    scaled = sample.with_columns(pl.col("w") / 1000)
    assert_same(*(run(table, population, columns={"weight": "w"}) for table in (sample, scaled)))


def test_collinear_and_constant_covariates_change_nothing():
    tables = made_up()
    padded = (table.with_columns(twice=2 * pl.col("x") + 1, same=3.0) for table in tables)
    assert_same(run(*tables), run(*padded, columns={"covariates": ["x", "kind", "twice", "same"]}), 1e-4)


def test_a_count_stands_for_so_many_units():
    sample, population = made_up()
    repeated = population[np.repeat(np.arange(len(population)), population["persons"])]
    assert_same(run(sample, repeated), run(sample, population, columns={"count": "persons"}))


def test_the_target_mean_is_the_distributions_mean():
    tables = made_up()
    alone = run(*tables, target="mean", indicators=[], line=None).estimates.sort("area")["estimate"]
    np.testing.assert_allclose(alone, figures(run(*tables), "mean"), 1e-4)


def test_without_a_transformation_the_mean_and_its_leave_one_out_error_are_linear_mixeds():
    result = run(*made_up(), "none", target="mean", indicators=[], line=None, compare=["linear_mixed"])
    first, second = result.diagnostics["compare"]
    assert first["score"] == pytest.approx(second["score"], 0.02)


def test_it_is_compared_on_the_outcomes_scale_and_has_the_reference_models_errors():
    result = run(*made_up(), "log", compare=["direct", "kernel_mixed"], uncertainty=True)
    scores = {row["name"]: row["score"] for row in result.diagnostics["compare"]}
    assert 0.8 * scores["kernel_mixed"] < scores["ebp"] < 0.7 * scores["direct"]
    assert (
        result.estimates.select((pl.col("rmse") > 0) & pl.col("estimate").is_between("lower", "upper"))
        .to_series()
        .all(ignore_nulls=False)
    )


def with_outlier(population, x):
    """In the unsampled area."""
    return population.with_columns(x=pl.when(pl.int_range(pl.len()) == pl.len() - 1).then(x).otherwise("x"))


@pytest.mark.parametrize("transformation", ["box_cox", "log", "none"])
@pytest.mark.parametrize(
    ("outcome", "covariates"),
    [
        (lambda t: np.where(t < -0.7, 0, 20 * np.exp(0.4 * t)), ["x"]),
        (lambda t: 15 + 12 * t, ["x"]),
        (lambda t: 20 * np.exp(4 * t), ["x"]),
        (lambda t: 10 / np.maximum(0.6 - 0.2 * t, 0.01), ["x"]),
        (lambda t: np.where(t > 0, 20.0, 10.0), ["x"]),
        (lambda t: 20 * np.exp(0.4 * t), []),
    ],
    ids=["zeros", "negatives", "wide", "heavy tail", "two values", "no covariates"],
)
def test_awkward_outcomes_give_finite_figures_in_order(transformation, outcome, covariates):
    result = run(*made_up(outcome), transformation, {"covariates": covariates})
    found = {name: figures(result, name) for name in ALL if name != "quintile_share"}
    assert all(np.isfinite(values).all() for name, values in found.items() if name != "gini")
    assert np.isfinite(found["gini"]).all() or "indicator_undefined" in warned(result)
    assert (found["p10"] <= found["median"]).all()
    assert (found["median"] <= found["p90"]).all()
    assert ((found["head_count"] >= 0) & (found["head_count"] <= 1)).all()


def test_an_exact_fit_gives_the_populations_own_figures():
    sample, population = (table.with_columns(y=20 + 4 * pl.col("x")) for table in made_up())
    result, y = run(sample, population, "none"), population["y"].to_numpy().reshape(AREAS, SIZE)
    np.testing.assert_allclose(figures(result, "mean"), y.mean(axis=1), 2e-3)
    np.testing.assert_allclose(figures(result, "head_count"), np.mean(y < LINE, axis=1), atol=0.01)


def test_an_unseen_category_is_predicted_between_the_seen():
    sample, population = made_up()

    def mean(kind):
        changed = population.with_columns(kind=pl.when(area="A5").then(pl.lit(kind)).otherwise("kind"))
        return figures(run(sample, changed, "log"), "mean")[-1]

    assert mean("a") < mean("new") < mean("c")


def test_an_outlying_covariate_counts_in_full():
    sample, population = made_up(lambda t: 20 + 4 * t)
    results = [run(sample, with_outlier(population, x), "none") for x in (0.0, 50.0, 100.0)]
    none, half, whole = (figures(result, "mean")[-1] for result in results)
    assert whole - none == pytest.approx(2 * (half - none), 1e-3)
    assert "predictions_capped" not in warned(results[-1])


@pytest.mark.parametrize("transformation", ["box_cox", "log", "none"])
def test_a_wild_covariate_is_limited_with_a_warning_and_spoils_no_other_area(transformation):
    sample, population = made_up()
    usual, wild = (run(sample, table, transformation) for table in (population, with_outlier(population, 1e9)))
    assert "predictions_capped" in warned(wild) - warned(usual)
    assert np.isfinite(figures(wild, "mean")).all()
    for name in ("mean", "head_count", "gini", "median"):
        np.testing.assert_allclose(figures(wild, name)[:-1], figures(usual, name)[:-1], 0.01, 0.002, err_msg=name)


def test_a_negative_power_whose_mean_rests_on_the_ceiling_is_warned_of():
    result = run(*made_up(lambda t: 10 / np.maximum(0.6 - 0.2 * t, 0.01)))
    assert result.diagnostics["fit"]["lambda"] < 0
    assert "predictions_capped" in warned(result)


@pytest.mark.parametrize(
    ("change", "fields", "code"),
    [
        (lambda sample: sample.sort("y")[[0, -1]], {}, "sample_too_small"),
        (lambda sample: sample.with_columns(y=pl.when(area="A1").then(1e-80).otherwise("y")), {}, "method_unsuitable"),
        (
            lambda sample: sample,
            {"target": "proportion", "below": LINE, "line": None, "indicators": []},
            "method_unsuitable",
        ),
        (lambda sample: sample, {"transformation": "square_root"}, "invalid_request"),
    ],
)
def test_what_it_cannot_fit_is_refused_by_name(change, fields, code):
    sample, population = made_up()
    with pytest.raises(ProblemError, match="ebp") as refusal:
        run(change(sample), population, **fields)
    assert refusal.value.code == code
