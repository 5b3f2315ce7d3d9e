"""The report in headless Chromium."""

import json
import shlex

import pytest
from click.testing import CliRunner
from selenium.webdriver.common.by import By

import gridsense as gs
from gridsense.cli.main import gridsense
from tests.helpers import CASES, grid, substation_net
from tests.report.browsing import PLAIN_NAME, SCRIPT_NAME, find, open_report, point_at, text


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
    assert "Before: RMS" in text(browser, ".caption.shown") and browser.get_log("browser") == []
    repeated = CliRunner().invoke(gridsense, [*shlex.split(text(browser, "pre"))[1:], "--json"])
    assert json.loads(repeated.stdout) == result.to_dict()


def test_users_names_stay_text(browser, tmp_path):
    net = substation_net()
    net.name, net.bus.loc[41, "name"], net.bus.loc[42, "name"] = PLAIN_NAME, SCRIPT_NAME, PLAIN_NAME
    result = gs.place(net, 2, require=[41, 42])
    open_report(browser, result, tmp_path)
    for bus, name in ((41, SCRIPT_NAME), (42, PLAIN_NAME)):
        assert name in point_at(browser, bus) and name in text(browser, "section:not(.network) table")
        assert name in text(browser, "#own-meters") or str(bus) in text(browser, "#own-meters")
    assert browser.execute_script("return window.ran") is None
    assert "<script" not in result._repr_html_()


def test_a_comparison_has_a_view_for_each_layout(browser, tmp_path):
    open_report(browser, gs.compare(grid("ieee14"), {SCRIPT_NAME: [2, 6], PLAIN_NAME: [8, 14]}), tmp_path)
    assert [item.text for item in browser.find_elements(By.CSS_SELECTOR, "[data-view]")] == [
        "Before",
        SCRIPT_NAME,
        PLAIN_NAME,
        "Your layout",
    ]
    assert PLAIN_NAME in text(browser, "h1")


def test_a_rollouts_table_sorts_by_any_column(browser, tmp_path):
    result = gs.rollout(CASES / "district.csv", 4, preset="field", solver="greedy", jobs=1)
    open_report(browser, result, tmp_path)
    headings = [item.text for item in browser.find_elements(By.CSS_SELECTOR, ".sortable:first-of-type th")]
    column = headings.index("Grid") + 1
    names = sorted(own.name for own in result.grids)
    for expected in (names, names[::-1]):
        find(browser, f".sortable th:nth-child({column}) button").click()
        cells = browser.find_elements(By.CSS_SELECTOR, f".sortable:first-of-type td:nth-child({column})")
        assert [cell.text for cell in cells] == expected
