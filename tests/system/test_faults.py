"""Every accepted job ends exactly once, with the numbers of an undisturbed run."""

import base64
import json
import os
import signal
import socket
import time
from contextlib import ExitStack

import pytest
import redis

from app.broker import RUN_TASK, Broker
from app.settings import Settings
from tests.support.jobs import endings, fitting, slow_request, undisturbed_csv
from tests.support.servers import OwnPostgres, OwnRedis, eventually, scratch_servers
from tests.support.service import Deployment, is_gone, kill
from tests.support.tables import TABLES

LEASE = {"lease_seconds": 6}
EMBEDDED, PRODUCTION = (pytest.mark.xdist_group(f"faults-{setup}") for setup in ("embedded", "production"))
on_each_setup = pytest.mark.parametrize(
    "setup", [pytest.param("embedded", marks=EMBEDDED), pytest.param("production", marks=PRODUCTION)]
)


@pytest.fixture(scope="module")
def standing():
    """Deployments by set-up, each with the stack that stops it."""
    deployments = {}
    yield deployments
    for _, stack in deployments.values():
        stack.close()


@pytest.fixture
def breakable(request, standing, tmp_path_factory):
    """Starting costs more than most tests here, so one that passes leaves its deployment whole for the next."""

    def take(setup):
        if setup not in standing:
            with ExitStack() as stack:
                servers = stack.enter_context(scratch_servers()) if setup == "production" else {}
                service = Deployment(tmp_path_factory.mktemp("faults"), worker_slots=1, **LEASE, **servers)
                standing[setup] = stack.enter_context(service), stack.pop_all()
        service, _ = standing[setup]
        service.log.write_text("")
        return service

    failures = request.session.testsfailed
    yield take
    while standing and request.session.testsfailed > failures:
        standing.popitem()[1][1].close()


def assert_ends_once(client, job):
    assert client.result(job).get("estimates.csv").content == undisturbed_csv()
    assert endings(client, job) == ["job.succeeded"]


def start_slow_job(client):
    job = client.submit(slow_request(client))
    fitting(client, job)
    return job


@pytest.mark.parametrize(
    ("setup", "victim"),
    [
        pytest.param("embedded", "worker", marks=EMBEDDED),
        pytest.param("embedded", "everything", marks=EMBEDDED),
        pytest.param("production", "pool", marks=PRODUCTION),
        pytest.param("production", "worker", marks=PRODUCTION),
        pytest.param("production", "everything", marks=PRODUCTION),
    ],
)
def test_kill_9(breakable, setup, victim):
    service = breakable(setup)
    client = service.agency()
    job, pool = start_slow_job(client), service.pool_processes()
    if victim == "everything":
        service.kill()
        service.start()
    else:
        kill(pool if victim == "pool" else service.worker_processes())
        if victim == "worker" and not service.embedded:
            service.spawn("worker")
    assert_ends_once(client, job)
    assert client.state(job)["attempts"] == 2
    assert all(map(is_gone, pool))


@on_each_setup
def test_the_api_killed_in_mid_upload(breakable, setup):
    service = breakable(setup)
    client, folder = service.agency(), service.settings["data_dir"]
    job, family = start_slow_job(client), service.api.children(recursive=True)
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        head = (
            f"POST /v1/datasets HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {client.key}\r\nContent-Length: "
            "9000000\r\n\r\n"
        )
        connection.sendall(head.encode() + b"1,2\n" * 2_000_000)
        eventually(lambda: any(path.stat().st_size for path in folder.glob("upload-*/body")))
        service.api.kill()
    eventually(lambda: all(map(is_gone, family)))
    service.start_api()
    assert_ends_once(client, job)
    assert client.get("/v1/datasets").json()["total"] == 3
    eventually(lambda: not list(folder.glob("upload-*")))


@PRODUCTION
def test_a_stalled_worker_that_wakes_changes_nothing(breakable):
    service = breakable("production")
    client = service.agency()
    job, stalled = start_slow_job(client), service.worker_processes() + service.pool_processes()
    for process in stalled:
        process.suspend()
    service.spawn("worker")
    finished = client.ended(job)
    for process in stalled:
        process.resume()
    eventually(lambda: "its lease is gone" in service.log.read_text())
    assert client.state(job) == finished
    assert_ends_once(client, job)
    kill(stalled)


def test_a_message_delivered_twice(service, either):
    job = start_slow_job(either)
    broker = Broker(Settings(**service.settings))
    broker.send(RUN_TASK, job, job)
    either.ended(job)
    broker.send(RUN_TASK, job)
    eventually(lambda: broker.depth() == 0)
    assert_ends_once(either, job)
    assert either.state(job)["attempts"] == 1


