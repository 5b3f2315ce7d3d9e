"""Small studies that between them give every key of the JSON."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridsense as gs

CASES = Path(__file__).parents[2] / "cases"


def _with_a_bad_reading() -> pd.DataFrame:
    table = pd.read_csv(CASES / "valley_measurements.csv")
    table.loc[table["kind"].eq("v").idxmax(), "value"] += 0.2
    return table


def _profiles() -> pd.DataFrame:
    table = pd.read_csv(CASES / "valley_profiles.csv").head(24 * 16)
    table.iloc[30:90, 1] = table.iloc[30, 1]  # a frozen meter, which is set aside
    return table


def samples() -> Iterator[tuple[str, dict[str, Any]]]:
    """The name of a command, and an object that it prints."""
    valley = gs.load_case(CASES / "valley.m")
    quick = {"solver": "swap"}
    prices = {"meter": pd.DataFrame({"device": ["a", "b"], "kind": "voltage", "sigma": [0.002, 0.001], "cost": [1, 9]})}
    scenarios = {"scenarios": CASES / "scenarios.csv"}
    limits = {"limits": "1.01,1.02"}
    learnt = {"profiles": _profiles(), **limits}
    timed = pd.DataFrame({"kind": ["flow"], "cost": 1, "interval": "1h", "delay": "1h"})
    times = pd.date_range("2025-01-01", periods=60, freq="h")
    history = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), times, list("abc"))
    places = {"coordinates": {bus: (bus, 1) for bus in valley.buses}}
    own = {"measurements": CASES / "own_meters.csv", "zero_injections": True, "meter": "flow"}

    yield "place", gs.place(valley, 3, **quick, **scenarios, **limits).to_dict()
    yield "place", gs.place(valley, target_error=0.15, preset="field", **prices, **quick).to_dict()
    yield "place", gs.place(valley, target_error=0.09, sigma=0.002, **quick).to_dict()
    yield "place", gs.place(valley, 1, **learnt, **quick, objective="worst").to_dict()
    yield "place", gs.place("case9", 1, meter=timed, persistence="2h", window=2, target="loading", **quick).to_dict()
    yield "place", gs.place(history=history, m=1).to_dict()
    yield "sweep", gs.sweep("case9", 1).to_dict()
    yield "sweep", gs.sweep("case9", budget=1).to_dict()
    yield "compare", gs.compare(valley, ["5,9"], **learnt, **quick).to_dict()
    yield "validate", gs.validate(valley, "5,9", trials=10, **scenarios).to_dict()
    yield "validate", gs.validate(valley, "5,9", trials=10, **learnt).to_dict()
    yield "rollout", gs.rollout(["case9", "no case"], 1, jobs=1, **quick).to_dict()
    yield "place", gs.place("kb_extrem_landnetz_freileitung_trafo", 1, **quick).to_dict()
    yield "rollout", gs.rollout("create_cigre_network_lv", 1, jobs=1, candidates="stations", **quick).to_dict()
    yield "cover", gs.cover(valley, **own).to_dict()
    yield "estimate", gs.estimate(valley, measurements=_with_a_bad_reading(), impedance_uncertainty=0.1).to_dict()
    yield "estimate", gs.estimate(valley, measurements=[CASES / "own_meters.csv"], fill_gaps=True, **places).to_dict()
    yield "estimate", gs.estimate(valley, tap_sigma=0.01).to_dict()
    installed = {"measurements": CASES / "installed" / "meters.csv", "preset": "field", "tap_sigma": 0.025, **limits}
    yield "track", gs.track(valley, readings=CASES / "installed" / "first_week.csv", **installed).to_dict()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "extra.m"
        path.write_text((CASES / "valley.m").read_text("utf-8") + "mpc.extra = [1 2];\n", "utf-8")
        yield "cover", gs.cover(path, **places).to_dict()
    orchard = gs.load_case(CASES / "orchard" / "Master.dss")
    yield "cover", gs.cover(orchard).to_dict()
    yield "estimate", gs.estimate(orchard).to_dict()
    yield "cases", {"schema": 1, "cases": gs.cases()}
