"""Connections and transactions, alike on SQLite and PostgreSQL."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any, ClassVar

from sqlalchemy import JSON, URL, DateTime, Dialect, MetaData, TypeDecorator, create_engine, event, make_url, text
from sqlalchemy.orm import DeclarativeBase, Session

from app.settings import Settings

SQLITE_PRAGMAS = (
    "page_size=16384",
    "journal_mode=WAL",
    "synchronous=FULL",
    "foreign_keys=ON",
    "secure_delete=ON",
    "journal_size_limit=67108864",
)


def now() -> datetime:
    return datetime.now(UTC)


def new_id() -> str:
    return uuid.uuid4().hex


class UtcDateTime(TypeDecorator[datetime]):
    """SQLite drops the time zone and PostgreSQL answers in the session's; this always gives UTC."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "pk": "pk_%(table_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        datetime: UtcDateTime,
        dict[str, Any]: JSON(none_as_null=True),
        list[dict[str, Any]]: JSON,
    }


class Database:
    def __init__(self, settings: Settings) -> None:
        if settings.database_url is None:
            url = URL.create("sqlite", database=str(settings.private_dir() / "smallarea.db"))
        else:
            url = make_url(settings.database_url)
        if url.drivername in ("postgres", "postgresql"):
            url = url.set(drivername="postgresql+psycopg")
        self.sqlite = url.get_backend_name() == "sqlite"
        # A frozen client must not hold row locks for longer than others would wait for its lease.
        idle = f"-c idle_in_transaction_session_timeout={int(max(settings.lease_seconds, 10) * 1000)}"
        options = f"{idle} {url.query.get('options', '')}"
        self.engine = create_engine(
            url,
            connect_args={"timeout": 120} if self.sqlite else {"connect_timeout": 5, "options": options},
            json_serializer=partial(json.dumps, allow_nan=False, separators=(",", ":")),
            hide_parameters=True,
            pool_pre_ping=not self.sqlite,
            pool_size=10,
            max_overflow=40 if self.sqlite else 10,
        )
        if self.sqlite:
            event.listen(self.engine, "connect", _configure_sqlite)
        else:
            event.listen(self.engine, "do_execute", _execute_as_binary)
        self._reader = self.engine.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def read(self) -> Iterator[Session]:
        """Each statement sees what is committed when it starts, and holds no lock."""
        with Session(self.engine if self.sqlite else self._reader, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction. SQLite takes its write lock at once, since it cannot wait to upgrade a read lock."""
        with Session(self.engine, expire_on_commit=False) as session, session.begin():
            if self.sqlite:
                session.execute(text("BEGIN IMMEDIATE"))
            yield session

    def forget_deleted(self) -> None:
        """Empty SQLite's write-ahead log, which still holds the pages of deleted records."""
        if self.sqlite:
            with self.read() as session:
                session.execute(text("PRAGMA wal_checkpoint(TRUNCATE)"))


def _configure_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None
    for pragma in SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _execute_as_binary(cursor: Any, statement: str, parameters: Any, context: Any) -> bool:
    """For a statement with the execution option `binary`. PostgreSQL would otherwise send bytes as hexadecimal."""
    if binary := bool(context and context.execution_options.get("binary")):
        cursor.execute(statement, parameters, binary=True)
    return binary
