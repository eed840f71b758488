"""How long the page takes to open a result of 80,000 mapped areas, and one of 300,000 rows. Needs Chromium.

python -m benchmarks.page
"""

import json
import statistics
import tempfile

import numpy as np
import polars as pl

from benchmarks.downloads import request
from tests.support.browser import Page, chromium
from tests.support.service import Deployment

RUNS, RESPONDENTS, CORNERS = 5, 5, 12
TIMED = """const [action, selector, done] = arguments, began = performance.now();
if (action.address) location.hash = action.address;
if (action.click) document.querySelector(action.click).click();
if (action.type) {
  const field = Object.assign(document.querySelector("[name=search]"), {value: action.type});
  field.dispatchEvent(new Event("input"));
}
const drawn = (own) => own.getContext("2d").getImageData(own.width / 2, own.height / 2, 9, 9).data.some(Boolean);
(function look() {
  setTimeout(() => {
    const [found, canvas] = [document.querySelector(selector), document.querySelector("canvas")];
    const ready = found && !document.querySelector("[aria-busy=true], .tall") && (!canvas || drawn(canvas));
    ready ? done((performance.now() - began) / 1000) : look();
  }, 10);
})();"""
STEPS = {
    "sorts": ({"click": "#figures th:nth-child(2) button"}, "#figures tbody tr"),
    "shows a profile": ({"click": "#figures tbody button"}, ".profile .panel"),
    "searches": ({"type": "123"}, "#figures tbody tr"),
}


def mapped(client, areas):
    random, area = np.random.default_rng(0), np.tile(np.arange(areas), RESPONDENTS)
    sample = pl.DataFrame({"area": area, "y": random.normal(100 + 20 * np.sin(9 * area / areas), 9)})
    population = pl.DataFrame({"area": np.arange(areas), "units": 400})
    tables = {"sample": sample, "population": population, "areas": outlines(areas)}
    fields = {"target": "mean", "method": "direct", "columns": {"area": "area", "outcome": "y", "count": "units"}}
    return {role: client.upload(table) for role, table in tables.items()} | fields


def outlines(areas):
    """Named polygons on a square grid."""
    side, turns = int(np.ceil(areas**0.5)), np.linspace(0, 2 * np.pi, CORNERS + 1)
    ring = np.column_stack([np.cos(turns), np.sin(turns)]) / 2
    features = [
        {
            "type": "Feature",
            "properties": {"area": area, "name": f"Tract {area}"},
            "geometry": {
                "type": "Polygon",
                "coordinates": [(10 * (ring + divmod(area, side)) / side).round(5).tolist()],
            },
        }
        for area in range(areas)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def measure(page, label, job):
    times = {}
    for _ in range(RUNS):
        page.click("Jobs")
        page.browser.refresh()
        page.one(".jobs")
        for name, step in {"opens": ({"address": f"job/{job}"}, "#figures tbody tr"), **STEPS}.items():
            times.setdefault(name, []).append(page.browser.execute_async_script(TIMED, *step))
    said = [f"{name} in {statistics.median(own):.2f} s (at most {max(own):.2f})" for name, own in times.items()]
    print(f"{label}: {', '.join(said)}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Deployment(folder) as service, service.agency() as client:
        client.timeout = 600
        jobs = {
            "300,000 rows": request(client, 10_000, 30, 30_000) | {"method": "logistic"},
            "80,000 areas with outlines": mapped(client, 80_000),
        }
        with chromium() as browser:
            page = Page(browser, service.url, client.key)
            for label, fields in jobs.items():
                measure(page, label, client.run(fields).job)
