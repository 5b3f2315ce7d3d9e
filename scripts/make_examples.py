"""Write the simulated files in cases/: the valley's readings and profiles, a history of irradiance, and a district."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gridsense
from gridsense.estimation.flows.solving import PowerFlows
from gridsense.grid.parts import BranchEnd

CASES = Path(__file__).parent.parent / "cases"


def valley_readings(random: np.random.Generator) -> pd.DataFrame:
    grid = gridsense.load_case(CASES / "valley.m")
    rows = [("v", bus, None, 0.005, abs(grid.voltage[grid.node(bus)])) for bus in (2, 11)]
    for bus, to_bus in ((2, 3), (4, 12)):
        flow = grid.terminal_power[grid.branches.terminal(BranchEnd(bus, to_bus))] * grid.base_mva
        rows += [("p", bus, to_bus, 0.02, flow.real), ("q", bus, to_bus, 0.02, flow.imag)]
    for bus in grid.buses[1:]:
        power = 0j if grid.is_passive[grid.node(bus)] else grid.drawn_power[grid.node(bus)] * grid.base_mva
        for kind, value in (("p", power.real), ("q", power.imag)):
            rows.append((kind, bus, None, round(0.3 * max(abs(value), 0.1 * abs(power)), 3), value))
    table = pd.DataFrame(rows, columns=["kind", "bus", "to_bus", "sigma", "value"]).astype({"to_bus": "Int64"})
    table["value"] = (table["value"] + table["sigma"] * random.standard_normal(len(table))).round(4)
    return table


def valley_profiles(random: np.random.Generator) -> pd.DataFrame:
    """Twenty weeks of hours in kW. The weather moves all the loads a little, and all the solar farms a lot."""
    grid = gridsense.load_case(CASES / "valley.m")
    times = pd.date_range("2025-03-03", periods=140 * 24, freq="h")
    hours = times.hour.to_numpy()
    is_weekend = times.dayofweek.to_numpy() >= 5

    def drift(persistence: float) -> np.ndarray:
        return lfilter([(1 - persistence**2) ** 0.5], [1, -persistence], random.standard_normal(len(times)))

    cold = drift(0.98)
    cloud = drift(0.93)
    columns = {}
    usual = (0.5 + 0.3 * np.exp(-(((hours - 18) / 3) ** 2)) + 0.15 * (hours > 6)) * np.where(is_weekend, 0.85, 1)
    sun = np.maximum(np.cos((hours - 12.5) * np.pi / 14), 0) ** 1.5
    for name, power, is_solar in zip(grid.devices.name, grid.devices.power, grid.devices.is_generator, strict=True):
        if name == "gen 1":  # the source
            continue
        if is_solar:
            shape = sun / (1 + np.exp(1.5 * cloud + 0.5 * drift(0.6) - 0.7))
        else:
            shape = usual * np.exp(0.1 * cold + 0.15 * drift(0.7))
        columns[f"{name} (kW)"] = 1000 * grid.base_mva * abs(power.real) * shape
    return pd.DataFrame(columns, times.strftime("%Y-%m-%d %H:%M").rename("time")).round().astype(int)


#: The valley's meters after a layout is installed: a name, the kind, its place, its deviation and its unit.
INSTALLED = [
    ("supply V", "v", 1, None, "0.2%", "kV"),
    ("head P", "p", 1, 2, 40, "kW"),
    ("head Q", "q", 1, 2, 40, "kvar"),
    *((f"{name} V", "v", bus, None, "0.2%", "kV") for name, bus in (("busbar", 2), ("village", 9), ("farms", 11))),
    *((f"{name} V", "v", bus, None, "0.2%", "kV") for name, bus in (("north", 15), ("sawmill", 18), ("quarry", 20))),
]


def valley_meters() -> pd.DataFrame:
    return pd.DataFrame(INSTALLED, columns=["name", "kind", "bus", "to_bus", "sigma", "unit"]).astype(
        {"to_bus": "Int64"}
    )


def valley_week(profiles: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """What the installed meters read. The transformer's tap is 2.5 % off its record, and village V reads 0.7 % high."""
    with tempfile.TemporaryDirectory() as folder:
        truth = Path(folder) / "valley.m"
        truth.write_text((CASES / "valley.m").read_text().replace("\t0.99\t", f"\t{0.99 * 1.025}\t"))
        grid = gridsense.load_case(truth)
    drawn = np.zeros((grid.node_count, len(profiles)), complex)
    for name, node, power in zip(grid.devices.name, grid.devices.node, grid.devices.power, strict=True):
        if f"{name} (kW)" in profiles:
            drawn[node] += power / abs(power.real) * profiles[f"{name} (kW)"].to_numpy() / 1000 / grid.base_mva
    voltages = PowerFlows(grid, grid.voltage).states(drawn, np.empty((0, len(profiles))))
    head = 1000 * grid.base_mva * -grid.ports.powers(voltages)[grid.node(1)]
    columns = {}
    for name, kind, bus, _, sigma, _ in INSTALLED:
        noise = random.standard_normal(len(profiles))
        if kind == "v":
            per_unit = np.abs(voltages[grid.node(bus)]) + 0.002 * noise + 0.007 * (name == "village V")
            columns[name] = (per_unit * (33 if bus == 1 else 11)).round(3)
        else:
            columns[name] = ((head.real if kind == "p" else head.imag) + sigma * noise).round().astype(int)
    return pd.DataFrame(columns, profiles.index)


