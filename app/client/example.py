"""A made-up country, for trying the service: a household census, a weighted survey, and district outlines."""

import csv
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Voronoi

DISTRICTS = 48
EXTENT = np.array([6.0, 3.4])
ORIGIN = np.array([-38.0, 40.0])  # in the open Atlantic, so that it is mistaken for nowhere
STEMS = ("Ald", "Bram", "Cor", "Dun", "El", "Fen", "Gar", "Hol")
ENDINGS = ("bury", "dale", "ford", "holt", "mere", "wick")


def write_example(folder: Path) -> dict[str, Path]:
    """Write the three tables, and give their paths by role. Poverty is an income below 12,000."""
    random = np.random.default_rng(7)
    centres, outlines = _districts(random)
    names = np.array(random.permutation(["".join(parts) for parts in itertools.product(STEMS, ENDINGS)]))
    east, north = (centres / EXTENT).T
    region = np.where(north > 0.5, "North", "South") + np.where(east > 0.5, "-east", "-west")
    area = np.repeat(np.arange(DISTRICTS), random.lognormal(7, 0.6, DISTRICTS).astype(int))
    households = len(area)
    fortune = 0.22 * np.sin(4 * east) * np.cos(3 * north) + random.normal(0, 0.05, DISTRICTS)
    age = np.clip(random.normal(50, 16, households), 18, 95).round()
    schooling = np.clip(random.normal(11 + 6 * fortune[area], 2.8), 2, 20).round()
    size = np.minimum(1 + random.poisson(1.4, households), 7)
    tenure = np.where(random.random(households) < 0.3 + age / 150 + fortune[area], "owner", "tenant")
    log_income = (
        9.0 + 0.075 * schooling - ((age - 50) / 42) ** 2 - 0.06 * size + 0.25 * (tenure == "owner") + fortune[area]
    )
    income = np.exp(log_income + random.normal(0, 0.38, households)).round()

    # Tenants are oversampled, and the survey reaches no household in five districts.
    chance = np.where(tenure == "tenant", 0.045, 0.028) * ~np.isin(area, random.choice(DISTRICTS, 5, replace=False))
    drawn = random.random(households) < chance
    census = {
        "district": names[area],
        "age": age.astype(int),
        "schooling": schooling.astype(int),
        "household_size": size,
        "tenure": tenure,
    }
    survey = {name: values[drawn] for name, values in census.items()} | {
        "income": income[drawn].astype(int),
        "weight": (1 / chance[drawn]).round(2),
    }
    features = [
        {
            "type": "Feature",
            "properties": {"district": name, "region": group},
            "geometry": {"type": "Polygon", "coordinates": [(ring + ORIGIN).round(4).tolist()]},
        }
        for name, group, ring in zip(names, region, outlines, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        "sample": folder / "survey.csv",
        "population": folder / "census.csv",
        "areas": folder / "districts.geojson",
    }
    _write_csv(files["sample"], survey)
    _write_csv(files["population"], census)
    files["areas"].write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return files


def _districts(random: np.random.Generator) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """The Voronoi cells nearest the middle of a jittered grid, whose ragged edge makes a coast."""
    grid = np.array(list(itertools.product(np.linspace(-0.25, 1.25, 14), np.linspace(-0.3, 1.3, 11))))
    points = (grid + random.uniform(-0.045, 0.045, grid.shape)) * EXTENT
    inland = np.argsort(np.hypot(*(points / EXTENT - 0.5).T))[:DISTRICTS]
    cells = Voronoi(points)
    corners = [cells.regions[cells.point_region[index]] for index in inland]
    return points[inland], [cells.vertices[[*ring, ring[0]]] for ring in corners]


def _write_csv(path: Path, columns: dict[str, NDArray[Any]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([list(columns), *zip(*columns.values(), strict=True)])
