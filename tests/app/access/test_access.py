import json
import socket
import stat

import httpx
import polars as pl
import pytest
from sqlalchemy import select

from app.access.tables import ApiKey
from tests.support.servers import eventually
from tests.support.service import Client, RefusedError
from tests.support.tables import TABLES, in_row


def operations(client):
    paths = client.get("/openapi.json").json()["paths"]
    return [(method, path) for path, methods in paths.items() for method in methods if path.startswith("/v1")]


@pytest.mark.parametrize("header", [{}, {"Authorization": "Bearer sa_wrong"}, {"Authorization": "Basic eDp5"}])
def test_every_route_needs_a_key(embedded, client, header):
    for method, path in operations(client):
        answer = httpx.request(method, embedded.url + path, headers=header, trust_env=False)
        assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer"), path


def test_another_agencys_things_are_not_found_on_any_route(service, either):
    request = TABLES.request(either, method="direct")
    job, stranger = either.run(request).job, service.agency()
    with_ids = [(method, path) for method, path in operations(either) if "{" in path]
    assert len(with_ids) >= 11
    for method, path in with_ids:
        theirs, unknown = (
            stranger.request(method, path.format(id=id), params={"previous": id} if "revisions" in path else {})
            for id in (job if "/jobs" in path else request["sample"], "0" * 32)
        )
        assert (theirs.status_code, theirs.json()) == (404, unknown.json()), path
    own = TABLES.request(stranger)
    for role in ("sample", "population", "areas"):
        assert stranger.post("/v1/jobs", json=own | {role: request[role]}).status_code == 404
    listed = "".join(
        stranger.get(path).text for method, path in operations(either) if method == "get" and "{" not in path
    )
    assert job not in listed
    assert request["sample"] not in listed
    assert either.state(job)["status"] == "succeeded"


@pytest.mark.parametrize("path", ["/v1/datasets", "/v1/jobs"])
def test_the_key_is_checked_before_the_body_is_read(service, path):
    with socket.create_connection(("127.0.0.1", service.port), timeout=20) as connection:
        connection.sendall(f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: 1000\r\n\r\n".encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_keys_are_hashed_listed_revoked_and_expire(service):
    key, expired = (service.run("keys", "create", "Statistik Nord", *days).stdout for days in ([], ["--days", "0"]))
    assert key.count("\n") == 1
    client = Client(service.url, key.strip())
    assert client.get("/v1/jobs").status_code == 200
    assert "expired" in Client(service.url, expired.strip()).get("/v1/jobs").json()["detail"]
    with service.database.read() as session:
        assert not any(key.strip()[16:] in str(vars(record)) for record in session.scalars(select(ApiKey)))
    key_id = next(
        line.split("\t")[0]
        for line in service.run("keys", "list").stdout.splitlines()
        if "Statistik Nord\tactive" in line
    )
    service.run("keys", "revoke", key_id)
    assert "revoked" in client.get("/v1/jobs").json()["detail"]


def test_the_audit_trail_records_who_did_what(either):
    request = TABLES.but(areas=None).request(either, method="direct")
    job = either.submit(request)
    either.ended(job)
    either.get(f"/v1/jobs/{job}/estimates.csv")
    either.delete(f"/v1/datasets/{request['sample']}")
    either.delete(f"/v1/jobs/{job}")
    events, key_id = either.get("/v1/audit").json()["items"][::-1], either.key.split("_")[1]
    assert [(event["action"], event["subject"], event["key_id"]) for event in events[1:]] == [
        ("dataset.uploaded", request["sample"], key_id),
        ("dataset.uploaded", request["population"], key_id),
        ("job.submitted", job, key_id),
        ("job.succeeded", job, None),
        ("result.downloaded", job, key_id),
        ("dataset.deleted", request["sample"], key_id),
        ("job.deleted", job, key_id),
    ]


def test_the_data_folder_is_private(embedded):
    folder = embedded.settings["data_dir"]
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (folder, *folder.glob("*.db"))} == {0}


def test_logs_are_structured_and_hold_no_record_or_key(service, either):
    tables = TABLES.renaming({"A1": "Geheimstadt 서울"})
    result = tables.run(either)
    report = result.get("report")
    for broken in (in_row(2, "age", "Geheimzahl"), in_row(2, "area", "Geheimdorf")):
        with pytest.raises(RefusedError, match="Geheim"):
            tables.but(sample=broken).run(either)
    either.post("/v1/datasets", content=b"PAR1\x15Geheim", params={"name": "Geheim"})
    either.get(f"/v1/Geheim/{either.key}")
    log = eventually(lambda: report.headers["x-request-id"] in (text := service.log.read_text()) and text)
    assert "Geheim" not in log
    assert either.key not in log
    entries = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    assert {entry["message"] for entry in entries if entry.get("job_id") == result.job} == {
        "job submitted",
        "job started",
        "job succeeded",
    }


def test_the_request_rate_is_limited_for_each_agency(deploy):
    service = deploy(requests_per_second=2)
    hasty, other = service.agency(), service.agency()
    refused = next(answer for answer in (hasty.get("/v1/jobs") for _ in range(200)) if answer.is_error)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
    assert other.get("/v1/jobs").status_code == 200
    assert eventually(lambda: hasty.get("/v1/jobs").is_success)


def test_queued_jobs_and_storage_are_limited_and_needed_datasets_stay(deploy):
    client = deploy("production", workers=0, max_queued_jobs=2, max_storage_bytes=100_000).agency()
    published = client.upload(pl.DataFrame({"estimate": [0.4]}))
    request = TABLES.request(client, benchmark={"table": published})
    jobs = [client.submit(request), client.submit(request)]
    third = client.post("/v1/jobs", json=request)
    assert (third.status_code, third.json()["code"], third.headers["retry-after"]) == (429, "too_many_jobs", "5")
    assert client.get(f"/v1/jobs/{jobs[0]}/estimates.csv").status_code == 409
    assert "smallarea_queue_depth 2.0" in client.get("/metrics").text
    with pytest.raises(RefusedError, match="MAX_STORAGE_BYTES"):
        client.upload(pl.DataFrame({"a": pl.int_range(50_000, eager=True).hash()}))
    assert client.get("/v1/datasets").json()["total"] == 4

    for job in jobs:
        for dataset in (request["areas"], published):
            assert client.delete(f"/v1/datasets/{dataset}").json()["code"] == "dataset_in_use"
        assert client.post(f"/v1/jobs/{job}/cancel").json()["status"] == "cancelled"
    assert client.delete(f"/v1/datasets/{request['areas']}").status_code == 204


def test_retention_removes_old_datasets_and_jobs(deploy, setup):
    client = deploy(setup, retention_days=12 / 86400, lease_seconds=4).agency()
    client.submit(TABLES.request(client, method="direct"))
    eventually(lambda: client.get("/v1/jobs").json()["total"] == client.get("/v1/datasets").json()["total"] == 0)
    assert {"job.succeeded", "job.deleted", "dataset.deleted"} <= {
        event["action"] for event in client.get("/v1/audit").json()["items"]
    }
