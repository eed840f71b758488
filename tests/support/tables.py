"""A small made-up survey, as tables to upload."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

SHARED = Path(__file__).parents[3] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="needs the public reference data in ../shared")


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

    def request(self, client, columns=None, **options):
        ids = {role: client.upload(table) for role, table in vars(self).items() if table is not None}
        named = {"area": "area", "outcome": "y", "covariates": ["age", "tenure"]}
        named |= {"longitude": "lon", "latitude": "lat"} if isinstance(self.areas, pl.DataFrame) else {}
        return {**ids, "columns": named | (columns or {}), **options}

    def run(self, client, columns=None, **options):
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
