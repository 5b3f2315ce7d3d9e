"""Small invented grids, with a catalogue, scenarios and profiles for each. Every layout on them can be tried."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

# bus, type, Pd, Qd
_FEEDER_BUSES = [(1, 3, 0, 0), (2, 1, 0, 0), (3, 1, 0.9, 0.3), (4, 1, 0.6, 0.25), (5, 1, 0.5, 0.1), (6, 1, 0.7, 0.2)]
_FEEDER_BUSES += [(7, 1, 0, 0)]
# from, to, r, x, in service
_FEEDER_BRANCHES = [(1, 2, 0.02, 0.04, 1), (2, 3, 0.05, 0.04, 1), (3, 4, 0.09, 0.05, 1), (2, 5, 0.06, 0.05, 1)]
_FEEDER_BRANCHES += [(5, 6, 0.1, 0.06, 1), (3, 7, 0.03, 0.02, 1), (4, 6, 0.08, 0.05, 0)]
_MESH_BUSES = [(1, 3, 0, 0), (2, 2, 2, 1), (3, 1, 4.5, 1.5), (4, 1, 0, 0), (5, 1, 6, 1), (6, 1, 3, 1)]
_MESH_BRANCHES = [(1, 2, 0.002, 0.006, 1), (1, 3, 0.008, 0.024, 1), (2, 4, 0.006, 0.018, 1), (3, 4, 0.001, 0.003, 1)]
_MESH_BRANCHES += [(4, 5, 0.008, 0.02, 1), (2, 5, 0.004, 0.012, 1), (5, 6, 0.005, 0.01, 1)]

UNBALANCED = """New Circuit.lane basekv=11 bus1=s mvasc3=200 mvasc1=150
New Linecode.three nphases=3 r1=0.5 x1=0.4 r0=0.9 x0=1.3 c1=9 c0=4 normamps=150
New Transformer.reg buses=[s a] kvs=[11 11] kvas=[4000 4000] xhl=0.1 %loadloss=0.02
New RegControl.reg transformer=reg winding=2 vreg=122 band=1.5 ptratio=52.9 ctprim=100 r=3 x=2
New Line.ab a b linecode=three length=2
New Line.bc b c linecode=three length=3
New Line.ad a d linecode=three length=4
New Line.tie c d linecode=three length=2 enabled=no
New Line.lateral b.2 e.2 phases=1 r1=0.9 x1=0.5 r0=0.9 x0=0.5 length=2
New Load.c bus1=c kv=11 kw=700 pf=0.93 model=2
New Load.d bus1=d conn=delta kv=11 kw=500 pf=0.9
New Load.e bus1=e.2 phases=1 kv=6.35 kw=120 pf=0.95
New Load.twin bus1=e.2 phases=1 kv=6.35 kw=60 pf=0.98
New Capacitor.bank bus1=b kv=11 kvar=300
New CapControl.bank capacitor=bank element=Line.ab type=kvar onsetting=200 offsetting=-150
New Generator.sun bus1=c.1 phases=1 kv=6.35 kw=150 pf=1
Set voltagebases=[11]
Calcv
Solve
"""

_OWN_TABLES = """New Line.gate d g switch=yes
New EnergyMeter.head element=Line.ab
New Monitor.tail element=Line.lateral terminal=2 mode=0
New Loadshape.homes npts=8 interval=3 mult=[0.5 0.4 0.8 0.7 0.6 0.8 1 0.9]
New Loadshape.works npts=8 interval=3 mult=[0.3 0.3 0.7 1 0.9 1 0.5 0.4]
Edit Load.c daily=homes
Edit Load.d daily=works
"""

_CATALOGUE = """device,kind,sigma,cost,yearly_cost,bus
logger,voltage,0.003,400,20,
logger,voltage,0.003,420,,loads
monitor,flow,0.01,700,,
phasor,pmu,0.002,850,50,
survey,tap,,600,,
"""
_TIMED_CATALOGUE = """device,kind,sigma,cost,yearly_cost,interval,delay
logger,voltage,0.003,400,20,4h,4h
monitor,flow,0.01,700,,,
phasor,pmu,0.002,850,50,,0
"""
YEARS = 5
#: It buys up to three of the cheapest meter.
BUDGET = 1600
LIMITS = "0.97,1.02"


class SmallGrid(NamedTuple):
    """`profiled` has some headings with their mean kW, and `sites` a bus and a branch end that could be required."""

    case: str
    three_phase: bool
    scenarios: str
    profiled: dict[str, float]
    sites: tuple[str, str]
    excluded: str
    reading: str
    outage: str


def _matpower(buses: list[tuple], branches: list[tuple], generators: list[tuple], kv: float) -> str:
    rows = {
        "bus": [f"{bus} {kind} {p} {q} 0 0 1 1 0 {kv} 1 1.05 0.95" for bus, kind, p, q in buses],
        "gen": [f"{bus} {p} 0 99 -99 1.01 10 1 99 0" for bus, p in generators],
        "branch": [f"{a} {b} {r} {x} 0 8 0 0 0 0 {status} -360 360" for a, b, r, x, status in branches],
    }
    tables = "".join(f"mpc.{name} = [\n{';'.join(lines)}\n];\n" for name, lines in rows.items())
    return f"function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 10;\n{tables}"


def _street() -> pp.pandapowerNet:
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, s_sc_max_mva=200, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(net, 0, 1, 0.4, 20, 0.4, 1, 4, 0.5, 0.2, 150, vector_group="Dyn", **zero)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
    for start, stop in ((1, 2), (2, 3), (1, 4)):
        pp.create_line_from_parameters(net, start, stop, 0.2, 0.2, 0.08, 200, 0.3, name=f"cable {stop}", **zero)
    pp.create_asymmetric_load(net, 3, p_b_mw=0.015, q_b_mvar=0.004)
    pp.create_load(net, 2, 0.03, 0.01, type="delta")
    pp.create_load(net, 4, 0.02, 0.006, type="wye")
    pp.create_sgen(net, 3, 0.01, type="wye")
    return net


def _regulated_street() -> pp.pandapowerNet:
    net = _street()
    taps = {"side": "hv", "changer_type": "Ratio", "step_percent": 1.0, "neutral": 0, "pos": 0, "min": -8, "max": 8}
    for part, value in taps.items():
        net.trafo[f"tap_{part}"] = value
    pp.control.DiscreteTapControl(net, 0, 1.005, 1.025)
    return net


_HEADER = "scenario,weight,load_scale,generation_scale,outage,close\npeak,2,1,1,,\n"
GRIDS = {
    "feeder": SmallGrid(
        "feeder.m",
        False,
        "fed round,1,0.5,1.5,2-5,4-6\ncut,1,0.8,1,5-6,",
        {"3": 800, "4": 500, "6": 600},
        ("4", "2-3"),
        "5",
        "4",
        "3-7",
    ),
    "mesh": SmallGrid(
        "mesh.m",
        False,
        "line out,1,0.7,0.7,branch 3,",
        {"3": 4000, "5": 5000, "6": 2500},
        ("5", "1-3"),
        "3",
        "6",
        "4-5",
    ),
    "opendss": SmallGrid(
        "lane.dss",
        False,
        "fed round,1,0.4,1.5,Line.bc,Line.tie",
        {"Load.c": 600, "d": 400, "e": 150},
        ("c", "a-b"),
        "d",
        "c",
        "Line.lateral",
    ),
    "net": SmallGrid(
        "street.json", True, "cut,1,0.5,1.5,cable 4,", {"load 0": 25, "load 1": 15}, ("2", "1-2"), "4", "2", "cable 4"
    ),
}


#: A line that is exact, a branch that a scenario switches, and any transformer.
_BRANCH_UNCERTAINTY = {
    "feeder": "1-2,0,\n4-6,20%,\n5-6,0.05,",
    "mesh": "1-2,0,\nbranch 3,0.2,",
    "opendss": "a-b,0,\nLine.tie,0.2,\nTransformer.reg,0.05,0.01",
    "net": "1-2,0,\ncable 4,0.2,\n0-1,0.05,0.01",
}


def _profiles(means: dict[str, float]) -> pd.DataFrame:
    """Two weeks with a daily shape, an error in common, and gaps in one series and in all."""
    random = np.random.default_rng(0)
    times = pd.date_range("2025-03-03", periods=14 * 12, freq="2h", name="time")
    shape = 1 + 0.3 * np.sin(times.hour.to_numpy() * np.pi / 12) + 0.1 * random.standard_normal(len(times))
    table = pd.DataFrame(
        {f"{name} (kW)": mean * (shape + 0.1 * random.standard_normal(len(times))) for name, mean in means.items()},
        times,
    )
    table.iloc[20:40, 0] = np.nan
    table.iloc[100:110] = np.nan
    return table


def _write_export(folder: Path, name: str, means: dict[str, float]) -> None:
    """The profiles as two meters at each place: one in gzipped rows of kWh, and one in a file with no times."""
    halves = _profiles(means).set_axis(list(means), axis=1) / 2
    rows = (2 * halves).add_prefix("first ").reset_index().melt("time", var_name="meter_id", value_name="Menge (kWh)")
    rows.to_csv(folder / f"{name}_rows.csv.gz", index=False)
    halves.add_prefix("second ").add_suffix(" (kW)").fillna("NA").to_csv(folder / f"{name}_undated.csv", index=False)
    lines = [f"{meter} {place},{place}\n" for meter in ("first", "second") for place in means]
    (folder / f"{name}_map.csv").write_text(f"meter,bus\n{''.join(lines)}")


def write_inputs(folder: Path) -> None:
    (folder / "feeder.m").write_text(_matpower(_FEEDER_BUSES, _FEEDER_BRANCHES, [(1, 0), (6, 0.4)], 11))
    (folder / "mesh.m").write_text(_matpower(_MESH_BUSES, _MESH_BRANCHES, [(1, 0), (2, 6)], 132))
    (folder / "lane.dss").write_text(UNBALANCED)
    (folder / "lane_with_tables.dss").write_text(UNBALANCED.replace("Set volt", f"{_OWN_TABLES}Set volt"))
    pp.to_json(_regulated_street(), str(folder / "street.json"))
    (folder / "catalogue.csv").write_text(_CATALOGUE)
    (folder / "timed_catalogue.csv").write_text(_TIMED_CATALOGUE)
    for name, grid in GRIDS.items():
        (folder / f"{name}_scenarios.csv").write_text(f"{_HEADER}{grid.scenarios}\n")
        _profiles(grid.profiled).to_csv(folder / f"{name}_profiles.csv")
        _write_export(folder, name, grid.profiled)
        header = "branch,impedance_uncertainty,tap_sigma"
        (folder / f"{name}_branches.csv").write_text(f"{header}\n{_BRANCH_UNCERTAINTY[name]}\n")
        (folder / f"{name}_areas.csv").write_text(f"bus,area\n{grid.sites[0]},far\n")
        phase = "2" if name in ("opendss", "net") else ""
        (folder / f"{name}_reading.csv").write_text(f"kind,bus,phase,sigma\nv,{grid.reading},{phase},0.002\n")
