"""The programs in docs/examples."""

import io
import re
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


def test_the_guides_example_gives_what_it_says(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (EXAMPLES.parent / "guide.md").read_text(), re.DOTALL)
    write_example(tmp_path)
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True)
    rows = pl.read_csv(tmp_path / "results/estimates.csv")
    assert rows.select("area", "indicator", "tenure").n_unique() == len(rows) == 48 * 2 * 2
    assert rows.filter(quality="suppress")["estimate"].is_null().all()
    regions = pl.read_csv(tmp_path / "results/estimates-region.csv").drop_nulls("estimate")
    assert regions["estimate"].to_list() == pytest.approx(regions["direct"].to_list())


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("figures.py", ("denominator_total", "direct", "standardised", "probability_above", "std")),
        ("evidence.py", ("claimed_rmse", "The figure for Aldbury", "own_sample", "At 3 times the sample")),
    ],
)
def test_an_example_of_the_library_prints_each_figure(tmp_path, name, words):
    write_example(tmp_path)
    printed = subprocess.check_output([sys.executable, EXAMPLES / name], cwd=tmp_path, text=True)
    assert all(word in printed for word in words)


def test_every_link_in_the_docs_leads_somewhere():
    root, broken = EXAMPLES.parents[1], []
    for page in [root / "README.md", *root.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor and target.exists() else []
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            broken += [] if target.exists() and anchor in ["", *anchors] else [(page.name, path, anchor)]
    assert broken == []
