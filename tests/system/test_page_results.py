"""Results on the page, in a browser, against a real service."""

import io
import json
from contextlib import contextmanager

import openpyxl
import polars as pl
import pytest
from selenium.webdriver import ActionChains, Keys

from app.access import keys
from tests.support.browser import Page, in_each_browser
from tests.support.servers import eventually
from tests.support.tables import TABLES

pytestmark = pytest.mark.xdist_group("page")
MARKUP = "<img src=x onerror=alert(1)>"
AREAS, WITHHOLD = "#figures tbody th", "Withhold suppressed figures"
NAMED = TABLES.but(areas=TABLES.areas.with_columns(name=pl.Series([MARKUP, "Wörgl", *"CDEFGH"])))


def go(page, address):
    page.shows("Forget the key", "header")
    page.browser.execute_script("location.hash = arguments[0]", address)


def settled(page):
    page.one("#figures table")
    eventually(lambda: not page.all("[aria-busy=true]"))


def column(page, heading):
    """What is on screen, by the areas' codes."""
    settled(page)
    codes = [text.rpartition(" ")[2] for text in page.texts(AREAS)] if page.all(f"{AREAS} small") else page.texts(AREAS)
    return dict(zip(codes, page.texts(f"#figures td[data-label='{heading}']"), strict=True))


def as_shown(rows, pattern=",.0f", name="estimate"):
    return {row["area"]: "–" if row[name] is None else format(row[name], pattern) for row in rows}


def csv(page, words):
    return pl.read_csv(io.BytesIO(page.download(words, ".downloads"))).to_dicts()


def focused(page):
    return page.browser.switch_to.active_element


@contextmanager
def no_worker(service):
    workers = service.worker_processes()
    for worker in workers:
        worker.suspend()
    try:
        yield
    finally:
        for worker in workers:
            worker.resume()


def test_the_example_in_one_click_by_map_and_by_keyboard(page, agency, prefixed):
    page.click("Run the made-up example")
    page.shows("48 areas are precise enough", ".verdict")
    (job,) = agency.get("/v1/jobs").json()["items"]
    result = agency.result(job["id"])
    page.click("Estimate", "#figures")
    ranked = sorted(result.rows.values(), key=lambda row: -row["estimate"])
    eventually(lambda: list(column(page, "Estimate").items()) == list(as_shown(ranked[:15], ".3f").items()))
    page.click("Next")
    eventually(lambda: list(column(page, "Rank").values()) == [f"{rank}" for rank in range(16, 31)])
    assert focused(page).text == "Next"

    ActionChains(page.browser).move_to_element(page.one(".layers")).click().perform()
    page.one(".profile .panel")
    row = result.rows[area := page.texts(".profile h2")[0]]
    assert page.texts(".readout") == [f"{area}: {row['estimate']:.3f}"]
    assert page.texts(".profile dd b")[0] == f"{row['estimate']:.3f}"
    page.shows(f"{ranked.index(row) + 1} of 48", ".profile")
    page.shows(f"The figure for {area} is {row['estimate']:.3f}", ".profile")

    page.set("search", "fenmere")
    eventually(lambda: list(column(page, "Estimate")) == ["Fenmere"])
    focused(page).send_keys(Keys.ENTER)
    eventually(lambda: focused(page).text == "Fenmere" and focused(page).tag_name == "h2")
    focused(page).send_keys(Keys.ESCAPE)
    eventually(lambda: not page.all(".profile"))
    assert (focused(page).text, focused(page).tag_name) == ("Fenmere", "button")

    page.set("measure", "cv")
    page.shows("8.3% to 16.6% (limit for release)", ".legend")
    assert page.download("CSV") == result.file("estimates.csv", blank_suppressed=True)
    page.set("level", "region")
    page.set("search", "o")
    eventually(lambda: column(page, "Estimate").keys() == result.level("region").keys())
    assert as_shown(csv(page, "CSV"), ".3f") == column(page, "Estimate")

    fetched = page.browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(name.startswith(f"{prefixed.url}/statistics/") for name in fetched)
    assert not [name for name in fetched if name.partition("?")[0].endswith(("/estimates", "/map"))]
    assert agency.key not in "".join([*fetched, page.browser.current_url, prefixed.log.read_text()])
    assert "unsafe" not in agency.get("/").headers["content-security-policy"]


