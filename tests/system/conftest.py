"""Run with `pytest tests/system`, after `cargo build` or with TWIGWIRE_BIN naming a binary."""

import shutil

import pytest
from selenium import webdriver

from harness import Broker
from page import Page


@pytest.fixture
def start(tmp_path):
    """Starts the test's broker, with flags of the test's choosing."""
    started = []

    def start(*flags, **options):
        started.append(Broker(tmp_path, *flags, **options))
        return started[-1]

    yield start
    for broker in started:
        broker.stop()


@pytest.fixture
def broker(start):
    return start()


@pytest.fixture(scope="session")
def browser():
    driver = shutil.which("chromedriver")
    assert driver, "install chromium and chromium-driver"
    options = webdriver.ChromeOptions()
    # Chromium's sandbox does not start as root, which is how containers run tests.
    for flag in ["headless", "no-sandbox", "disable-dev-shm-usage", "window-size=1360,900"]:
        options.add_argument(f"--{flag}")
    options.add_argument("--disable-background-networking")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def open_page(browser, start):
    """Gives a page on a broker. Afterwards no script may have failed, nor broken the policy."""
    browser.get_log("browser")
    yield lambda broker: Page(browser, broker)
    browser.get("about:blank")
    logged = browser.get_log("browser")
    assert [it for it in logged if it["level"] == "SEVERE" and it["source"] != "network"] == []


@pytest.fixture
def page(open_page, broker):
    return open_page(broker)
