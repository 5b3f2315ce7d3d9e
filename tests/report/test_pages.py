"""The report in headless Chromium. Without a browser these are skipped, except in CI."""

import json
import os
import shlex
import shutil

import pytest
from click.testing import CliRunner
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

import gridsense as gs
from gridsense.cli.main import gridsense
from tests.helpers import grid, substation_net

SCRIPT_NAME, PLAIN_NAME = "</script><script>window.ran = 1</script>", r"Café $\frac{1$ & $5 <b>"
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    own = [
        "window-size=1200,1800",
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
        *["no-sandbox"] * is_root,
    ]
    for flag in (*FLAGS.split(), *own):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def open_report(browser, result, folder):
    """Load the page, which must log nothing and fetch nothing."""
    result.save(file := folder / "report.html")
    browser.get(file.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = {request["request"]["url"] for request in requests if request["documentURL"] == file.as_uri()}
    assert {url for url in urls if not url.startswith("data:")} == {file.as_uri()}
    assert browser.get_log("browser") == []
    assert all(image.get_property("naturalWidth") for image in browser.find_elements(By.TAG_NAME, "img"))


def text(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector).text


def point_at(browser, bus):
    x, y = browser.execute_script(
        """const at = data.bus.indexOf(arguments[0]);
        const point = new DOMPoint(data.x[at], data.y[at]).matrixTransform(svg.getScreenCTM());
        return [point.x, point.y];""",
        str(bus),
    )
    actions = ActionChains(browser)
    actions.w3c_actions.pointer_action.move_to_location(round(x), round(y))
    actions.perform()
    return text(browser, "#tooltip")


def test_the_report_leads_with_the_answer_and_its_diagram_responds(browser, tmp_path):
    result = gs.place("ieee33", 4, sigma=0.005)
    open_report(browser, result, tmp_path)
    assert text(browser, "h1").startswith("Place 4 meters") and "Optimal, proved" in text(browser, ".verdict")
    assert f"error {100 * result.after.bus_std[18]:.4g} %, voltage meter" in point_at(browser, 18)
    width = "return svg.viewBox.baseVal.width"
    whole = browser.execute_script(width)
    browser.find_element(By.CSS_SELECTOR, "[aria-label='Zoom in']").click()
    assert browser.execute_script(width) == pytest.approx(whole / 1.6)
    browser.find_element(By.CSS_SELECTOR, "[data-view='0']").click()
    assert text(browser, ".caption.shown").startswith("Before") and browser.get_log("browser") == []
    repeated = CliRunner().invoke(gridsense, [*shlex.split(text(browser, "pre"))[1:], "--json"])
    assert json.loads(repeated.stdout) == result.to_dict()


def test_users_names_stay_text(browser, tmp_path):
    net = substation_net()
    net.name, net.bus.loc[41, "name"], net.bus.loc[42, "name"] = PLAIN_NAME, SCRIPT_NAME, PLAIN_NAME
    result = gs.place(net, 2, require=[41, 42])
    open_report(browser, result, tmp_path)
    for bus, name in ((41, SCRIPT_NAME), (42, PLAIN_NAME)):
        assert name in point_at(browser, bus) and name in text(browser, "table")
    assert browser.execute_script("return window.ran") is None
    assert "<script" not in result._repr_html_()


def test_a_comparison_has_a_view_for_each_layout(browser, tmp_path):
    open_report(browser, gs.compare(grid("ieee14"), {SCRIPT_NAME: [2, 6], PLAIN_NAME: [8, 14]}), tmp_path)
    assert [item.text for item in browser.find_elements(By.CSS_SELECTOR, "[data-view]")] == [
        "Before",
        SCRIPT_NAME,
        PLAIN_NAME,
    ]
    assert PLAIN_NAME in text(browser, "h1")
