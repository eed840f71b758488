"""The programs in docs/examples."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from app.client.example import write_example
from tests.support.servers import unavailable

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
RUNNERS = {
    "estimate.py": (sys.executable, ["-c", "import httpx"]),
    "estimate.sh": ("bash", ["-c", "command -v curl python3"]),
    "estimate.R": ("Rscript", ["-e", "library(httr)"]),
}


@pytest.mark.parametrize("name", RUNNERS)
def test_an_example_prints_the_estimates(embedded, client, tmp_path, name):
    program, probe = RUNNERS[name]
    if not shutil.which(program) or subprocess.run([program, *probe], capture_output=True).returncode:
        unavailable(f"needs {program}, where `{probe[1]}` works")
    write_example(tmp_path)
    environment = embedded.environment | {
        "SMALLAREA_URL": embedded.url,
        "SMALLAREA_KEY": client.key,
        "no_proxy": "127.0.0.1",
    }
    printed = subprocess.check_output([program, EXAMPLES / name], cwd=tmp_path, env=environment)
    (job,) = client.get("/v1/jobs").json()["items"]
    assert pl.read_csv(io.BytesIO(printed))["estimate"].to_list() == pytest.approx(client.result(job["id"]).column())
