"""Pages, printouts and workbooks say what they must to someone who did not run the study."""

import base64
import html
import io
import re
import shlex
import subprocess

import lxml.html
import openpyxl
import pandas as pd
import pypdf
import pytest
from matplotlib.figure import Figure

import gridsense as gs
from gridsense.report.names import distinct_labels
from gridsense.report.repeating import repeat_of
from tests.helpers import CASES, CATALOGUE, VALLEY, grid, rollout
from tests.report.browsing import click_at, open_report

FIELD = {"preset": "field", "solver": "greedy"}


def page_of(result, folder):
    result.save(folder / "page.html")
    page = lxml.html.fromstring((folder / "page.html").read_text("utf-8"))
    for item in page.xpath("//script | //style"):
        item.drop_tree()
    return page


def sheets_of(result, folder):
    result.save(folder / "book.xlsx")
    return pd.read_excel(folder / "book.xlsx", sheet_name=None)


def test_a_layouts_workbook_has_its_units_and_its_answer_and_reads_back(tmp_path):
    placed = gs.place(VALLEY, 2, **FIELD)
    sheets = sheets_of(placed, tmp_path)
    row = sheets["layout"].iloc[0]
    assert (row["sigma"], row["sigma_unit"], row["unit"], row["gain_unit"]) == (0.002, "pu (0.01 is 1 %)", "%", "pu²")
    notes = sheets["notes"].groupby("subject")["text"].agg(" ".join)
    assert placed.to_text().splitlines()[0] in notes["Answer"] and "2 voltage meters of σ 0.2 %" in notes["Answer"]
    assert "rms_error: % of nominal voltage" in notes["Unit"] and "New meters" in notes
    assert openpyxl.load_workbook(tmp_path / "book.xlsx").sheetnames[0] == "layout"
    score = gs.Study(VALLEY, preset="field").score(tmp_path / "book.xlsx")
    assert score.rms_after == pytest.approx(placed.rms_after) and not score.notes


def test_every_figure_of_a_workbook_has_a_unit(tmp_path):
    counts = r"m|rank|weight|.*(_count|_at|_limit|_branches|_version|_meter)|order|bus|layout|sites|uncertain"
    study = gs.Study(VALLEY, preset="field")
    results = study.sweep(2), study.compare(["5,9"], solver="greedy"), rollout(CASES / "district.csv", 2, **FIELD)
    for result in results:
        sheets = sheets_of(result, tmp_path)
        units = sheets.pop("notes").query("subject == 'Unit'")["text"]
        explained = {column for line in units for column in line.partition(": ")[0].split(", ")}
        figures = {
            name for sheet in sheets.values() for name in sheet.dropna(axis=1, how="all").select_dtypes("number")
        }
        assert not {name for name in figures - explained if not re.fullmatch(counts, name)}


def test_a_page_says_what_to_buy_and_what_the_error_means_and_lists_every_bus(tmp_path):
    placed = gs.place(grid("ieee69"), budget=3000, meter=CATALOGUE, limits="0.98,1.05", **FIELD)
    page = page_of(placed, tmp_path)
    meter = placed.meters[0]
    assert f"of σ {100 * meter.sigma:g} % ({meter.device})" in page.findtext(".//h1/small")
    assert f"bus's estimate is off by under {placed.rms_after:.3f} % of nominal voltage." in page.text_content()
    assert "Next:" not in page.text_content() and "A typical set is assumed" in page.text_content()
    outside = placed.after.limits.outside
    assert len(outside) > 12 and ", ".join(map(str, outside)) in page.text_content()


def test_the_chart_and_the_key_figure_name_the_same_worst_bus():
    scenarios = pd.DataFrame({"scenario": ["usual", "fed round"], "weight": [50, 1]})
    scenarios[["outage", "close"]] = [["", ""], ["28-29", "18-33"]]
    placed = gs.place(grid("ieee33"), 1, require=2, scenarios=scenarios, **FIELD)
    scenario, accuracy = placed.after.worst_case
    assert accuracy.worst_at != placed.after.target.worst_at
    labels = [item.get_text() for item in placed.plot(Figure().add_subplot(), "profile").texts]
    assert f"worst: {accuracy.worst_at}, in {scenario}" in labels


def test_a_comparison_leads_with_the_winners_meters_the_runner_up_and_the_margin():
    names = [f"the layout that was proposed for the northern feeder in {year}" for year in (2026, 2027, 2028)]
    compared = gs.compare(grid("ieee33"), dict(zip(names, ["2,3", "18,33", "10,25"], strict=True)), **FIELD)
    _, best, second = (layout.rms_after for layout in compared.layouts)
    line = next(own for own in compared.to_text().splitlines() if own.startswith("It has"))
    assert line.startswith("It has 2 meters, at buses 18, 33.")
    assert line.endswith(f"The runner-up is {names[2]}, with {second:.3f} %: a margin of {second - best:.2g} %.")
    ticks = compared.plot(Figure().add_subplot(), "errors").get_yticklabels()
    assert [tick.get_text().splitlines()[0][-4:] for tick in ticks] == ["2026", "2027", "2028"]


