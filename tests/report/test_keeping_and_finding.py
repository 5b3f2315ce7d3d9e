"""No work on the page is lost, and a click or a search does what it says."""

import json

import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import gridsense as gs
from tests.helpers import CATALOGUE, VALLEY, grid, substation_net
from tests.joints.inputs import UNBALANCED
from tests.report.browsing import (
    buses_shown,
    click_at,
    find,
    open_in_a_notebook,
    open_report,
    point_at,
    screen_position,
    text,
    wait_for_the_gains,
)

FIELD = {"preset": "field"}


@pytest.fixture(scope="module")
def placed():
    return gs.place(VALLEY, budget=3000, meter=CATALOGUE, solver="greedy", **FIELD)


@pytest.fixture(scope="module")
def report(placed, tmp_path_factory):
    file = tmp_path_factory.mktemp("report") / "report.html"
    placed.save(file)
    return file


@pytest.fixture
def page(report, browser, tmp_path):
    """A copy, since what is kept belongs to the file."""
    file = tmp_path / "report.html"
    file.write_bytes(report.read_bytes())
    browser.get(file.as_uri())
    wait_for_the_gains(browser)
    yield browser
    assert browser.get_log("browser") == []


def kept_names(browser):
    return [item.get_property("value") for item in browser.find_elements(By.CSS_SELECTOR, "#layout-rows input")]


def keep_with(browser, *buses):
    for bus in buses:
        click_at(browser, bus)
        find(browser, "#keep").click()


def choose_device(browser, name):
    devices = Select(find(browser, "#device"))
    devices.select_by_index(next(at for at, own in enumerate(devices.options) if own.text.startswith(name)))


def search(browser, words):
    find(browser, "#find").clear()
    find(browser, "#find").send_keys(words, Keys.ENTER)
    return text(browser, "#chosen-text")


def test_named_layouts_and_the_own_one_survive_a_reload(page, placed):
    keep_with(page, 4, 6)
    find(page, "#layout-rows input").send_keys(Keys.CONTROL, "a", Keys.NULL, "<b>Mill</b>")
    click_at(page, 13)
    page.refresh()
    assert kept_names(page) == ["<b>Mill</b>", "Kept 2"] and buses_shown(page) == [*placed.buses, 4, 6, 13]
    assert "on view" not in text(page, "#layout-rows")
    find(page, "[aria-label='Show <b>Mill</b>']").click()
    assert "at 4" in text(page, "tr[aria-current=true]") and "on view" in text(page, "tr[aria-current=true]")
    assert kept_names(page) == ["<b>Mill</b>", "Kept 2", "Kept 3"]  # the own layout was not among them


def test_a_notebook_keeps_layouts_too_and_another_study_has_its_own(browser, placed, tmp_path):
    open_in_a_notebook(browser, placed, tmp_path)
    find(browser, "#keep").click()
    open_in_a_notebook(browser, gs.Study(VALLEY, **FIELD), tmp_path)
    assert kept_names(browser) == []
    open_in_a_notebook(browser, placed, tmp_path)
    assert kept_names(browser) == ["Kept 1"]


def test_after_back_a_click_adds_the_device_that_the_box_shows(page):
    choose_device(page, "micropmu")
    page.get("about:blank")
    page.back()
    click_at(page, 6)
    assert Select(find(page, "#device")).first_selected_option.text.startswith("micropmu")
    assert json.loads(page.execute_script("return layoutFile(state.score.sites)"))["meters"][-1]["device"] == "micropmu"


def test_a_double_click_drops_one_layout_and_undo_restores_it(page):
    keep_with(page, 4, 6)
    ActionChains(page, duration=0).double_click(find(page, "[aria-label='Drop Kept 1']")).perform()
    assert kept_names(page) == ["Kept 2"]
    find(page, "#undo").click()
    assert kept_names(page) == ["Kept 1", "Kept 2"]


def test_prices_and_the_budget_are_shown(page, placed):
    assert "precise (voltage meter, σ 0.002 pu), cost 1,500" in text(page, "#device")
    assert "of a budget of 3,000" in text(page, "#own-cost")
    choose_device(page, "precise")
    click_at(page, 6)
    assert f"{placed.cost + 1500:,.0f}\nover the budget of 3,000" in text(page, "#own-cost")


