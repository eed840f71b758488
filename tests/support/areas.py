"""Made-up direct estimates, on a grid of square areas."""

import json

import numpy as np
import polars as pl

COLUMNS = {"area": "area", "outcome": "rate", "variance": "v", "count": "people", "covariates": ["x", "kind"]}


def direct_estimates(side=5, seed=0):
    """The last area is unsampled."""
    rng, areas = np.random.default_rng(seed), side * side
    x, n = rng.normal(size=areas), rng.integers(20, 80, areas)
    rate = rng.binomial(n, 1 / (1 + np.exp(0.8 - 0.5 * x + rng.normal(0, 0.2, areas)))) / n
    rate[-1], n[-1] = np.nan, 0
    return pl.DataFrame(
        {
            "area": [f"A{at + 1}" for at in range(areas)],
            "rate": rate,
            "v": rate * (1 - rate) / np.maximum(n, 1),
            "n": n,
            "people": rng.integers(500, 5000, areas),
            "x": x,
            "kind": rng.choice(["town", "farm", "coast"], areas),
            "region": ["north" if at < areas / 2 else "south" for at in range(areas)],
        }
    ).fill_nan(None)


def panel(periods):
    parts = [direct_estimates(seed=at).with_columns(when=pl.lit(name)) for at, name in enumerate(periods)]
    return pl.concat(parts)


def chain(areas=25):
    return pl.DataFrame({"from": [f"A{at}" for at in range(1, areas)], "to": [f"A{at + 1}" for at in range(1, areas)]})


def squares(records, side=5, far=()):
    """GeoJSON whose squares stand a hair apart, so that none share a vertex. Those in `far` are islands."""
    features = []
    for at, record in enumerate(records):
        x, y = at % side + 5000 * (at in far) + 1000, at // side
        ring = [[x, y], [x + 0.999, y], [x + 0.999, y + 0.999], [x, y + 0.999], [x, y]]
        features.append(
            {"type": "Feature", "properties": record, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        )
    return json.dumps({"type": "FeatureCollection", "features": features})