@pytest.mark.parametrize("pattern", ["{}x", "x{}", "x{}x", "x{0}x{0}x"])
def test_long_names_get_labels_that_differ(pattern):
    names = [pattern.replace("x", "a long name " * 4).format(own) for own in ("A", "B", "BB")]
    labels = distinct_labels(names, 24)
    assert len(set(labels)) == 3 and max(map(len, labels)) <= 24


def test_a_rollouts_page_and_workbook_agree_under_another_objective(tmp_path):
    plan = rollout(CASES / "district.csv", 4, objective="loss", limits="0.95,1.05", preset="field", solver="swap")
    page = page_of(plan, tmp_path)
    shown = pd.read_html(io.StringIO(lxml.html.tostring(page, encoding="unicode")))[0]
    book = sheets_of(plan, tmp_path)["grids"]
    for heading, column in (("RMS after", "rms_after"), ("RMS if one fails, after", "objective_after")):
        assert shown[heading].tolist() == pytest.approx(book[column].tolist(), rel=5e-3)
    assert shown["Weight"].tolist() == book["weight"].tolist() and "Which" not in shown
    assert "0.95 to 1.05 pu" in page.text_content() and "The floor is a proved limit" in page.text_content()


def test_an_even_spread_is_said_to_miss_the_target():
    options = {"preset": "field", "solver": "swap"}
    plan = rollout(CASES / "district.csv", target_error=0.17, **options)
    share = plan.meter_count // len(plan.grids)
    assert len({len(own.meters) for own in plan.grids}) > 1
    short = sum(len(own.meters) > share for own in plan.grids)
    assert re.search(rf"spread evenly, would leave .*, but it misses the target in {short} grid", plan.to_text())


def test_a_study_of_objects_says_that_no_command_repeats_it(tmp_path):
    placed = gs.place(grid("ieee14"), 1)
    results = placed, gs.compare("ieee14", [placed], solver="greedy"), rollout(["case9", "ieee14"], 1)
    for result, name in zip(results, ("case", "layouts", "grids"), strict=True):
        page = page_of(result, tmp_path)
        assert not page.findall(".//pre") and "<Grid>" not in page.text_content()
        assert f"Python gave it objects for: {name}." in page.get_element_by_id("no-command").text


def test_a_shell_reads_the_command_on_paper_as_that_on_screen():
    inputs = {"case": "folder/" * 30 + "net.m", "m": 4, "require": "Mill North, 'a'", "cheapest": True, "sigma": 0.5}
    repeat = repeat_of("place", inputs | {"measurements": ["forecasts", "x" * 60]})
    script = f"gridsense() {{ printf '%s\\n' \"$@\"; }}\n{repeat.on_paper}"
    words = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True).stdout.splitlines()
    assert words == shlex.split(repeat.line)[1:] and max(map(len, repeat.on_paper.splitlines())) <= 79


def test_a_printout_has_the_studys_layout_and_repeats_headings(browser, tmp_path):
    placed = gs.place(grid("ieee69"), 68, **FIELD)
    open_report(browser, placed, tmp_path)
    click_at(browser, placed.buses[0])
    assert browser.execute_script("return shownView() === OWN_VIEW")
    printed = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", {})["data"])
    pages = [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(io.BytesIO(printed)).pages]
    assert "With 68 new meters: RMS" in " ".join(pages) and "Your layout" not in " ".join(pages)
    assert sum("Share of it removed" in page for page in pages) >= 2


def test_a_notebook_that_is_not_trusted_keeps_a_picture_and_says_what_to_do():
    shown = lxml.html.fromstring(gs.Study(VALLEY)._repr_html_())
    assert "iframe + .gridsense-picture { display: none; }" in html.unescape(shown.findtext(".//style"))
    for item in shown.xpath("//iframe | //style"):  # as Jupyter does
        item.drop_tree()
    picture = base64.b64decode(shown.find(".//img").get("src").partition(",")[2])
    assert picture.startswith(b"\x89PNG") and "Trust Notebook" in shown.text_content()


def test_a_sweep_of_a_data_frame_is_titled_by_its_sites_and_has_their_unit():
    history = pd.read_csv(CASES / "solar_history.csv", index_col=0).add_suffix(" (kW)")
    ax = gs.sweep(history=history, max_m=2, sigma=10).plot(Figure().add_subplot())
    assert (ax.get_title("left"), ax.get_ylabel()) == ("16 sites: what more would buy", "RMS error, kW")
