"""The page, in a browser, against a real service."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from selenium.webdriver import ActionChains, Keys

from benchmarks.questions import unemployment
from benchmarks.sources import finer
from tests.support.browser import Page, in_each_browser
from tests.support.servers import eventually
from tests.support.tables import SHARED, TABLES, Tables, in_row, needs_shared

pytestmark = pytest.mark.xdist_group("page")
MARKUP = "<img src=x onerror=alert(1)>"
AREAS = "#figures tbody th"


def open_job(page, job):
    page.one("h2")
    page.browser.execute_script("location.hash = arguments[0]", f"job/{job}")


def test_a_wrong_key_is_refused_beside_its_field(browser, prefixed):
    page = Page(browser, f"{prefixed.url}/statistics/", "wröng")
    page.shows("key", ".field .fault")
    page.check()


@in_each_browser
def test_the_example_in_one_click(page, agency, prefixed):
    page.click("Run the made-up example")
    page.shows("48 areas are precise enough", ".verdict")
    (job,) = agency.get("/v1/jobs").json()["items"]
    result = agency.result(job["id"])
    page.click("Estimate", "#figures")
    highest = max(result.rows.values(), key=lambda row: row["estimate"])
    eventually(lambda: page.texts(AREAS)[0] == highest["area"])
    assert page.texts("#figures tbody td")[0] == f"{highest['estimate']:.3f}"

    ActionChains(page.browser).move_to_element(page.one(".layers")).perform()
    (area,) = eventually(lambda: page.texts(".pointed th"))
    assert page.texts(".readout")[0].startswith(f"{area}: {result.rows[area]['estimate']:.3f}")
    page.set("search", "fenmere")
    eventually(lambda: page.texts(AREAS) == ["Fenmere"])
    page.one("[name=search]").send_keys(Keys.TAB * 9)
    page.shows("Fenmere", ".readout")
    page.check()

    assert page.download("CSV") == result.file("estimates.csv", blank_suppressed=True)
    for words in ("Report", "Excel", "SDMX"):
        assert len(page.download(words)) > 1000
    page.set("level", "region")
    page.set("search", "o")
    eventually(lambda: page.texts(AREAS) == list(result.level("region")))

    fetched = page.browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(name.startswith(f"{prefixed.url}/statistics/") for name in fetched)
    assert agency.key not in "".join([*fetched, page.browser.current_url, prefixed.log.read_text()])
    assert "unsafe" not in agency.get("/").headers["content-security-policy"]


def test_from_files_to_a_result_and_a_command_that_repeats_it(page, agency, tmp_path):
    tables = TABLES.renaming({"A1": MARKUP}).but(sample=in_row(1, "age", "unknown"))
    paths = tables.but(areas=tables.areas.rename({"area": "district's code"})).write(tmp_path)
    page.upload(**paths)
    page.set("columns.outcome", "y")
    assert [page.value(name) for name in ("columns.area", "columns.weight", "target")] == ["area", "w", "proportion"]
    page.click("income", "[name='columns.covariates']")
    page.click("Estimate")
    page.shows("'unknown' in row 1", "[name='columns.covariates'] .fault")
    page.check()

    page.click("Correct how it is read", "#sample")
    page.set("missing", "age:unknown", "#sample")
    first = page.one("#sample select").get_property("value")
    page.click("Read it again", "#sample")
    eventually(lambda: agency.get(f"/v1/datasets/{first}").status_code == 404)
    page.click("Estimate")
    page.shows(MARKUP, AREAS)
    assert page.all("img") == []
    page.shows("left out for missing values", ".note")

    page.click("The request, as JSON and as a command")
    request, command = eventually(lambda: page.texts("#request pre"))
    wanted = agency.run(json.loads(request)).file("estimates.csv")
    environment = os.environ | {"SMALLAREA_KEY": agency.key, "PATH": str(Path(sys.executable).parent)}
    subprocess.run(command, shell=True, cwd=tmp_path, env=environment, check=True, capture_output=True)
    page.click("Withhold suppressed figures")
    assert page.download("CSV") == (tmp_path / "results/estimates.csv").read_bytes() == wanted


def test_areas_that_are_finer_than_the_sample_names(page, agency, tmp_path):
    page.upload(**Tables(**finer(0, areas=36).tables).write(tmp_path))
    page.click("Levels, subgroups and periods")
    for name, value in (("sample_area", "county"), ("area", "area"), ("outcome", "y")):
        page.set(f"columns.{name}", value)
    page.click("Estimate")
    page.shows("of 36 areas")
    request = agency.get("/v1/jobs").json()["items"][0]["request"]
    assert (request["groups"], request["rename"]) == (["county"], {})
    page.check()


def test_a_standardised_ratio_with_thresholds_and_published_figures(page, agency, tmp_path):
    page.upload(**Tables(**unemployment(0, areas=10).tables).write(tmp_path))
    for name, value in (
        ("columns.area", "area"),
        ("columns.outcome", "y"),
        ("target", "ratio"),
        ("columns.denominator", "z"),
    ):
        page.set(name, value)
    page.click("Further figures")
    page.set("standardise.by", "sex")
    page.set("thresholds", "0.15, 0.2")
    page.click("Published figures to add up to")
    (tmp_path / "published.csv").write_text("region,estimate\n0,0.17\n1,0.18\n")
    page.upload(benchmark=tmp_path / "published.csv")
    page.check()
    page.click("Estimate")
    page.shows("of 20 area figures")
    page.set("adjustment", "standardised")
    assert page.download("Thresholds").count(b"standardised") == 20
    assert agency.get("/v1/jobs").json()["items"][0]["request"]["benchmark"]["table"]


def test_a_file_can_be_dropped(page):
    script = """const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([arguments[1]], "dropped.csv"));
    arguments[0].dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));"""
    page.browser.execute_script(script, page.one("#sample .drop"), "a;b\n1;2,5\n")
    page.shows("separator “;”", "#sample")
    page.browser.execute_script(script, page.one("#population .drop"), "a,b\n1,2\n1,2,3\n1,2\n")
    page.shows("Line 3 has 3 cells", "#population .fault")


def test_a_failed_job_is_corrected_and_two_are_compared_and_deleted(page, agency):
    request = TABLES.but(sample=in_row(1, "area", "Atlantis")).request(agency, method="logistic_mixed")
    open_job(page, agency.submit(request))
    page.shows("Atlantis", ".fault")
    sample = agency.upload(TABLES.sample)
    first = agency.run(request | {"sample": sample})
    page.click("Correct it")
    page.shows("Atlantis", ".field:has([name='columns.area']) .fault")
    page.browser.execute_script("arguments[0].name = 'sample'", page.one("#sample select"))
    page.set("sample", sample)
    page.click("Method and map")
    page.set("method.name", "logistic")
    page.click("Estimate")
    page.one(AREAS)
    second = agency.result(page.browser.current_url.rpartition("/")[2])

    page.click("Jobs")
    for box in eventually(lambda: page.all("td [type=checkbox]"))[::-1]:
        box.click()
    page.check()
    page.click("Set these two side by side")
    eventually(lambda: len(page.all(".map")) == 2)
    one, other = (result.rows["A1"]["estimate"] for result in (first, second))
    assert page.texts("#figures tbody td")[:3] == [f"{value:.3f}" for value in (one, other, other - one)]
    page.shows("differ in: method.")
    page.check()

    for view, route in (("Jobs", "/v1/jobs"), ("Datasets", "/v1/datasets")):
        before = agency.get(route).json()["total"]
        page.click(view)
        page.shows(view, "h1")
        page.click("Delete")
        page.browser.switch_to.alert.accept()
        eventually(lambda left=before - 1: page.texts("main button").count("Delete") == left)
        assert agency.get(route).json()["total"] == before - 1
    page.check()


def test_a_job_can_be_cancelled(page, agency, prefixed):
    workers = prefixed.worker_processes()
    for worker in workers:
        worker.suspend()
    try:
        open_job(page, agency.submit(TABLES.request(agency)))
        page.shows("queued", "[role=status]")
        page.check()
        page.click("Cancel")
        page.shows("The job was cancelled")
    finally:
        for worker in workers:
            worker.resume()


def test_switches_for_indicator_period_and_subgroup(page, agency):
    tables = TABLES.but(sample=(2024 + pl.int_range(pl.len()) % 2).alias("year"))
    fields = {"target": "distribution", "indicators": ["mean", "median"], "by": ["tenure"]}
    result = tables.run(agency, {"outcome": "income", "period": "year"}, **fields)
    open_job(page, result.job)
    page.one(AREAS)
    assert (
        page.texts("#figures tbody td")[0]
        == f"{result.level('area', by='none', indicator='mean', period=2025)['A1']['estimate']:,.0f}"
    )
    for name, value in {"indicator": "median", "period": "2024", "tenure": "rent", "measure": "cv"}.items():
        page.set(name, value)
    wanted = result.level("area", indicator="median", period=2024)["A1"]
    assert wanted["tenure"] == "rent"
    eventually(lambda: page.texts("#figures tbody td")[:1] == [f"{wanted['estimate']:,.0f}"])
    assert len(pl.read_csv(io.BytesIO(page.download("Changes")))) == 8 * 2 * 2
    page.check()


@needs_shared
def test_austria_with_its_districts(page):
    folder = SHARED / "data/austria"
    page.upload(
        sample=folder / "eusilcA_smp.csv", population=folder / "eusilcA_pop.csv", areas=folder / "districts.geojson"
    )
    assert [page.value(f"columns.{name}") for name in ("area", "outcome", "weight")] == [
        "district",
        "eqIncome",
        "weight",
    ]
    page.set("target", "distribution")
    page.click("Estimate")
    page.shows("of 470 area figures", ".verdict")
    page.set("indicator", "gini")
    page.set("search", "worgl zzz")
    page.shows("No area matches")
    page.set("search", "sankt polten (stadt)")
    eventually(lambda: page.texts(AREAS) == ["Sankt Pölten (Stadt)"])


@needs_shared
def test_us_counties_from_direct_estimates(page):
    page.set("kind", "direct")
    folder = SHARED / "data/areas"
    page.upload(areas=folder / "us_counties_poverty.csv", neighbours=folder / "us_county_neighbours.csv")
    assert [page.value(f"columns.{name}") for name in ("area", "outcome", "variance")] == ["FIPS", "y", "D"]
    page.click("x", "[name='columns.covariates']")
    page.click("Estimate")
    page.shows("1 to 15 of 3,141", "#figures")
