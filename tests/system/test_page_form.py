"""The form, in a browser, against a real service: what is on screen is what is sent."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from selenium.webdriver import Keys

from app.jobs.schemas import JobRequest
from benchmarks.questions import unemployment
from benchmarks.sources import finer
from tests.support.browser import Page, in_each_browser
from tests.support.servers import eventually
from tests.support.tables import SHARED, TABLES, Tables, in_row, needs_shared

pytestmark = pytest.mark.xdist_group("page")
MARKUP = "<img src=x onerror=alert(1)>"
DROP = """const dataTransfer = new DataTransfer();
for (const [name, text] of Object.entries(arguments[1])) dataTransfer.items.add(new File([text], name));
arguments[0].dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));"""
PASTE = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
HOLD_UPLOADS = """const send = XMLHttpRequest.prototype.send, held = [];
XMLHttpRequest.prototype.send = function (file) { held.push(() => send.call(this, file)); };
window.releaseUploads = () => { XMLHttpRequest.prototype.send = send; for (const one of held) one(); };"""


def on_screen(page):
    return json.loads(page.value("json"))


def estimated(page, agency):
    """Presses Estimate, and holds the job's stored request to the one on screen."""
    wanted = on_screen(page)
    page.click("Estimate", ".decision")
    job = submitted(page)
    assert agency.state(job)["request"] == JobRequest.model_validate(wanted).model_dump(mode="json")
    return agency.result(job)


def submitted(page):
    address = eventually(lambda: "#job/" in page.browser.current_url and page.browser.current_url, 25)
    return address.partition("#job/")[2][:32]


def unfold(page, *parts):
    for part in parts:
        page.one(f"#fold-{part} > summary").click()


def fill(page, fields):
    for name, value in fields.items():
        page.set(name, value)


def says(page, words):
    page.shows(words, "#sentence")


def refused(page, path, words):
    page.shows(words, f"[data-path='{path}'] .fault")
    assert page.one(f"[data-path='{path}'] .fault").is_displayed()


def focused(page):
    return page.browser.execute_script("return document.activeElement.closest('[data-path]')?.dataset.path")


def go(page, address):
    page.one("h2")
    page.browser.execute_script("location.hash = arguments[0]", address)


def test_a_wrong_key_is_refused_beside_its_field(browser, prefixed):
    page = Page(browser, f"{prefixed.url}/statistics/", "wröng")
    page.shows("key", ".field .fault")


@in_each_browser
def test_a_user_who_changes_their_mind_gets_the_job_on_screen(page, agency, tmp_path):
    body = (50 + pl.col("age") % 7).alias("body_weight")
    sample = TABLES.sample.with_columns(body, status=pl.col("y").replace_strict({0: "busy", 1: "idle"}))
    sample = sample.with_columns(year=2024 + pl.int_range(pl.len()) % 2).rename({"w": "weight"})
    sample = sample.select("area", "body_weight", "age", "tenure", "income", "status", "year", "weight")
    tables = Tables(sample, TABLES.population.with_columns(body).drop("y", "income"))
    page.set("target", "distribution")
    page.upload(**tables.write(tmp_path))
    guesses = {"area": "area", "outcome": "income", "weight": "weight", "period": "year"}
    assert on_screen(page)["columns"] == guesses | {"covariates": ["body_weight", "age", "tenure"]}
    assert all(page.one(f"[data-path='columns.{name}'] .guessed").is_displayed() for name in guesses)

    page.set("line", "0.6")
    page.click("Use 60% of the median")
    eventually(lambda: page.value("line") == "60%")
    page.set("line", "10,885")
    for words in ("Mean", "Head count", "Poverty gap", "Median", "Gini"):
        page.click(words, "[name=indicators]")
    page.click("Estimate", ".decision")
    refused(page, "indicators", "Tick at least one")
    page.click("Head count", "[name=indicators]")
    page.set("columns.outcome", "age")
    says(page, "the head count of “age”, with the poverty line at 10,885, for each “area” and “year”, from sample.csv")
    assert page.all(".fault") == []

    before = on_screen(page)
    assert (before["line"], before["indicators"]) == (10885, ["head_count"])
    assert "age" not in before["columns"]["covariates"]
    page.set("target", "rate")
    page.shows("Events by area", "#areas")
    page.set("target", "mean")
    says(page, "the mean of “age”")
    page.set("target", "distribution")
    page.browser.refresh()
    says(page, "the head count of “age”")
    assert on_screen(page) == before

    fill(page, {"target": "proportion", "columns.outcome": "status", "columns.period": "", "name": MARKUP})
    page.click("Estimate", ".decision")
    refused(page, "positive", "“Value for yes”")
    assert focused(page) == "positive"
    page.set("positive", "busy")
    unfold(page, "method")
    page.set("method.name", "direct")
    page.shows("Method: direct", "#fold-method .holds")
    says(page, "the share whose “status” is “busy”, for each “area”, from sample.csv and population.csv.")
    assert page.all(".fault") == []
    page.check()
    result = estimated(page, agency)
    assert agency.state(result.job)["request"]["name"] == MARKUP
    first = sample.filter(area="A1")
    share = first.filter(status="busy")["weight"].sum() / first["weight"].sum()
    downloaded = pl.read_csv(io.BytesIO(page.download("CSV")))
    assert result.rows["A1"]["estimate"] == pytest.approx(share)
    published = result.level("area", blank_suppressed=True)
    assert downloaded["estimate"].to_list() == [row["estimate"] for row in published.values()]


