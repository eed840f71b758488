"""The sources that agencies really have: an old or sampled census, a panel, nested areas, mostly zeros.

python -m benchmarks.sources [NAME...] [--replicates N] [--fields JSON]

Each takes a seed, and gives a job with every unit's true outcome.
"""

import argparse
import json
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

import smallarea
from benchmarks.designs import Country

Y = pl.col("y")
TRUTHS = {
    "mean": Y.mean(),
    "median": Y.median(),
    "gini": ((2 * Y.rank("ordinal").cast(float) - pl.len() - 1) * Y).sum() / (pl.len() * Y.sum()),
}


@dataclass(frozen=True)
class Case:
    units: pl.DataFrame  # as they are on the survey's day
    tables: dict
    columns: dict = field(default_factory=dict)
    fields: dict = field(default_factory=dict)

    def but(self, columns=None, **fields):
        return replace(self, columns=self.columns | (columns or {}), fields=self.fields | fields)

    def request(self):
        columns = {"area": "area", "outcome": "y", "covariates": ["x"]} | self.columns
        target = "proportion" if self.units["y"].n_unique() == 2 else "mean"
        return {"columns": columns, "target": target} | self.fields

    def estimate(self):
        return smallarea.estimate(**self.tables, **self.request())

    def truth(self, level="area"):
        """With `change`, if there are periods."""
        keys = [*["period"] * ("period" in self.columns), *self.fields.get("by", [])]
        rows = self.units.with_columns(area=pl.lit("total") if level == "total" else level).group_by("area", *keys)
        if names := self.fields.get("indicators"):
            rows = rows.agg(**{name: TRUTHS[name] for name in names})
            rows = rows.unpivot(names, index=["area", *keys], variable_name="indicator", value_name="truth")
        else:
            rows = rows.agg(truth=Y.mean())
        return with_changes(rows)


def with_changes(rows):
    series = [name for name in rows.columns if name not in ("period", "truth")]
    if "period" in rows.columns:
        rows = rows.sort("period").with_columns(true_change=pl.col("truth").diff().over(series))
    return rows.with_columns(pl.exclude("truth", "true_change").cast(str))


def _units(land, y, **more):
    sex = np.where(np.arange(len(y)) % 2, "f", "m")
    return pl.DataFrame({"area": land.area, "x": land.x.round(2), "sex": sex, "y": y, **more})


def _outcome(land, eta, kind):
    return np.exp(0.8 * eta + land.noise(0.4)) if kind == "income" else land.outcome(2 * eta, kind == "binary")


def _case(units, taken, population=None, **columns):
    return Case(
        units,
        {"sample": units.filter(taken), "population": units.drop("y") if population is None else population},
        columns,
    )


def aged(seed, drift=0.35, kind="amount", areas=60):
    """Each area's covariate has moved since the census, and the country's by half as much. A tenth are unsampled."""
    land = Country(seed, areas, 400, 0.1)
    then, moved = land.x, land.noise(drift, land.area) + drift / 2
    land.x = then + moved
    units = _units(land, _outcome(land, land.eta + 0.5 * moved, kind))
    return _case(units, land.some(land.area, 30) & (land.area % 10 > 0), units.drop("y").with_columns(x=then.round(2)))


def sampled(seed, kind="amount", areas=60):
    """The population table is a 3% extract."""
    land = Country(seed, areas, 1000, 0.05)
    units = _units(land, _outcome(land, land.eta, kind))
    extract = units.filter(land.some(land.area, 30)).drop("y").with_columns(w=1000 / 30)
    return _case(units, land.some(land.area, 15), extract, population_weight="w")


def panel(seed, kind="amount", areas=30, periods=4, household=1):
    """A quarter of each period's households are new."""
    land = Country(seed, areas, 600, 0.2)
    home = np.arange(len(land.x)) // household
    lasting, place = (
        land.noise(0.6, home),
        np.argsort(np.argsort(land.area + land.random.random(len(home))[home], kind="stable")) % 600,
    )
    eta, waves = land.eta + lasting, []
    for period in range(periods):
        eta = eta + land.noise(0.05, land.area)
        noise = land.noise(0.5)
        y = 1.0 * (2 * eta + noise > 0.5) if kind == "binary" else 5 + 2 * eta + noise
        waves.append(
            _units(land, y, id=home, period=period + 2020, taken=(6 * period <= place) & (place < 6 * period + 24))
        )
    units = pl.concat(waves)
    return _case(units.drop("taken"), units["taken"], waves[0].select("area", "x", "sex"), period="period", unit="id")


def overlapping(seed, step=0.1, areas=60):
    """Direct three-year estimates, published yearly. `step` is an area's own change in a year."""
    random = np.random.default_rng(seed)
    x, se = random.normal(size=areas), random.uniform(0.3, 0.9, areas)
    years = 5 + 0.5 * x + random.normal(0, 0.4, areas) + random.normal(0, step, (8, areas)).cumsum(axis=0)
    direct = years + se * random.normal(size=years.shape)

    def pooled(values):
        spans = [(f"{2015 + first}-{2017 + first}", values[first : first + 3].mean(axis=0)) for first in range(6)]
        return pl.concat(
            pl.DataFrame({"area": range(areas), "period": name, "x": x, "y": y, "se": se / 3**0.5}) for name, y in spans
        )

    return Case(pooled(years), {"areas": pooled(direct)}, {"period": "period", "standard_error": "se"})


