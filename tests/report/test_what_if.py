"""The page on which layouts are tried, in headless Chromium, against `Study.score`."""

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import gridsense as gs
from gridsense.report import pages
from tests.browser import click_site, drawn_sites, figures_shown, save_layout
from tests.helpers import CASES, CATALOGUE, SCENARIOS, VALLEY, grid, substation_net
from tests.report.browsing import (
    PLAIN_NAME,
    SCRIPT_NAME,
    buses_shown,
    click_at,
    find,
    open_in_a_notebook,
    open_report,
    point_at,
    screen_position,
    text,
)

ORCHARD = CASES / "orchard" / "Master.dss"
FIELD = {"preset": "field"}
STUDIES = {
    "scenarios, devices and weights": (
        VALLEY,
        FIELD | {"meter": CATALOGUE, "scenarios": SCENARIOS, "weights": CASES / "weights.csv", "limits": "0.97,1.02"},
    ),
    "three phases and the worst bus": (ORCHARD, FIELD | {"meter": "pmu", "objective": "worst"}),
    "flows, uncertain impedances and a loss": (
        VALLEY,
        FIELD | {"meter": "flow", "target": "flow", "objective": "loss", "impedance_uncertainty": 0.1},
    ),
    "a filter with late meters": (
        VALLEY,
        FIELD | {"meter": CASES / "live_or_late.csv", "persistence": "2h", "window": 3},
    ),
    "learnt errors and loads": (VALLEY, FIELD | {"profiles": CASES / "valley_profiles.csv", "target": "load"}),
    "the risk of passing a limit": (VALLEY, FIELD | {"target": "limits", "limits": "1.0,1.04"}),
    "loadings and ratings": ("case30", {"meter": "current", "target": "loading"}),
    "noiseless meters on a mesh": ("ieee14", {"sigma": 0, "target": "angle"}),
}


def counts(check):
    return None if check is None else [len(check.inside), len(check.uncertain), len(check.outside)]


def assert_agrees(browser, study, folder):
    score = study.score(save_layout(browser, folder / "own.json"))
    shown = figures_shown(browser)
    assert shown["rms"] == [pytest.approx(score.rms_after, rel=1e-5)]
    assert shown["worst"] == [pytest.approx(score.after.worst_case[1].worst, rel=1e-5)]
    in_its_place = "worst" if score.context.minimises_worst else "rms"
    assert shown.get("objective", shown[in_its_place]) == [pytest.approx(score.objective_after, rel=1e-5)]
    if "calls" in shown:
        assert shown["calls"] == [pytest.approx(score.wrong_calls_after, rel=0.01)]
    assert shown.get("cost", [None]) == [score.cost]
    assert shown.get("limits") == counts(score.after.limits)
    assert shown.get("ratings") == counts(score.after.ratings)
    return score


@pytest.mark.parametrize("name", STUDIES)
def test_seeded_clicks_agree_with_the_study(name, browser, tmp_path):
    case, options = STUDIES[name]
    study = gs.Study(case, **options)
    placed = study.place(2, solver="swap")
    open_in_a_notebook(browser, placed, tmp_path)
    layouts = set()
    for site in np.random.default_rng(0).choice(drawn_sites(browser), 6).tolist():
        click_site(browser, site)
        score = assert_agrees(browser, study, tmp_path)
        change = score.objective_after / placed.objective_after - 1
        assert figures_shown(browser)["distance"] == [pytest.approx(change, abs=1e-4)]
        layouts.add(tuple(score.meters))
    assert len(layouts) >= 4 and browser.get_log("browser") == []


@pytest.fixture(scope="module")
def feeder():
    study = gs.Study(grid("ieee33"), **FIELD)
    return study, study.place(3, solver="greedy")