@in_each_browser
def test_the_files_and_the_address_follow_the_screen(page, agency):
    tables = NAMED.but(sample=(2024 + pl.int_range(pl.len()) % 2).alias("year"))
    fields = {"target": "distribution", "indicators": ["mean", "median"], "by": ["tenure"], "name": "Incomes / <b>"}
    fields["release_rule"] = {"release_cv": 0.03, "caution_cv": 0.05}
    result = tables.run(agency, {"outcome": "income", "period": "year"}, **fields)
    go(page, f"job/{result.job}")
    together = result.level("area", by="none", indicator="mean", period=2025, blank_suppressed=True)
    assert column(page, "Estimate") == as_shown(together.values()) == as_shown(csv(page, "CSV"))
    assert page.downloaded.startswith(f"Incomes-ltbgt_{result.job[:8]}_estimates_area_")
    assert set(page.downloaded.split("_")[4:]) == {"2025", "mean", "tenure-all-together", "withheld.csv"}
    heading, *lines = openpyxl.load_workbook(io.BytesIO(page.download("Excel")))["Estimates"].values
    assert as_shown([dict(zip(heading, line, strict=True)) for line in lines]) == column(page, "Estimate")
    assert "Explanations" not in page.texts(".downloads button")
    page.shows("there are none while you withhold", ".downloads")

    page.click("Wörgl A2", "#figures")
    (change,) = [row for row in csv(page, "Changes") if row["area"] == "A2"]
    page.shows(f"Since 2024: {change['change']:+,.0f}", ".profile")
    page.shows(f"All together{together['A2']['estimate']:,.0f}", ".profile")
    page.click("Zoom in")
    page.click("Estimate", "#figures")
    page.set("search", "a")
    for name, value in {"indicator": "median", "period": "2024", "tenure": "rent"}.items():
        page.set(name, value)
    page.shows("withheld, or no figure", ".legend")
    withheld = column(page, "Estimate")
    assert "–" in withheld.values()
    assert as_shown(rows := csv(page, "CSV")) == withheld
    assert [(row["indicator"], row["period"], row["tenure"]) for row in rows] == [("median", 2024, "rent")] * 8
    report = page.download("Report").decode()
    assert "<h1>Incomes / &lt;b&gt;</h1>" in report
    assert "8 areas, 1 of them unsampled · 2024 · 1 subgroup" in report

    page.click(WITHHOLD)
    page.browser.refresh()
    shown = column(page, "Estimate")
    assert list(shown.items()) == list(as_shown(sorted(csv(page, "CSV"), key=lambda row: -row["estimate"])).items())
    assert page.downloaded.endswith("_confidential.csv")
    assert [page.value(name) for name in ("indicator", "period", "tenure", "search")] == ["median", "2024", "rent", "a"]
    page.one(".zoomed")
    page.shows("Wörgl", ".profile h2")
    page.shows("SDMX always withholds", ".downloads")
    sdmx = [row for row in csv(page, "SDMX") if row["TENURE"] == "rent"]
    assert {row["REF_AREA"]: f"{row['OBS_VALUE']:,.0f}".replace("nan", "–") for row in sdmx} == withheld
    assert page.downloaded.endswith("_withheld.sdmx.csv")
    assert json.loads(page.download("SDMX structure"))["data"]["dataStructures"]
    assert json.loads(page.download("Diagnostics")) == result.diagnostics
    page.browser.back()
    eventually(lambda: column(page, "Estimate") == withheld)
    assert json.loads(page.download("Diagnostics")) == result.get("diagnostics", blank_suppressed=True).json()
    page.one(".downloads [type=checkbox]").click()
    assert page.download("CSV") == result.file("estimates.csv", blank_suppressed=True)

    page.shows(MARKUP, AREAS)
    assert page.all("img, h1 b") == []
    page.check()
    page.resize(360)
    edges = "return [...document.querySelectorAll('#figures .badge')].map(own => own.getBoundingClientRect().right)"
    assert max(page.browser.execute_script(edges)) < page.browser.execute_script("return innerWidth")