def test_a_file_is_corrected_and_a_command_repeats_the_job(page, agency, tmp_path):
    tables = TABLES.renaming({"A1": MARKUP}).but(sample=in_row(1, "age", "unknown"))
    paths = tables.but(areas=tables.areas.rename({"area": "district's code"})).write(tmp_path)
    page.upload(**paths)
    page.set("columns.outcome", "y")
    names = ("columns.area", "area.areas", "columns.weight", "target")
    assert [page.value(name) for name in names] == ["area", "district's code", "w", "proportion"]
    page.click("income", "[name='columns.covariates']")
    page.click("Estimate", ".decision")
    page.shows("'unknown' in row 1", ".fault")
    page.shows("“Codes for no answer”", ".fault")

    first = page.value("sample")
    page.one("#sample .corrections summary").click()
    page.set("missing", "age:unknown", "#sample")
    page.click("Estimate", ".decision")  # with the correction only typed
    result = agency.result(submitted(page))
    assert agency.get(f"/v1/datasets/{first}").status_code == 404
    assert MARKUP in result.rows

    page.click("The request, as JSON and as a command")
    _, command = eventually(lambda: page.texts("#request pre"))
    environment = os.environ | {"SMALLAREA_KEY": agency.key, "PATH": str(Path(sys.executable).parent)}
    subprocess.run(command, shell=True, cwd=tmp_path, env=environment, check=True, capture_output=True)
    assert (tmp_path / "results/estimates.csv").read_bytes() == result.file("estimates.csv")

    go(page, f"new/{result.job}")
    page.shows("age:unknown", "#sample .holds")
    page.one("#sample .corrections summary").click()
    page.set("missing", "age:unknown; age:18" + Keys.ENTER, "#sample")
    page.click("Estimate", ".decision")
    refused(page, "sample", "has not been read with this correction")
    page.upload(sample=paths["sample"])
    options = agency.get(f"/v1/datasets/{page.value('sample')}").json()["detected"]["options"]
    assert options == {"missing": ["age:unknown", "age:18"]}
    listed = [text for text in page.texts("#sample option") if text.startswith("sample.csv")]
    assert len(set(listed)) == 2


