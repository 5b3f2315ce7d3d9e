from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Change
from gridsense.meters.meter import Meter
from gridsense.meters.readings import meter_readings
from tests.helpers import (
    CATALOGUE,
    SCENARIOS,
    VALLEY,
    estimator_of,
    grid,
    load_measurements,
    reference_rows,
    stable_covariance,
)


@pytest.mark.parametrize("row", reference_rows("placements.csv"), ids=lambda row: "-".join(list(row.values())[:4]))
def test_the_reference_placements(row):
    is_feeder = row["measurements"] == "loads"
    existing = load_measurements(row["case"]) if is_feeder else row["measurements"]
    for solver in ("foas", "greedy", "npath", "dp", "auto"):
        if expected := row["best" if solver == "auto" else solver]:
            result = gs.place(
                grid(row["case"]),
                int(row["m"]),
                sigma=float(row["sigma"]),
                measurements=existing,
                solver=solver,
            )
            found = result.efficacy, result.prior_error, result.bounds["eigenvalue"]
            wanted = float(expected), float(row["prior_error"]), float(row["eigenvalue_bound"])
            assert found == pytest.approx(wanted, rel=1e-6, abs=0), solver
            assert result.upper_bound >= float(row["best"]) * (1 - 1e-7)
    assert result.optimal or (row["best_is"] == "best known" and result.gap < 0.02)


def test_exact_closes_the_hardest_reference_row():
    result = gs.place(grid("ieee118"), 10, sigma=0.001, solver="exact")
    assert result.optimal and result.efficacy == pytest.approx(1.483844025e-04, rel=1e-6)


def fresh_error(case, meters, target="voltage", weights=None, base=None):
    """Add the meters' rows to the Jacobian and invert afresh."""
    estimator = estimator_of(case)
    added = meter_readings(case, case.voltage, meters, least_power_mva(base or case))[0]
    rows = Measurements.join([estimator.measurements, added])
    covariance = stable_covariance(estimator.jacobian(rows).toarray(), rows.sigma)
    nodes = np.arange(case.node_count)
    quantities = {
        "voltage": Measurements.of(Quantity.V, nodes),
        "angle": Measurements.of(Quantity.VA, nodes),
        "flow": Measurements.powers(case.node_count + np.arange(case.terminals.branch_count)),
        "load": Measurements.powers(case.devices.node[~case.devices.is_generator]),
    }[target]
    targets = estimator.jacobian(quantities).toarray()
    weight = [(weights or {}).get(bus, 1.0) for bus in case.label[quantities.port]] if weights else 1.0
    return float(np.sum(weight * np.diag(targets @ covariance @ targets.T)))


def every_meter(case, kind, sigma, cost=1.0):
    if kind == "flow":
        return [Meter(kind, kind, sigma, cost, *case.terminals.end(end)) for end in range(len(case.terminals.node))]
    useless = {"voltage": case.is_swing, "injection": case.is_passive}.get(kind, np.zeros(case.node_count, bool))
    return [Meter(kind, kind, sigma, cost, bus) for bus in case.label[~useless].tolist()]


@pytest.mark.parametrize("target", ["voltage", "angle", "flow", "load"])
@pytest.mark.parametrize("kind", ["voltage", "pmu", "flow", "injection"])
@pytest.mark.parametrize("name", ["case5", "case10ba"])
def test_exact_equals_fresh_enumeration_for_each_kind_and_target(name, kind, target):
    case = grid(name)
    result = gs.place(case, 2, meter=kind, sigma=0.004, target=target, solver="exact")
    least = min(fresh_error(case, pair, target) for pair in combinations(every_meter(case, kind, 0.004), 2))
    assert result.optimal
    assert result.prior_error == pytest.approx(fresh_error(case, [], target), rel=1e-7, abs=0)
    assert result.posterior_error == pytest.approx(fresh_error(case, result.meters, target), rel=1e-6, abs=0)
    assert result.efficacy == pytest.approx(result.prior_error - least, rel=2e-6, abs=0)


def test_exact_equals_fresh_enumeration_under_every_constraint_at_once():
    case, weights = grid("case9"), {5: 8.0, 7: 0.0}
    catalogue = pd.DataFrame(
        [
            ("voltage", 0.002, 2, None),
            ("pmu", 0.002, 5, None),
            ("injection", 0.01, 1, None),
            ("pmu", None, 3, 6),
        ],
        columns=["kind", "sigma", "cost", "bus"],
    )
    scenarios = pd.DataFrame({"scenario": ["a", "b"], "weight": [3, 1], "load_scale": [1, 0.6], "outage": ["", "5-6"]})
    limits = {"candidates": [3, 5, 6, 7, 9], "exclude": "pmu:5,7", "require": "voltage:8"}
    result = gs.place(
        case, 4, budget=8, meter=catalogue, weights=weights, scenarios=scenarios, solver="exact", **limits
    )
    offered = [*every_meter(case, "voltage", 0.002, 2), *every_meter(case, "injection", 0.01)]
    offered += [
        meter._replace(cost=3 if meter.bus == 6 else 5) for meter in every_meter(case, "pmu", 0.002) if meter.bus != 5
    ]
    offered = [meter for meter in offered if meter.bus in (3, 5, 6, 9)]
    points = (0.75, case), (0.25, case.changed("b", Change(0.6, 1.0, (BranchEnd(5, 6),))))
    errors = [
        sum(
            share * fresh_error(point, [Meter("voltage", "voltage", 0.002, 2, 8), *more], "voltage", weights, case)
            for share, point in points
        )
        for size in range(4)
        for more in combinations(offered, size)
        if sum(meter.cost for meter in more) <= 6
    ]
    assert result.optimal and result.cost <= 8 and result.buses[0] == 8
    assert result.posterior_error == pytest.approx(min(errors), rel=2e-6, abs=0)
    each = result.to_dict()["scenarios"]
    assert result.posterior_error == pytest.approx(
        sum(item["weight"] * item["posterior_error"] for item in each), rel=1e-9, abs=0
    )


