"""Schema, backups, metrics, installation and the API's contract."""

import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from contextlib import nullcontext
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import text

from app import schema
from app.database import Database
from app.settings import Settings
from tests.support.servers import eventually, postgres_program, scratch_database, unavailable
from tests.support.service import Client, Deployment, Result
from tests.support.tables import TABLES, in_row

ROOT = Path(__file__).parents[2]


def test_migrations_match_the_models(service):
    with service.database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.METADATA) == []


def test_a_newer_schema_is_refused(tmp_path, setup):
    with scratch_database() if setup == "production" else nullcontext("") as url:
        database = Database(Settings(data_dir=tmp_path / "data", database_url=url or None))
        stopped = Deployment(tmp_path, database_url=url)
        assert "smallarea migrate" in stopped.run("worker", check=False).stderr
        stopped.run("migrate")
        schema.require_current(database)
        with database.write() as session:
            session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
        database.engine.dispose()
        for command in (["serve", "--port", "0"], ["api", "--port", "0"], ["worker"], ["migrate"]):
            done = stopped.run(*command, check=False)
            assert (done.returncode, "newer than smallarea" in done.stderr) == (1, True)


def test_a_workers_supervising_process_loads_no_numerical_library():
    code = "import sys, worker.__main__, worker.registration; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "celery" in loaded
    assert not {"numpy", "polars", "scipy"} & set(loaded)


def test_a_backup_restores_keys_datasets_and_results(service, either, deploy, tmp_path):
    request = TABLES.request(either)
    before = either.run(request)
    with nullcontext() if service.embedded else scratch_database() as url:
        if service.embedded:
            service.run("backup", tmp_path / "smallarea.db")
            restored = deploy(data_dir=tmp_path)
        else:
            dump = tmp_path / "smallarea.dump"
            subprocess.run(
                [postgres_program("pg_dump"), "--format=custom", "--file", dump, service.settings["database_url"]],
                check=True,
            )
            subprocess.run([postgres_program("pg_restore"), "--no-owner", "--dbname", url, dump], check=True)
            restored = deploy("production", database_url=url)
        client = Client(restored.url, either.key)
        assert Result(client, before.job).rows == client.run(request).rows == before.rows


def test_metrics_count_jobs_their_times_and_failures(either):
    def read():
        families = text_string_to_metric_families(either.get("/metrics").text)
        return {(item.name, *item.labels.values()): item.value for family in families for item in family.samples}

    eventually(lambda: (found := read())[("smallarea_queue_depth",)] == found[("smallarea_jobs_running",)] == 0)
    before = read()
    TABLES.run(either)
    either.ended(either.submit(TABLES.but(sample=in_row(1, "area", "Atlantis")).request(either)))
    gained = {key: value - before[key] for key, value in read().items()}
    assert gained["smallarea_jobs_ended_total", "failed"] == gained["smallarea_jobs_ended_total", "succeeded"] == 1
    assert gained["smallarea_job_seconds_bucket", "+Inf"] == 1
    assert gained[("smallarea_job_seconds_sum",)] > 0


def test_schemathesis_finds_no_500(service, either, tmp_path):
    request = TABLES.request(either, method="direct")
    (tmp_path / "schemathesis.toml").write_text(
        f'[[operations]]\ninclude-path-regex = "^/v1/jobs/.*/"\nparameters = {{ id = "{either.run(request).job}" }}\n'
    )
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"{service.url}/openapi.json",
        "--header",
        f"Authorization: Bearer {either.key}",
    ]
    options = [
        "--checks",
        "not_a_server_error,response_schema_conformance,content_type_conformance",
        "--phases",
        "examples,coverage,fuzzing",
    ]
    done = subprocess.run(
        [
            *command,
            *options,
            "--max-examples",
            "15",
            "--request-timeout",
            "120",
            "--suppress-health-check",
            "all",
            "--seed",
            "1",
        ],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-4000:]


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, origin):
    """The package itself is installed afresh; its dependencies are borrowed from this environment."""
    if origin == "git" and not shutil.which("git"):
        unavailable("needs git")
    source = tmp_path / "source"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".venv", "node_modules", ".git", ".*_cache", "__pycache__", "data", "demo"),
    )
    pip, python = [sys.executable, "-m", "pip", "--quiet"], tmp_path / "env/bin/python"
    if origin == "wheel":
        subprocess.run(
            [*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, source], check=True
        )
    else:
        for arguments in (
            "init",
            "add .",
            "-c user.name=test -c user.email=test@example.org commit --no-gpg-sign -m all",
        ):
            subprocess.run(["git", *arguments.split()], cwd=source, check=True, capture_output=True)
    venv.create(tmp_path / "env", symlinks=True)
    packages = sysconfig.get_path("purelib", "venv", {"base": tmp_path / "env"})
    Path(packages, "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    package = next(tmp_path.glob("*.whl")) if origin == "wheel" else f"git+{source.as_uri()}"
    subprocess.run(
        [python, *pip[1:], "install", "--no-deps", "--no-build-isolation", "--ignore-installed", package], check=True
    )
    shutil.rmtree(source)
    for name in ("migrations", "smallarea"):
        code = f"import {name}; print({name}.__file__)"
        assert subprocess.check_output([python, "-c", code], cwd=tmp_path, text=True).startswith(packages)
    for name in ("py.typed", "api.py", "release/report/report.html"):
        assert Path(packages, "smallarea", name).is_file()
    with Deployment(tmp_path, command=[python.with_name("smallarea")]) as service:
        assert "MIT License" in service.agency().get("/page/vendor/preact.LICENSE").text
        assert "<h1>" in TABLES.run(service.agency()).get("report").text
