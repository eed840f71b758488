"""Write down what this release stores for one job, so that tests hold every later release to opening it.

python -m tests.support.dump tests/system/stored/SCHEMA[-NOTE].json
"""

import base64
import json
import sys
import tempfile
from pathlib import Path

import polars as pl

from app.schema import METADATA
from tests.support.service import Deployment
from tests.support.tables import in_row, make_tables

DUMPS = sorted(Path(__file__).parents[1].glob("system/stored/*.json"))


def tables():
    """The population is long enough to be stored as a census is, and repeats so that it compresses."""
    made = make_tables(areas=4, size=30, sampled=12)
    population = pl.concat([made.population.drop("y")] * 100).with_columns(
        in_row(5, "age", "NA"),
        in_row(7, "tenure", None),
        pl.col("income").cast(pl.String).str.replace(".", ",", literal=True),
        persons=pl.int_range(pl.len()) % 3,
    )
    return made.but(population=population)


def dump(service):
    client = service.agency("Example")
    columns = {"covariates": ["age", "tenure", "income"], "count": "persons", "weight": "w"}
    result = tables().run(client, columns, method="logistic", uncertainty=False, groups=["region"])
    with service.database.read() as session:
        stored = {
            table.name: [dict(row) for row in session.execute(table.select()).mappings()]
            for table in METADATA.sorted_tables
        }
    stored["agencies"][0]["callback_secret"] = "whsec_ZXhhbXBsZQ=="
    stored["api_keys"][0]["sha256"] = "0" * 64
    stored["jobs"][0]["worker"] = "worker"
    return {"estimates.csv": result.get("estimates.csv").text, "tables": stored}


def as_text(value):
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value.isoformat()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Deployment(folder) as service, Path(sys.argv[1]).open("x") as file:
        print(json.dumps(dump(service), default=as_text), file=file)
