"""A study that stays open gives what the functions give, and builds nothing twice."""

import copy
import inspect
import pickle
import pydoc
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.inputs.existing import Existing
from gridsense.model import workbench
from gridsense.question.questions import StudyQuestion
from scripts.reference.stub import stub_text
from tests.differences import differences
from tests.helpers import CASES, CATALOGUE, SCENARIOS, VALLEY, grid

ORCHARD = CASES / "orchard" / "Master.dss"
PROFILES = CASES / "valley_profiles.csv"
HISTORY = CASES / "solar_history.csv"

STUDIES = {
    "a mesh": ({"case": "ieee14"}, [2, 6, 7, 9]),
    "a feeder with an exact source": ({"case": VALLEY, "sigma": 0.002, "objective": "worst"}, [5, 9, 13]),
    "a catalogue in scenarios": ({"case": VALLEY, "meter": CATALOGUE, "scenarios": SCENARIOS}, "basic:9,monitor:4-3"),
    "three phases": ({"case": ORCHARD, "preset": "field", "target": "unbalance"}, "farm,solar"),
    "profiles": ({"case": VALLEY, "preset": "field", "profiles": PROFILES}, [8, 17]),
    "a history": ({"history": HISTORY, "sigma": 10}, ["town_1", "hill_2"]),
    "meters that are not on offer": ({"case": "ieee14", "exclude": [8], "weights": {9: 4}}, "8,pmu:2,flow:4-7"),
}


def assert_the_same(result, expected):
    found, wanted = result.to_dict(), expected.to_dict()
    assert [*differences(wanted, found), *differences(found, wanted)] == []
    assert type(result) is type(expected) and repr(result) == repr(expected)


@pytest.mark.parametrize("name", STUDIES)
def test_a_score_is_the_comparisons_row(name):
    options, layout = STUDIES[name]
    score = gs.Study(**options).score(layout)
    comparison = gs.compare(layouts=[layout], solver="swap", **options)
    record, whole = score.to_dict(), comparison.to_dict()
    (row,) = whole["layouts"]
    shared = {key: value for key, value in (whole | row).items() if key in record}
    for searched in ("field_check", "impedance_checks", "tap_checks", "cautions", "advice", "notes"):
        del shared[searched]
    assert list(differences(shared, record)) == []
    assert {"rms_after", "worst_after", "limits_after", "rms_after_loss", "vital_meter", "cost"} <= shared.keys()
    assert list(score.to_frame()["error_after"]) == list(score.bus_errors.values())


@pytest.mark.parametrize("name", ["a mesh", "a feeder with an exact source", "profiles", "a history"])
def test_each_method_gives_what_its_function_gives(name):
    options, layout = STUDIES[name]
    study = gs.Study(**options)
    assert_the_same(study.sweep(2), gs.sweep(max_m=2, **options))
    assert_the_same(study.compare([layout]), gs.compare(layouts=[layout], **options))
    assert_the_same(study.place(2), gs.place(m=2, **options))
    for_a_layout = {key: value for key, value in options.items() if key != "objective"}
    assert_the_same(study.validate(layout, trials=20), gs.validate(layout=layout, trials=20, **for_a_layout))


def test_an_estimate_and_a_cover_take_the_options_that_they_have_a_use_for():
    readings = CASES / "valley_measurements.csv"
    study = gs.Study(VALLEY, measurements=readings, scenarios=SCENARIOS, sigma=0.002, exclude=[3], limits="5%")
    alone = gs.estimate(VALLEY, measurements=readings)
    assert_the_same(gs.Study(VALLEY, measurements=readings, sigma=0.002).estimate(), alone)
    assert study.estimate().buses == alone.buses and "the scenarios are not used" in study.estimate().notes[0]
    cover = gs.cover(VALLEY, scenarios=SCENARIOS, exclude=[3], zero_injections=True)
    assert study.cover(zero_injections=True).buses == cover.buses
    assert study.compare(["pmu:5"]).layouts[0].meters[0].sigma == 0.002


def test_the_error_at_each_bus_is_the_estimators_with_those_meters():
    meters = pd.DataFrame({"kind": "v", "bus": [2, 6, 9], "sigma": 0.01})
    estimate = gs.estimate("ieee14", measurements=["matpower14", meters])
    score = gs.Study("ieee14").score([2, 6, 9])
    assert score.bus_errors == pytest.approx({row.bus: 100 * row.vm_std_pu for row in estimate.buses}, rel=1e-6)


