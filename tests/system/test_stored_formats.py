"""What each schema stored still opens. A dump's rows are by table, with bytes in base 64."""

import base64
import json
from contextlib import nullcontext
from datetime import datetime

import pytest
from alembic import command
from sqlalchemy import DateTime, LargeBinary, MetaData, text

from app.database import Database
from app.schema import alembic_config
from app.settings import Settings
from tests.support.dump import DUMPS
from tests.support.servers import scratch_database
from tests.support.service import Result


def restore(database, revision, tables):
    def value(column, stored):
        if stored is not None and isinstance(column.type, DateTime):
            return datetime.fromisoformat(stored)
        return base64.b64decode(stored) if isinstance(column.type, LargeBinary) else stored

    with database.write() as session:
        command.upgrade(alembic_config(session.connection()), revision)
        metadata = MetaData()
        metadata.reflect(session.connection())
        for table in metadata.sorted_tables:
            for row in tables.get(table.name, []):
                session.execute(table.insert().values({name: value(table.c[name], cell) for name, cell in row.items()}))
        if not database.sqlite:
            session.execute(text("SELECT setval('audit_events_id_seq', max(id)) FROM audit_events"))
    database.engine.dispose()


@pytest.mark.parametrize("path", DUMPS, ids=lambda path: path.stem)
def test_a_stored_job_downloads_and_its_datasets_run_again(deploy, setup, tmp_path, path):
    dump = json.loads(path.read_text())
    with scratch_database() if setup == "production" else nullcontext() as url:
        where = {"database_url": url} if url else {"data_dir": tmp_path}
        restore(Database(Settings(**where)), path.stem.partition("-")[0], dump["tables"])
        client = deploy(setup, **where).agency(dump["tables"]["agencies"][0]["name"])
        (job,) = client.get("/v1/jobs").json()["items"]
        stored = Result(client, job["id"])
        assert stored.get("estimates.csv").text == dump["estimates.csv"]
        assert all(stored.get(route).content for route in ("report", "estimates.xlsx", "estimates.sdmx.csv"))
        assert client.get("/v1/datasets").json()["total"] == 3
        # The data's own figures come back exactly. The model's may improve a little.
        again = client.run(job["request"])
        for name in ("population_size", "sample_size", "direct", "direct_se"):
            assert again.column(name) == pytest.approx(stored.column(name), abs=1e-9)
        assert again.column() == pytest.approx(stored.column(), abs=0.005)
        # With no counts or numbers to check, a job takes the areas' sizes from the stored tallies, if there are any.
        bare = {role: job["request"][role] for role in ("sample", "population")}
        sizes = client.run(bare | {"columns": {"area": "area", "outcome": "y"}, "method": "direct"}).column(
            "population_size"
        )
        assert sizes == [client.get(f"/v1/datasets/{bare['population']}").json()["rows"] / 4] * 4
