"""A client that openapi-python-client makes from /openapi.json."""

import json
import subprocess
from pathlib import Path

from smallarea.models.registry import MODELS
from tests.support.servers import unavailable
from tests.support.tables import TABLES

ROOT = Path(__file__).parents[2]
GENERATOR = ROOT / ".venv/generator/bin/openapi-python-client"
REQUEST = {
    "columns": TABLES.columns(),
    "method": {"name": "logistic_mixed"},
    "compare": ["logistic"],
    "groups": ["region"],
    "benchmark": {"to": 0.5},
    "where": {"sample": {"tenure": {"not": ["other"]}}},
    "release_rule": {"name": "nchs", "dominance": "none"},
}


def test_a_generated_client_runs_a_whole_job(embedded, client, tmp_path):
    if not GENERATOR.exists():
        unavailable("needs openapi-python-client, which `make test-slow` installs")
    document = client.get("/openapi.json").json()
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    (tmp_path / "config.json").write_text(json.dumps({"post_hooks": []}))  # They only format the code.
    options = "--path openapi.json --config config.json --meta none --output-path generated --fail-on-warning"
    subprocess.run([GENERATOR, "generate", *options.split()], cwd=tmp_path, check=True)
    routes = list(tmp_path.glob("generated/api/*/[a-z]*.py"))
    assert len(routes) == sum(map(len, document["paths"].values()))

    TABLES.write(tmp_path)
    program = [GENERATOR.with_name("python"), "-P", ROOT / "tests/support/generated_job.py"]
    environment = {"PYTHONPATH": str(tmp_path), "SMALLAREA_KEY": client.key}
    printed = subprocess.check_output(
        [*program, embedded.url, json.dumps(REQUEST)], cwd=tmp_path, env=environment, timeout=180
    )
    parsed = json.loads(printed)
    result = client.result(*parsed["jobs"])
    # The defaults that the client fills in are the service's own.
    assert parsed["estimates"] == result.column() == TABLES.estimate(**REQUEST).column()
    for name in ("estimates.csv", "estimates.parquet", "estimates.sdmx.csv"):
        assert (tmp_path / name).read_bytes() == result.get(name).content
    assert (tmp_path / "estimates.xlsx").read_bytes().startswith(b"PK")
    assert "</html>" in (tmp_path / "report.html").read_text()
    assert parsed["get_diagnostics"]["method"]["name"] == "logistic_mixed"
    assert parsed["get_summary"]["levels"] == ["area", "region", "total"]
    assert parsed["get_sdmx_structure"]["data"]["dataflows"][0]["id"] == "ESTIMATES"
    assert (parsed["mapped"], parsed["methods"]) == (list(result.rows), list(MODELS))
    assert parsed["refusal"] == "unknown_level"


def test_every_answer_has_a_schema_and_unions_keep_their_defaults(client):
    document = client.get("/openapi.json").json()
    answers = [own for path in document["paths"].values() for way in path.values() for own in way["responses"].values()]
    assert all(media["schema"] for answer in answers for media in answer.get("content", {}).values())
    schemas = document["components"]["schemas"]
    method, dominance = schemas["JobRequest"]["properties"]["method"], schemas["ReleaseRule"]["properties"]["dominance"]
    assert (method["default"], dominance["default"]) == ({"name": "kernel_mixed"}, {"p": 10})
    assert "turns the rule off" in dominance["description"]
    assert schemas[method["$ref"].rpartition("/")[2]]["anyOf"][1]["enum"] == list(MODELS)


def test_a_file_comes_as_plain_bytes_to_a_client_that_asks_for_them(client):
    route = f"/v1/jobs/{TABLES.run(client, method='direct').job}/estimates.parquet"
    usual, plain = client.get(route), client.get(route, headers={"Accept": "application/octet-stream"})
    assert usual.headers["content-type"] == "application/vnd.apache.parquet"
    assert (plain.headers["content-type"], plain.content) == ("application/octet-stream", usual.content)
