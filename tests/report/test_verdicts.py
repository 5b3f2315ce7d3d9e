"""The paper's assumptions must never mislead."""

import pandas as pd
import pytest

import gridsense as gs
from gridsense.report.pages import report_html
from tests.cli.test_commands import invoke
from tests.helpers import CASES, CATALOGUE, SCENARIOS, VALLEY, grid


def test_a_layout_that_is_poor_in_the_field_is_warned_of_first():
    result = gs.place(grid("ieee69"), 4)
    record, page = result.to_dict(), report_html(result)
    (in_the_field,) = gs.compare(grid("ieee69"), [result.buses], preset="field").layouts
    check, warning = record["field_check"], record["notes"][0]
    assert (check["rms_after"], check["best_rms"]) == pytest.approx((in_the_field.rms_after, 0.12962748), rel=1e-6)
    assert all(text in warning for text in ("0.270 %", "0.130 %", "--preset field")) and record["cautions"] == [warning]
    assert repr(result).startswith(warning) and page.index(warning) < page.index("<h1>") and 'verdict sure"' not in page
    assert "no other 4 voltage meters of σ 1 % can" in repr(result)


@pytest.mark.parametrize(
    ("case", "options"), [("ieee69", {"preset": "field"}), ("ieee69", {"free_swing": True}), ("ieee14", {})]
)
def test_only_a_feeder_with_an_exact_source_is_checked(case, options):
    record = gs.place(grid(case), 4, **options).to_dict()
    assert (record["field_check"], record["notes"]) == (None, [])


def test_a_target_that_takes_more_meters_in_the_field_is_warned_of():
    result, field = (
        gs.place(grid("ieee33"), target_error=0.15, sigma=0.002, preset=name) for name in ("paper", "field")
    )
    assert len(result.buses) < len(field.buses) == result.to_dict()["field_check"]["meters_needed"]
    assert "To reach 0.15 % then takes about 3 meters" in result.notes[0]


def test_the_better_layout_that_a_comparison_proposes_is_checked_too():
    result = gs.compare(grid(VALLEY), [CASES / "layouts" / "feeder_ends.csv"], meter=CATALOGUE, solver="greedy")
    proposed = [f"{meter.device}:{meter.site}" for meter in result.layouts[0].best]
    (in_the_field,) = gs.compare(grid(VALLEY), [proposed], meter=CATALOGUE, solver="greedy", preset="field").layouts
    assert result.to_dict()["field_check"]["proposal_rms"] == pytest.approx(in_the_field.rms_after)
    assert "The better layout proposed below then leaves" in result.notes[0]


def test_of_many_scenarios_the_weightiest_are_checked_and_named():
    rows = pd.DataFrame({"scenario": list("abcdefghijkl"), "weight": range(1, 13), "load_scale": 1.0})
    result = gs.place(grid(VALLEY), 2, scenarios=rows, solver="greedy")
    assert result.to_dict()["field_check"]["scenarios"] == list("lkjihgfedc") and "weightiest" in repr(result)


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        ("ieee33", {}, "coarser than the present error"),
        ("ieee30", {"sigma": 0.003, "m": 1}, "buy little: the RMS error falls"),
    ],
)
def test_meters_that_buy_little_get_advice_and_no_green_banner(case, options, words):
    result = gs.place(grid(case), **{"m": 4} | options)
    (advice,) = result.to_dict()["advice"]
    assert result.optimal and words in advice and "--sigma" in advice and 'verdict sure"' not in report_html(result)
    assert result.plot().get_title("left").startswith("The change") == (result.to_dict()["rms_fall"] < 0.12)


def test_the_worst_bus_is_that_of_the_worst_scenario():
    result = gs.place(grid(VALLEY), 2, scenarios=SCENARIOS)
    record, rows = result.to_dict(), pd.read_csv(SCENARIOS)
    alone = [
        gs.compare(grid(VALLEY), [result], scenarios=rows[at : at + 1]).to_dict()["layouts"][0] for at in rows.index
    ]
    worst = max(alone, key=lambda layout: layout["worst_after"])
    assert record["worst_after"] < record["worst_case_after"] == pytest.approx(worst["worst_after"])
    assert f"at bus {worst['worst_after_at']} ({worst['scenarios'][0]['name']})" in repr(result)
    assert "mean of the scenarios" in repr(result)


def test_a_budget_with_no_catalogue_gets_a_note():
    assert "each meter costs 1" in invoke("place ieee14 --budget 3").stderr


def test_error_axes_start_at_zero_and_the_profile_names_its_buses():
    result = gs.place(grid("ieee69"), 2, preset="field")
    profile, curve = result.plot(kind="profile"), result.plot(kind="curve")
    assert profile.get_ylim()[0] == curve.get_ylim()[0] == gs.compare(grid("ieee14"), ["8"]).plot().get_xlim()[0] == 0
    labels = {text.get_text() for text in profile.texts}
    assert {str(bus) for bus in result.buses} <= {label.removeprefix("worst: ") for label in labels}
    assert f"worst: {result.to_dict()['worst_after_at']}" in labels