def test_every_file_is_taken_or_refused_and_estimate_waits_for_it(page, agency):
    def drop(role, **files):
        page.browser.execute_script(DROP, page.one(f"#{role} .drop"), files)

    drop("sample", semicolons="a;b\n1;2,5\n")
    page.shows("separator “;”", "#sample")
    drop("sample", ragged="a,b\n1,2\n1,2,3\n1,2\n")
    refused(page, "sample", "Line 3 has 3 cells")
    assert on_screen(page)["sample"] is None
    drop("population", one="a\n1\n", two="a\n2\n")
    refused(page, "population", "2 files, and none was taken")
    drop("sample", old=TABLES.sample.write_csv())
    drop("population", census=TABLES.population.drop("y", "income").write_csv())
    says(page, "from old and census")
    unfold(page, "method")
    page.set("method.name", "direct")

    page.browser.execute_script(HOLD_UPLOADS)
    drop("areas", ragged="a,b\n1,2\n1,2,3\n1,2\n")
    page.click("Estimate", ".decision")
    page.shows("Waiting for the upload", ".decision")
    page.browser.execute_script("releaseUploads()")
    eventually(lambda: focused(page) == "areas")

    page.browser.execute_script(HOLD_UPLOADS)
    drop("sample", wrong=TABLES.sample.head(50).write_csv())
    drop("sample", new=TABLES.sample.head(100).write_csv())
    page.click("Estimate", ".decision")
    page.shows("Waiting for the upload", ".decision")
    assert agency.get("/v1/jobs").json()["total"] == 0
    page.browser.execute_script("releaseUploads()")
    used = agency.state(submitted(page))["request"]["sample"]
    assert agency.get(f"/v1/datasets/{used}").json()["name"] == "new"


def test_a_failed_job_is_corrected_at_its_field(page, agency):
    request = TABLES.but(sample=in_row(1, "area", "Atlantis")).request(agency, method="logistic", benchmark={})
    failed, sample = agency.submit(request), agency.upload(TABLES.sample)
    agency.ended(failed)
    go(page, f"new/{failed}")
    refused(page, "columns.area", "Atlantis")
    assert focused(page) == "columns.area"
    page.shows("Make areas add up", "#fold-benchmark .holds")

    agency.checked("DELETE", f"/v1/datasets/{request['sample']}")
    page.browser.refresh()
    refused(page, "sample", "has been deleted")
    page.set("sample", sample)
    eventually(lambda: page.all(".fault") == [])

    unfold(page, "design", "release")
    fill(page, {"columns.replicate_weights": "rep*", "replicates.method": "jkn", "confidence": "high"})
    unfold(page, "design", "release")
    page.click("Estimate", ".decision")
    refused(page, "confidence", "Write a number")
    page.set("confidence", "0,9")
    page.click("Estimate", ".decision")
    refused(page, "replicates.method", "“Each replicate's factor”")
    assert focused(page) == "replicates.method"
    page.set("columns.replicate_weights", "")

    unfold(page, "json")
    wanted = on_screen(page) | {"where": {"sample": {"tenure": {"not": ["rent"]}}}, "seed": 7}
    page.set("json", '{"columns": {}, "sede": 7}')
    page.click("Estimate", ".decision")
    refused(page, "(json)", "no field “sede”")
    page.browser.execute_script(PASTE, page.one("[name=json]"), json.dumps(wanted))
    says(page, "(rows where “tenure” is not “rent”)")
    page.shows("Seed: 7", "#fold-method .holds")
    assert "replicates" not in wanted
    assert (wanted["confidence"], wanted["benchmark"]) == (0.9, {"to": "direct"})
    estimated(page, agency)


def leaves(schemas, schema, path=""):
    """The path of every field that holds a value, whichever method is chosen."""
    if "$ref" in schema:
        return leaves(schemas, schemas[schema["$ref"].rpartition("/")[2]], path)
    if "properties" in schema and path != "line":
        inner = [leaves(schemas, own, f"{path}.{name}".lstrip(".")) for name, own in schema["properties"].items()]
    else:
        inner = [leaves(schemas, own, path) for own in schema.get("anyOf", schema.get("oneOf", []))]
    return set().union(*inner) - {path} or {path}


