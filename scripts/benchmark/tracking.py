"""The speed and the memory of `track`, and a rehearsal on a real grid.

OPENDSS_FEEDERS is the folder of the public feeders, and KEELE that of Keele's model and readings.
"""

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scripts.benchmark.controls import FEEDERS
from scripts.benchmark.measuring import print_table, run_command, run_function

_KEELE_READ = ["ss18 v", "t01 v", "storage v", "ss13_1 p", "ss13_1 q"]
_KEELE_WITNESSES = [
    *(f"ss{number} v" for number in ("03", "04", "05", "11", "13_1", "13_2", "21", "24", "25")),
    *("t02 v", "solar v", "wt v"),
]


def write_readings(case: str, folder: str, count: int) -> None:
    """Ten voltage meters at `count` quarter hours, in which each load varies by 30 %."""
    import gridsense as gs
    from gridsense.estimation.flows.solving import PowerFlows

    grid = gs.load_case(case)
    random = np.random.default_rng(0)
    buses = gs.estimate(grid, preset="field").to_frame()
    chosen = np.linspace(0, len(buses) - 1, 10).astype(int)
    table = (
        buses.iloc[chosen].filter(["bus", "phase"]).assign(name=[f"v{row}" for row in chosen], kind="v", sigma=0.002)
    )
    table.to_csv(Path(folder) / "meters.csv", index=False)
    if grid.ports.is_balanced:
        drawn = grid.drawn_power[:, None] * (1 + 0.3 * random.standard_normal((grid.node_count, count)))
        true = np.abs(PowerFlows(grid, grid.voltage).states(drawn, np.empty((0, count))))
        true = true[[grid.node(bus) for bus in table["bus"]]].T
    else:
        true = random.multivariate_normal(buses["vm_pu"], gs.covariance(grid, preset="field"), count)[:, chosen]
    times = pd.date_range("2025-01-01", periods=count, freq="15min", name="time")
    readings = pd.DataFrame(true + 0.002 * random.standard_normal(true.shape), times, table["name"].tolist())
    readings.reset_index().to_parquet(Path(folder) / "readings.parquet")


def beside_power_grid_model(case: str, folder: str) -> dict[str, float]:
    """The seconds that each takes for the same readings and forecasts. Neither writes a file."""
    import power_grid_model as pgm
    from power_grid_model_io.converters import PandaPowerConverter

    import gridsense as gs

    readings = pd.read_parquet(Path(folder) / "readings.parquet")
    meters = pd.read_csv(Path(folder) / "meters.csv")
    gs.track(case, measurements=meters, readings=readings.head(30), preset="field")
    start = time.perf_counter()
    result = gs.track(case, measurements=meters, readings=readings, preset="field")
    seconds = {"gridsense": time.perf_counter() - start, "times": result.times}

    import pandapower as pp

    data, _ = PandaPowerConverter().load_input_data(pp.from_json(case))
    nodes, loads = data["node"][meters["bus"]], data["sym_load"]
    voltmeters = pgm.initialize_array("input", "sym_voltage_sensor", len(nodes))
    voltmeters["id"], voltmeters["measured_object"] = 10**6 + np.arange(len(nodes)), nodes["id"]
    voltmeters["u_sigma"], voltmeters["u_measured"] = 0.002 * nodes["u_rated"], nodes["u_rated"]
    loads = loads[loads["p_specified"] != 0]
    forecasts = pgm.initialize_array("input", "sym_power_sensor", len(loads))
    forecasts["id"], forecasts["measured_object"] = 2 * 10**6 + np.arange(len(loads)), loads["id"]
    forecasts["measured_terminal_type"], forecasts["power_sigma"] = (
        pgm.MeasuredTerminalType.load,
        0.3 * loads["p_specified"],
    )
    forecasts["p_measured"], forecasts["q_measured"] = loads["p_specified"], loads["q_specified"]
    update = pgm.initialize_array("update", "sym_voltage_sensor", (len(readings), len(nodes)))
    update["id"], update["u_measured"] = voltmeters["id"], readings[meters["name"]].to_numpy() * nodes["u_rated"]
    model = pgm.PowerGridModel(
        {**data, "sym_load": loads, "sym_voltage_sensor": voltmeters, "sym_power_sensor": forecasts}
    )
    for method in ("iterative_linear", "newton_raphson"):
        start = time.perf_counter()
        model.calculate_state_estimation(update_data={"sym_voltage_sensor": update}, calculation_method=method)
        seconds[method] = time.perf_counter() - start
    return seconds


def write_a_feeder(path: str) -> None:
    """A 20 kV tree of 100 buses."""
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 100, 20.0)
    pp.create_ext_grid(net, 0)
    for bus in range(1, 100):
        pp.create_line(net, bus - 1 if bus % 10 else bus // 3, bus, 0.4, "NA2XS2Y 1x185 RM/25 12/20 kV")
        pp.create_load(net, bus, 0.05, 0.015)
    pp.to_json(net, path)


def _whole_command(title: str, case: str, folder: str, count: int) -> list[str]:
    run_function(write_readings, case, folder, count)
    found = run_command(
        f"track {case} --preset field --measurements {folder}/meters.csv --readings {folder}/readings.parquet", 3
    )
    return [title, f"{found.seconds:.1f} s", f"{found.megabytes:,.0f} MB"]


def rehearsal(folder: str) -> list[list[Any]]:
    import gridsense as gs

    keele = Path(folder)
    meters, readings = pd.read_csv(keele / "meters.csv"), pd.read_parquet(keele / "readings.parquet")
    is_may = readings["time"].dt.month == 5
    case = keele / "master_nominal_taps.dss"
    few = meters[meters["name"].isin(_KEELE_READ + _KEELE_WITNESSES)]
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        learnt = Path(scratch) / "may.json"
        gs.track(
            case, measurements=meters, readings=readings[is_may], preset="field", tap_sigma=0.025, calibrate=learnt
        )
        for title, corrections in (("as published", None), ("corrected from May", learnt)):
            options = {"preset": "field", "witness": _KEELE_WITNESSES, "corrections": corrections}
            found = gs.track(case, measurements=few, readings=readings[~is_may], **options)
            errors = (f"{own:.3g} %" for own in (found.predicted_rms, found.observed_rms))
            rows.append([title, *errors, f"{100 * (found.coverage or 0):.1f} %", "yes" if found.agrees else "no"])
    return rows


def tracking() -> None:
    with tempfile.TemporaryDirectory() as folder:
        base = run_command("place ieee14 -m 4", 3)
        rows = [["`place ieee14 -m 4`", f"{base.seconds:.1f} s", f"{base.megabytes:,.0f} MB"]]
        if feeders := os.environ.get("OPENDSS_FEEDERS"):
            rows.append(
                _whole_command("IEEE 123, a week", str(min(Path(feeders).rglob(FEEDERS["IEEE 123"]))), folder, 672)
            )
        feeder = str(Path(folder) / "feeder.json")
        run_function(write_a_feeder, feeder)
        for title, count in (("100 buses, a month", 2976), ("100 buses, a year", 35040)):
            rows.append(_whole_command(title, feeder, folder, count))
        print_table("Tracking", ["Study", "Time", "Memory"], rows)
        print(run_function(beside_power_grid_model, feeder, folder).output)
    if keele := os.environ.get("KEELE"):
        print_table("Keele in July", ["Model", "Predicted", "Observed", "In the 99 % band", "Agrees"], rehearsal(keele))
