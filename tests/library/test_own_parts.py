"""A solver, an objective and a kind of meter of the user's own."""

import json
import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import gridsense as gs
from gridsense.placement.objectives import OBJECTIVES, own
from gridsense.progress import listening
from tests.helpers import CASES, VALLEY, grid, random_covariance, rollout
from tests.joints.wording import check_text

COVARIANCE = random_covariance(3, 8)


def left_by(sites, sigma=0.5):
    """The error's covariance by the information form, which gridsense does not use."""
    return np.linalg.inv(np.linalg.inv(COVARIANCE) + np.diag(np.isin(range(8), sites) / sigma**2))


class LogDet(gs.Objective):
    name = "log-determinant"

    def value(self, problem, sites):
        return np.linalg.slogdet(problem.error_covariance(sites))[1]


class Noise(gs.Objective):
    """It has no pattern at all, so no bound and no exchange can help."""

    def value(self, problem, sites):
        return np.random.default_rng([1, *sorted(sites)]).normal()


def layouts(costs, m=None, budget=np.inf):
    sizes = [m] if np.isinf(budget) else range(1, (m or 8) + 1)
    return [own for size in sizes for own in combinations(range(8), size) if costs[list(own)].sum() <= budget]


@pytest.mark.parametrize("limit", [{"m": 3}, {"budget": 5}, {"m": 2, "budget": 5}, {"budget": 100}, {"m": 8}])
def test_an_own_objective_is_proved_by_trying_every_layout(limit):
    costs = np.array([1, 2, 3, 1, 2, 3, 1, 2.0])
    truths = [(LogDet(), lambda sites: np.linalg.slogdet(left_by(sites))[1]), (Noise(), lambda s: Noise().value(0, s))]
    for objective, truth in truths:
        best = min(layouts(costs, **limit), key=truth)
        result = gs.place(COVARIANCE, sigma=0.5, costs=costs, objective=objective, **limit)
        assert sorted(result.buses) == list(best) and result.optimal
        assert result.objective_after == pytest.approx(truth(best))
        assert result.rms_after == pytest.approx(np.sqrt(np.trace(left_by(best)) / 8))


@pytest.mark.parametrize("options", [{"solver": "swap"}, {"time_limit": 0}, {}])
def test_an_own_objective_gets_no_floor_short_of_that(options, monkeypatch):
    monkeypatch.setattr(own, "MOST_VALUES", 20)
    for objective in (LogDet(), Noise()):
        result = gs.place(COVARIANCE, 3, sigma=0.5, objective=objective, **options)
        record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert (record["optimal"], record["objective_floor"], len(result.buses)) == (False, None, 3)
        assert "Not proved optimal" in result.to_text() and "under" not in result.to_text(verbose=True)


def test_exchanges_improve_an_own_objective():
    result = gs.place(COVARIANCE, 3, sigma=0.5, objective=LogDet(), solver="swap", require=[7])
    held = set(result.buses)
    neighbours = [[*(held - {old}), new] for old in held - {7} for new in set(range(8)) - held]
    assert 7 in held and result.objective_after <= min(np.linalg.slogdet(left_by(own))[1] for own in neighbours)


def test_a_class_derived_from_a_built_in_objective_inherits_no_bound():
    class Upside(type(OBJECTIVES["rms"])):
        name = "upside down"

        def value(self, problem, sites):
            return problem.efficacy(sites)

    worst = max(combinations(range(8), 2), key=lambda sites: np.trace(left_by(sites)))
    assert sorted(gs.place(COVARIANCE, 2, sigma=0.5, objective=Upside()).buses) == list(worst)


def test_every_result_of_an_own_objective_prints_and_saves(tmp_path):
    study = gs.Study(grid("ieee14"), objective=LogDet())
    placed = study.place(2)
    assert "log-determinant falls from -" in placed.to_text() and "nominal" not in placed.to_text().splitlines()[1]
    compared = study.compare([[2, 3], placed])
    assert [layout.optimal for layout in compared.layouts] == [False, True]
    assert study.score(placed).objective_after == placed.objective_after
    for result in (placed, compared, study.sweep(2, solver="swap"), study.score([2, 3])):
        check_text(result.to_text(verbose=True))
        for name in ("a.json", "a.xlsx", "a.svg", *["a.html"] * (result in (placed, compared))):
            result.save(tmp_path / name)
    assert pickle.dumps(placed)
    assert "exact source" in gs.place(grid(VALLEY), 1, objective=Noise()).notes[0]


def test_an_own_solver_gets_our_bounds_and_keeps_its_layout():
    best = gs.place(grid("ieee14"), 4)
    poor = gs.place(grid("ieee14"), 4, solver=lambda problem: [2, 3, 4, 5])
    assert sorted(poor.buses) == [2, 3, 4, 5] and not poor.optimal
    assert poor.rms_floor == pytest.approx(best.rms_after, rel=1e-5)
    assert poor.rms_after == pytest.approx(gs.Study(grid("ieee14")).score([2, 3, 4, 5]).rms_after)
    assert "Not the best: 8, 10, 14, 12 would leave 0.490 %" in poor.to_text()

    def every_layout(problem):
        return min(combinations(problem.sites, problem.m), key=problem.value)

    for objective in ("rms", "worst", "loss", LogDet()):
        found = gs.place(grid("ieee14"), 2, solver=every_layout, objective=objective)
        assert found.optimal and found.solver == "every_layout"
    swept = gs.sweep(grid("ieee14"), 2, solver=["greedy", every_layout, lambda problem: problem.sites[: problem.m]])
    table = swept.to_frame()
    assert (table["efficacy_every_layout"] > table["efficacy_own"]).all()


