"""One budget for many grids, against enumeration."""

import itertools
import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gridsense as gs
from gridsense.cli.main import gridsense
from gridsense.formats.folders import find_cases
from gridsense.progress import counting
from gridsense.rollouts.amounts import Amounts
from gridsense.rollouts.sharing import Options, least_sum, worst_first
from tests.helpers import CASES, Here, model_of, rollout
from tests.joints.enumeration import Enumeration
from tests.joints.wording import check_text

DISTRICT = CASES / "district"
SMALL = {name: DISTRICT / f"{name}.m" for name in ("school", "mill_road", "church_lane")}
WEIGHTS = [3.0, 1.0, 0.5]
SITES = {"preset": "field", "candidates": "2,5,7,9"}
PRICES = pd.DataFrame({"device": ["rough", "fine"], "kind": "voltage", "sigma": [0.004, 0.002], "cost": [300, 710]})


def table():
    return pd.DataFrame({"case": list(map(str, SMALL.values())), "weight": WEIGHTS})


@cache
def every_layout(objective, is_priced):
    """For each grid: its weight of buses, and the least value at each cost."""
    found = []
    for case in SMALL.values():
        model = model_of(case, objective=objective, meter=PRICES if is_priced else None, **SITES)
        truth = Enumeration(model)
        least = {}
        for layout in truth.layouts(8, None):
            cost = model.candidates.costs[list(layout)].sum()
            least[cost] = min(1e4 * truth.value(layout), least.get(cost, np.inf))
        found.append((model.points[0].scored.weights.sum(), least))
    return found


def best_by_enumeration(allowance, objective="rms", is_priced=False, visit=0):
    grids = every_layout(objective, is_priced)
    best = np.inf
    for plan in itertools.product(*(least.items() for _, least in grids)):
        if sum(cost + visit * (cost > 0) for cost, _ in plan) <= allowance:
            values = [weight * value for weight, (_, value) in zip(WEIGHTS, plan, strict=True)]
            buses = np.dot(WEIGHTS, [count for count, _ in grids])
            best = min(best, max(values) if objective == "worst" else sum(values) / buses)
    return best**0.5


@pytest.mark.parametrize(("objective", "m"), [("rms", 1), ("rms", 5), ("rms", 30), ("worst", 4), ("loss", 5)])
def test_a_count_is_shared_as_enumeration_shares_it(objective, m):
    plan = rollout(table(), m, objective=objective, **SITES)
    assert plan.optimal and plan.meter_count <= m
    assert plan.objective_after == pytest.approx(best_by_enumeration(m, objective), rel=1e-7)
    assert plan.rms_floor <= best_by_enumeration(m) * (1 + 1e-7) <= plan.rms_after * (1 + 2e-7)
    for point in plan.curve:
        assert point.objective_floor <= best_by_enumeration(point.limit, objective) * (1 + 1e-7)
    check_text(plan.to_text(verbose=True))
    assert str(plan.curve[0].limit) == "0.0"


@pytest.mark.parametrize(
    ("objective", "budget", "visit"), [("rms", 1500, 0), ("rms", 2750, 450), ("rms", 7000, 100), ("worst", 3000, 200)]
)
def test_a_budget_is_shared_as_enumeration_shares_it(objective, budget, visit):
    plan = rollout(table(), budget=budget, visit_cost=visit, meter=PRICES, objective=objective, **SITES)
    assert plan.optimal
    assert plan.objective_after == pytest.approx(best_by_enumeration(budget, objective, True, visit), rel=1e-7)
    assert budget >= plan.cost == sum(visit + sum(meter.cost for meter in grid.meters) for grid in plan.equipped)
    assert plan.objective_even >= plan.objective_after * (1 - 1e-9)


def test_a_target_is_reached_in_each_grid_at_the_least_cost():
    plan = rollout(SMALL, target_error=0.3, visit_cost=50, meter=PRICES, **SITES)
    costs = {}
    for name, (buses, least) in zip(SMALL, every_layout("rms", True), strict=True):
        costs[name] = min(cost + 50 * (cost > 0) for cost, value in least.items() if value / buses <= 0.3**2)
    assert {grid.name: grid.cost for grid in plan.grids} == costs
    assert plan.optimal and plan.least_cost == plan.cost
    check_text(plan.to_text())


def test_an_even_spread_is_the_best_layout_of_each_grid_and_the_ranks_follow_the_gain():
    plan = rollout(SMALL, 6, **SITES)
    grids = every_layout("rms", False)
    even = sum(least[2] for _, least in grids) / sum(buses for buses, _ in grids)
    assert plan.rms_even == pytest.approx(even**0.5, rel=1e-7)
    gains = [grid.bus_count * (grid.rms_before**2 - grid.rms_after**2) / grid.cost for grid in plan.equipped]
    assert gains == sorted(gains, reverse=True)
    assert [grid.rank for grid in plan.equipped] == list(range(1, len(gains) + 1))


