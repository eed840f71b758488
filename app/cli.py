"""The `smallarea` command. Imports are local, so that each command loads only what it needs."""

import gc
import io
import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from app import VERSION
from smallarea.core.lazy import loading

if TYPE_CHECKING:
    from app.database import Database
    from app.settings import Settings

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
keys_cli = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")
cli.add_typer(keys_cli, name="keys")

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535)]


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(VERSION)
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True)] = False,
) -> None:
    """Small area estimation as a service. Settings are SMALLAREA_* environment variables."""


@cli.command()
def serve(host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Migrate, then run the API and a worker. Needs nothing else installed. SMALLAREA_DATA_DIR sets its folder."""
    with _loading_for_good():
        from app import server, workers

    listener = server.listen(host, port)
    settings, database = _open(migrate=True)
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    folder = f"SMALLAREA_DATA_DIR={settings.private_dir()} " if "SMALLAREA_DATA_DIR" in os.environ else ""
    typer.echo(f"smallarea {VERSION} is at {address}")
    typer.echo(f"Open that in a browser for the page, or {address}/docs for the API.")
    typer.echo(f"Its data folder is {settings.private_dir()}. Ctrl-C stops it.")
    command = sys.argv[0] if sys.argv[0].endswith("smallarea") else "smallarea"
    typer.echo("Both need a key. For one, run this in another terminal:\n")
    typer.echo(f"    {folder}{command} keys create my-agency\n")
    with workers.SupervisedWorkers(settings):
        server.run_api(settings, database, listener)


@cli.command()
def migrate() -> None:
    """Create or upgrade the database's tables."""
    _open(migrate=True)
    typer.echo("The database is up to date.")


@cli.command()
def api(host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Run the API alone."""
    with _loading_for_good():
        from app import server

    settings, database = _open(migrate=False)
    server.run_api(settings, database, server.listen(host, port))


@cli.command()
def worker() -> None:
    """Run a worker alone. Any number can share a database and a broker."""
    with _loading_for_good():
        from app import workers

    settings, database = _open(migrate=False)
    database.engine.dispose()
    workers.run_worker(settings)


@cli.command()
def backup(file: Annotated[Path, typer.Argument(help="A new file to write.")]) -> None:
    """Copy the embedded database, safely even while the service runs."""
    database = _open(migrate=False)[1]
    if not database.sqlite:
        _fail("Back up PostgreSQL with pg_dump.")
    file.touch(mode=0o600, exist_ok=False)
    try:
        with closing(sqlite3.connect(str(database.engine.url.database))) as source:
            source.execute("VACUUM INTO ?", [str(file)])
    except sqlite3.Error as error:
        file.unlink()
        _fail(f"The backup failed: {error}.")
    typer.echo(f"Saved {file}")


@keys_cli.command("create")
def create_key(
    agency: str,
    days: Annotated[float | None, typer.Option(min=0, max=36500, help="Expire after this many days.")] = None,
) -> None:
    """Print a new key. Only its hash is stored, so it cannot be shown again."""
    from app.access import keys

    expires_at = None if days is None else datetime.now(UTC) + timedelta(days=days)
    typer.echo(keys.create(_open(migrate=None)[1], agency=agency, expires_at=expires_at))


@keys_cli.command("list")
def list_keys() -> None:
    """Print each key's id, agency, status, creation and expiry, separated by tabs."""
    from app.access import keys

    typer.echo("id\tagency\tstatus\tcreated\texpires")
    for key in keys.listing(_open(migrate=None)[1]):
        times = (
            moment.isoformat(timespec="seconds") if moment else "never" for moment in (key.created_at, key.expires_at)
        )
        typer.echo("\t".join([key.id, key.agency, keys.status(key), *times]))


@keys_cli.command("revoke")
def revoke_key(key_id: Annotated[str, typer.Argument(help="From `smallarea keys list`.")]) -> None:
    """Stop a key from working, at once."""
    from app.access import keys

    keys.revoke(_open(migrate=None)[1], key_id=key_id)
    typer.echo("Revoked.")


@contextmanager
def _loading_for_good() -> Iterator[None]:
    """Python would otherwise search the libraries' objects for garbage as it ends, for a tenth of a second or two."""
    with loading():
        yield
        gc.freeze()


def _open(migrate: bool | None) -> tuple["Settings", "Database"]:
    """With `migrate` None, only an embedded database that does not exist yet is migrated."""
    with _loading_for_good():
        from app import logs, schema
        from app.broker import Broker
        from app.database import Database
        from app.settings import Settings

    os.umask(0o077)
    # Celery would put these above its configuration, here and in the workers.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    settings = Settings()
    logs.configure(settings.log_level)
    database = Database(settings)
    if migrate or (migrate is None and database.sqlite and schema.is_empty(database)):
        schema.migrate(database)
    schema.require_current(database)
    if migrate is not None:
        Broker(settings).prepare()
    return settings, database


def _fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    sys.exit(1)


@cache
def with_client() -> typer.Typer:
    """The options of `estimate` come from the request's schema, which takes a second to load."""
    with _loading_for_good():
        from app.client.command import demo, estimate

    cli.command()(estimate)
    cli.command()(demo)
    return cli


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Users' names may lie outside the terminal's encoding. Standard error escapes them already.
        sys.stdout.reconfigure(errors="backslashreplace")
    others = {"keys", *(own.callback.__name__ for own in cli.registered_commands if own.callback), "--version"}
    try:
        (with_client() if others.isdisjoint(sys.argv[1:2]) else cli)(prog_name="smallarea")
    except Exception as error:
        _fail(_explain(error))


def _explain(error: Exception) -> str:
    from pydantic import ValidationError
    from sqlalchemy import exc

    from app.problems import full_disk
    from smallarea.core.problems import ProblemError

    if problem := error if isinstance(error, ProblemError) else full_disk(error):
        return problem.detail
    if isinstance(error, ValidationError):
        return " ".join(f"SMALLAREA_{str(item['loc'][0]).upper()}: {item['msg']}." for item in error.errors())
    if isinstance(error, exc.DBAPIError):
        return f"The database cannot be used: {str(error.orig).splitlines()[0]}"
    if isinstance(error, exc.ArgumentError):
        return "SMALLAREA_DATABASE_URL is not a PostgreSQL URL, such as postgresql://user:password@host/name."
    if isinstance(error, OSError):
        return str(error)
    raise error