def nested(seed, kind="binary", areas=96):
    """Regions of eight differ more than their areas, a quarter of which have no sample."""
    land = Country(seed, areas, 200, 0.1)
    units = _units(land, _outcome(land, land.eta + land.noise(0.4, land.area // 8), kind), region=land.area // 8)
    return _case(units, land.some(land.area, 10) & (land.area % 4 > 0)).but(groups=["region"])


def finer(seed, kind="binary", areas=240, within=1.0):
    """The survey names only counties of six. Their areas differ `within` times as much as they do."""
    land = Country(seed, areas, 150, 0.15 * within)
    county = land.area // 6
    units = _units(land, _outcome(land, land.eta + land.noise(0.15, county), kind), county=county, state=county // 10)
    case = _case(units, land.some(county, 60), sample_area="county").but(groups=["county", "state"])
    return replace(case, tables=case.tables | {"sample": case.tables["sample"].drop("area")})


def mostly_zero(seed, areas=50):
    """Two units in three have nothing."""
    land = Country(seed, areas, 600, 0.4)
    amount = np.exp(0.6 * land.eta + land.noise(0.2, land.area) + land.noise(0.6))
    return _case(_units(land, land.outcome(land.eta, True) * amount), land.some(land.area, 25))


def alike(seed, differ=0.0):
    """Areas look alike, and differ by `differ` beyond that."""
    land = Country(seed, 60, 200, 0.0)
    land.x = land.noise(1) + land.noise(0.15, land.area)
    return _case(_units(land, land.outcome(land.x + land.noise(differ, land.area), True)), land.some(land.area, 12))


def _with(source, columns=None, **fields):
    return lambda seed, **sizes: source(seed, **sizes).but(columns, **fields)


INDICATORS = {"target": "distribution", "indicators": list(TRUTHS)}
SOURCES = {
    "current": partial(aged, drift=0.0),
    "aging": partial(aged, drift=0.15),
    "aged": aged,
    "aged_binary": partial(aged, kind="binary"),
    "aged_subgroups": _with(aged, by=["sex"]),
    "aged_indicators": _with(partial(aged, kind="income"), **INDICATORS),
    "aged_linear_mixed": _with(aged, method="linear_mixed"),
    "sampled": sampled,
    "sampled_subgroups": _with(sampled, by=["sex"]),
    "sampled_indicators": _with(partial(sampled, kind="income"), **INDICATORS),
    "panel": panel,
    "panel_binary": partial(panel, kind="binary"),
    "panel_households": partial(panel, household=3),
    "panel_subgroups": _with(panel, by=["sex"]),
    "panel_linear_mixed": _with(panel, method="linear_mixed"),
    "overlapping": overlapping,
    "overlapping_fast": partial(overlapping, step=0.3),
    "nested": nested,
    "finer": finer,
    "finer_subgroups": _with(finer, by=["sex"]),
    "finer_indicators": _with(partial(finer, kind="income"), **INDICATORS),
    "finer_unlike": partial(finer, within=2.0),
    "mostly_zero": mostly_zero,
    "mostly_zero_indicators": _with(mostly_zero, target="distribution", indicators=["mean", "gini"]),
    "alike": alike,
    "seeming_alike": partial(alike, differ=0.35),
}


def score(cases, level="area"):
    """Over every row of each case. `claimed` is the reported rmse over the real one."""
    rows, changes = [], []
    for case in cases:
        result, truth = case.estimate(), case.truth(level)
        keys = [name for name in truth.columns if name not in ("truth", "true_change")]
        rows.append(result.level(level).join(truth, on=keys))
        if "true_change" in truth.columns:
            changes.append(result.changes_at(level).join(truth, on=keys))
    found = _judged(rows := pl.concat(rows), "estimate", "truth")
    if len(sampled := rows.drop_nulls("direct")):
        errors = (np.linalg.norm(sampled[name] - sampled["truth"]) for name in ("estimate", "direct"))
        found["over_direct"] = np.divide(*errors)
    of_changes = _judged(pl.concat(changes), "change", "true_change") if changes else {}
    return found | {f"change_{name}": value for name, value in of_changes.items()}


def _judged(rows, figure, truth):
    """Indicators are on different scales, so their `claimed` is a geometric mean."""
    error, series = pl.col(figure) - pl.col(truth), "indicator" if "indicator" in rows.columns else pl.lit(0)
    claimed = rows.group_by(series).agg(ratio=(pl.col("rmse") ** 2).mean() / (error**2).mean())["ratio"]
    covered = pl.col(truth).is_between(pl.col("lower") - 1e-9, pl.col("upper") + 1e-9)
    return {"coverage": rows.select(covered.mean()).item(), "claimed": np.exp(claimed.log().mean() / 2)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(SOURCES))
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--fields", type=json.loads, default={}, help="of the request, such as a method")
    arguments = parser.parse_args()
    for name in arguments.names or SOURCES:
        found = score(SOURCES[name](seed).but(**arguments.fields) for seed in range(arguments.replicates))
        print(f"{name:24}" + "  ".join(f"{key} {value:.3f}" for key, value in found.items()), flush=True)


if __name__ == "__main__":
    main()