def test_every_field_of_the_request_has_a_control_and_so_has_a_new_one(page, agency):
    schemas = agency.get("/openapi.json").json()["components"]["schemas"]
    schemas["JobRequest"]["properties"]["novelty"] = {"type": "integer", "title": "Novelty"}
    ids = dict.fromkeys(("sample", "population", "areas"), agency.upload(TABLES.sample))
    needed = {
        "columns": {"area": "area", "covariates": ["age"], "period": "age", "replicate_weights": "rep*"},
        "replicates": {"method": "fay"},
        "standardise": {"by": "tenure"},
        "benchmark": {},
        "release_rule": {"dominance": {"p": 10}},
    }
    requests = [ids | needed | {"method": method["name"]} for method in agency.get("/v1/methods").json()]
    requests += [ids | {"columns": {}, "target": target} for target in ("distribution", "ratio")]
    requests += [ids | {"columns": {}, side: 1} for side in ("below", "above")]
    requests += [ids | needed | {"replicates": {"scale": 1}, "validate": {"truth": "y"}}]
    direct = {"areas": ids["areas"], "columns": {}}
    requests += [direct, direct | {"target": "rate"}, direct | {"columns": {"lower": "y"}}]
    script = """const [requests, done] = arguments, found = new Set();
    const { loadSchemas } = await import(new URL("page/schema.js", location.href));
    (await loadSchemas()).JobRequest.properties.novelty = {type: "integer", title: "Novelty"};
    for (const request of requests) {
      const box = document.querySelector("[name=json]");
      box.value = JSON.stringify(request);
      box.dispatchEvent(new Event("input"));
      await new Promise(setTimeout);
      for (const one of document.querySelectorAll("[data-path]")) found.add(one.dataset.path);
    }
    return [...found];"""
    page.one("[name=json]")
    found = page.browser.execute_script(f"return (async () => {{ {script} }})()", requests)
    offered = {*found, *(path.partition(".")[0] for path in found if path.startswith(("where.", "rename.")))}
    assert leaves(schemas, schemas["JobRequest"]) - offered == set()
    assert page.errors() == []


def test_a_job_is_named_in_one_line(agency):
    request = TABLES.request(agency, method="direct")
    named, blank = (agency.state(agency.submit(request | {"name": name}))["request"] for name in (" Rents ", " "))
    assert named == blank | {"name": "Rents"}
    assert "name" not in blank
    refusal = agency.post("/v1/jobs", json=request | {"name": "two\nlines"}).json()
    assert [fault["field"] for fault in refusal["errors"]] == ["name"]


def test_areas_that_are_finer_than_the_sample_names(page, agency, tmp_path):
    page.upload(**Tables(**finer(0, areas=36).tables).write(tmp_path))
    unfold(page, "levels")
    fill(page, {"columns.sample_area": "county", "columns.area": "area", "columns.outcome": "y"})
    assert (on_screen(page)["groups"], on_screen(page).get("rename")) == (["county"], None)
    assert len(estimated(page, agency).rows) == 36


def test_a_standardised_ratio_with_thresholds_and_published_figures(page, agency, tmp_path):
    tables = Tables(**unemployment(0, areas=10).tables)
    page.set("target", "ratio")
    page.upload(**tables.write(tmp_path))
    unfold(page, "further", "benchmark")
    fill(page, {"columns.area": "area", "columns.outcome": "y", "columns.denominator": "z"})
    one, other = map(str, tables.sample["sex"].unique().sort())
    fill(page, {"standardise.by": "sex", "standardise.to": "(own)", "thresholds": "0.15, 0.2"})
    page.set("standardise.to.own", f"{one} = 0.4\n{other} = 0.6")
    page.click("Make areas add up")
    (tmp_path / "published.csv").write_text("region,estimate\n0,0.17\n1,0.18\n")
    page.upload(benchmark=tmp_path / "published.csv")
    says(page, "the ratio of “y” to “z”, for each “area”, also standardised by “sex”")
    request = on_screen(page)
    assert (request["standardise"]["to"], request["thresholds"]) == ({one: 0.4, other: 0.6}, [0.15, 0.2])
    assert request["benchmark"]["table"]
    assert estimated(page, agency).file("thresholds.csv").count(b"standardised") == 20