def irradiance(random: np.random.Generator) -> pd.DataFrame:
    """A year of noon readings in W/m², under clouds that are alike over some kilometres, with 3 % gaps."""
    districts = {"town": (0, 0, 7), "coast": (14, 3, 4), "hill": (5, 13, 3), "farm": (-11, 8, 2)}
    places = {
        f"{name}_{number}": complex(x, y) + 1.8 * complex(*random.standard_normal(2))
        for name, (x, y, count) in districts.items()
        for number in range(1, count + 1)
    }
    xy = np.array(list(places.values()))
    days = pd.date_range("2025-01-01", periods=365)
    likeness = np.exp(-np.abs(xy[:, None] - xy) / 11)
    cloud = random.standard_normal((len(days), len(xy))) @ np.linalg.cholesky(likeness).T
    clear_sky = 780 - 130 * np.cos(2 * np.pi * (days.dayofyear.to_numpy() + 10) / 365)
    values = clear_sky[:, None] * (0.2 + 0.8 / (1 + np.exp(1.4 * cloud - 0.5)))
    values[random.random(values.shape) < 0.03] = np.nan
    return pd.DataFrame(values.round(), days.rename("date"), list(places)).astype("Int64")


#: Low-voltage grids: the length of each street in poles, the metres between poles, and the mean load in kW.
DISTRICT = {
    "church_lane": ((9, 6), 55, 6.0),
    "high_street": ((5, 5, 4, 4), 25, 9.0),
    "mill_road": ((12,), 60, 5.0),
    "new_estate": ((6, 6, 5), 20, 4.0),
    "school": ((3, 4), 30, 8.0),
}


def low_voltage_case(name: str, random: np.random.Generator) -> str:
    """A MATPOWER case of 400 V streets behind a 400 kVA transformer, on a base of 1 MVA."""
    streets, metres, kw = DISTRICT[name]
    buses = ["1 3 0 0 0 0 1 1.02 0 11 1 1.05 0.95", "2 1 0 0 0 0 1 1 0 0.4 1 1.05 0.95"]
    branches = ["1 2 0.03 0.095 0 0.4 0 0 1 0 1 -360 360"]
    for poles in streets:
        previous = 2
        for _ in range(poles):
            bus = len(buses) + 1
            mw = kw * random.uniform(0.4, 1.6) / 1000
            per_ohm_of_a_km = metres * random.uniform(0.7, 1.3) / 1000 / 0.4**2
            buses.append(f"{bus} 1 {mw:.4f} {0.3 * mw:.4f} 0 0 1 1 0 0.4 1 1.05 0.95")
            branches.append(
                f"{previous} {bus} {0.32 * per_ohm_of_a_km:.4f} {0.08 * per_ohm_of_a_km:.4f} 0 0.15 0 0 0 0 1 -360 360"
            )
            previous = bus
    tables = {"bus": buses, "gen": ["1 0 0 1 -1 1.02 1 1 1 -1"], "branch": branches}
    text = f"function mpc = {name}\n% An invented low-voltage grid.\nmpc.version = '2';\nmpc.baseMVA = 1;\n"
    for table, rows in tables.items():
        text += f"mpc.{table} = [\n" + "".join(f"  {row};\n" for row in rows) + "];\n"
    return text


if __name__ == "__main__":
    valley_readings(np.random.default_rng(1)).to_csv(CASES / "valley_measurements.csv", index=False)
    irradiance(np.random.default_rng(2)).to_csv(CASES / "solar_history.csv")
    profiles = valley_profiles(np.random.default_rng(3))
    profiles.to_csv(CASES / "valley_profiles.csv")
    valley_meters().to_csv(CASES / "installed" / "meters.csv", index=False)
    for number, name in enumerate(("first_week", "second_week")):
        week = profiles.iloc[168 * number : 168 * (number + 1)]
        valley_week(week, np.random.default_rng([5, number])).to_csv(CASES / "installed" / f"{name}.csv")
    (CASES / "district").mkdir(exist_ok=True)
    for number, name in enumerate(DISTRICT):
        (CASES / "district" / f"{name}.m").write_text(low_voltage_case(name, np.random.default_rng([4, number])))
