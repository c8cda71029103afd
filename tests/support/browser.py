"""Headless Chromium, with the driver that is installed beside it."""

import shutil

from selenium import webdriver


def open_browser(width=1200, height=1000):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert binary and driver, "install the packages chromium and chromium-driver"
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for argument in (
        "--headless=new",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-proxy-server",
        # No name but loopback resolves, so neither a page nor the browser can reach out.
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(argument)
    browser = webdriver.Chrome(options, webdriver.ChromeService(driver))
    resize(browser, width, height)
    return browser


def visit(browser, url):
    """Open one of the product's pages. Selenium is silent about most pages that fail to load."""
    browser.get(url)
    script = "return [location.href, document.contentType, document.body.innerText]"
    place, kind, text = browser.execute_script(script)
    assert (place, kind) == (url, "text/html"), f"{url} did not load:\n{text}"


def resize(browser, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
