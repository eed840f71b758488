"""The figures that agencies publish: ratios, rates, standardised figures and thresholds.

python -m benchmarks.questions [NAME...] [--replicates N] [--level LEVEL]

Each takes a seed, and gives a job with its truth.
"""

import argparse
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from benchmarks.designs import Country
from benchmarks.sources import Case, score, with_changes

AGES, STANDARD = np.array(["young", "middle", "old"]), {"young": 0.5, "middle": 0.3, "old": 0.2}


@dataclass(frozen=True)
class Question(Case):
    """A true figure is the units' Σ `top` / Σ `bottom`."""

    def request(self):
        return {"columns": {"area": "area", "outcome": "y", "covariates": ["x"]} | self.columns} | self.fields

    def truth(self, level="area"):
        keys = ["area", *["period"] * ("period" in self.columns), *self.fields.get("by", [])]
        units, figure = self.units.with_columns(area=pl.lit("total") if level == "total" else level), pl.sum("top")
        if "standardise" not in self.fields:
            return with_changes(units.group_by(keys).agg(truth=figure / pl.sum("bottom")))
        cells = units.group_by(*keys, "age").agg(truth=figure / pl.sum("bottom"))
        rows = cells.group_by(keys).agg((pl.col("truth") * pl.col("age").replace_strict(STANDARD)).sum())
        return with_changes(rows.with_columns(adjustment=pl.lit("standardised")))