def test_a_planner_points_clicks_undoes_keeps_and_downloads(feeder, browser, downloads, tmp_path):
    study, placed = feeder
    open_report(browser, placed, tmp_path)
    ours = placed.buses
    with_bus_22 = study.score([*ours, 22])
    assert f"to {with_bus_22.rms_after:.4f} %" in point_at(browser, 22)
    best = min(set(range(1, 34)) - set(ours), key=lambda bus: study.score([*ours, bus]).rms_after)
    assert text(browser, "#best-sites button").startswith(f"+ {best}:")

    click_at(browser, 22)
    assert buses_shown(browser) == [*ours, 22] and text(browser, ".caption.shown").endswith("Your layout.")
    assert f"at {with_bus_22.after.target.worst_at}" in text(browser, "#own-worst")
    colours = find(browser, "#own-layer").get_attribute("innerHTML")
    find(browser, "#keep").click()
    click_at(browser, ours[0])
    assert buses_shown(browser) == [*ours[1:], 22] and "1 added, 1 removed" in text(browser, "#own-distance")
    assert find(browser, "#own-layer").get_attribute("innerHTML") != colours
    find(browser, "#undo").click()
    assert buses_shown(browser) == [*ours, 22]

    find(browser, "#download").click()
    file = downloads / "your_layout.json"
    WebDriverWait(browser, 60, 0.05).until(lambda _: file.exists())
    (compared,) = gs.compare(grid("ieee33"), [file], solver="greedy", **FIELD).layouts
    assert compared.rms_after == pytest.approx(with_bus_22.rms_after)

    find(browser, "#back").click()
    assert buses_shown(browser) == ours and "the same" in text(browser, "#own-distance")
    rows = [row.text for row in browser.find_elements(By.CSS_SELECTOR, "#layout-rows tr")]
    assert f"{placed.rms_after:.4f}" in rows[0] and f"{with_bus_22.rms_after:.4f}" in rows[1]
    find(browser, "[aria-label='Show Kept 1']").click()
    assert buses_shown(browser) == [*ours, 22]


def test_a_click_in_another_view_leaves_the_own_layout_and_starting_again_keeps_it(feeder, browser, tmp_path):
    study, placed = feeder
    own = [*placed.buses, 22]
    open_report(browser, placed, tmp_path)
    click_at(browser, 22)
    assert f"Your layout: voltage error {study.score(own).bus_errors[5]:.4f} %" in point_at(browser, 5)
    find(browser, "[data-view='0']").click()
    click_at(browser, 5)
    assert buses_shown(browser) == [] and "This is not your layout" in text(browser, "#chosen-text")
    find(browser, "#toggle").click()
    assert buses_shown(browser) == [5] and "4: " + ", ".join(map(str, own)) in text(browser, "#layout-rows")
    find(browser, "#undo").click()
    find(browser, "[data-view='2']").click()
    assert buses_shown(browser) == own


def test_a_meter_with_a_price_of_its_own_keeps_it_and_is_not_offered_twice(browser, tmp_path):
    study = gs.Study(VALLEY, meter=CATALOGUE, **FIELD)
    layout = pd.DataFrame({"bus": [5, 11], "device": "basic", "cost": [50, 70]})
    for result in (study.score(layout), study.compare([layout], solver="greedy")):
        open_in_a_notebook(browser, result, tmp_path)
        assert figures_shown(browser)["cost"] == [120]
        assert browser.execute_script("return state.gains.size") == 18


def test_a_click_on_a_mark_removes_that_meter_and_one_on_the_bus_no_other_device(browser, tmp_path):
    catalogue = pd.read_csv(CATALOGUE)
    catalogue.loc[len(catalogue), ["device", "kind", "sigma", "cost", "bus"]] = ["basic", "voltage", 0.001, 650, 5]
    study = gs.Study(VALLEY, meter=catalogue, exclude=[4], **FIELD)
    open_report(browser, study.place(2, require="smart:12,smart:13", solver="greedy"), tmp_path)
    devices = Select(find(browser, "#device"))
    assert len(devices.options) == catalogue["device"].nunique()
    devices.select_by_visible_text("basic (voltage meter, σ 0.005 pu), cost 600 to 650")
    for bus in (12, 5, 4):
        click_at(browser, bus)
    assert text(browser, "#chosen-text").startswith("Bus 4. This page has no site here")
    find(browser, "#own-layer .meter").click()
    meters = assert_agrees(browser, study, tmp_path).meters
    assert [(own.device, own.bus, own.sigma) for own in meters] == [
        ("smart", 13, 0.01),
        ("basic", 12, 0.005),
        ("basic", 5, 0.001),
    ]


def test_it_works_by_keys_alone(browser, tmp_path):
    placed = gs.place(VALLEY, 2, solver="greedy", require=[3, 5], **FIELD)
    open_in_a_notebook(browser, placed, tmp_path)
    find(browser, "#find").send_keys("sawm", Keys.ENTER)
    assert "would cut the RMS error" in text(browser, "#chosen-text")
    find(browser, "#toggle").send_keys(Keys.ENTER)
    assert buses_shown(browser) == [3, 5, 17]
    diagram = find(browser, "#diagram")
    browser.execute_script("arguments[0].focus()", diagram)
    browser.switch_to.active_element.send_keys(Keys.LEFT, Keys.ENTER)
    assert len(buses_shown(browser)) == 4
    browser.switch_to.active_element.send_keys(Keys.CONTROL, "z")
    assert buses_shown(browser) == [3, 5, 17]
    find(browser, "#find").send_keys("x", Keys.ENTER)
    assert text(browser, "#chosen-text").startswith("No bus is called")