def test_required_meters_are_in_every_grid():
    plan = rollout(SMALL, 4, require="2", **SITES)
    assert all(2 in grid.buses for grid in plan.grids) and plan.meter_count == 4 and plan.optimal
    with pytest.raises(gs.InputError, match="take 3 in all"):
        rollout(SMALL, 2, require="2", **SITES)


@pytest.mark.parametrize("seed", range(20))
def test_the_knapsacks_find_the_best_choice(seed):
    random = np.random.default_rng(seed)
    grids = [Options(np.r_[0, random.integers(1, 40, 3) / 4], np.sort(random.random(4))[::-1]) for _ in range(5)]
    allowance = random.integers(1, 100) / 4
    choices = [
        [own.values[option] for own, option in zip(grids, choice, strict=True)]
        for choice in itertools.product(range(4), repeat=5)
        if sum(own.amounts[option] for own, option in zip(grids, choice, strict=True)) <= allowance
    ]
    for share, best in ((least_sum, min(map(sum, choices))), (worst_first, min(map(max, choices)))):
        shared = share(grids, allowance)
        assert shared.value == shared.bound == pytest.approx(best)
        assert sum(own.amounts[option] for own, option in zip(grids, shared.chosen, strict=True)) <= allowance


def test_no_sum_of_prices_is_skipped():
    amounts = Amounts((0.1, 0.25), required=1.0)
    assert [amounts.above(own) for own in (1.0, 1.1, 1.2, 100.0)] == pytest.approx([1.1, 1.2, 1.25, 100.05])
    assert amounts.at_most(1.19) == pytest.approx(1.1)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
def test_a_grids_layout_reads_back_from_the_plan(suffix, tmp_path):
    options = {"preset": "field", "meter": "voltage+flow"}
    plan = rollout({"=school": SMALL["school"], "orchard": CASES / "orchard" / "Master.dss"}, 2, **options)
    path = tmp_path / f"plan{suffix}"
    plan.save(path)
    if suffix == ".csv":
        path.write_text("Approved in May\n\n" + path.read_text("utf-8-sig"), "utf-8")
    for grid in plan.equipped:
        study = gs.Study(grid.case, **options)
        for layout in (path, f"{path}#{grid.name}", grid):
            assert study.score(layout).rms_after == pytest.approx(grid.rms_after, rel=1e-9)
    with pytest.raises(gs.InputError, match="none of its grids"):
        gs.compare(SMALL["mill_road"], [path], **options)


def test_a_workbook_keeps_the_meters_accuracy_and_a_csv_file_says_that_it_does_not(tmp_path):
    plan = rollout(SMALL, 3, sigma=0.001, **SITES)
    study = gs.Study(plan.grids[0].case, preset="field")
    for suffix in (".xlsx", ".csv"):
        plan.save(tmp_path / f"plan{suffix}")
    assert study.score(tmp_path / "plan.xlsx").rms_after == pytest.approx(plan.grids[0].rms_after, rel=1e-9)
    assert any("only the names of some devices" in note for note in study.score(tmp_path / "plan.csv").notes)


def test_a_second_year_builds_on_the_first_and_takes_in_a_new_grid(tmp_path):
    first = rollout({name: SMALL[name] for name in ("school", "mill_road")}, 5, preset="field")
    first.save(tmp_path / "first.xlsx")
    second = rollout(SMALL, 6, preset="field", require=tmp_path / "first.xlsx")
    buses = {grid.name: set(grid.buses) for grid in second.grids}
    assert not second.failed and all(buses[grid.name] >= set(grid.buses) for grid in first.grids)
    assert "For church_lane: The plan of --require has no such grid" in second.to_text()
    assert second.optimal and second.rms_even >= second.rms_after


def test_a_table_gives_each_grid_its_own_sites():
    plan = rollout(table().assign(candidates=["2,3", "5", None], require=[None, None, 4]), 4, preset="field")
    buses = {grid.name: set(grid.buses) for grid in plan.grids}
    assert buses["school"] <= {2, 3} and buses["mill_road"] == {5} and 4 in buses["church_lane"]
    assert "at the allowed sites" in plan.to_text()


def test_a_table_gives_each_grid_its_own_files():
    plan = rollout(CASES / "district.csv", 8, preset="field", solver="swap")
    valley = next(grid for grid in plan.grids if grid.name == "Valley")
    alone = gs.Study(CASES / "valley.m", preset="field", measurements=[CASES / "own_meters.csv", "forecasts"])
    score = alone.score(valley)
    assert (valley.rms_before, valley.rms_after) == pytest.approx((score.rms_before, score.rms_after))
    assert valley.uncertain == score.after.limits.uncertain


