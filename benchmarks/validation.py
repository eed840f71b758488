"""How often validation on the survey warns of right errors, and of errors claimed at half their size.

python -m benchmarks.validation [NAME...] [--replicates N]
"""

import argparse
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import polars as pl

from benchmarks.designs import Country
from benchmarks.questions import deaths, unemployment
from benchmarks.sources import Case, aged, panel
from smallarea.validation.running import Validator


def simple(seed, binary=False, areas=50, sampled=15):
    land = Country(seed, areas, 300, 0.6 if binary else 0.3)
    units = pl.DataFrame({"area": land.area, "x": land.x.round(2), "y": land.outcome(land.eta, binary)})
    return Case(units, {"sample": units.filter(land.some(land.area, sampled)), "population": units.drop("y")})


def clustered(seed, named=True, column=True, areas=50):
    """Four of an area's forty blocks, weighted. Taken for a simple sample, it has errors of about half their size."""
    land = Country(seed, areas, 1200, 0.3)
    block = np.arange(len(land.x)) // 30
    y, chance = land.outcome(land.eta + land.noise(0.7, block), False), np.where(land.x > 0, 0.6, 0.4)
    units = pl.DataFrame({"area": land.area, "x": land.x.round(2), "y": y, "lot": block, "w": 10 / chance})
    sample = units.filter(land.some(land.area[::30], 4)[block] & land.by_chance(chance))
    tables = {"sample": sample if column else sample.drop("lot"), "population": units.select("area", "x")}
    return Case(units, tables, {"weight": "w"} | ({"cluster": "lot"} if named else {}))


def direct_estimates(seed, binary=False, areas=100):
    case = simple(seed, binary, areas, 20)
    own = case.tables["sample"].group_by("area").agg(pl.mean("y"), n=pl.len(), v=pl.var("y") / pl.len())
    table = own.join(case.units.group_by("area").agg(pl.mean("x")), on="area").sort("area")
    return Case(case.units, {"areas": table}, {"sample_size": "n"} | ({} if binary else {"variance": "v"}))


RIGHT = {
    "mean": simple,
    "proportion": partial(simple, binary=True),
    "many_areas": partial(simple, areas=200),
    "few_areas": partial(simple, areas=12),
    "clustered": clustered,
    "aged": aged,
    "panel": partial(panel, periods=2),
    "ratio": unemployment,
    "direct_means": direct_estimates,
    "direct_proportions": partial(direct_estimates, binary=True),
    "deaths": partial(deaths, rate=2e-3),
}
HALVED = {f"{name}_halved": make for name, make in RIGHT.items()}
UNNAMED = {
    "cluster_not_named": partial(clustered, named=False),
    "cluster_not_sent": partial(clustered, named=False, column=False),
}


def halving():
    """The validation is shown the job's figures with half their rmse."""
    finish = Validator.finish

    def halved(table):
        return replace(table, errors=replace(table.errors, rmse=table.errors.rmse / 2))

    def of_halved(self, tabulated, findings):
        shown = [replace(one, tables={at: halved(own) for at, own in one.tables.items()}) for one in tabulated]
        return finish(self, shown, findings)

    return patch.object(Validator, "finish", of_halved)


def score(cases):
    """`said` and `claimed` are over the real rmse, and `holds` is how often the interval has that."""
    rows = []
    for case in cases:
        result, truth = case.but(validate={"folds": 5}).estimate(), case.truth()
        found = result.estimates.join(truth, on=[name for name in ("area", "period") if name in truth.columns])
        own = result.diagnostics["validation"]["rows"][0]
        rows.append(own | {"real": ((found["estimate"] - found["truth"]) ** 2).mean() ** 0.5})
    real, verdict = (pl.col("real") ** 2).mean().sqrt(), pl.col("verdict")
    return (
        pl.DataFrame(rows)
        .select(
            warns=(verdict == "too_small").mean(),
            cannot_tell=(verdict == "cannot_tell").mean(),
            said=(pl.col("rmse") ** 2).mean().sqrt() / real,
            claimed=(pl.col("claimed_rmse") ** 2).mean().sqrt() / real,
            holds=((pl.col("lower") <= real) & (real <= pl.col("upper"))).mean(),
        )
        .row(0, named=True)
    )


def main():
    cases = RIGHT | HALVED | UNNAMED
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(cases))
    parser.add_argument("--replicates", type=int, default=40)
    arguments = parser.parse_args()
    for name in arguments.names or cases:
        with halving() if name in HALVED else nullcontext():
            found = score(map(cases[name], range(arguments.replicates)))
        print(f"{name:28}" + "  ".join(f"{key} {value:.3f}" for key, value in found.items()), flush=True)


if __name__ == "__main__":
    main()