def test_a_whole_word_of_a_name_is_found_before_a_part_of_one(browser, tmp_path):
    net = substation_net()
    net.bus.loc[[20, 41], "name"] = ["North 793", "South 93"]
    open_in_a_notebook(browser, gs.Study(net), tmp_path)
    find(browser, "#find").send_keys("93", Keys.ENTER)
    assert text(browser, "#chosen-text").startswith("Bus 41")


_OFF_THE_SCREEN = """return [...document.querySelectorAll("td, th, button, select, input, dd, caption")]
    .filter((item) => item.getBoundingClientRect().right > 375).map((item) => item.outerHTML)"""


def test_on_a_phone_a_tap_reads_a_bus_and_all_fits_the_screen(browser, tmp_path):
    placed = gs.place(grid("ieee33"), 3, solver="greedy", meter=CATALOGUE, limits="0.95,1.05", **FIELD)
    phone = {"width": 375, "height": 2400, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        open_report(browser, placed, tmp_path)
        assert find(browser, "#diagram").rect["y"] - find(browser, ".controls").rect["y"] < 150
        x, y = screen_position(browser, 22)
        finger = ActionBuilder(browser, mouse=PointerInput("touch", "finger"), duration=0)
        finger.pointer_action.move_to_location(x, y).pointer_down().pointer_up()
        finger.perform()
        assert buses_shown(browser) == placed.buses and "Bus 22\nVoltage: 0.9916 pu" in text(browser, "#tooltip")
        find(browser, "#toggle").click()
        assert buses_shown(browser) == [*placed.buses, 22]
        find(browser, "#keep").click()
        assert browser.execute_script(_OFF_THE_SCREEN) == []
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_study_and_a_score_show_the_same_view(feeder, browser, tmp_path):
    study, _ = feeder
    open_in_a_notebook(browser, study, tmp_path)
    assert buses_shown(browser) == []
    click_site(browser, 17)
    assert assert_agrees(browser, study, tmp_path).buses == [18]
    open_in_a_notebook(browser, study.score(["pmu:9", "flow:6-26"]), tmp_path)
    click_site(browser, 17)
    assert [meter.kind for meter in assert_agrees(browser, study, tmp_path).meters] == ["pmu", "flow", "voltage"]


def test_a_large_study_offers_a_shortlist_that_is_exact_and_says_so(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "NOTEBOOK_ENTRIES", 4000)
    study = gs.Study(grid("case141"), **FIELD)
    placed = study.place(3, solver="greedy")
    open_in_a_notebook(browser, placed, tmp_path)
    sites = drawn_sites(browser)
    assert f"shortlist of {len(sites)} of the 141 sites" in text(browser, "#limitation") and len(sites) < 40
    assert text(browser, "#best-sites button").startswith(f"+ {study.place(4, solver='greedy').buses[-1]}:")
    click_site(browser, sites[-1])
    assert_agrees(browser, study, tmp_path)

    monkeypatch.setattr(pages, "NOTEBOOK_ENTRIES", 10)
    open_in_a_notebook(browser, placed, tmp_path)
    assert "too large" in text(browser, "#limitation") and not browser.find_elements(By.ID, "undo")


def test_readings_that_repeat_one_another_take_no_room_from_other_sites():
    placed = gs.place(grid("ieee69"), 1, meter=CATALOGUE, solver="greedy", **FIELD)
    (point,) = placed.what_if(1e9).points
    assert len(point.roots) < 0.85 * len(point.noise)
    model = placed.what_if(point.roots.size / 1.4)
    assert len(model.sites) == model.site_count


def test_the_names_of_buses_devices_and_scenarios_stay_text(browser, tmp_path):
    net = substation_net()
    net.bus.loc[41, "name"] = SCRIPT_NAME
    device = "<img src=x onerror=ran=1>"
    catalogue = pd.DataFrame({"device": [device, "plain"], "kind": "voltage", "sigma": 0.002, "cost": [1, 2]})
    scenarios = pd.DataFrame({"scenario": [PLAIN_NAME], "load_scale": [1.0]})
    study = gs.Study(net, meter=catalogue, scenarios=scenarios)
    open_in_a_notebook(browser, study, tmp_path)
    find(browser, "#find").send_keys("window.ran", Keys.ENTER)
    find(browser, "#toggle").click()
    assert device in text(browser, "#own-meters") and PLAIN_NAME in text(browser, "#own-worst")
    assert assert_agrees(browser, study, tmp_path).buses == [41]
    assert browser.execute_script("return window.ran") is None and not browser.find_elements(By.TAG_NAME, "img")
