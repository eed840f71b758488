"""Run the real service as processes, and call it as an agency's system would."""

import math
import os
import re
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import httpx
import polars as pl
import psutil

from app import schema
from app.access import keys
from app.database import Database
from app.orphans import child_environment
from app.settings import Settings
from tests.support.results import View
from tests.support.servers import eventually, free_port

COMMAND = [sys.executable, "-P", "-m", "app"]
TLS = httpx.create_ssl_context(trust_env=False)  # shared, as loading the certificates is slow


class Deployment:
    """`smallarea serve`; or, given a database URL, `api` and `worker`."""

    def __init__(self, folder, command=COMMAND, workers=1, **settings):
        self.folder, self.command, self.workers, self.port = Path(folder), command, workers, free_port()
        self.url, self.log = f"http://127.0.0.1:{self.port}", self.folder / "log"
        self.settings = {"data_dir": self.folder / "data", "shutdown_grace_seconds": 0, **settings}
        self.embedded, self.started = "database_url" not in settings, []

    def __enter__(self):
        self.database = Database(
            Settings(data_dir=self.settings["data_dir"], database_url=self.settings.get("database_url"))
        )
        try:
            if not self.embedded:
                schema.migrate(self.database)
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self.database.engine.dispose()

    @property
    def environment(self):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("SMALLAREA_")}
        own = {f"SMALLAREA_{name.upper()}": str(value) for name, value in self.settings.items()}
        # As children of this process, the servers stop with it even if the tests are interrupted.
        return child_environment(inherited | own)

    def run(self, *arguments, check=True):
        command = [*self.command, *map(str, arguments)]
        return subprocess.run(
            command, env=self.environment, cwd=self.folder, check=check, capture_output=True, text=True, timeout=180
        )

    def spawn(self, *arguments):
        with self.log.open("ab") as log:
            command = [*self.command, *arguments]
            self.started.append(
                psutil.Popen(
                    command, env=self.environment, cwd=self.folder, stdout=log, stderr=log, start_new_session=True
                )
            )
        return self.started[-1]

    def start(self):
        for _ in range(0 if self.embedded else self.workers):
            self.spawn("worker")
        self.start_api()

    def start_api(self):
        self.api = self.spawn("serve" if self.embedded else "api", "--port", str(self.port))

        def ready():
            assert self.api.poll() is None, self.log.read_text()
            with suppress(httpx.TransportError):
                return client.get("/ready").status_code == 200

        with Client(self.url, "none") as client:
            eventually(ready)

    def processes(self, word=""):
        """Live processes whose command line holds `word`."""
        found = []
        for root in self.started:
            with suppress(psutil.Error):
                for process in [root, *root.children(recursive=True)] if root.poll() is None else []:
                    with suppress(psutil.Error):
                        found += [process] if word in " ".join(process.cmdline()) else []
        return found

    def worker_processes(self):
        return self.processes("-m worker")

    def pool_processes(self):
        """Those that run jobs. On the embedded set-up each slot is a worker with no pool."""
        return self.worker_processes() if self.embedded else self.processes("spawn_main")

    def kill(self):
        kill(self.processes())
        for root in self.started:
            root.wait()

    def agency(self, name=None):
        return Client(self.url, keys.create(self.database, agency=name or uuid.uuid4().hex))


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def peak_bytes(process):
    """NaN where the system does not say."""
    status = Path(f"/proc/{process.pid}/status")
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) if status.exists() else math.nan


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class RefusedError(Exception):
    def __init__(self, problem):
        super().__init__(f"{problem['code']}: {problem['detail']}")
        self.problem = problem


class Client(httpx.Client):
    def __init__(self, url, key):
        headers = {"Authorization": f"Bearer {key}"}
        super().__init__(base_url=url, headers=headers, timeout=120, trust_env=False, verify=TLS)
        self.key = key

    def checked(self, method, path, **arguments):
        answer = self.request(method, path, **arguments)
        if answer.is_error:
            assert answer.headers["content-type"] == "application/problem+json"
            raise RefusedError(answer.json())
        return answer

    def upload(self, table, **options):
        content = table.write_csv() if isinstance(table, pl.DataFrame) else table
        return self.checked("POST", "/v1/datasets", content=content, params=options).json()["id"]

    def submit(self, request):
        return self.checked("POST", "/v1/jobs", json=request).json()["id"]

    def state(self, job):
        return self.checked("GET", f"/v1/jobs/{job}").json()

    def until(self, job, condition):
        def reached():
            with suppress(httpx.TransportError):
                answer = self.get(f"/v1/jobs/{job}")
                return answer.is_success and condition(answer.json()) and answer.json()

        return eventually(reached, 240)

    def ended(self, job):
        return self.until(job, lambda state: state["finished_at"])

    def result(self, job):
        if error := self.ended(job)["error"]:
            raise RefusedError(error)
        return Result(self, job)

    def run(self, request):
        return self.result(self.submit(request))


class Result(View):
    def __init__(self, client, job):
        self.client, self.job = client, job
        super().__init__(self.get("diagnostics").json())

    def get(self, route, **query):
        return self.client.checked("GET", f"/v1/jobs/{self.job}/{route}", params=query)

    def level(self, level, **query):
        return {row["area"]: row for row in self.get("estimates", level=level, **query).json()}

    def file(self, name, **query):
        return self.get(name.removesuffix(".html"), **query).content
