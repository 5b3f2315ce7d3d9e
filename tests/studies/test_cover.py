"""What `cover` returns must let the estimator run, on three phases and under outages too."""

import json
import subprocess
import sys
from itertools import combinations

import networkx as nx
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CATALOGUE, grid
from tests.studies.test_three_phases import ORCHARD

WIRE = "r1=.3 x1=.3 r0=.6 x0=.9 length=1"
LATERAL = "\n".join(
    [
        "New Circuit.lane basekv=11 bus1=s",
        *(f"New Line.{far} {near} {far} {WIRE}" for near, far in ("sa", "ax", "xb")),
        *(f"New Line.{far} {near}.1 {far}.1 phases=1 {WIRE}" for near, far in ("bc", "cd")),
        *(f"New Load.{bus}{k} bus1={bus}.{k} phases=1 kv=6.35 kw=100" for bus in "xb" for k in (1, 2, 3)),
        "New Load.d bus1=d.1 phases=1 kv=6.35 kw=50",
        "New Load.twin bus1=d.1 phases=1 kv=6.35 kw=20",
        "Set voltagebases=[11]\nCalcv\nSolve\n",
    ]
)


@pytest.fixture(scope="module")
def lane(tmp_path_factory):
    path = tmp_path_factory.mktemp("cover") / "lane.dss"
    path.write_text(LATERAL)
    return gs.load_case(path)


def pmu_rows(case, buses):
    """What PMUs read, as a planner's table of measurements."""
    state = gs.estimate(case)
    phase = lambda row: getattr(row, "phase", None)  # noqa: E731
    rows = [(kind, row.bus, None, phase(row)) for row in state.buses if row.bus in buses for kind in ("v", "va")]
    rows += [(kind, row.bus, row.to_bus, phase(row)) for row in state.flows if row.bus in buses for kind in "pq"]
    return pd.DataFrame(rows, columns=["kind", "bus", "to_bus", "phase"]).assign(sigma=0.01)


def is_observable(case, buses):
    try:
        return bool(gs.estimate(case, measurements=pmu_rows(case, buses)).buses)
    except gs.UnobservableError:
        return False


def test_a_lateral_does_not_show_the_other_phases_of_its_bus(lane):
    assert not is_observable(lane, ["a", "c"])
    result = gs.cover(lane)
    assert is_observable(lane, result.buses) and (len(result.buses), result.optimal) == (3, True)


def test_twice_survives_the_loss_of_any_pmu(lane):
    buses = gs.cover(lane, twice=True).buses
    assert all(is_observable(lane, rest) for rest in combinations(buses, len(buses) - 1))


def test_zero_injections_on_three_phases_pass_the_test_of_rank():
    result = gs.cover(grid(ORCHARD), zero_injections=True)
    assert result.optimal and is_observable(grid(ORCHARD), result.buses)


def test_two_loads_on_one_phase_are_no_reason_to_refuse(lane, tmp_path):
    (tmp_path / "one.dss").write_text(LATERAL.replace("kw=50", "kw=70").replace("New Load.twin", "! "))
    merged = gs.load_case(tmp_path / "one.dss")
    found, expected = (gs.estimate(case, measurements=pmu_rows(case, "abc")).to_frame() for case in (lane, merged))
    assert found["vm_std_pu"].to_numpy() == pytest.approx(expected["vm_std_pu"], rel=1e-5)


def test_a_cover_under_outages_is_the_fewest_that_serve_them_all():
    outages = ["2-3", "6-12", "9-14", "7-8"]
    table = pd.DataFrame({"scenario": list("abcd"), "outage": outages})
    whole = nx.Graph([row[:2] for row in gs.estimate(grid("ieee14")).flows])

    def sees_all(buses):
        for outage in outages:
            left = nx.restricted_view(whole, [], [tuple(map(int, outage.split("-")))])
            live = left.subgraph(nx.node_connected_component(left, 1))
            if not nx.is_dominating_set(live, set(buses) & set(live)):
                return False
        return True

    fewest = next(size for size in range(9) if any(map(sees_all, combinations(range(1, 15), size))))
    result = gs.cover(grid("ieee14"), scenarios=table)
    assert sees_all(result.buses) and result.optimal
    assert len(result.buses) == fewest > len(gs.cover(grid("ieee14")).buses)


def test_the_solvers_own_output_does_not_spoil_the_json(tmp_path):
    rows = "kind,bus,to_bus,phase,sigma\np,head,school,,0.03\nq,head,school,,0.03\nv,house,,1,0.002\n"
    (tmp_path / "meters.csv").write_text(rows)
    pd.read_csv(CATALOGUE).query("bus != bus").to_csv(tmp_path / "catalogue.csv", index=False)
    options = ["--measurements", "meters.csv", "--zero-injections", "--meter", "catalogue.csv", "--json"]
    command = [sys.executable, "-m", "gridsense", "cover", ORCHARD, *options, "--time-limit", "2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout)["count"] > 0


def test_a_proof_says_that_it_is_about_the_allowed_sites():
    case, limited = grid("ieee14"), {"candidates": "2,3,6,7,9"}
    for result in (
        gs.compare(case, ["2,3"], candidates="2,3"),
        gs.sweep(case, 2, **limited),
        gs.cover(case, **limited),
        gs.place(case, target_error=0.6, **limited),
    ):
        claims = [line for line in repr(result).splitlines() if "proved" in line.lower() and line.endswith(".")]
        assert claims and all("at the allowed sites" in line for line in claims)