def test_direct_estimates_with_limits_in_per_cent(page, agency, tmp_path):
    rows = [f"A{code},{20 + code},{15 + code},{26 + code},{kind}" for code in range(8) for kind in ("all", "men")]
    (tmp_path / "rates.csv").write_text("\n".join(["district,estimate,lower_95,upper_95,who", *rows]))
    for question in ("rate", "proportion"):
        page.set("target", question)
    page.set("source", "direct")
    page.upload(areas=tmp_path / "rates.csv")
    unfold(page, "rows", "method")
    assert [on_screen(page)["columns"][role] for role in ("lower", "upper")] == ["lower_95", "upper_95"]
    page.set("method.name", "direct")
    assert page.all("[name='columns.variance']") == []
    fill(page, {"where.areas": "who", "where.areas.who": "all"})
    says(page, "the share “estimate”, for each “district”, from rates.csv (rows where “who” is “all”).")
    page.click("Estimate", ".decision")
    page.click("Correct it")
    refused(page, "per_cent", "set “Figures are per cent”")
    page.set("per_cent", "true")
    assert estimated(page, agency).rows["A1"]["estimate"] == pytest.approx(0.21)


def test_rates_of_two_kinds_of_event(page, agency, tmp_path):
    rows = [f"A{code},{10 + code},{30 - code},5000,12" for code in range(8)]
    (tmp_path / "events.csv").write_text("\n".join(["county,deaths,births,person_years,expected", *rows]))
    page.set("target", "rate")
    page.upload(areas=tmp_path / "events.csv")
    for exposure, per in (("expected", "unit"), ("person_years", "100,000")):
        page.set("columns.exposure", exposure)
        says(page, f"per {per} of “{exposure}”")
    page.click("Add another", "[data-path='columns.outcome']")
    unfold(page, "method")
    fill(page, {"columns.outcome.1": "births", "per": "1,000", "method.name": "direct"})
    says(page, "“deaths” and “births” per 1,000 of “person_years”, for each “county”")
    assert estimated(page, agency).level("area", outcome="births")["A0"]["estimate"] == pytest.approx(6)
    page.shows("per 1,000 of person_years", "h1")


def test_a_rehearsal_follows_the_outcome_and_is_named(page, agency, tmp_path):
    page.set("target", "mean")
    page.upload(**TABLES.write(tmp_path))
    unfold(page, "validation", "further", "method")
    fill(page, {"columns.outcome": "y", "validate.truth": "y", "validate.samples": "2", "method.name": "direct"})
    page.set("thresholds", "12.000")
    page.click("Estimate", ".decision")
    refused(page, "thresholds", "Write numbers")
    fill(page, {"thresholds": "30%", "columns.outcome": "income"})
    says(page, "with the chance of being over 0.3, rehearsed on “income”")
    fill(page, {"validate.truth": "y", "thresholds": ""})
    page.click("y", "[name='columns.covariates']")
    estimated(page, agency)
    page.shows("the errors for “y”, which stands in", ".validation")


@needs_shared
def test_austria_with_its_districts(page, agency):
    folder = SHARED / "data/austria"
    page.set("target", "distribution")
    page.upload(
        sample=folder / "eusilcA_smp.csv", population=folder / "eusilcA_pop.csv", areas=folder / "districts.geojson"
    )
    guesses = [page.value(f"columns.{name}") for name in ("area", "outcome", "weight")]
    assert guesses == ["district", "eqIncome", "weight"]
    assert len(estimated(page, agency).level("area", indicator="gini")) == 94


def test_a_table_of_points_beside_direct_estimates(page, agency, tmp_path):
    rates = pl.DataFrame({"county": range(9), "rate": [0.1 + at / 50 for at in range(9)], "se": 0.02})
    rates.write_csv(tmp_path / "rates.csv")
    rates.select(fips="county", lon=pl.col("county") % 3, lat=pl.col("county") // 3).write_csv(tmp_path / "points.csv")
    page.set("source", "direct")
    page.upload(areas=tmp_path / "rates.csv", neighbours=tmp_path / "points.csv")
    assert estimated(page, agency).get("map").json()["points"][5] == [2, 1]


@needs_shared
def test_us_counties_from_direct_estimates(page, agency):
    page.set("source", "direct")
    folder = SHARED / "data/areas"
    page.upload(areas=folder / "us_counties_poverty.csv", neighbours=folder / "us_county_neighbours.csv")
    assert [page.value(f"columns.{name}") for name in ("area", "outcome", "variance")] == ["FIPS", "y", "D"]
    page.click("x", "[name='columns.covariates']")
    assert len(estimated(page, agency).rows) == 3141
