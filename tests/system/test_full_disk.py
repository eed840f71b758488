"""A real full disk: a small tmpfs."""

import errno
import os
import subprocess
import uuid
from contextlib import contextmanager

import polars as pl
import psycopg
import pytest

from tests.support.servers import OwnPostgres, unavailable
from tests.support.tables import TABLES


@contextmanager
def small_disk(folder):
    os.makedirs(folder)
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", folder], capture_output=True).returncode:
        unavailable("needs the right to mount a tmpfs")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def filled(folder, spare=0):
    path = os.path.join(folder, "filler")
    with (
        open(path, "wb", buffering=0) as filler,
        pytest.raises(OSError, check=lambda error: error.errno == errno.ENOSPC),
    ):
        filler.writelines(iter(lambda: bytes(2**16), None))
    os.truncate(path, os.path.getsize(path) - spare)
    yield
    os.remove(path)


def noise():
    return pl.DataFrame({"a": [uuid.uuid4().hex for _ in range(50_000)]}).write_csv()


def assert_refused_then_well(client, before):
    assert client.get("/v1/datasets").json()["total"] == 3
    assert client.upload(noise())
    assert TABLES.run(client).column() == before.column()


@pytest.mark.parametrize("spare", [0, 2_900_000], ids=["while-receiving", "while-storing"])
def test_the_embedded_data_folder_fills(deploy, tmp_path, spare):
    with small_disk(tmp_path / "disk") as disk:
        service = deploy(data_dir=disk)
        client = service.agency()
        assert disk.stat().st_mode & 0o777 == 0o777
        before = TABLES.run(client)
        service.database.forget_deleted()
        with filled(disk, spare):
            answer = client.post("/v1/datasets", content=noise())
            assert (answer.status_code, answer.json()["code"]) == (507, "disk_full")
        assert_refused_then_well(client, before)
        with service.database.engine.connect() as connection:
            assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"


def test_the_postgres_volume_fills(deploy):
    server = OwnPostgres()
    try:
        with small_disk(f"{server.folder}/volume") as disk:
            os.chown(disk, os.stat(server.folder).st_uid, -1)
            with psycopg.connect(server.url, autocommit=True) as admin:
                admin.execute(f"CREATE TABLESPACE small LOCATION '{disk}'")
                admin.execute("ALTER DATABASE postgres SET default_tablespace = small")
            client = deploy("production", database_url=server.url).agency()
            before = TABLES.run(client)
            with filled(disk):
                answer = client.post("/v1/datasets", content=noise())
                assert (answer.status_code, answer.json()["code"]) == (507, "disk_full")
            assert_refused_then_well(client, before)
    finally:
        server.remove()
