"""The report in a real browser."""

import json

import pytest
from selenium.webdriver.common.by import By

from tests.support.tables import TABLES, make_tables


def show(browser, tmp_path, result, **query):
    page = tmp_path / "report.html"
    page.write_bytes(result.get("report", **query).content)
    browser.get(page.as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    return page


def with_outlines(tables):
    def feature(area, x, y, _):
        ring = [[x, y], [x + 0.2, y], [x + 0.2, y + 0.2], [x, y]]
        return {"type": "Feature", "properties": {"area": area}, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    collection = {"type": "FeatureCollection", "features": [feature(*row) for row in tables.areas.iter_rows()]}
    return tables.but(areas=json.dumps(collection).encode())


@pytest.mark.parametrize("outlined", [False, True], ids=["points", "polygons"])
def test_a_small_report_has_every_section_in_order(browser, client, tmp_path, outlined):
    tables = TABLES.renaming({"A1": "<img src=x onerror=alert(1)> $\\frac$"})
    result = (with_outlines(tables) if outlined else tables).run(
        client, method={"name": "gwklr", "penalty": [50, 100]}, compare=["direct"]
    )
    show(browser, tmp_path, result)
    sections = [section.get_attribute("id") for section in browser.find_elements(By.TAG_NAME, "section")]
    assert sections == [
        "verdict",
        "warnings",
        "checks",
        "map",
        "ranked",
        "direct",
        "explanation",
        "loocv",
        "table",
        "method",
    ]
    assert len(browser.find_elements(By.TAG_NAME, "img")) == 6
    cells = {
        row.find_element(By.TAG_NAME, "th").text: row.text
        for row in browser.find_elements(By.CSS_SELECTOR, "#table tbody tr")
    }
    assert all(f"{row['estimate']:.3f}" in cells[area] for area, row in result.rows.items())
    assert len(browser.print_page()) > 10_000


def test_three_thousand_areas_make_a_light_page(browser, client, tmp_path):
    page = show(browser, tmp_path, with_outlines(make_tables(areas=3000, size=20, sampled=2)).run(client))
    assert len(browser.find_elements(By.CSS_SELECTOR, "#table tbody tr")) == 3000
    assert page.stat().st_size < 4_000_000


def test_withheld_figures_are_nowhere_on_the_page(browser, client, tmp_path):
    result = TABLES.run(
        client, {"outcome": "income"}, target="mean", release_rule={"release_cv": 1e-6, "caution_cv": 1e-6}
    )
    show(browser, tmp_path, result, blank_suppressed=True)
    text = browser.find_element(By.TAG_NAME, "body").text
    assert "0 of 8 areas" in text
    assert not any(f"{estimate:,.0f}" in text for estimate in result.column())


def test_a_report_without_errors_or_places_says_so(browser, client, tmp_path):
    show(browser, tmp_path, TABLES.but(areas=None).run(client, uncertainty=False))
    assert "Not ready to publish" in browser.find_element(By.ID, "verdict").text


def test_the_api_docs_work_offline(browser, embedded):
    browser.get(f"{embedded.url}/docs")
    browser.implicitly_wait(30)
    assert browser.find_element(By.CSS_SELECTOR, "[data-path='/v1/jobs']")
    browser.implicitly_wait(0)
    fetched = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(url.startswith(embedded.url) for url in fetched)
    browser.get_log("browser")
