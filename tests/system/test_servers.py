"""The servers that stand beside the service. Each is the real thing, started here on loopback."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from kombu.exceptions import OperationalError
from redis import RedisError
from sqlalchemy import URL, event, make_url, text

from app import schema
from app.broker import Broker
from app.database import Database
from app.settings import Settings
from tests.support.servers import (
    OwnPostgres,
    certificate,
    free_port,
    program,
    running,
    scratch_database,
)
from tests.support.service import COMMAND, Client, Deployment
from tests.support.tables import TABLES

ROOT = Path(__file__).parents[2]
QUICK = {"method": "direct", "uncertainty": False}


@contextmanager
def redis_over_tls(folder, host):
    (signed, key), port = certificate(folder, host), free_port()
    command = [program("redis-server"), "--port", 0, "--tls-port", port, "--bind", "127.0.0.1", "--save", ""]
    with running([*command, "--tls-cert-file", signed, "--tls-key-file", key, "--tls-auth-clients", "no"], port):
        yield f"rediss://localhost:{port}/0", signed


def test_redis_must_show_a_trusted_certificate_for_its_own_name(tmp_path):
    with redis_over_tls(tmp_path, "elsewhere.test") as (url, signed):
        for query in ("", f"?ssl_ca_certs={signed}"):
            with pytest.raises((OperationalError, RedisError), match="certificate"):
                Broker(Settings(broker_url=url + query)).depth()
        assert Broker(Settings(broker_url=f"{url}?ssl_cert_reqs=none")).depth() == 0


def test_jobs_run_through_redis_over_tls(tmp_path, deploy):
    with redis_over_tls(tmp_path, "localhost") as (url, signed):
        assert len(TABLES.run(deploy(broker_url=f"{url}?ssl_ca_certs={signed}").agency(), **QUICK).rows) == 8


def test_jobs_run_through_rabbitmq_over_tls(tmp_path, deploy, monkeypatch):
    (signed, key), port = certificate(tmp_path, "localhost"), free_port()
    (tmp_path / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nlisteners.ssl.1 = 127.0.0.1:{port}\n"
        f"ssl_options.certfile = {signed}\nssl_options.keyfile = {key}\n"
    )
    own = {"CONFIG_FILE": "rabbitmq.conf", "MNESIA_BASE": "data", "LOG_BASE": "log", "ENABLED_PLUGINS_FILE": "plugins"}
    environment = os.environ | {f"RABBITMQ_{name}": str(tmp_path / file) for name, file in own.items()}
    environment |= {"HOME": str(tmp_path), "RABBITMQ_NODENAME": f"test{port}@localhost"}
    environment |= {"ERL_EPMD_PORT": str(mapper := free_port()), "RABBITMQ_DIST_PORT": str(free_port())}
    environment["RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS"] = "-kernel inet_dist_use_interface {127,0,0,1}"
    server, url = program("rabbitmq-server", "/usr/lib/rabbitmq/bin"), f"amqps://guest:guest@localhost:{port}//"
    with (
        running([program("epmd"), "-port", mapper, "-address", "127.0.0.1"], mapper),
        running([server], port, env=environment),
    ):
        with pytest.raises(Exception, match="certificate"):
            Broker(Settings(broker_url=url)).depth()
        monkeypatch.setenv("SSL_CERT_FILE", str(signed))
        assert len(TABLES.run(deploy(broker_url=url).agency(), **QUICK).rows) == 8


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("broker_url", "sentinel://127.0.0.1:1"),
        ("database_url", "mysql://user:secret@127.0.0.1:1/name"),
        ("database_url", "postgresql://user:secret@127.0.0.1:port/name"),
        ("root_path", "no slash"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_by_name(tmp_path, setting, value):
    done = Deployment(tmp_path, **{setting: value}).run("serve", "--port", "0", check=False)
    assert (done.returncode, done.stderr.startswith(f"Error: SMALLAREA_{setting.upper()}")) == (1, True)
    assert "secret" not in done.stderr


def test_other_projects_variables_do_no_harm(tmp_path, monkeypatch):
    for name in ("app", "worker", "migrations"):
        (tmp_path / "other" / name).mkdir(parents=True)
        (tmp_path / "other" / name / "__init__.py").write_text("raise SystemExit('another project')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "other"))
    monkeypatch.setenv("CELERY_BROKER_URL", f"redis://127.0.0.1:{free_port()}")
    with Deployment(tmp_path, command=[Path(sys.executable).with_name("smallarea")], worker_slots=1) as service:
        assert len(TABLES.run(service.agency(), **QUICK).rows) == 8


def test_pgbouncer_in_transaction_mode(deploy):
    bouncer, postgres, port = program("pgbouncer"), OwnPostgres(), free_port()
    try:
        Path(postgres.folder, "users").write_text('"tester" ""\n')
        Path(postgres.folder, "pool.ini").write_text(
            f"[databases]\npostgres = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction\n"
            "default_pool_size = 4\n"
        )
        with running([bouncer, "pool.ini"], port, cwd=postgres.folder, user=postgres.user):
            client = deploy("production", database_url=f"postgresql://tester@127.0.0.1:{port}/postgres").agency()
            request = TABLES.request(client, **QUICK)
            with ThreadPoolExecutor(6) as pool:
                assert [len(result.rows) for result in pool.map(client.run, [request] * 24)] == [8] * 24
    finally:
        postgres.remove()


def test_other_spellings_of_a_postgresql_url():
    with scratch_database() as given:
        url = make_url(given)
        user = URL.create("postgresql", url.username, url.password).render_as_string(hide_password=False)
        several = f"{user}127.0.0.1:{free_port()},{url.host}:{url.port or 5432}/{url.database}?target_session_attrs=any"
        for spelling in (given.replace("postgresql", "postgresql+psycopg2", 1), several):
            database = Database(Settings(database_url=spelling))
            with database.write() as session:
                assert session.scalar(text("SELECT current_database()")) == url.database
                assert session.scalar(text("SHOW idle_in_transaction_session_timeout")) == "30s"
            database.engine.dispose()


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_any_name_in_a_database_of_any_encoding(deploy, encoding):
    with scratch_database(encoding) as url:
        client = deploy("production", database_url=url).agency("Urząd Statystyczny")
        dataset = client.upload(TABLES.sample, name="Łódź.csv")
        assert client.get(f"/v1/datasets/{dataset}").json()["name"] == "Łódź.csv"
        assert "Łódź" in TABLES.renaming({"A1": "Łódź"}).run(client, **QUICK).rows


def test_nothing_needs_sqlite_3_35(tmp_path):
    database, statements = Database(Settings(data_dir=tmp_path)), []
    database.engine.connect().close()
    database.engine.dialect.server_version_info = (3, 34, 1)
    event.listen(database.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    schema.migrate(database)
    with database.read() as session:
        required = {row.name for row in session.execute(text("PRAGMA table_info(jobs)")) if row.notnull}
        assert session.scalar(text("PRAGMA integrity_check")) == "ok"
    database.engine.dispose()
    assert required & {"sample_id", "population_id", "status"} == {"status"}
    assert not any("DROP COLUMN" in statement for statement in statements)
    sources = [*ROOT.glob("app/**/*.py"), *ROOT.glob("worker/*.py")]
    assert [path.name for path in sources if ".returning(" in path.read_text()] == []


@pytest.mark.parametrize("mode", [0o777, 0o2770])
def test_a_volume_that_belongs_to_root(mode):
    if os.geteuid():
        pytest.skip("needs root, to act as another user")
    with tempfile.TemporaryDirectory() as volume:
        shutil.chown(volume, 0, 10001)
        os.chmod(volume, mode)
        code = "import os, sys; from app.settings import Settings; settings = Settings(data_dir=sys.argv[1]); "
        code += "os.setgid(10001); os.setuid(10001); print(settings.private_dir())"
        folder = Path(subprocess.check_output([sys.executable, "-c", code, volume], text=True).strip())
        assert (folder.parent, folder.stat().st_uid, folder.stat().st_mode & 0o777) == (Path(volume), 10001, 0o700)


@contextmanager
def nginx(folder, location):
    port = free_port()
    temporary = "".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ access_log off; {temporary} server {{ listen 127.0.0.1:{port};\n{location} }} }}"
    )
    with running([program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"], port):
        yield f"http://127.0.0.1:{port}/smallarea"


def test_behind_nginx_with_a_prefix(tmp_path, deploy):
    service = deploy(root_path="/smallarea/")
    key, large = service.agency().key, TABLES.population.sample(60_000, with_replacement=True, seed=0)
    example = (ROOT / "docs/examples/nginx.conf").read_text().replace("http://127.0.0.1:8000", service.url)
    stripping = f"location /smallarea/ {{ proxy_pass {service.url}/; }}"
    for location in (example, stripping):
        with nginx(tmp_path, location) as url, Client(url, key) as client:
            answer = client.post("/v1/jobs/", json=TABLES.request(client, **QUICK))
            assert client.get(answer.url.join(answer.headers["location"])).json()["id"] == answer.json()["id"]
            assert httpx.get(f"{url}/v1/jobs", trust_env=False).status_code == 401
            assert client.head("/health").status_code == 200
            for page in (client.get("/docs"), client.get("/")):
                links = re.findall(r"""(?:src=|href=|url: )["']([^"'#]+)""", page.text)
                assert {client.get(page.url.join(link)).status_code for link in links} == {200}
            assert client.get("/openapi.json").json()["servers"] == [{"url": "/smallarea"}]
            files = TABLES.but(population=large, areas=None).write(tmp_path).values()
            options = ["--area", "area", "--outcome", "y", "--method", "direct", "--url", url, "--key", key]
            done = subprocess.run(
                [*COMMAND, "estimate", *files, *options], cwd=tmp_path, capture_output=True, text=True
            )
            assert (done.returncode, "client_max_body_size" in done.stderr) == (
                (0, False) if location is example else (3, True)
            )
