"""Made-up censuses of any size, written a million rows at a time."""

import json
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

DATA = Path(__file__).parent / "data"
CASES = {  # sampled units, areas, population units
    "small": (140, 13, 850),
    "regional": (5_000, 100, 500_000),
    "regional-10x-sample": (50_000, 100, 500_000),
    "national": (50_000, 3_000, 5_000_000),
    "national-clustered": (50_000, 3_000, 5_000_000),
    "national-10x-population": (50_000, 3_000, 50_000_000),
    "national-10x-areas": (50_000, 30_000, 5_000_000),
    "national-10x-sample": (500_000, 3_000, 5_000_000),
}
MEASURES = ["x1", "x2", "x3", "x4", "x5", "x6"]
COLUMNS = {
    "area": "area",
    "outcome": "y",
    "covariates": [*MEASURES, "sex", "tenure"],
    "easting": "east",
    "northing": "north",
}
DESIGN = {name: name for name in ("weight", "stratum", "cluster")}
BATCH = 1_000_000


def census_folder(case):
    """Holds sample.csv, population.csv, areas.csv and truth.json; written on first use."""
    folder = DATA / case
    if not (folder / "truth.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        _write(folder, *CASES[case], clustered=case.endswith("clustered"))
    return folder


def grid_of_areas(side):
    """Direct estimates for side² areas, their neighbours, and the request's columns."""
    random, area = np.random.default_rng(2026), np.arange(side**2)
    (north, east), x, n = np.divmod(area, side), random.standard_normal(len(area)), random.integers(5, 60, len(area))
    share = expit(0.5 * x + 0.6 * np.sin(east / 40) * np.cos(north / 50) + random.normal(-1, 0.25, len(area)))
    table = pl.DataFrame(
        {"area": area, "p": random.binomial(n, share) / n, "n": n, "x": x, "east": east, "north": north}
    )
    starts = area[east < side - 1], area[north < side - 1]
    pairs = pl.DataFrame({"from": np.concatenate(starts), "to": np.concatenate([starts[0] + 1, starts[1] + side])})
    columns = {
        "area": "area",
        "outcome": "p",
        "sample_size": "n",
        "covariates": ["x"],
        "easting": "east",
        "northing": "north",
    }
    return table, pairs, columns


def twenty_waves(areas=400, waves=20):
    """A sample and a population whose column `wave` can be taken for periods, or for subgroups."""
    random, cell = np.random.default_rng(2026), np.repeat(np.arange(areas * waves), 60)
    x, drift = random.standard_normal(len(cell)).round(2), random.normal(0, 0.08, (areas, waves)).cumsum(axis=1)
    y = random.random(len(cell)) < expit(0.6 * x + (random.normal(-1, 0.4, (areas, 1)) + drift).ravel()[cell])
    units = pl.DataFrame({"area": cell // waves, "wave": 2001 + cell % waves, "x": x, "y": y.astype(int)})
    return {"sample": units.gather_every(10), "population": units.drop("y")}


class _TwoStages:
    """An area has 20 blocks. Four are urban: they differ, and are three times as likely to be drawn."""

    BLOCKS, URBAN, TAKE = 20, 4, 1 / 8

    def __init__(self, areas, fraction):
        self.random = np.random.default_rng(1)
        block = np.arange(areas * self.BLOCKS)
        urban = block % self.BLOCKS < self.URBAN
        self.effect = 0.6 * urban + self.random.normal(0, 0.4, len(block))
        self.stratum = 2 * (block * 50 // len(block)) + urban
        self.chance = (1 + 2 * urban) / np.mean(1 + 2 * urban) * fraction / self.TAKE
        self.drawn = self.random.random(len(block)) < self.chance

    def blocks(self, home):
        return home * self.BLOCKS + self.random.integers(self.BLOCKS, size=len(home))

    def sample(self, units, block):
        design = {"weight": 1 / (self.chance[block] * self.TAKE), "stratum": self.stratum[block], "cluster": block}
        return units.with_columns(**design).filter(self.drawn[block] & (self.random.random(len(block)) < self.TAKE))


def _write(folder, sampled, areas, units, clustered):
    stages = _TwoStages(areas, sampled / units)
    random = np.random.default_rng(2026)
    east, north = random.uniform(0, 1000, (2, areas)).round(2)
    places = pl.DataFrame({"area": [f"A{number:04}" for number in range(areas)], "east": east, "north": north})
    places.write_csv(folder / "areas.csv")
    appeal, character = np.exp(0.8 * random.standard_normal(areas)), 0.5 * random.standard_normal((6, areas))
    luck = 0.6 * np.sin(east / 150) * np.cos(north / 200) + 0.25 * random.standard_normal(areas)
    ones, size, drawn = np.zeros(areas), np.zeros(areas), []
    with (folder / "population.csv").open("wb") as file:
        for start in range(0, units, BATCH):
            rows = min(BATCH, units - start)
            home = random.choice(areas, rows, p=appeal / appeal.sum())
            x = (character[:, home] + random.standard_normal((6, rows))).round(3)
            male, tenure = random.random(rows) < 0.5, random.choice(["owner", "tenant", "other"], rows)
            logit = (
                0.35 * x[0] ** 2
                - 0.9 * np.tanh(x[1])
                + 0.4 * x[2] * x[3]
                + 0.3 * (x[4] + male)
                - 0.4 * (tenure == "owner")
                + luck[home]
                - 1.8
            )
            if clustered:
                logit += stages.effect[block := stages.blocks(home)]
            y = random.random(rows) < expit(logit)
            batch = pl.DataFrame(
                {
                    "area": places["area"].gather(home),
                    **dict(zip(MEASURES, x, strict=True)),
                    "sex": np.where(male, "m", "f"),
                    "tenure": tenure,
                }
            )
            batch.write_csv(file, include_header=not start)
            outcomes = batch.with_columns(y=y.astype(int), amount=(logit + random.standard_normal(rows)).round(3))
            drawn.append(stages.sample(outcomes, block) if clustered else outcomes.head(rows * sampled // units))
            ones, size = ones + np.bincount(home, y, areas), size + np.bincount(home, minlength=areas)
    pl.concat(drawn).with_columns(income=(10 + 0.4 * pl.col("amount")).exp().round()).write_csv(folder / "sample.csv")
    (folder / "truth.json").write_text(
        json.dumps({area: ones[at] / size[at] for at, area in enumerate(places["area"]) if size[at]})
    )
