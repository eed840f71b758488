"""SQLite's write-ahead log, which an upload leaves to be copied once it has been answered."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text

from app.database import Database
from app.settings import Settings

SIZE = 20 * 2**20


@pytest.fixture
def database(tmp_path):
    own = Database(Settings(data_dir=tmp_path))
    with own.write_much() as session:
        session.execute(text("CREATE TABLE cells (content BLOB)"))
        session.execute(text("INSERT INTO cells VALUES (:content)"), {"content": b"secret".ljust(SIZE)})
    yield own
    own.engine.dispose()


@pytest.mark.parametrize("copied_by", ["settling", "the next write"])
def test_a_large_write_is_committed_before_it_is_copied(database, tmp_path, copied_by):
    with database.read() as session:
        assert session.scalar(text("SELECT length(content) FROM cells")) == SIZE
    assert (tmp_path / "smallarea.db").stat().st_size < SIZE
    if copied_by == "settling":
        database.settle()
    else:
        with database.write() as session:
            session.execute(text("INSERT INTO cells VALUES ('')"))
    assert (tmp_path / "smallarea.db").stat().st_size > SIZE


def test_what_is_deleted_goes_though_another_checkpoint_is_under_way(database, tmp_path):
    def slow_checkpoint():
        with database.read() as session:
            session.execute(text("PRAGMA wal_checkpoint(FULL)"))

    with ThreadPoolExecutor(2) as others:
        with database.write() as session:
            session.execute(text("DELETE FROM cells"))
            for step in (slow_checkpoint, database.forget_deleted):  # The first waits for this write.
                last = others.submit(step)
                time.sleep(0.2)
        last.result()
    assert not any(b"secret" in file.read_bytes() for file in tmp_path.glob("smallarea.db*"))