@on_each_setup
def test_a_job_that_keeps_killing_its_worker_fails_after_three_attempts(breakable, setup):
    service = breakable(setup)
    client = service.agency()
    job = client.submit(slow_request(client, 900))
    for attempt in (1, 2, 3):
        fitting(client, job, attempt)
        kill(service.pool_processes())
    assert client.ended(job)["error"]["code"] == "worker_lost"
    assert endings(client, job) == ["job.failed"]
    assert TABLES.run(client).rows


def test_cancelling_and_the_time_limit_free_the_only_slot(deploy, setup):
    service = deploy(setup, job_timeout_seconds=8, **LEASE)
    client = service.agency()
    endless = slow_request(client, 900)
    cancelled, overrunning = client.submit(endless), client.submit(endless)
    assert 0 < fitting(client, cancelled)["progress"] < 1
    assert client.post(f"/v1/jobs/{cancelled}/cancel").json()["status"] == "cancelled"
    fitting(client, overrunning)
    assert client.ended(overrunning)["error"]["code"] == "time_limit"
    assert TABLES.run(client, method="direct").rows
    assert service.log.read_text().count("its lease is gone") == 2
    assert (endings(client, cancelled), endings(client, overrunning)) == (["job.cancelled"], ["job.failed"])


@pytest.mark.parametrize("grace", [pytest.param(0, marks=PRODUCTION), 120], ids=["hands-back", "finishes"])
def test_sigterm(breakable, deploy, grace):
    service = deploy("production", shutdown_grace_seconds=grace) if grace else breakable("production")
    client = service.agency()
    job, (worker,) = start_slow_job(client), service.worker_processes()
    family = worker.children(recursive=True)
    worker.terminate()
    eventually(lambda: all(map(is_gone, [worker, *family])))
    assert client.state(job)["status"] == ("succeeded" if grace else "queued")
    service.spawn("worker")
    assert_ends_once(client, job)
    assert client.state(job)["attempts"] == 1


@EMBEDDED
def test_ctrl_c_hands_back_the_job_and_leaves_no_process(breakable):
    service = breakable("embedded")
    client = service.agency()
    job, family = start_slow_job(client), service.processes()
    os.killpg(service.api.pid, signal.SIGINT)
    assert service.api.wait(60) == 0
    eventually(lambda: all(map(is_gone, family)), 5)
    assert "Traceback" not in service.log.read_text()
    service.start()
    assert "keys create" in service.log.read_text()
    assert_ends_once(client, job)
    assert client.state(job)["attempts"] == 1


@pytest.mark.xdist_group("own-servers")
class TestServersFailing:
    @pytest.fixture(scope="class")
    @staticmethod
    def stack(tmp_path_factory):
        with ExitStack() as stack:
            broker = OwnRedis()
            stack.callback(broker.stop)
            database = OwnPostgres()
            stack.callback(database.remove)
            settings = {"database_url": database.url, "broker_url": broker.url, "worker_slots": 1, "lease_seconds": 8}
            service = stack.enter_context(Deployment(tmp_path_factory.mktemp("servers"), **settings))
            yield service, broker, database
            assert "secret-4711" not in service.log.read_text()

    def test_redis_restarted_empty(self, stack):
        service, broker, _ = stack
        client = service.agency()
        request = slow_request(client)
        running, waiting = start_slow_job(client), client.submit(request)
        (message,) = eventually(lambda: redis.Redis.from_url(broker.url).lrange("smallarea:jobs", 0, 0))
        assert json.loads(base64.b64decode(json.loads(message)["body"]))[:2] in ([[waiting], {}], [[running], {}])
        broker.stop()
        broker.start()
        for job in (running, waiting):
            assert_ends_once(client, job)

    @pytest.mark.parametrize("state", ["down", "frozen"])
    def test_redis_away_at_submission(self, stack, state):
        service, broker, _ = stack
        client = service.agency()
        request = slow_request(client)
        with ExitStack() as outage:
            if state == "frozen":
                outage.enter_context(broker.frozen())
            else:
                broker.stop()
                outage.callback(broker.start)
            job = client.submit(request)
            assert "broker" in client.get("/ready").json()["detail"]
            assert client.state(job)["status"] == "queued"
        assert_ends_once(client, job)

    @pytest.mark.parametrize("outage", [0, 10], ids=["brief", "past-the-lease"])
    def test_postgres_restarted(self, stack, outage):
        service, _, database = stack
        client = service.agency()
        job = start_slow_job(client)
        database.stop()
        answer = client.get(f"/v1/jobs/{job}")
        time.sleep(outage)
        statuses = [client.get(path).status_code for path in ("/health", "/ready")]
        database.start()
        assert (answer.status_code, answer.json()["code"], statuses) == (503, "database_unavailable", [200, 503])
        assert_ends_once(client, job)