def test_a_score_finds_its_shortfall_when_asked_and_is_a_layout_itself(tmp_path):
    study = gs.Study("ieee14", require=[4])
    score = study.score([2, 6, 7, 9])
    assert (
        score.shortfall == pytest.approx(gs.compare("ieee14", [score]).layouts[0].shortfall) and score.shortfall > 0.5
    )
    assert copy.deepcopy(score).rms_after == score.rms_after
    score.save(tmp_path / "score.json")
    assert study.score(tmp_path / "score.json").buses == [2, 6, 7, 9]
    score.save(tmp_path / "errors.csv")
    with pytest.raises(gs.InputError, match="lists the error at each bus, not meters"):
        study.score(tmp_path / "errors.csv")
    worst_two = score.to_frame().nlargest(2, "error_after")
    assert set(study.place(3, candidates=worst_two).buses) == {4, *worst_two["bus"]}
    assert study.score(8).buses == [8]
    assert score.plot().get_title("left").startswith("The change") and "<table>" in score._repr_html_()


def test_a_score_on_a_feeder_says_that_the_source_is_taken_as_exact():
    assert "--preset field" in gs.Study(grid(VALLEY)).score([9]).notes[0]
    assert gs.Study(grid(VALLEY), preset="field").score([9]).notes == []


def test_nothing_is_read_or_built_again(tmp_path, monkeypatch):
    folder = shutil.copytree(CASES, tmp_path / "cases")
    study = gs.Study(folder / "valley.m", scenarios=folder / "scenarios.csv", sigma=0.002)
    shutil.rmtree(folder)
    assert study.score([3]).wrong_calls_after is not None  # the risks are found once, when they are first read
    monkeypatch.setattr(Existing, "estimator", None)
    with monkeypatch.context() as patches:
        patches.setattr(workbench, "build_model", None)
        placed = study.place(2)
        assert placed.to_dict()["field_check"] and study.score(placed).rms_after == pytest.approx(placed.rms_after)
        assert study.sweep(2).to_dict()["points"][1]["buses"] == placed.buses
        assert study.compare([placed, [3, 4]]).layouts[0].optimal
        assert study.place(2, objective="worst").to_dict()["objective"] == "worst"
    assert study.validate(placed, trials=10).to_dict()["trials"] == 10 and study.cover().optimal
    assert not set(study.place(2, exclude=placed.buses).buses) & set(placed.buses)


def test_one_call_does_not_change_the_next():
    allowed = pd.DataFrame({"bus": [8, 9, 10, 14]})
    study = gs.Study("ieee14", candidates=allowed)
    first = study.place(2)
    allowed.loc[:, "bus"] = [2, 3, 4, 5]
    first.to_dict()["limits_before"]["inside"].clear()
    for bus in (8, 9, 10, 14):
        assert bus in study.place(2, require=[bus], objective="loss").buses
    assert_the_same(study.place(2), gs.place("ieee14", 2, candidates=pd.DataFrame({"bus": [8, 9, 10, 14]})))


def test_mistakes_are_named_in_pythons_terms():
    with pytest.raises(TypeError, match=r"Study\(\) has no option 'sigmas'. Did you mean sigma"):
        gs.Study("ieee14", sigmas=0.1)
    study = gs.Study("ieee14")
    with pytest.raises(TypeError, match=r"sigma is fixed when the study is opened"):
        study.place(2, sigma=0.1)
    with pytest.raises(gs.InputError, match="budget= or target_error="):
        study.place()
    with pytest.raises(gs.InputError, match="has no bus 99"):
        study.score([8, 99])
    with pytest.raises(gs.InputError, match="estimate needs a grid"):
        gs.Study(np.eye(3)).estimate()


def test_help_and_editors_see_every_keyword():
    assert list(inspect.signature(gs.Study).parameters) == [item.name for item in StudyQuestion.ordered_fields()]
    page = pydoc.plain(pydoc.render_doc(gs.Study))
    assert all(f"{item.name}:" in page for item in fields(StudyQuestion))
    assert "time_limit: Stop then" in gs.place.__doc__ and "time_limit: Stop then" in gs.Study.place.__doc__
    assert all(f" {name}" in stub_text() for name in gs.__all__)


def test_a_result_that_was_found_on_an_executor_can_be_pickled():
    with ThreadPoolExecutor(1) as executor:
        result = gs.compare("ieee14", ["2,3"], executor=executor)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()  # noqa: S301
