"""Area-level jobs: made-up direct estimates with known truths, by the default and by `fay_herriot`.

python -m benchmarks.areas [NAME...] [--replicates N]
"""

import argparse
from functools import partial

import numpy as np
import polars as pl
from scipy.special import expit
from threadpoolctl import threadpool_limits

import smallarea


def country(seed, side=9, curved=0.0, spatial=0.0, outliers=0.0, sd=0.3):
    """Areas on a square grid, each with two covariates and η. Neighbours share an edge."""
    random, areas = np.random.default_rng(seed), side**2
    east, north = np.divmod(np.arange(areas), side)
    x, effect = random.normal(size=(2, areas)), random.normal(0, sd, areas)
    effect += outliers * (random.random(areas) < 0.04) + spatial * np.sin(5 * east / side) * np.cos(4 * north / side)
    table = pl.DataFrame({"area": np.arange(areas), "x": x[0], "z": x[1], "count": random.integers(200, 3000, areas)})
    pairs = [(at, at + step) for at in range(areas) for step in (1, side) if (north, east)[step > 1][at] < side - 1]
    eta = 0.5 * x[0] - 0.3 * x[1] + curved * np.abs(x[0]) + effect
    return random, table, eta, pl.DataFrame(pairs, ["from", "to"], orient="row")


def proportions(seed, rare=0.0, **shape):
    """From 3 to 40 units in nine areas of ten. Variances are the usual p (1 − p) / (n − 1), zeros and all."""
    random, table, eta, neighbours = country(seed, **shape)
    size, n = table["count"].to_numpy(), random.integers(3, 41, len(eta))
    ones = random.binomial(size, expit(eta - 0.7 - rare))
    direct = np.where(random.random(len(eta)) < 0.9, random.hypergeometric(ones, size - ones, n) / n, np.nan)
    table = table.with_columns(direct=direct, variance=direct * (1 - direct) / (n - 1), n=n * np.isfinite(direct))
    return {"areas": table, "neighbours": neighbours if shape.get("spatial") else None}, ones / size


def means(seed, **shape):
    """Each variance is estimated from the area's 2 to 30 units."""
    random, table, eta, _ = country(seed, **shape)
    n = random.integers(2, 31, len(eta))
    direct, variance = 10 + eta + random.normal(0, 1.5 / np.sqrt(n)), 1.5**2 / n * random.chisquare(n - 1) / (n - 1)
    return {"areas": table.with_columns(direct=direct, variance=variance, n=n), "target": "mean"}, 10 + eta


DESIGNS = {
    "proportions": proportions,
    "rare": partial(proportions, rare=2.0),
    "curved": partial(proportions, curved=0.9),
    "spatial": partial(proportions, spatial=1.0),
    "means": means,
    "no_area_effects": partial(means, sd=0.05),
    "outlying_means": partial(means, sd=0.15, outliers=2.0),
}
COLUMNS = {"area": "area", "outcome": "direct", "variance": "variance", "sample_size": "n", "count": "count"}
COLUMNS |= {"covariates": ["x", "z"]}


def score(samples, method="kernel_mixed"):
    found = []
    for request, truth in samples:
        table = smallarea.estimate(**request, columns=COLUMNS, method=method).estimates
        found.append([truth, *(table[name].to_numpy() for name in ("estimate", "rmse", "lower", "upper"))])
    truth, point, rmse, lower, upper = np.hstack(found)
    error = np.sqrt(np.mean((point - truth) ** 2))
    return {
        "rmse": error,
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "claimed": np.sqrt(np.mean(rmse**2)) / error,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(DESIGNS))
    parser.add_argument("--replicates", type=int, default=20)
    arguments = parser.parse_args()
    threadpool_limits(1)
    methods = {"kernel_mixed": "kernel_mixed", "fay_herriot": "fay_herriot"}
    methods["smoothed"] = {"name": "fay_herriot", "smooth_variances": True}
    for name in arguments.names or DESIGNS:
        for label, method in methods.items():
            result = score(map(DESIGNS[name], range(arguments.replicates)), method)
            print(f"{name:17}{label:14}" + "  ".join(f"{key} {value:.3f}" for key, value in result.items()), flush=True)


if __name__ == "__main__":
    main()
