"""The version of the database's schema: upgrade it, or refuse one this release does not know."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text

from app import VERSION
from app.access import tables as access
from app.database import Base, Database
from app.datasets import tables as datasets
from app.jobs import tables as jobs
from app.results import tables as results
from smallarea.core.problems import ProblemError

TABLE_MODULES = (access, datasets, jobs, results)
METADATA = Base.metadata
MIGRATION_LOCK = 0x736D616C6C


def alembic_config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    with database.write() as session:
        if not database.sqlite:
            session.execute(text("SELECT pg_advisory_xact_lock(:lock)"), {"lock": MIGRATION_LOCK})
        if not _is_current(session.connection()):
            command.upgrade(alembic_config(session.connection()), "head")


def is_empty(database: Database) -> bool:
    with database.read() as session:
        return MigrationContext.configure(session.connection()).get_current_revision() is None


def require_current(database: Database) -> None:
    with database.read() as session:
        if not _is_current(session.connection()):
            raise ProblemError(
                "old_schema", "The database is empty or has an older schema. Run `smallarea migrate` first."
            )


def _is_current(connection: Connection) -> bool:
    scripts = ScriptDirectory.from_config(alembic_config(connection))
    found = MigrationContext.configure(connection).get_current_revision()
    if found is not None and found not in {script.revision for script in scripts.walk_revisions()}:
        raise ProblemError(
            "newer_schema",
            f"The database has schema {found}, which is newer than smallarea {VERSION} knows. "
            "Install the newer release, or restore a backup from before the upgrade.",
        )
    return found == scripts.get_current_head()