def test_a_folder_has_each_case_once(tmp_path):
    shutil.copytree(CASES / "orchard", tmp_path / "north" / "orchard")
    (tmp_path / "north" / "orchard" / "run.dss").write_text("compile Master.dss\nsolve\n")
    files = {
        "a.m": "",
        "a.raw": "",
        "model/x_EQ.xml": "",
        "model/x_SSH.xml": "",
        "split/main.dss": "Redirect 'source.DSS' ! the circuit",
        "split/source.dss": "New Circuit.c",
        "plan.json": '{\n  "schema": 1}',
        "notes.txt": "",
        ".hidden.m": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    found = find_cases(tmp_path)
    assert {name: path.relative_to(tmp_path).as_posix() for name, path in found.cases.items()} == {
        "a": "a.m",
        "a.raw": "a.raw",
        "model": "model",
        "north/orchard": "north/orchard/Master.dss",
        "split": "split/main.dss",
    }
    assert found.others == ["notes.txt", "plan.json"]


def test_a_grid_that_fails_is_said_first_and_the_rest_go_on(tmp_path):
    shutil.copy(SMALL["school"], tmp_path)
    (tmp_path / "broken.json").write_text("{")
    done = CliRunner().invoke(gridsense, ["rollout", str(tmp_path), "-m", "2", "--jobs", "1", "--json"])
    record = json.loads(done.stdout)
    assert done.exit_code == 3
    assert [grid["name"] for grid in record["failed"]] == ["broken"] and "JSON" in record["failed"][0]["reason"]
    assert record["cautions"][0].startswith("Of the 2 grids, 1 failed: broken.")
    assert record["rms_after"] == pytest.approx(gs.place(SMALL["school"], 2).rms_after)
    (tmp_path / "school.m").unlink()
    with pytest.raises(gs.InputError, match="No grid could be studied"):
        rollout(tmp_path, 2)


def test_a_resumed_rollout_computes_only_what_is_missing(tmp_path):
    grids = shutil.copytree(DISTRICT, tmp_path / "grids")
    kept = tmp_path / "kept"

    def resumed(m):
        executor = Here()
        record = rollout(grids, m, preset="field", resume=kept, executor=executor).to_dict()
        assert record == rollout(grids, m, preset="field").to_dict()
        return executor.tasks

    resumed(3)
    assert resumed(3) == []
    assert not any(task.is_first for task in resumed(14))
    changed = grids / "school.m"
    changed.write_text(changed.read_text().replace("1.02", "1.01"))
    min(kept.glob("*.json"), key=lambda path: "mill_road" not in path.read_text()).write_text("{")
    assert {Path(task.options["case"]).name for task in resumed(14)} == {"school.m", "mill_road.m"}


def test_an_interrupted_rollout_keeps_the_grids_that_were_done(tmp_path):
    def interrupt(activity, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), counting(interrupt):
        rollout(SMALL, 2, resume=tmp_path, **SITES)
    again = Here()
    assert rollout(SMALL, 2, resume=tmp_path, executor=again, **SITES).to_dict() == rollout(SMALL, 2, **SITES).to_dict()
    assert sum(task.is_first for task in again.tasks) == 1


def test_a_changed_include_of_a_script_is_noticed(tmp_path):
    feeder = shutil.copytree(CASES / "orchard", tmp_path / "orchard") / "Master.dss"
    (feeder.parent / "more.dss").write_text("")
    feeder.write_text(feeder.read_text() + "\nRedirect more.dss\n")
    options = {"resume": tmp_path / "kept", "solver": "greedy", "candidates": "village"}
    before = rollout([feeder], 1, **options).rms_before
    (feeder.parent / "more.dss").write_text("Set loadmult=0.5\n")
    assert rollout([feeder], 1, **options).rms_before < 0.9 * before


def test_a_newer_format_of_the_folder_is_refused(tmp_path):
    rollout([SMALL["school"]], 1, resume=tmp_path)
    (path,) = tmp_path.glob("*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.raises(gs.InputError, match="Upgrade gridsense"):
        rollout([SMALL["school"]], 1, resume=tmp_path)


def test_results_of_other_code_are_found_again(tmp_path):
    rollout([SMALL["school"]], 1, resume=tmp_path)
    (path,) = tmp_path.glob("*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"code": "another"}))
    again = Here()
    rollout([SMALL["school"]], 1, resume=tmp_path, executor=again)
    assert again.tasks[0].is_first


@pytest.mark.parametrize(
    ("grids", "options", "message"),
    [
        (DISTRICT, {}, "Give one of"),
        (DISTRICT, {"m": 2, "budget": 3}, "Give one of"),
        (DISTRICT, {"budget": 2, "visit_cost": 5}, "with the visit, takes 6"),
        (DISTRICT, {"m": 2, "delay": "1h"}, "would have no effect"),
        (CASES / "layouts", {"m": 2}, "no case in the folder"),
        (pd.DataFrame({"case": ["ieee14", "ieee30"], "name": "x"}), {"m": 2}, "that of row 2 too"),
    ],
)
def test_what_cannot_be_meant_is_refused(grids, options, message):
    with pytest.raises(gs.InputError, match=message):
        rollout(grids, **options)