def test_a_pmu_reads_its_voltage_phasor_and_each_branchs_current():
    case = grid("ieee14")
    rows = meter_readings(case, case.voltage, [Meter("pmu", "pmu", 0.002, 1, 4)], 0.0)[0]
    terminals = rows.port[rows.kind == Quantity.I_REAL] - case.node_count
    assert sorted(case.terminals.to_bus[terminals]) == [2, 3, 5, 7, 9] and len(rows) == 12
    currents = np.abs(case.terminal_power[terminals] / case.voltage[3])
    assert rows.sigma[rows.kind == Quantity.I_REAL] == pytest.approx(0.002 * currents)


def test_a_list_of_cases_equals_a_scenario_file():
    case = grid(VALLEY)
    changes = Change(1, 0), Change(0.3, 1), Change(0.6, 0.5, (BranchEnd(9, 19),))
    listed = gs.place(
        [(case.changed("x", change), weight) for change, weight in zip(changes, (4, 3, 1), strict=True)], 3
    )
    from_file = gs.place(case, 3, scenarios=SCENARIOS)
    assert listed.buses == from_file.buses and listed.efficacy == pytest.approx(from_file.efficacy, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "how many meters"),
        ({"m": 0}, "1 or more"),
        ({"m": 2.5}, "whole number"),
        ({"m": 20}, "19 candidate sites.*swing"),
        ({"m": 2, "sigma": -1}, "0 or more"),
        ({"m": 2, "sigma": float("nan")}, "finite"),
        ({"m": 2, "solver": "gredy"}, "Did you mean greedy"),
        ({"m": 2, "solver": "greedy", "gap": 0.01}, "not greedy"),
        ({"m": 1, "require": [3, 4]}, "names 2 meters"),
        ({"m": 2, "require": [3], "exclude": [3]}, "both required and excluded"),
        ({"m": 2, "require": [1]}, "swing bus"),
        ({"m": 3, "candidates": [3, 4]}, "2 candidate sites after candidates="),
        ({"m": 2, "exclude": [99]}, "no bus 99"),
        ({"budget": 500, "meter": CATALOGUE}, "cheapest meter costs 600"),
        ({"budget": 5000, "meter": CATALOGUE, "require": "micropmu:5"}, "required meters cost 6,500"),
        ({"budget": 5000, "meter": CATALOGUE, "solver": "dp"}, "cannot honour a budget"),
        ({"m": 2, "meter": CATALOGUE, "sigma": 0.1}, "no effect"),
        (
            {"m": 2, "meter": pd.read_csv(CATALOGUE).assign(device=["a", "b", "line", "d", "e", "e", "lines"])},
            "mean line",
        ),
        ({"m": 2, "flow_sigma": 0.1}, "no effect"),
        ({"m": 2, "load_uncertainty": 30}, "write 0.3"),
        ({"m": 2, "target_error": 0.1}, "finds the number"),
        ({"m": 2, "measurements": "matpower14"}, "14-bus"),
        ({"m": 2, "weights": {3: -1}}, "0 or more"),
        (
            {"m": 2, "scenarios": pd.DataFrame({"scenario": ["a"], "outage": ["3-9"]})},
            "row 2: there is no branch",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.place(grid(VALLEY), **options)


def test_a_misspelt_keyword_is_not_swallowed():
    with pytest.raises(TypeError, match="Did you mean sigma"):
        gs.place(grid(VALLEY), 2, sigam=0.1)


def test_a_sweep_passes_through_each_placement():
    points = gs.sweep(grid("ieee14")).points
    assert [point.limit for point in points] == list(range(1, 14)) and all(point.optimal for point in points)
    assert points[3].efficacy == pytest.approx(
        dict.fromkeys(["foas", "greedy", "npath", "dp", "auto"], 1.785860370e-04)
    )
    assert 1 - points[6].efficacy["foas"] / points[6].efficacy["auto"] == pytest.approx(0.0045, abs=1e-4)
    by_cost = gs.sweep(grid(VALLEY), budget=2400, meter=CATALOGUE).points
    assert by_cost[-1].efficacy["auto"] == pytest.approx(gs.place(grid(VALLEY), budget=2400, meter=CATALOGUE).efficacy)