def _survey(land, y, z, taken, chance=None, **more):
    """The population lacks y and z."""
    age = np.digitize(land.random.normal(size=len(y)) + land.noise(0.4, land.area), [-0.3, 0.6])
    known = {"area": land.area, "region": land.area // 5, "x": land.x.round(2), "age": AGES[age]}
    population = pl.DataFrame(known | {"sex": np.where(np.arange(len(y)) % 2, "f", "m")})
    units = population.with_columns(
        y=y, z=z, top=y, bottom=z, w=1 / (np.ones(len(z)) if chance is None else chance), **more
    )
    return units, {"sample": units.filter(taken).drop("top", "bottom"), "population": population}


def unemployment(seed, clustered=False, areas=40):
    """Whoever is outside the labour force is not asked. A tenth of the areas are unsampled."""
    land = Country(seed, areas, 1200, 0.3)
    block = np.arange(len(land.x)) // 40
    active = land.outcome(1.4 + land.eta + land.noise(0.4 * clustered, block), True)
    y = active * land.outcome(land.noise(0.35, land.area) - 0.6 * land.x - 1 + land.noise(0.4 * clustered, block), True)
    chance = np.where(land.x > 0, 0.6, 0.3) * 4 / 30 if clustered else np.full(len(y), 0.05)
    drawn = land.some(np.arange(block.max() + 1) // 30, 4)[block] if clustered else True
    taken = drawn & land.by_chance(chance * 30 / 4 if clustered else chance) & (land.area % 10 > 0)
    units, tables = _survey(land, y, active, taken, chance, block=block)
    tables["sample"] = tables["sample"].with_columns(pl.when(pl.col("z") > 0).then("y"))
    design = {"weight": "w", "cluster": "block", "stratum": "area"} if clustered else {}
    return Question(units, tables, {"denominator": "z", **design}, {"target": "ratio", "groups": ["region"]})


def harvest(seed, areas=40):
    """Yield for each hectare. Farms' sizes are skewed, a third grow none, and large ones yield more."""
    land = Country(seed, areas, 500, 0.3)
    size = np.exp(land.eta + land.noise(0.6))
    z = (size * land.by_chance(np.full(len(size), 2 / 3))).round(2)
    y = z * np.exp(1 + 0.1 * np.log(size) + land.noise(0.12, land.area) + land.noise(0.3))
    units, tables = _survey(land, y.round(3), z, land.some(land.area, 25))
    return Question(units, tables, {"denominator": "z"}, {"target": "ratio", "groups": ["region"]})


def prevalence(seed, areas=40, mean=False):
    land = Country(seed, areas, 1000, 0.35)
    ones, taken = np.ones(len(land.x)), land.some(land.area, 45)
    units, tables = _survey(land, ones, ones, taken)
    age = units["age"].replace_strict(dict(zip(AGES, range(3), strict=True))).to_numpy()
    y = land.outcome(land.eta - 1 + 0.9 * age + land.noise(0.15, land.area * 3 + age), not mean)
    units = units.with_columns(y=y, top=y)
    tables["sample"] = units.filter(taken).drop("top", "bottom")
    fields = {"standardise": {"by": "age", "to": STANDARD}, "groups": ["region"]}
    return Question(units, tables, {}, fields | {"target": "mean" if mean else "proportion"})


def deaths(seed, areas=100, periods=1, ages=1, rate=4e-4, area_sd=0.3, outlying=0):
    """Person-years differ a hundredfold. With periods the country's rate falls, and with ages it rises steeply."""
    random = np.random.default_rng(seed)
    area, period, age = (own.ravel() for own in np.indices((areas, periods, ages)))
    x, lasting = random.normal(size=areas), random.normal(0, area_sd, areas) + 1.2 * (np.arange(areas) < outlying)
    drift = np.cumsum(random.normal(0, 0.05, (areas, periods)), axis=1)[area, period] - 0.1 * period
    own = 1.2 * (age - (ages - 1) / 2) + (ages > 1) * random.normal(0, 0.1, (areas, ages))[area, age]
    risk = rate * np.exp((0.25 * x + lasting)[area] + drift + own)
    years = np.exp(random.normal(8.5, 1.1, areas)[area] + random.normal(0, 0.4, (areas, ages))[area, age]).round()
    cells = {
        "area": area,
        "region": area // 10,
        "period": 2020 + period,
        "age": AGES[age],
        "x": x[area],
        "years": years,
    }
    table = pl.DataFrame(cells | {"y": random.poisson(risk * years)})
    columns = {"exposure": "years"} | ({"period": "period"} if periods > 1 else {})
    fields = {"target": "rate", "per": 100000, "groups": ["region"]} | ({"by": ["age"]} if ages > 1 else {})
    return Question(table.with_columns(top=risk * years * 1e5, bottom=years), {"areas": table}, columns, fields)


def standardised(make):
    def case(seed, **options):
        plain = make(seed, **options)
        fields = {name: value for name, value in plain.fields.items() if name != "by"}
        return replace(plain, fields=fields | {"standardise": {"by": "age", "to": STANDARD}})

    return case


QUESTIONS = {
    "unemployment": unemployment,
    "unemployment_clustered": partial(unemployment, clustered=True),
    "unemployment_by_sex": lambda seed: unemployment(seed).but(by=["sex"]),
    "harvest": harvest,
    "deaths": deaths,
    "deaths_rare": partial(deaths, rate=5e-5),
    "deaths_common": partial(deaths, rate=1e-2),
    "deaths_outlying": partial(deaths, rate=2e-3, area_sd=0.15, outlying=3),
    "deaths_by_year": partial(deaths, areas=50, periods=4),
    "deaths_by_age": partial(deaths, areas=50, ages=3),
    "standardised": prevalence,
    "standardised_mean": partial(prevalence, mean=True),
    "standardised_by_sex": lambda seed: prevalence(seed).but(by=["sex"]),
    "standardised_ratio": standardised(unemployment),
    "standardised_deaths": standardised(partial(deaths, areas=50, ages=3, periods=3)),
}


def threshold_gap(cases):
    """The largest gap between the stated chance of passing the true median and how often it was, in five bands."""
    rows = []
    for case in cases:
        truth = case.truth()
        found = case.but(thresholds=[truth["truth"].median()]).estimate().thresholds
        rows.append(found.join(truth, on=[name for name in truth.columns if name in found.columns]))
    bands = pl.concat(rows).group_by((pl.col("probability_above") * 5).floor().clip(0, 4).alias("band"))
    return bands.agg(gap=((pl.col("truth") > pl.col("threshold")) - pl.col("probability_above")).mean().abs())[
        "gap"
    ].max()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(QUESTIONS))
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--level", default="area", choices=["area", "region", "total"])
    parser.add_argument("--thresholds", action="store_true", help="score the chances of passing a threshold instead")
    arguments = parser.parse_args()
    for name in arguments.names or QUESTIONS:
        cases = map(QUESTIONS[name], range(arguments.replicates))
        found = {"gap": threshold_gap(cases)} if arguments.thresholds else score(cases, arguments.level)
        print(f"{name:24}" + "  ".join(f"{key} {value:.3f}" for key, value in found.items()), flush=True)


if __name__ == "__main__":
    main()
