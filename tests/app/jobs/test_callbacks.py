"""Callbacks, against receivers that these tests start on loopback."""

import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from standardwebhooks import Webhook

from app.jobs.callbacks import MAX_DELIVERIES
from app.jobs.tables import Job
from tests.support.servers import eventually
from tests.support.tables import TABLES


@contextmanager
def receiver(answer):
    """`answer` gives a status and headers from the path and the number of calls to it so far."""
    calls = {}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            calls.setdefault(self.path, []).append((body, dict(self.headers)))
            status, headers = answer(self.path, len(calls[self.path]))
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}", calls
        finally:
            server.shutdown()


def test_callbacks_are_signed_retried_and_kept_to_the_allow_list(deploy, setup):
    with receiver(lambda *_: (200, {})) as (forbidden, stray_calls):

        def answer(path, times):
            return (307, {"Location": f"http://{forbidden}/"}) if path == "/moved" else (500 if times < 3 else 204, {})

        with receiver(answer) as (allowed, calls):
            client = deploy(setup, callback_hosts=allowed, callback_retry_seconds=0.001).agency()
            request = TABLES.request(client, method="direct")
            flaky, moved = (
                client.submit(request | {"callback_url": f"http://{allowed}/{path}"}) for path in ("flaky", "moved")
            )
            statuses = [
                client.until(job, lambda state: state["callback_status"] != "pending")["callback_status"]
                for job in (flaky, moved)
            ]
            for url in (
                f"http://{forbidden}/",
                f"http://{allowed}@{forbidden}/",
                f"http://{forbidden}/#{allowed}",
                f"ftp://{allowed}/",
                allowed,
            ):
                assert (
                    client.post("/v1/jobs", json=request | {"callback_url": url}).json()["code"]
                    == "callback_not_allowed"
                )

    assert statuses == ["delivered", "failed"]
    assert (len(calls["/flaky"]), len(calls["/moved"]), stray_calls) == (3, MAX_DELIVERIES, {})
    verifier = Webhook(client.get("/v1/callback-secret").json()["secret"])
    for body, headers in calls["/flaky"]:
        assert verifier.verify(body, headers)["data"] == {"id": flaky, "status": "succeeded"}
    assert len({headers["webhook-id"] for _, headers in calls["/flaky"]}) == 1
    with pytest.raises(Exception, match="signature"):
        verifier.verify(body + b" ", headers)


def test_a_receiver_can_stop_or_delay_the_deliveries(deploy):
    later = format_datetime(datetime.now(UTC) + timedelta(hours=2), usegmt=True)
    answers = {"/gone": (410, {}), "/seconds": (429, {"Retry-After": "7200"}), "/date": (503, {"Retry-After": later})}
    with receiver(lambda path, _: answers[path]) as (allowed, calls):
        service = deploy(callback_hosts=allowed, callback_retry_seconds=0.001)
        client = service.agency()
        request = TABLES.request(client, method="direct")
        gone, *delayed = (client.submit(request | {"callback_url": f"http://{allowed}{path}"}) for path in answers)
        client.until(gone, lambda state: state["callback_status"] == "failed")

        def put_off():
            with service.database.read() as session:
                due = [session.get(Job, job).callback_due_at for job in delayed]
            return all(moment and moment > datetime.now(UTC) + timedelta(hours=1) for moment in due)

        eventually(put_off)
    assert [len(calls[path]) for path in answers] == [1, 1, 1]
