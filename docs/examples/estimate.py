"""District poverty rates with httpx. Run it beside survey.csv and census.csv, with SMALLAREA_KEY set."""

import os
import time
from pathlib import Path

import httpx

url = os.environ.get("SMALLAREA_URL", "http://127.0.0.1:8000")
http = httpx.Client(base_url=url, headers={"Authorization": f"Bearer {os.environ['SMALLAREA_KEY']}"}, timeout=600)


def call(method, path, **arguments):
    answer = http.request(method, f"/v1/{path}", **arguments)
    if answer.is_error:
        raise SystemExit(answer.json()["detail"])
    return answer


request = {
    "sample": call("POST", "datasets", content=Path("survey.csv").read_bytes()).json()["id"],
    "population": call("POST", "datasets", content=Path("census.csv").read_bytes()).json()["id"],
    "columns": {
        "area": "district",
        "outcome": "income",
        "weight": "weight",
        "covariates": ["age", "schooling", "tenure"],
    },
    "below": 12000,
}
job = call("POST", "jobs", json=request).json()
while job["status"] in ("queued", "running"):
    time.sleep(1)
    job = call("GET", f"jobs/{job['id']}").json()
print(call("GET", f"jobs/{job['id']}/estimates.csv").text, end="")
