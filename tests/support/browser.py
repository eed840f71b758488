"""Headless Chromium and Firefox, and the page as a user works it."""

import os
import shutil
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from tests.support.servers import eventually, unavailable

ROOT = Path(__file__).parents[2]
AXE = ROOT / "node_modules/axe-core/axe.min.js"
in_each_browser = pytest.mark.parametrize(
    "page", ["browser", "other_browser"], indirect=True, ids=["chromium", "firefox"]
)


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
    with tempfile.TemporaryDirectory() as folder, webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": folder})
        chrome.downloads = Path(folder)
        yield chrome


@contextmanager
def firefox():
    binary = shutil.which("firefox-esr") or shutil.which("firefox")
    driver = shutil.which("geckodriver") or shutil.which("geckodriver", path=ROOT / ".venv/gecko/bin")
    if not (binary and driver):
        unavailable("needs firefox and geckodriver on PATH")
    options = webdriver.FirefoxOptions()
    options.binary_location = binary
    options.add_argument("-headless")
    with tempfile.TemporaryDirectory() as folder:
        preferences = {
            "browser.download.dir": folder,
            "browser.download.folderList": 2,
            "browser.download.alwaysOpenPanel": False,
            # Nothing but the page's own server is looked up.
            "network.dns.disabled": True,
            "network.proxy.type": 0,
        }
        for name, value in preferences.items():
            options.set_preference(name, value)
        with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as own:
            own.downloads = Path(folder)
            yield own


class Page:
    def __init__(self, browser, url, key):
        self.browser, self.in_chromium = browser, isinstance(browser, webdriver.Chrome)
        self.resize(1280)
        browser.get(url)
        browser.execute_script("sessionStorage.clear()")
        browser.refresh()
        self.errors()
        # Apart, since Firefox's driver types all of one call before the page can draw.
        for keys in (key, Keys.ENTER):
            self.one("[type=password]").send_keys(keys)

    def resize(self, width, height=900):
        """Firefox's window goes no narrower than 500 pixels."""
        if self.in_chromium:
            size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
            self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        else:
            self.browser.set_window_size(width, height)

    def errors(self):
        """Since it was last asked, but for the API's refusals. Only Chromium tells."""
        entries = self.browser.get_log("browser") if self.in_chromium else []
        return [entry["message"] for entry in entries if entry["source"] != "network"]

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
        """Once all has loaded. What arrives moves the page, and a click that was aimed before then can miss."""

        def clicked():
            if self.all("[aria-busy=true]") or "Loading…" in self.texts("[role=status]"):
                return False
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
        elif field.get_attribute("type") == "radio":
            self.one(f"{within} [name='{name}'][value='{value}']").click()
        else:
            # As a user does it: clear() leaves the field, and tells the page nothing of the change.
            self.browser.execute_script("arguments[0].focus(); arguments[0].select()", field)
            ActionChains(self.browser).send_keys(Keys.DELETE, value).perform()

    def value(self, name):
        return self.one(f"[name='{name}']:is(:checked, :not([type=radio]))").get_property("value")

    def upload(self, **paths):
        for role, path in paths.items():
            self.one(f"#{role} [type=file]").send_keys(str(path))
            self.uploaded(role, Path(path).name)

    def uploaded(self, role, name):
        self.shows(name, f"#{role} .drop.given:not(:has(progress))")

    def download(self, words, within=""):
        """The file's content. Its name is then `downloaded`."""

        def finished():
            files = list(self.browser.downloads.iterdir())
            partial = any(file.suffix in (".crdownload", ".part") or file.name.startswith(".") for file in files)
            with suppress(FileNotFoundError):
                return not partial and files and files[0].stat().st_size and files[0]

        self.click(words, within)
        file = eventually(finished)
        content, self.downloaded = file.read_bytes(), file.name
        file.unlink()
        return content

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
        assert self.errors() == []