def test_two_jobs_are_revised_compared_and_deleted(page, agency):
    request = NAMED.request(agency, {"outcome": "income"}, target="mean")
    first = agency.run(request | {"method": "linear_mixed", "name": "Spring"})
    second = agency.run(request | {"name": "Autumn", "thresholds": [1900, 2000], "validate": {"folds": 2}})
    go(page, f"job/{second.job}?area=A2&measure=chance:2000")
    chances = {row["area"]: row["probability_above"] for row in csv(page, "Thresholds") if row["threshold"] == 2000}
    for area, text in column(page, "Chance over 2000").items():
        assert int(text.rpartition(" ")[2][:-1]) == pytest.approx(100 * chances[area], abs=1)
    page.shows("Chance of being over 2000", ".map")
    page.shows(f"{csv(page, 'Validation')[0]['rmse']:.1f}"[:2], ".validation dd b")

    page.set("earlier", first.job)
    page.shows("of 8 figures moved", ".revisions")
    revisions = csv(page, "Revisions")
    assert f"since-{first.job[:8]}" in page.downloaded
    eventually(lambda: page.all("[data-label=Revision]"))
    assert column(page, "Revision") == {
        area: text.replace("+0", "0").replace("-0", "0")
        for area, text in as_shown(revisions, "+,.0f", "revision").items()
    }
    page.shows(f"Earlier job{first.rows['A2']['estimate']:,.0f}", ".profile")
    page.check()

    page.click("Jobs")
    for box in eventually(lambda: page.all("td [type=checkbox]")):
        box.click()
    page.resize(360)
    delete = page.one("td button")
    assert delete.rect["x"] + delete.rect["width"] < 360
    page.click("Set these two side by side")
    page.click("Estimate B", "#figures")
    highest = sorted(second.rows.values(), key=lambda row: -row["estimate"])
    eventually(lambda: list(column(page, "Estimate B").items()) == list(as_shown(highest).items()))
    assert column(page, "Estimate A") == as_shown(first.rows.values())
    eventually(lambda: len(page.texts(".legend")) == 2 and len(set(page.texts(".legend"))) == 1)
    page.shows("A: Spring", "h2")
    # Pointing at a row changes the line under each map, which must not move the table from under the pointer.
    top = page.one("#figures").rect["y"]
    ActionChains(page.browser).move_to_element(page.one(AREAS)).perform()
    page.one(".readout b")
    assert page.one("#figures").rect["y"] == top
    page.shows("methodlinear_mixedkernel_mixed", ".differences tr")
    page.check()

    for view, route in (("Jobs", "/v1/jobs"), ("Datasets", "/v1/datasets")):
        before = agency.get(route).json()["items"]
        page.click(view)
        page.shows(view, "h1")
        page.click("Delete")
        page.browser.switch_to.alert.accept()
        eventually(lambda left=before[1:]: page.texts("main button").count("Delete") == len(left))
        assert agency.get(route).json()["items"] == before[1:]
        assert focused(page).text == ("Spring" if view == "Jobs" else before[1]["name"])


def test_a_job_is_cancelled_and_the_list_follows_another_to_its_end(page, agency, prefixed):
    request = TABLES.request(agency, method="direct")
    with no_worker(prefixed):
        go(page, f"job/{agency.submit(request)}")
        page.shows("queued", "[role=status]")
        page.click("Cancel")
        page.shows("The job was cancelled")
        agency.submit(request)
        page.click("Jobs")
        page.shows("queued", ".badge")
        page.check()
    page.shows("succeeded", ".badge")


def test_a_wrong_key_and_a_revoked_one_are_explained(browser, prefixed, agency):
    page = Page(browser, f"{prefixed.url}/statistics/", "wröng")
    page.shows("key", ".field .fault")
    page.one("[type=password]").clear()
    page.one("[type=password]").send_keys(agency.key, Keys.ENTER)
    page.click("Jobs")
    page.shows("None yet")
    keys.revoke(prefixed.database, key_id=agency.key.split("_")[1])
    page.click("Datasets")
    page.shows("revoked", "[role=alert]")
    page.check()
