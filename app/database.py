"""Connections and transactions, alike on SQLite and PostgreSQL."""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any, ClassVar, cast
from weakref import WeakKeyDictionary

from sqlalchemy import (
    JSON,
    URL,
    Connection,
    CursorResult,
    DateTime,
    Dialect,
    MetaData,
    String,
    TypeDecorator,
    Update,
    create_engine,
    event,
    make_url,
    text,
)
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.orm import DeclarativeBase, Session

from app.settings import Settings

SQLITE_PATIENCE_SECONDS = 120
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


def changed(session: Session, statement: Update) -> bool:
    """Whether an update found a row. RETURNING would need SQLite 3.35, and RHEL 9 has 3.34."""
    result = session.execute(statement, execution_options={"synchronize_session": False})
    return cast(CursorResult[Any], result).rowcount > 0


class UtcDateTime(TypeDecorator[datetime]):
    """SQLite drops the time zone and PostgreSQL answers in the session's; this always gives UTC."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


class AnyText(TypeDecorator[str]):
    """Text that PostgreSQL's own encoding may lack, such as Łódź in LATIN1, is stored escaped behind a mark."""

    impl = String
    cache_ok = True
    MARK = "\x1b"
    _codecs: ClassVar[WeakKeyDictionary[Dialect, str]] = WeakKeyDictionary()

    @classmethod
    def note_encoding(cls, dialect: Dialect, connection: Any, _: Any) -> None:
        name = connection.info.parameter_status("server_encoding") or "UTF8"
        # SQL_ASCII stores whatever bytes it is given.
        cls._codecs[dialect] = {"SQL_ASCII": "utf8"}.get(name, name.replace("WIN", "cp"))

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        with suppress(UnicodeError, LookupError):
            if value is None or value.isascii() or value.encode(self._codecs.get(dialect, "utf8")):
                return value
        return self.MARK + json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        with suppress(ValueError):
            if value and value.startswith(self.MARK + '"'):
                return str(json.loads(value[1:]))
        return value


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
        str: AnyText,
        datetime: UtcDateTime,
        dict[str, Any]: JSON(none_as_null=True),
        list[dict[str, Any]]: JSON,
    }


class Database:
    def __init__(self, settings: Settings) -> None:
        if settings.database_url is None:
            url = URL.create("sqlite", database=str(settings.private_dir() / "smallarea.db"))
        else:
            url = _parsed(settings.database_url)
        self.sqlite = url.get_backend_name() == "sqlite"
        # A frozen client must not hold row locks for longer than others would wait for its lease. This is set in each
        # transaction, and nothing is prepared, since a pooler such as PgBouncer gives each to any connection.
        idle = f"SET LOCAL idle_in_transaction_session_timeout = {int(max(settings.lease_seconds, 10) * 1000)}"
        self._opening = text("BEGIN IMMEDIATE" if self.sqlite else idle)
        postgres = {"connect_timeout": 5, "prepare_threshold": None, "client_encoding": "utf8"}
        self.engine = create_engine(
            url,
            connect_args={"timeout": SQLITE_PATIENCE_SECONDS} if self.sqlite else postgres,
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
            event.listen(self.engine, "connect", partial(AnyText.note_encoding, self.engine.dialect))
        self._reader = self.engine.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def read(self) -> Iterator[Session]:
        """Each statement sees what is committed when it starts, and holds no lock."""
        with Session(self.engine if self.sqlite else self._reader, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self, connection: Connection | None = None) -> Iterator[Session]:
        """One transaction. SQLite takes its write lock at once, since it cannot wait to upgrade a read lock."""
        with Session(connection or self.engine, expire_on_commit=False) as session, session.begin():
            session.execute(self._opening)
            yield session

    @contextmanager
    def write_much(self) -> Iterator[Session]:
        """As `write`, and as durable, but SQLite copies its log into its file only at `settle` or the next write."""
        if not self.sqlite:
            with self.write() as session:
                yield session
            return
        with self.engine.connect() as connection:
            usual = connection.scalar(text("PRAGMA wal_autocheckpoint"))
            connection.execute(text("PRAGMA wal_autocheckpoint=0"))
            connection.commit()
            try:
                with self.write(connection) as session:
                    yield session
            finally:
                connection.execute(text(f"PRAGMA wal_autocheckpoint={usual}"))

    def settle(self) -> None:
        """If it fails, as on a full disk, the log still has everything."""
        if self.sqlite:
            with suppress(DBAPIError), self.read() as session:
                session.execute(text("PRAGMA wal_checkpoint(PASSIVE)"))

    def forget_deleted(self) -> None:
        """Empty SQLite's write-ahead log, which still holds the pages of deleted records."""
        if not self.sqlite:
            return
        deadline = time.monotonic() + SQLITE_PATIENCE_SECONDS
        with self.read() as session:
            # SQLite waits for readers and writers, but gives up at once if another checkpoint is under way.
            while session.scalar(text("PRAGMA wal_checkpoint(TRUNCATE)")) and time.monotonic() < deadline:
                time.sleep(0.05)


def _parsed(given: str) -> URL:
    """Whatever driver it names, psycopg is used. libpq's list of hosts is put in SQLAlchemy's form."""
    scheme, _, rest = given.partition("://")
    backend = scheme.partition("+")[0]
    if backend == "sqlite":
        return make_url(given)
    from psycopg import ProgrammingError
    from psycopg.conninfo import conninfo_to_dict

    with suppress(ValueError, ProgrammingError):
        if backend in ("postgres", "postgresql") and "," not in rest.rpartition("@")[2].partition("/")[0]:
            return make_url(given).set(drivername="postgresql+psycopg")
        if backend in ("postgres", "postgresql"):
            query = {name: str(value) for name, value in conninfo_to_dict(f"postgresql://{rest}").items()}
            return URL.create("postgresql+psycopg", query=query)
    raise ArgumentError("not a PostgreSQL URL")


def _configure_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None
    for pragma in SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _execute_as_binary(cursor: Any, statement: str, parameters: Any, context: Any) -> bool:
    """For a statement with the execution option `binary`. PostgreSQL would otherwise send bytes as hexadecimal."""
    if binary := bool(context and context.execution_options.get("binary")):
        cursor.execute(statement, parameters, binary=True)
    return binary
