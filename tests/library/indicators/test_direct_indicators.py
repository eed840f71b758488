"""Each indicator's direct estimate and its design error, against R's packages and against their definitions."""

import json
from functools import cache

import numpy as np
import polars as pl
import pytest

from smallarea import estimate
from tests.support.tables import SHARED, needs_shared

ADDITIVE = {
    "mean": "Mean",
    "head_count": "Head_Count",
    "poverty_gap": "Poverty_Gap",
    "poverty_severity": "Poverty_Severity",
}
PERCENTILES = {"median": "Median"} | {f"p{p}": f"Quantile_{p}" for p in (10, 25, 75, 90)}
IN_R = ADDITIVE | {"gini": "Gini", "quintile_share": "Quintile_Share"} | PERCENTILES
LEVELS = {"district": "area", "state": "state", "total": "total"}
# The peers test for a tie without a tolerance, so rounding decides some of these districts' quantiles.
TIED = {
    *("Baden", "Hollabrunn", "Korneuburg", "Linz (Stadt)", "Neunkirchen", "Spittal an der Drau", "Südoststeiermark"),
    *("Villach Land", "Voitsberg", "Sankt Pölten (Land)", "Urfahr-Umgebung"),
}
STRATA, CLUSTERS, ROWS, LINE = 4, 160, 1280, 14.0


def direct(sample, population, columns, **fields):
    usual = {"target": "distribution", "indicators": list(IN_R), "line": LINE, "uncertainty": False}
    return estimate(sample, population, columns=columns, method="direct", **usual | fields)


@cache
def austria(stratum):
    columns = {"area": "district", "outcome": "eqIncome", "weight": "weight", "stratum": stratum}
    tables = (SHARED / f"data/austria/eusilcA_{name}.csv" for name in ("smp", "pop"))
    result = direct(*tables, columns, line=10885.33, groups=["state"])
    return {level: result.level(ours) for level, ours in LEVELS.items()}


def beside(source, level, name, column="direct", stratum=None, without=()):
    """Our figures and a peer's, for the areas that it has."""
    peer = json.loads((SHARED / "reference/peers/direct/austria.json").read_text())[level][source]
    ours = dict(austria(stratum)[level].filter(indicator=name).select("area", column).rows())
    theirs = peer[("se_" if column == "direct_se" and "convey" in source else "") + IN_R[name]]
    pairs = [(ours[area], value) for area, value in zip(peer["area"], theirs, strict=True) if area not in without]
    return np.array(pairs, float).T


@needs_shared
@pytest.mark.parametrize("level", LEVELS)
def test_estimates_are_laekens_and_emdis(level):
    for name in IN_R:
        without = TIED if name in ("quintile_share", "p10", "p75") else ()
        ours, theirs = beside("emdi" if name in ADDITIVE else "laeken", level, name, without=without)
        np.testing.assert_allclose(ours, theirs, 1e-9, 1e-12, err_msg=name)


@needs_shared
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("source", "stratum"), [("unstratified", None), ("stratified_by_district", "district")])
def test_errors_are_conveys(level, source, stratum):
    def errors(name):
        return beside(f"convey_{source}", level, name, "direct_se", stratum)

    for name in ADDITIVE:
        ours, theirs = errors(name)
        # Where nobody is poor, convey's error is 0 and ours is empty.
        np.testing.assert_allclose(np.nan_to_num(ours), theirs, 1e-9, 1e-12, err_msg=name)
    # convey's Gini depends on the weights' scale, and it takes densities from a kernel.
    for name in IN_R.keys() - ADDITIVE.keys():
        ours, theirs = errors(name)
        ratio = (ours / theirs)[~np.isnan(ours)]
        assert np.median(ratio) == pytest.approx(1, abs=0.2 if name != "gini" else 0.02), name


@needs_shared
def test_errors_are_near_emdis_bootstrap():
    for name in IN_R:
        ours, theirs = beside("emdi_bootstrap_se_B300", "state", name, "direct_se")
        assert np.median(ours / theirs) == pytest.approx(1, abs=0.2), name


def by_definition(y, w):
    """Of the rows with a weight."""
    y, w = y[w > 0], w[w > 0] / w.sum()
    order, depth = np.argsort(y), np.maximum(1 - y / LINE, 0)

    def quantile(p):
        return y[order][np.cumsum(w[order]) > p + 1e-12][0]

    reached = np.cumsum(w[order])
    return {
        "mean": w @ y,
        "head_count": w @ (y < LINE),
        "poverty_gap": w @ depth,
        "poverty_severity": w @ depth**2,
        # Half the mean of |y − y′|, over the mean. A step from one y to the next parts 2 c (1 − c) of all pairs.
        "gini": (reached * (1 - reached))[:-1] @ np.diff(y[order]) / (w @ y),
        "quintile_share": w @ (y * (y > quantile(0.8))) / (w @ (y * (y <= quantile(0.2)))),
        "median": quantile(0.5),
    } | {f"p{p}": quantile(p / 100) for p in (10, 25, 75, 90)}


def survey(seed=0):
    """Households in clusters within strata. Two areas cut across both, and weights follow the outcome."""
    random, cluster = np.random.default_rng(seed), np.arange(ROWS) % CLUSTERS
    t = 0.2 * (cluster % STRATA) + random.normal(0, 0.25, CLUSTERS)[cluster] + random.normal(0, 0.4, ROWS)
    return pl.DataFrame({
        "area": np.where(random.random(ROWS) < 0.5, "A", "B"),
        "stratum": cluster % STRATA,
        "cluster": cluster,
        "y": 15 * np.exp(t),
        "w": random.uniform(5, 15, ROWS) * np.exp(t / 2),
        "persons": random.integers(1, 6, ROWS),
    })  # fmt: skip


