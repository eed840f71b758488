import gzip
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import func, select

from app.datasets.tables import DatasetChunk
from tests.support.files import FORMS, written
from tests.support.results import assert_same_job
from tests.support.servers import eventually
from tests.support.service import RefusedError, kill
from tests.support.tables import TABLES

SAMPLE = TABLES.sample.to_dict(as_series=False)


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def test_raw_multipart_and_json_uploads_agree(either):
    text = TABLES.sample.write_csv()
    answers = [
        either.post("/v1/datasets", content=text, headers={"content-type": "application/x-www-form-urlencoded"}),
        either.post("/v1/datasets", files={"file": ("survey.csv", text)}),
        either.post("/v1/datasets", json=TABLES.sample.to_dicts(), params={"name": "records"}),
    ]
    raw, multipart, records = (answer.json() for answer in answers)
    assert {answer.status_code for answer in answers} == {201}
    assert raw["columns"] == multipart["columns"] == records["columns"]
    assert (raw["rows"], raw["sha256"], multipart["name"]) == (140, multipart["sha256"], "survey.csv")
    assert either.get(answers[0].headers["location"]).json() == raw
    assert [item["id"] for item in either.get("/v1/datasets", params={"limit": 2}).json()["items"]] == [
        records["id"],
        multipart["id"],
    ]


def test_every_form_is_taken(client):
    for form, write in FORMS.items():
        dataset = client.checked("POST", "/v1/datasets", content=write(SAMPLE)).json()
        assert (dataset["rows"], [column["name"] for column in dataset["columns"]]) == (140, list(SAMPLE)), form


def test_value_labels_and_upload_options_reach_the_job(client):
    coded = TABLES.sample.with_columns(tenure=pl.col("tenure").replace_strict({"own": 2, "rent": 1}))
    coded[0, "y"] = 9
    sample = written(pyreadstat.write_sav, coded, variable_value_labels={"tenure": {2: "own", 1: "rent"}})
    served = client.run(TABLES.request(client) | {"sample": client.upload(sample, missing="y:9")})
    assert_same_job(served, TABLES.but(sample=sample).estimate(read={"sample": {"missing": ["y:9"]}}))
    assert "rows_left_out" in served.warnings


@pytest.mark.parametrize("form", ["gzip", "zip", "json", "xlsx", "parquet", "sav", "zsav", "dta", "xpt"])
@pytest.mark.parametrize("share", [0.1, 0.61, 0.9])
def test_a_truncated_file_is_refused_and_nothing_is_stored(client, form, share):
    content = as_bytes(FORMS[form](SAMPLE))
    assert client.post("/v1/datasets", content=content[: int(len(content) * share) | 1]).is_client_error
    assert client.get("/v1/datasets").json()["total"] == 0


def test_arbitrary_and_damaged_bytes_never_give_a_500(client):
    files = [b"", *(as_bytes(write({"area": ["a", "b"], "y": [0.5, 1.0]})) for write in FORMS.values())]

    @settings(max_examples=250)
    @given(st.sampled_from(range(len(files))), st.floats(0, 1), st.binary(min_size=1, max_size=60))
    def upload(index, place, noise):
        content, at = files[index], int(len(files[index]) * place)
        assert client.post("/v1/datasets", content=content[:at] + noise + content[at + len(noise) :]).status_code < 500

    upload()


def test_stray_multipart_fields_and_options_are_refused(client):
    assert (
        "options go in the query"
        in client.post("/v1/datasets", files={"file": "a\n1\n"}, data={"decimal": ","}).json()["detail"]
    )
    assert client.post("/v1/datasets", content="a\n1\n", params={"decimals": ","}).status_code == 422


def test_deleting_a_dataset_removes_its_records(service, either):
    secret = os.urandom(300).hex()
    dataset = either.upload(f"a,b\n{secret},1\n")
    with service.database.read() as session:
        stored = session.get(DatasetChunk, (dataset, 0, "texts")).content
    assert either.delete(f"/v1/datasets/{dataset}").status_code == 204
    assert either.get(f"/v1/datasets/{dataset}").status_code == 404
    with service.database.read() as session:
        assert session.scalar(select(func.count()).where(DatasetChunk.dataset_id == dataset)) == 0
    assert not any(
        stored[len(stored) // 3 :][:100] in path.read_bytes()
        for path in service.settings["data_dir"].glob("smallarea.db*")
    )


def test_a_limit_on_a_table_names_its_setting(client):
    answer = client.post("/v1/datasets", content="a,b\n1," + "x" * 40_000 + "\n")
    assert (answer.status_code, answer.json()["code"]) == (413, "limit_exceeded")
    assert "SMALLAREA_MAX_CELL_LENGTH" in answer.json()["detail"]


def test_limits_and_reader_crashes_leave_the_api_standing(deploy):
    service = deploy(max_upload_bytes=3_000_000, reader_memory_bytes=400 * 2**20, max_categories=3)
    client = service.agency()
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        head = (
            f"POST /v1/datasets HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {client.key}\r\nContent-Length: "
            "999999999\r\n\r\n"
        )
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    assert "MAX_UPLOAD_BYTES" in client.post("/v1/datasets", content=iter([b"1\n" * 10**6] * 2)).json()["detail"]
    swelling = gzip.compress(b'{"records": [' + b'{"a": 1},' * 8_000_000 + b"{}]}", 1)
    assert "READER_MEMORY_BYTES" in client.post("/v1/datasets", content=swelling).json()["detail"]

    with ThreadPoolExecutor() as pool:
        upload = pool.submit(client.post, "/v1/datasets", content=gzip.compress(b"a b\n" + b"1 2\n" * 20_000_000, 1))
        eventually(lambda: list(service.settings["data_dir"].glob("upload-*/unpacked")))
        assert client.get("/health").status_code == 200
        kill(service.processes("readers.ingest"))
        assert upload.result().json()["code"] == "corrupt_file"
    assert client.get("/v1/datasets").json()["total"] == 0
    with pytest.raises(RefusedError, match="MAX_CATEGORIES"):
        TABLES.run(client, {"categorical": ["age"]})
    assert TABLES.run(client).rows
