"""A small made-up survey, as tables to estimate from or upload."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import smallarea
from smallarea.models.registry import MODELS
from tests.support.results import LibraryResult

SHARED = Path(__file__).parents[3] / "shared"
needs_shared = pytest.mark.usefixtures("_shared_data")
OUTCOMES = {"proportion": "y", "mean": "income"}
EVERY_METHOD = [(name, target) for name, model in MODELS.items() for target in model.targets if target in OUTCOMES]


@dataclass(frozen=True)
class Tables:
    sample: pl.DataFrame | bytes
    population: pl.DataFrame | bytes
    areas: pl.DataFrame | bytes | None = None

    def but(self, **changes):
        """Each change is a new table, or an expression for one of its columns."""
        tables = {
            role: getattr(self, role).with_columns(change) if isinstance(change, pl.Expr) else change
            for role, change in changes.items()
        }
        return replace(self, **tables)

    def renaming(self, names):
        return self.but(**dict.fromkeys(("sample", "population", "areas"), pl.col("area").replace(names)))

    def columns(self, changes=None):
        named = {"area": "area", "outcome": "y", "covariates": ["age", "tenure"]}
        named |= {"longitude": "lon", "latitude": "lat"} if isinstance(self.areas, pl.DataFrame) else {}
        return named | (changes or {})

    def write(self, folder):
        """Each table's path. A frame is written as the CSV that an upload would send."""
        paths = {role: Path(folder, f"{role}.csv") for role, table in vars(self).items() if table is not None}
        for role, path in paths.items():
            table = getattr(self, role)
            content = table.write_csv() if isinstance(table, pl.DataFrame) else table
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return paths

    def estimate(self, columns=None, **options):
        """By the library, from files."""
        with tempfile.TemporaryDirectory() as folder:
            return LibraryResult(smallarea.estimate(**self.write(folder), columns=self.columns(columns), **options))

    def request(self, client, columns=None, **options):
        ids = {role: client.upload(table) for role, table in vars(self).items() if table is not None}
        return {**ids, "columns": self.columns(columns), **options}

    def run(self, client, columns=None, **options):
        """By the service."""
        return client.run(self.request(client, columns, **options))


def make_tables(areas=8, size=150, sampled=20, seed=0):
    """Areas are A1, A2 and so on; the last has no sample. The population's own y is the truth."""
    random = np.random.default_rng(seed)
    area, total = np.repeat(np.arange(areas), size), areas * size
    age, renting = random.integers(18, 80, total), random.random(total) < 0.4
    eta = (age - 50) / 20 + 0.8 * renting - 0.5 + random.normal(0, 0.5, areas)[area]
    units = pl.DataFrame({
        "area": [f"A{code + 1}" for code in area],
        "age": age,
        "tenure": np.where(renting, "rent", "own"),
        "y": (eta + random.logistic(size=total) > 0).astype(int),
        "income": (2000 + 300 * eta + random.normal(0, 200, total)).round(2),
    })  # fmt: skip
    sample = units.filter((np.arange(total) % size < sampled) & (area < areas - 1))
    places = pl.DataFrame({
        "area": [f"A{code + 1}" for code in range(areas)],
        "lon": random.uniform(10, 16, areas).round(4),
        "lat": random.uniform(46, 49, areas).round(4),
        "region": ["North" if code % 2 else "South" for code in range(areas)],
    })  # fmt: skip
    return Tables(sample.with_columns(w=random.uniform(4, 12, len(sample)).round(2)), units, places)


def in_row(row, column, value):
    """An expression that puts text, or None, in one cell; rows count from 1."""
    return (
        pl.when(pl.int_range(pl.len()) == row - 1)
        .then(pl.lit(value, pl.String))
        .otherwise(pl.col(column).cast(pl.String))
        .alias(column)
    )


TABLES = make_tables()
