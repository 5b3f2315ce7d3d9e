"""What a planner asks about money and about sites, on the example feeder."""

import pandas as pd
import pytest

import gridsense as gs
from gridsense.errors import InputError
from tests.helpers import CASES, grid, model_of

VALLEY = CASES / "valley.m"
CATALOGUE = CASES / "catalogue.csv"
RUNNING = pd.DataFrame(
    [
        ["logger", "voltage", 0.005, 300, 100, None],
        ["transducer", "voltage", 0.002, 1500, None, None],
        ["logger", "voltage", None, 100, None, 15],
        ["logger", "voltage", None, 100, 0, 20],
    ],
    columns=["device", "kind", "sigma", "cost", "yearly_cost", "bus"],
)


@pytest.fixture(scope="module")
def valley():
    return gs.Study(VALLEY, preset="field", meter=CATALOGUE)


def typed(meters):
    return " ".join(sorted(f"{meter.device}:{meter.bus}" for meter in meters))


# From trying all 10,740,002 layouts that cost up to 5,000.
@pytest.mark.parametrize(
    ("budget", "rms", "meters"),
    [
        (1499, 0.306665, "basic:15 basic:20"),
        (2400, 0.235329, "precise:8 smart:15"),
        (2999, 0.225334, "basic:14 basic:15 precise:9"),
        (4000, 0.187740, "precise:12 precise:19 smart:15"),
        (5000, 0.171237, "precise:14 precise:17 precise:19"),
    ],
)
def test_a_budget_is_reached_and_proved(valley, budget, rms, meters):
    result = valley.place(budget=budget)
    assert result.rms_after == pytest.approx(rms, abs=1e-6)
    assert typed(result.meters) == meters and result.optimal


def test_the_cheapest_layout_is_proved(valley):
    result = valley.place(target_error=0.2, cheapest=True)
    assert typed(result.meters) == "basic:18 precise:14 precise:9"
    assert result.cost == result.least_cost == result.to_dict()["least_cost"] == 3600
    assert "Cheapest, proved" in result.to_text() and "for a cost under 3,600" in result.to_text()


def test_the_fewest_meters_first_say_how_much_less_would_do(valley):
    result = valley.place(target_error=0.2)
    assert (len(result.meters), result.cost, result.least_cost) == (2, 13000, None)
    assert result.to_text().startswith("A cost of 3,600 would do, which is 9,400 less")
    assert result.to_dict()["cheaper"]["rms_after"] == pytest.approx(0.195424, abs=1e-6)


def test_a_search_with_no_time_claims_only_what_it_has_proved(valley):
    result = valley.place(target_error=0.2, cheapest=True, time_limit=0)
    assert result.rms_after <= 0.2 and result.least_cost <= 3600 and result.stopped == "time limit"
    assert "One may exist" in result.to_text()


def test_an_error_that_is_met_already_costs_nothing(valley):
    result = valley.place(target_error=0.5, cheapest=True)
    assert not result.meters and result.least_cost == 0 and not result.alternatives


def test_with_no_prices_the_cheapest_are_the_fewest():
    result = gs.place("ieee14", target_error=0.5, cheapest=True)
    assert result.buses == gs.place("ieee14", target_error=0.5).buses
    assert any("cheapest meters are the fewest" in note for note in result.notes)


def test_yearly_costs_count_over_the_years():
    study = gs.Study(VALLEY, preset="field", meter=RUNNING, years=2.5)
    costs = [study.score([site]).cost for site in ("logger:9", "logger:15", "logger:20", "transducer:9")]
    assert costs == [550, 350, 100, 1500]
    assert "with the yearly costs of 2.5 years" in study.place(1).to_text()


def test_yearly_costs_are_never_left_out_in_silence():
    result = gs.place(VALLEY, 1, preset="field", meter=RUNNING, candidates="logger:9")
    assert result.cost == 300 and result.to_text().startswith("The yearly_cost in")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"m": 2, "cheapest": True}, "target_error"),
        ({"target_error": 0.2, "cheapest": True, "solver": "greedy"}, "Use auto or exact"),
        ({"m": 2, "years": 5}, "names no catalogue"),
        ({"m": 2, "years": 5, "meter": CATALOGUE}, "gives none"),
    ],
)
def test_what_has_no_meaning_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        gs.place(VALLEY, **options)


