"""PostgreSQL and Redis for tests: a scratch database on the machine's server, or servers of a test's own."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
import redis
from sqlalchemy import make_url

POSTGRES_URL = os.environ.get("TEST_POSTGRES_URL", "postgresql://127.0.0.1/postgres")
REDIS_URL = os.environ.get("TEST_REDIS_URL", "redis://127.0.0.1:6379/0")


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=90):
    """The first true value of `condition`."""
    began = time.monotonic()
    while not (found := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, f"still not so after {seconds} s"
        # Ever less often, since asking takes processor time from what is awaited.
        time.sleep(min(0.03 + waited / 10, 0.2))
    return found


@contextmanager
def scratch_database(encoding="UTF8"):
    name = f"smallarea_test_{uuid.uuid4().hex}"
    try:
        admin = psycopg.connect(POSTGRES_URL, autocommit=True, connect_timeout=3)
        admin.execute(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C'")
    except psycopg.Error:
        unavailable("needs PostgreSQL with the right to create a database (TEST_POSTGRES_URL)")
    with admin:
        try:
            yield make_url(POSTGRES_URL).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def scratch_servers():
    """Settings for a database and a key prefix that nothing else uses."""
    prefix, client = f"smallarea-test-{uuid.uuid4().hex}:", redis.Redis.from_url(REDIS_URL, socket_timeout=3)
    try:
        client.ping()
    except redis.RedisError:
        unavailable("needs Redis (TEST_REDIS_URL)")
    try:
        with scratch_database() as url:
            yield {"database_url": url, "broker_url": REDIS_URL, "broker_prefix": prefix}
    finally:
        for key in client.scan_iter(f"{prefix}*"):
            client.delete(key)


def postgres_program(name):
    found = [*sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))[-1:], shutil.which(name)]
    return str(found[0]) if found[0] else unavailable(f"needs PostgreSQL's {name}")


class OwnRedis:
    password = "redis-secret-4711"

    def __init__(self):
        if not shutil.which("redis-server"):
            unavailable("needs redis-server")
        self.port = free_port()
        self.url = f"redis://:{self.password}@127.0.0.1:{self.port}/0"
        self.start()

    def start(self):
        command = ["redis-server", "--port", str(self.port), "--bind", "127.0.0.1", "--save", ""]
        self.process = subprocess.Popen([*command, "--requirepass", self.password], stdout=subprocess.DEVNULL)
        eventually(self._answers)

    def stop(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class OwnPostgres:
    password = "postgres-secret-4711"

    def __init__(self):
        initdb = postgres_program("initdb")
        self.port, self.folder = free_port(), tempfile.mkdtemp(prefix="smallarea-postgres-")
        self.url = f"postgresql://tester:{self.password}@127.0.0.1:{self.port}/postgres"
        # PostgreSQL refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.folder, self.user)
        self._run(initdb, "--no-sync", "--auth=trust", "--username=tester", "--encoding=UTF8", "--locale=C")
        self.start()

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder}"
        self._run(postgres_program("pg_ctl"), "start", "--wait", "--log", f"{self.folder}/log", "-o", options)

    def stop(self):
        """Like a crash: no checkpoint, and connections are cut."""
        self._run(postgres_program("pg_ctl"), "stop", "--mode=immediate", check=False)

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder)

    def _run(self, *command, check=True):
        subprocess.run([*command, "-D", self.folder], user=self.user, cwd=self.folder, check=check, capture_output=True)


def program(name, *folders):
    found = shutil.which(name, path=os.pathsep.join([*folders, os.environ["PATH"], "/usr/sbin"]))
    return found or unavailable(f"needs {name}")


@contextmanager
def running(command, port, **options):
    """A server of the test's own, once it listens on loopback."""

    def listening():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(list(map(str, command)), start_new_session=True, **options) as process:
        try:
            eventually(listening)
            yield
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def certificate(folder, host):
    """Self-signed. Gives its file and its key's."""
    files = Path(folder, f"{host}.crt"), Path(folder, f"{host}.key")
    command = [
        program("openssl"),
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-out",
        files[0],
        "-keyout",
        files[1],
    ]
    subprocess.run(
        [*command, "-subj", f"/CN={host}", "-addext", f"subjectAltName=DNS:{host}"], check=True, capture_output=True
    )
    return files