def test_a_problem_names_its_sites_as_a_layout_does():
    seen = []

    def first(problem):
        seen.append(problem)
        return problem.sites[1:2]

    result = gs.place(grid(VALLEY), budget=3000, meter=CASES / "catalogue.csv", require="basic:5", solver=first)
    problem = seen[0]
    assert (problem.required, problem.budget, len(result.meters)) == (["basic:5"], 3000, 2)
    assert result.cost == sum(problem.costs[site] for site in problem.sites[:2]) and not problem.allows(problem.sites)
    gs.place(grid(VALLEY), 1, meter="flow", scenarios=CASES / "scenarios.csv", solver=first)
    assert "2-3" in seen[1].sites
    with pytest.raises(gs.InputError, match="Name one of"):
        seen[1].error_covariance()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": lambda problem: [0, 1]}, "0 is not one of the problem's sites"),
        ({"solver": lambda problem: [2, 2]}, "named twice"),
        ({"solver": lambda problem: [2, 3, 4]}, "more than 2 sites"),
        ({"solver": lambda problem: []}, "no site"),
        ({"solver": lambda problem: [8], "objective": Noise()}, "must choose 2"),
        ({"weights": [1, 2]}, "must be the path of a file"),
        ({"meter": ["flow", "pmu"]}, "one kind or a catalogue"),
        ({"solver": lambda problem: [2, 3], "exclude": [3]}, "3 is not one"),
        ({"solver": lambda problem: None}, "must return a list"),
        ({"solver": 3}, "takes a name, or a function"),
        ({"objective": LogDet}, "an instance"),
        ({"objective": LogDet(), "solver": "greedy"}, "only the RMS error"),
        ({"objective": LogDet(), "gap": 0.1}, "no floor"),
        ({"objective": LogDet(), "m": None, "target_error": 0.5}, "built-in"),
        ({"objective": type("Odd", (LogDet,), {"value": lambda *_: np.nan})()}, "finite number"),
        ({"objective": type("Odd", (LogDet,), {"name": "rms"})()}, "Give yours another"),
        ({"meter": gs.MeterKind("pmu", at_bus=["v"])}, "Give yours another"),
    ],
)
def test_a_wrong_part_is_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.place(grid("ieee14"), **{"m": 2} | options)


@pytest.mark.parametrize("case", ["ieee14", CASES / "orchard" / "Master.dss"])
@pytest.mark.parametrize("name", ["voltage", "pmu", "flow", "injection", "current", "voltage+flow"])
def test_a_built_in_kind_can_be_made_again(case, name):
    again = replace(gs.MeterKind.named(name), name="mine")
    ours, theirs = (gs.place(grid(case), 2, meter=kind, solver="greedy", source_sigma=0) for kind in (name, again))
    assert [meter[2:] for meter in theirs.meters] == [meter[2:] for meter in ours.meters]
    assert theirs.rms_after == ours.rms_after


def test_an_own_kind_reads_what_it_says_and_works_everywhere(tmp_path):
    kind = gs.MeterKind("anglemeter", at_bus="va", sigma=0.001)
    placed = gs.place(grid("ieee14"), 2, meter=kind)
    both = gs.estimate(grid("ieee14")).covariance(angles=True)
    read = [("va_degree", bus) for bus in placed.buses]
    left = gs.paper.error_covariance(both, read, np.degrees(0.001))
    assert placed.posterior_error == pytest.approx(np.trace(left[:14, :14]))
    assert "2 anglemeters" in placed.to_text() and "σ 0.001 rad" in placed.to_text()
    for name in ("a.json", "a.csv", "a.html", "a.png"):
        placed.save(tmp_path / name)
    for name in ("a.json", "a.csv"):
        assert gs.Study(grid("ieee14"), meter=kind).score(tmp_path / name).rms_after == pytest.approx(placed.rms_after)
    with pytest.raises(gs.InputError, match="'anglemeter' is not known"):
        gs.compare(grid("ieee14"), [placed])
    assert gs.validate(grid("ieee14"), placed, meter=kind, trials=60).agrees
    plans = [rollout(["case9", "ieee14"], 2, meter=kind, resume=tmp_path / "kept") for _ in range(2)]
    assert plans[0].to_dict() == plans[1].to_dict() and plans[1].to_text() and not plans[0].failed
    plans[1].save(tmp_path / "plan.html")


def test_a_proof_that_is_cut_short_is_no_worse_than_exchanges():
    class Impatient(Noise):
        def value(self, problem, sites):
            if progress and progress[-1].startswith("Trying all"):
                progress.clear()
                raise KeyboardInterrupt
            return super().value(problem, sites)

    progress = []
    with listening(lambda message, sites: progress.append(message)):
        cut = gs.place(COVARIANCE, 3, objective=Impatient(), solver="exact")
    assert cut.stopped == "interrupted" and not cut.optimal
    assert cut.objective_after <= gs.place(COVARIANCE, 3, objective=Noise(), solver="swap").objective_after


def test_an_objective_that_no_meter_lowers_says_so_first():
    count = type("Count", (gs.Objective,), {"value": lambda self, problem, sites: len(sites)})()
    assert "lower with no new sensor" in gs.place(COVARIANCE, budget=2, objective=count).notes[0]