def test_loads_and_generators_stand_for_their_buses():
    study = gs.Study("ieee14")
    loads = {2, 3, 4, 5, 6, 9, 10, 11, 12, 13, 14}
    assert set(study.place(11, candidates="loads").buses) == loads
    assert set(study.place(4, candidates="Generators").buses) == {2, 3, 6, 8}
    assert set(study.place(9, candidates=["loads", 7], exclude="generators").buses) == loads - {2, 3, 6} | {7}


def test_the_alternatives_are_the_moves_that_add_under_one_per_cent(tmp_path):
    study = gs.Study("ieee33", preset="field", exclude="13", require="2")
    result = study.place(4)
    assert result.alternatives[0] == []
    for meter, others in list(zip(result.meters, result.alternatives, strict=True))[1:]:
        kept = [bus for bus in result.buses if bus != meter.bus]
        errors = {bus: study.score([*kept, bus]).rms_after for bus in set(range(1, 34)) - {13, *result.buses}}
        close = {bus: error for bus, error in errors.items() if error < 1.01 * result.rms_after}
        assert {other.meter.bus: other.objective for other in others} == pytest.approx(close, rel=1e-6)
    result.save(tmp_path / "layout.csv")
    listed = [[other["bus"] for other in meter["alternatives"]] for meter in result.to_dict()["meters"]]
    assert any(listed)
    cells = pd.read_csv(tmp_path / "layout.csv", dtype=str, keep_default_na=False)["alternatives"]
    assert cells.tolist() == [", ".join(map(str, buses)) for buses in listed]
    assert study.score(tmp_path / "layout.csv").notes == study.score(result.buses).notes


def test_meters_side_by_side_are_set_beside_one_better_meter():
    result = gs.place("ieee69", 3)
    (group,) = result.side_by_side
    assert group.better.sigma == pytest.approx(0.01 / len(group.meters) ** 0.5)
    others = [meter for meter in result.meters if meter not in group.meters]
    layout = pd.DataFrame([{"bus": meter.bus, "sigma": meter.sigma} for meter in (*others, group.better)])
    assert gs.Study("ieee69").score(layout).rms_after == pytest.approx(group.rms, rel=1e-7)
    assert "side by side only to average their noise" in result.to_text()
    assert not gs.place("ieee69", 3, preset="field").side_by_side


def test_a_time_limit_that_has_run_out_leaves_the_report_no_search(valley, monkeypatch):
    result = valley.place(budget=6000, time_limit=0)
    monkeypatch.delattr("gridsense.studies.sweep.solve")
    points = result.neighbourhood().points
    assert [point.meters for point in points] == [result.meters[:size] for size in range(1, len(result.meters) + 1)]
    assert {point.rms_floor for point in points} == {result.rms_floor}


def test_a_device_that_another_beats_is_bought_only_beside_it():
    catalogue = pd.DataFrame(
        [("good", 0.002, 100), ("poor", 0.004, 110), ("fine", 0.001, 330), ("dear", 0.0015, 340)],
        columns=["device", "sigma", "cost"],
    ).assign(kind="voltage")
    candidates = model_of(grid("ieee14"), meter=catalogue).candidates
    meters = candidates.meters
    pairs = {
        (meters[site].device, meters[better].device) for site, better in enumerate(candidates.betters) if better >= 0
    }
    assert pairs == {("poor", "good"), ("dear", "fine")}
    assert all(better < 0 or meters[better].bus == meters[site].bus for site, better in enumerate(candidates.betters))


@pytest.mark.parametrize(
    "options", [{"meter": "pmu"}, {"meter": "flow"}, {"objective": "worst"}, {"objective": "loss"}]
)
def test_a_time_limit_that_has_run_out_still_leaves_a_floor(options):
    hurried = gs.place("ieee57", 4, time_limit=1e-6, **options).to_dict()
    assert hurried["stopped"] == "time limit"
    assert (
        0 < hurried["objective_floor"] <= gs.place("ieee57", 4, solver="swap", **options).to_dict()["objective_after"]
    )
