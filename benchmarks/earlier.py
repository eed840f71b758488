"""Time jobs through the Python API beside an earlier commit, each in a process of its own.

python -m benchmarks.earlier COMMIT [start] [libraries] [areas] [gwklr]
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from app.orphans import NUMERIC_DEFAULTS
from benchmarks.census import COLUMNS, census_folder, grid_of_areas

ROOT = Path(__file__).parents[1]
JOB = "import json, sys, smallarea; smallarea.estimate(**json.loads(sys.argv[1]))"
LIBRARIES = "import numpy, polars, pydantic.fields, pydantic.main, scipy.linalg, scipy.sparse, scipy.special"
"""What any job must load. `libraries` times that alone, beside the earlier commit's whole first job."""
PEAK = """
import re
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def census(case, **fields):
    tables = {role: str(census_folder(case) / f"{role}.csv") for role in ("sample", "population", "areas")}
    return tables | {"columns": COLUMNS} | fields


def areas(scratch):
    table, pairs, columns = grid_of_areas(283)
    table.write_csv(scratch / "areas.csv")
    pairs.write_csv(scratch / "pairs.csv")
    return {"areas": str(scratch / "areas.csv"), "neighbours": str(scratch / "pairs.csv"), "columns": columns}


CASES = {  # the request, and the number of turns
    "start": (lambda _: census("small"), 9),
    "libraries": (lambda _: census("small"), 9),
    "areas": (areas, 3),
    "gwklr": (lambda _: census("national", method="gwklr"), 3),
}


def timed(tree, request, program=JOB):
    """Seconds, and the peak in GiB."""
    environment, began = os.environ | NUMERIC_DEFAULTS | {"PYTHONPATH": str(tree)}, time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-P", "-c", program + PEAK, json.dumps(request)], env=environment)
    return time.perf_counter() - began, int(peak) / 2**20


def main(commit, *names):
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", commit, "smallarea"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        for tree in (scratch, ROOT):
            subprocess.run([sys.executable, "-m", "compileall", "-q", Path(tree, "smallarea")], check=True)
        for name in names or CASES:
            request, turns = CASES[name][0](Path(scratch)), CASES[name][1]
            program = LIBRARIES if name == "libraries" else JOB
            runs = [(*timed(scratch, request), *timed(ROOT, request, program)) for _ in range(turns)]
            then, _, now, peak = map(statistics.median, zip(*runs, strict=True))
            print(f"{name}: {now:.2f} s, {now / then:.2f}× {commit}'s {then:.2f} s, peak {peak:.2f} GiB", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
