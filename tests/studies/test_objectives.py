"""The worst bus, the loss of a meter, limits and observability, against references and enumeration."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gridsense as gs
from gridsense.model import point
from gridsense.placement.objectives import OBJECTIVES
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.forms import DenseForm
from gridsense.placement.problem.groups import Groups
from gridsense.placement.search import Goal
from gridsense.placement.solve import solve
from gridsense.placement.solver import SOLVERS
from tests.helpers import CASES, CATALOGUE, SCENARIOS, VALLEY, grid, reference_rows

ROWS = [row for row in reference_rows("objectives.csv") if row["objective"] != "rms"]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['case']}-{row['m']}-{row['objective']}")
def test_the_reference_optimum_is_reached_and_proved_by_default(row):
    options = {name: float(row[name]) or None for name in ("source_sigma", "load_correlation", "sigma")}
    options |= {name: row[name] for name in ("measurements", "objective")}
    found = gs.place(grid(row["case"]), int(row["m"]), **options).to_dict()
    key = "worst_after" if row["objective"] == "worst" else "rms_after_loss"
    assert (found[key], found["objective_floor"]) == pytest.approx((float(row["best_percent"]),) * 2, rel=1e-5)
    assert found["optimal"]


def random_problem(seed, objective):
    """Two operating points, sites of one or two readings, and by turns a budget, a required site or tiny noise."""
    random, sites, forms, items, plain = np.random.default_rng(seed), 8, [], [], []
    for _ in range(1 + seed % 2):
        groups = Groups(random.integers(1, 2 + (seed % 3 == 0), sites))
        rows, targets = (random.standard_normal((count, 7)) for count in (groups.reading_count, 5))
        weights, noise = random.random(5), np.full(len(rows), 1e-5 if seed % 5 == 0 else 0.3)
        forms.append(DenseForm(rows @ rows.T, rows @ targets.T, np.sum(targets**2, axis=1), weights, noise, groups))
        items.append(sparse.diags_array(weights, format="csr"))
        plain.append((rows, targets, weights, noise, groups.owner))

    def variances(layout):
        parts = []
        for rows, targets, weights, noise, owner in plain:
            read = rows[np.isin(owner, layout)] / noise[0] ** 0.5
            parts.append(weights * np.diag(targets @ np.linalg.solve(np.eye(7) + read.T @ read, targets.T)))
        return np.concatenate(parts)

    def value(layout):
        if objective == "worst":
            return variances(layout).max()
        return max(variances(rest).sum() for rest in combinations(layout, len(layout) - 1))

    costs, allowance = random.integers(1, 4, sites) * 1.0, Allowance(sites, 6.0) if seed % 4 == 0 else Allowance(3)
    problem = MatrixProblem(
        forms, allowance, costs, np.ones(sites, bool), (0,) * (seed % 7 < 2), OBJECTIVES[objective], items=items
    )
    layouts = (layout for size in range(1, 7) for layout in combinations(range(sites), size))
    return problem, value, min(value(s) for s in layouts if problem.allows(s) and set(problem.required) <= set(s))


@pytest.mark.parametrize("objective", ["worst", "loss"])
@pytest.mark.parametrize("seed", range(20))
def test_no_floor_is_above_the_enumerated_optimum(seed, objective):
    problem, value, least = random_problem(seed, objective)
    quick, exact = (solve(problem, Goal(SOLVERS[solver])) for solver in ("swap", "exact"))
    assert quick.floor <= least * (1 + 1e-6)
    assert quick.value == pytest.approx(value(quick.layout), rel=1e-6)
    assert exact.optimal and problem.allows(exact.layout)
    assert value(exact.layout) == pytest.approx(least, rel=1e-6)
    assert exact.upper_bound >= solve(replace(problem, objective=OBJECTIVES["rms"]), Goal(SOLVERS["exact"])).efficacy


@pytest.mark.parametrize("objective", ["worst", "loss"])
def test_a_large_grids_form_gives_the_same_answer(objective, monkeypatch):
    options = {"sigma": 0.001, "objective": objective, "source_sigma": 0.001}
    dense = gs.place(grid("ieee33"), 3, **options).to_dict()
    monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
    assert gs.place(grid("ieee33"), 3, **options).to_dict()["objective_after"] == pytest.approx(
        dense["objective_after"]
    )


@pytest.mark.parametrize(("objective", "key"), [("worst", "worst_case_after"), ("loss", "rms_after_loss")])
def test_every_study_takes_the_objective(objective, key, tmp_path):
    options = {"preset": "field", "objective": objective, "scenarios": SCENARIOS}
    sweep = gs.sweep(grid(VALLEY), 3, **options)
    two, three = (point["objective_after"] for point in sweep.to_dict()["points"][1:])
    fewest = gs.place(grid(VALLEY), target_error=(two + three) / 2, **options)
    assert (fewest.to_dict()[key], fewest.to_dict()["fewest_possible"]) == (pytest.approx(three), 3)
    comparison = gs.compare(grid(VALLEY), {"near": [2, 3, 4], "ours": fewest}, **options)
    assert comparison.to_dict()["layouts"][0]["best_objective"] == pytest.approx(three)
    assert "ours leaves the least" in str(comparison)
    sweep.save(tmp_path / "sweep.png")
    with pytest.raises(gs.InputError, match="greedy minimises only the RMS"):
        gs.place(grid(VALLEY), 2, solver="greedy", **options)


def test_buses_are_sorted_by_what_their_interval_says():
    buses = gs.estimate(grid("ieee69")).to_frame().set_index("bus")[1:]
    found = gs.place(grid("ieee69"), 2, sigma=0.001, limits=(0.915, 1.05), solver="greedy").to_dict()
    low, high = (buses["vm_pu"] + sign * 2.5758 * buses["vm_std_pu"] for sign in (-1, 1))
    assert found["limits_before"]["inside"] == buses.index[low > 0.915].tolist()
    assert found["limits_before"]["outside"] == buses.index[high < 0.915].tolist()
    assert 65 in found["limits_before"]["uncertain"] and 65 in found["limits_after"]["outside"]
    assert found["limits_after"]["margin"] == pytest.approx(2.5758 * found["worst_after"], rel=1e-4)
    with pytest.raises(gs.InputError, match="a low and a high voltage"):
        gs.place("ieee14", 1, limits="1.05,0.95")


def test_an_overloaded_line_is_named(tmp_path):
    from tests.nets import chain

    net = chain(4)
    net.line.loc[0, "max_i_ka"] = 0.05
    result = gs.place(net, 1, target="flow", meter="flow")
    assert result.to_dict()["ratings_after"]["outside"] == ["0-1"]
    result.save(tmp_path / "page.html")
    assert "past a limit" in (tmp_path / "page.html").read_text()


def flows(*branches):
    rows = [(kind, *branch, 0.01) for branch in branches for kind in "pq"]
    return pd.DataFrame(rows, columns=["kind", "bus", "to_bus", "sigma"])


def test_the_islands_are_named_and_the_fewest_meters_join_them():
    table = flows((1, 2), (2, 3), (3, 4), (4, 5), (6, 12), (6, 13), (13, 14), (7, 8), (9, 10), (10, 11))
    with pytest.raises(gs.UnobservableError, match="buses 6, 12, 13, 14") as refusal:
        gs.estimate(grid("ieee14"), measurements=table)
    assert refusal.value.islands == [[1, 2, 3, 4, 5], [6, 12, 13, 14], [9, 10, 11], [7, 8]]
    by_flows, by_pmus = (gs.cover(grid("ieee14"), measurements=table, meter=kind) for kind in ("flow", None))
    assert (len(by_flows.buses), by_pmus.buses, by_flows.optimal) == (3, [9], True)
    added = flows(*((meter["bus"], meter["to_bus"]) for meter in by_flows.to_dict()["meters"]))
    assert len(gs.estimate(grid("ieee14"), measurements=[table, added]).buses) == 14


def test_a_catalogue_makes_the_cover_the_cheapest():
    options = {"measurements": CASES / "own_meters.csv", "zero_injections": True, "time_limit": 20}
    mixed = gs.cover(grid(VALLEY), meter=CATALOGUE, **options)
    only_pmus = pd.read_csv(CATALOGUE).query("kind == 'pmu'")
    assert mixed.least_cost <= mixed.cost <= gs.cover(grid(VALLEY), meter=only_pmus, **options).cost
