"""Write the simulated tables in cases/: the valley feeder's readings and load profiles, and a history of irradiance."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gridsense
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


if __name__ == "__main__":
    valley_readings(np.random.default_rng(1)).to_csv(CASES / "valley_measurements.csv", index=False)
    irradiance(np.random.default_rng(2)).to_csv(CASES / "solar_history.csv")
    valley_profiles(np.random.default_rng(3)).to_csv(CASES / "valley_profiles.csv")