def of_survey(sample, design=("stratum", "cluster"), columns=None, **fields):
    population = pl.DataFrame({"area": ["A", "B", "unsampled"] * 2000, "persons": 3})
    named = {"area": "area", "outcome": "y", "weight": "w", "size": "persons"} | {name: name for name in design}
    return direct(sample, population, named | (columns or {}), **fields)


def table(result, column):
    """(indicators, 3): for A, B and the whole."""
    rows = pl.concat([result.estimates.filter(pl.col("area") != "unsampled").sort("area"), result.level("total")])
    return np.array([rows.filter(indicator=name)[column].to_numpy() for name in IN_R])


def defined(sample, factor=1.0):
    y, w, in_a = (
        sample["y"].to_numpy(),
        (sample["w"] * sample["persons"]).to_numpy(),
        (sample["area"] == "A").to_numpy(),
    )
    found = [by_definition(y, w * factor * rows) for rows in (in_a, ~in_a, 1)]
    return np.array([[row[name] for row in found] for name in IN_R])


def jackknife_factors(sample):
    """(clusters, rows)"""
    left_out, n = np.arange(CLUSTERS)[:, None], CLUSTERS // STRATA
    kept = np.where(sample["stratum"].to_numpy() == left_out % STRATA, n / (n - 1), 1)
    return kept * (sample["cluster"].to_numpy() != left_out)


@pytest.mark.parametrize(
    "outcome",
    [pl.col("y"), pl.col("y").round(), pl.when(pl.col("y") < 7).then(0).otherwise("y").clip(None, 45), pl.col("y") - 6],
    ids=["plain", "heaps, one on the line", "zeros and a top code", "negatives"],
)
def test_estimates_follow_the_definitions(outcome):
    sample = survey().with_columns(y=outcome)
    np.testing.assert_allclose(table(of_survey(sample), "direct"), defined(sample), 1e-10)


def test_errors_of_smooth_indicators_are_the_jackknifes():
    sample = survey()
    moves = np.array([defined(sample, factor) for factor in jackknife_factors(sample)]) - defined(sample)
    jackknife = np.sqrt((1 - STRATA / CLUSTERS) * np.sum(moves**2, axis=0))
    smooth = [name in (*ADDITIVE, "gini") for name in IN_R]  # a jackknife fails for whatever rests on a quantile
    np.testing.assert_allclose(table(of_survey(sample), "direct_se")[smooth], jackknife[smooth], 0.04)


def test_errors_are_the_spread_over_repeated_samples():
    spread = np.std([defined(survey(seed)) for seed in range(500)], axis=0)
    claimed = np.sqrt(np.mean([table(of_survey(survey(seed)), "direct_se") ** 2 for seed in range(12)], axis=0))
    np.testing.assert_allclose(claimed, spread, 0.2)  # with 3,000 and 100 samples, all are within 0.1


@pytest.mark.parametrize("name", ["p10", "p25", "median"])
def test_a_percentiles_error_holds_where_a_skewed_outcome_is_dense(name):
    area = np.repeat([f"A{code}" for code in range(300)], 100)
    sample = pl.DataFrame({"area": area, "y": np.random.default_rng(0).lognormal(3, 1, len(area))})
    population = sample.select("area").unique().with_columns(units=10_000)
    rows = direct(sample, population, {"area": "area", "outcome": "y", "count": "units"}, indicators=[name]).estimates
    assert (rows["direct_se"] ** 2).mean() ** 0.5 == pytest.approx(rows["direct"].std(), 0.2)


def test_replicate_weights_give_the_errors_of_the_design_that_made_them():
    sample = survey()
    weights = {f"rep{at}": sample["w"] * factor for at, factor in enumerate(jackknife_factors(sample))}
    replicates = {"method": "jkn", "factors": [1 - STRATA / CLUSTERS] * CLUSTERS}
    result = of_survey(sample.with_columns(**weights), (), {"replicate_weights": "rep*"}, replicates=replicates)
    np.testing.assert_allclose(table(result, "direct"), defined(sample), 1e-10)
    np.testing.assert_allclose(table(result, "direct_se"), table(of_survey(sample), "direct_se"), 0.02)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_scale_of_the_weights_changes_nothing(scale):
    sample, line = survey(), {"share_of_median": 0.6}
    usual, scaled = (of_survey(one, line=line) for one in (sample, sample.with_columns(pl.col("w") * scale)))
    for column in ("estimate", "direct", "direct_se"):
        np.testing.assert_allclose(table(scaled, column), table(usual, column), 1e-9)


def test_a_relative_line_is_a_share_of_the_persons_weighted_median():
    sample = survey()
    line = of_survey(sample, line={"share_of_median": 0.6}).diagnostics["distribution"]["line"]
    assert line == pytest.approx(0.6 * defined(sample)[list(IN_R).index("median"), -1])


def test_an_unsampled_area_has_no_direct_figure_and_takes_the_whole_samples():
    sample = survey()
    rows = of_survey(sample).estimates.filter(area="unsampled")
    assert rows["direct"].null_count() == rows["direct_se"].null_count() == len(IN_R)
    np.testing.assert_allclose(rows["estimate"], defined(sample)[:, -1], 1e-10)


def test_one_row_or_equal_rows_have_no_error():
    sample = survey()
    in_b = sample.filter(area="B").with_columns(y=0.1)
    for rows in (in_b[:1], in_b):
        found = of_survey(pl.concat([sample.filter(area="A"), rows])).estimates.filter(area="B")
        assert found["direct_se"].null_count() == len(IN_R)
        assert found.filter(indicator="gini")["direct"].item() == pytest.approx(0, abs=1e-12)