def test_a_flow_meter_is_not_said_to_be_barred_from_a_bus(page):
    search(page, "6")
    choose_device(page, "monitor")
    assert text(page, "#chosen-text").startswith("What if?")
    assert search(page, "6") == "Bus 6. At which branch?"
    assert search(page, "7-16").startswith("Branch end at 7 towards 16. A meter here would cut")
    choose_device(page, "basic")
    assert search(page, "7-16").startswith("This device goes at a bus")
    find(page, "#matches button").click()
    assert text(page, "#chosen-text").startswith("Bus 7. A meter here")


def test_find_forgives_words_and_accents_and_offers_every_match(browser, tmp_path):
    net = substation_net()
    net.bus.loc[[20, 41, 42], "name"] = ["École", "Mill north", "Mill south"]
    open_in_a_notebook(browser, gs.Study(net), tmp_path)
    assert search(browser, "ecole").startswith("Bus 20") and search(browser, "Bus 41").startswith("Bus 41")
    assert search(browser, "mill").endswith("It is the first of 2 buses that match:")
    browser.find_elements(By.CSS_SELECTOR, "#matches button")[1].click()
    assert text(browser, "#chosen-text").startswith("Bus 42")


def test_buses_past_a_limit_lead_and_leaving_the_search_moves_nothing(browser, tmp_path):
    result = gs.place(grid("case141"), 2, limits="0.95,1.05", solver="greedy", **FIELD)
    open_report(browser, result, tmp_path)
    outside = len(result.after.limits.outside)
    assert outside and text(browser, "#own-limits strong") == f"{outside} outside"
    find(browser, "#find").send_keys("30")
    where = screen_position(browser, 30)
    click_at(browser, 30)
    assert buses_shown(browser) == [*result.buses, 30] and screen_position(browser, 30) == where
    find(browser, "#keep").click()
    assert text(browser, "#layout-headings th:nth-child(3)") == "Outside a limit"


def test_a_switchs_two_ends_are_one_site_and_zooming_keeps_lines_thin_and_the_bus_in_sight(browser, tmp_path):
    script = tmp_path / "lane.dss"
    script.write_text(UNBALANCED.replace("Set volt", "New Line.gate d g switch=yes\nSet volt"))
    joined, site = "g", "d"
    open_report(browser, gs.place(script, 1, require="e", **FIELD), tmp_path)
    assert "A meter here would cut" in point_at(browser, joined)
    click_at(browser, joined)
    assert json.loads(browser.execute_script("return layoutFile(state.score.sites)"))["meters"][1]["bus"] == site

    widest = """return Math.max(...[...document.querySelectorAll("#diagram .line")].map(
        (line) => parseFloat(getComputedStyle(line).strokeWidth.replace("calc(", "")))) * svg.getScreenCTM().a"""
    unzoomed = browser.execute_script(widest)
    corner = browser.execute_script("return data.bus[data.x.indexOf(Math.max(...data.x))]")
    search(browser, corner)
    for _ in range(8):
        find(browser, "[aria-label='Zoom in']").click()
    assert browser.execute_script("return isInSight(focus)") and browser.execute_script(widest) < 2.5 * unzoomed


def test_the_layout_that_is_clicked_reaches_python(browser, tmp_path):
    """The test stands in for Jupyter, which passes what the script sets to the widget."""
    study = gs.Study(VALLEY, meter=pd.read_csv(CATALOGUE), **FIELD)
    view = study.widget("basic:9")
    assert view.buses == [9] and view.cost == 600
    host = """const state = arguments[1];
    const set = (name, value) => (window.sent = { [name]: value });
    const model = { get: (name) => state[name], set, save_changes() {} };
    import("data:text/javascript," + encodeURIComponent(arguments[0]))
      .then((own) => own.default.render({ model, el: document.body }));"""
    (tmp_path / "host.html").write_text('<link rel="icon" href="data:,"><body></body>')
    browser.get((tmp_path / "host.html").as_uri())
    browser.execute_script(host, view._esm, {"_page": view._page, "_height": view._height})
    WebDriverWait(browser, 30, 0.02).until(lambda _: browser.execute_script("return window.sent"))
    browser.switch_to.frame(find(browser, "iframe"))
    keep_with(browser, 6)
    browser.switch_to.default_content()
    view.set_state(browser.execute_script("return window.sent"))
    assert view.buses == [9, 6] and view.kept == {"Kept 1": view.meters}
    assert study.score(view).rms_after == study.score("basic:9,basic:6").rms_after
