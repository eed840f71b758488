"""Headless Chromium, and the page as a user works it."""

import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.support.servers import eventually, unavailable

AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"


@contextmanager
def chromium():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        unavailable("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    quiet = [
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "disable-quic",
        "no-first-run",
    ]
    for flag in ["headless", "disable-gpu", "window-size=1100,900", *quiet, *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


class Page:
    def __init__(self, browser, url, key, downloads):
        self.browser, self.downloads = browser, Path(downloads)
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(downloads)})
        self.resize(1280)
        browser.get(url)
        browser.execute_script("sessionStorage.clear()")
        browser.refresh()
        browser.get_log("browser")
        self.one("[type=password]").send_keys(key, "\n")

    def resize(self, width, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def one(self, selector):
        return eventually(lambda: self.all(selector), 25)[0]

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(found => found.textContent.trim())"
        return self.browser.execute_script(script, selector)

    def shows(self, words, selector="main"):
        eventually(lambda: any(words in text for text in self.texts(selector)), 25)

    def click(self, words, within=""):
        def clicked():
            with suppress(StaleElementReferenceException):
                for found in self.all(f"{within} :is(button, a, summary, label)"):
                    if found.get_property("textContent").strip() == words:
                        found.click()
                        return True
            return False

        eventually(clicked, 25)

    def set(self, name, value, within=""):
        field = self.one(f"{within} [name='{name}']")
        if field.tag_name == "select":
            Select(field).select_by_value(value)
        else:
            field.clear()
            field.send_keys(value)

    def value(self, name):
        return self.one(f"[name='{name}']").get_property("value")

    def upload(self, **paths):
        for role, path in paths.items():
            self.one(f"#{role} [type=file]").send_keys(str(path))
            self.shows("rows of", f"#{role}")

    def download(self, words, name):
        (self.downloads / name).unlink(missing_ok=True)
        self.click(words)
        eventually(lambda: (self.downloads / name).exists() and (self.downloads / name).stat().st_size)
        return (self.downloads / name).read_bytes()

    def check(self):
        """Accessible and no wider than the screen, on a phone too; and nothing went wrong but the API's refusals."""
        if not AXE.exists():
            unavailable("needs axe-core: run `npm ci`")
        self.browser.execute_script(AXE.read_text())
        for width in (360, 1280):
            self.resize(width)
            found = self.browser.execute_async_script("axe.run({preload: false}).then(arguments[0])")["violations"]
            assert [(item["id"], item["nodes"][0]["html"]) for item in found] == []
            assert self.browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
        assert [entry["message"] for entry in self.browser.get_log("browser") if entry["source"] != "network"] == []
