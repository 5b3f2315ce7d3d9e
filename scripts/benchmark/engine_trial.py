"""Judge a layout by the OpenDSS engine with its controls on, at loads drawn from the field preset's assumptions.

The engine's loads keep their own models, and its controls settle from where the last draw left them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dss import DSS, DSSException

import gridsense
from gridsense.estimation.fitting.regulated import RegulatedEstimator
from gridsense.estimation.model.measurements import Measurements
from gridsense.formats.opendss.names import unescaped
from gridsense.formats.opendss.script import Script
from gridsense.inputs.existing import read_existing
from gridsense.question.questions import MeasurementOptions
from gridsense.studies.settings import measurements_of

FIELD = {"preset": "field", "measurements": "forecasts"}
_LOADS, _LOAD_CORRELATION, _GENERATOR_CORRELATION, _SOURCE, _METERS = 0.3, 0.3, 0.8, 0.003, 0.002


class Snapshot(NamedTuple):
    """The engine's voltage of each conductor in per unit, and the tap of each regulated transformer."""

    voltages: dict[tuple[str, str], complex]
    taps: dict[str, int]

    def voltage(self, bus: str, phase: str) -> float:
        """What a voltmeter reads on a phase, which is as 1, or as 1-2 between two conductors."""
        near, _, far = phase.partition("-")
        across = self.voltages[bus, near] - self.voltages.get((bus, far), 0)
        return abs(across) / (3**0.5 if far and abs(self.voltages[bus, far]) > 0.3 else 1)


def _engine_of(case: Path, edits: Sequence[str]) -> Any:
    engine = DSS.NewContext()
    commands = [command.text for command in Script(case, str(case)).commands]
    for command in (*commands, "set maxcontroliter=200 maxiterations=200", "solve", *edits):
        with suppress(DSSException):
            engine.Text.Command = command
    return engine


def _errors(powers: np.ndarray, correlation: float, random: np.random.Generator) -> np.ndarray:
    """A draw of the errors of these P and Q, shaped (devices, 2)."""
    own = np.maximum(np.abs(powers), 0.1 * np.hypot(*powers.T)[:, None]) * random.standard_normal(powers.shape)
    return _LOADS * ((1 - correlation) ** 0.5 * own + correlation**0.5 * powers * random.standard_normal())


def snapshots(case: Path, count: int, seed: int = 0, edits: Sequence[str] = ()) -> Iterator[Snapshot]:
    """So many draws, less any that the engine cannot solve."""
    engine = _engine_of(case, edits)
    circuit = engine.ActiveCircuit
    random = np.random.default_rng(seed)
    loads = np.array([(load.kW, load.kvar) for load in circuit.Loads])
    suns = np.array([(system.Irradiance, 0.0) for system in circuit.PVSystems]).reshape(-1, 2)
    source = circuit.Vsources.First and circuit.Vsources.pu
    nodes = [tuple(unescaped(name).lower().rsplit(".", 1)) for name in circuit.AllNodeNames]
    bases = np.abs(np.array(circuit.AllBusVolts).view(complex)) / np.maximum(circuit.AllBusVmagPu, 1e-300)
    for _ in range(count):
        for load, (kw, kvar) in zip(circuit.Loads, loads + _errors(loads, _LOAD_CORRELATION, random), strict=True):
            load.kW = kw
            load.kvar = kvar
        drawn = suns + _errors(suns, _GENERATOR_CORRELATION, random)
        for system, (irradiance, _) in zip(circuit.PVSystems, drawn, strict=True):
            system.Irradiance = max(irradiance, 0.0)
        engine.Text.Command = f"edit vsource.source pu={source + _SOURCE * random.standard_normal()}"
        with suppress(DSSException):
            circuit.Solution.Solve()
            if circuit.Solution.Converged:
                voltages = np.array(circuit.AllBusVolts).view(complex) / np.maximum(bases, 1e-300)
                taps = {control.Transformer: control.TapNumber for control in circuit.RegControls}
                yield Snapshot(dict(zip(nodes, voltages.tolist(), strict=True)), taps)


def _meters(grid: Any, buses: Sequence[str]) -> pd.DataFrame:
    ports = grid.voltmeters(np.array([grid.node(bus) for bus in buses]))
    table = pd.DataFrame({"bus": list(map(grid.bus_at, ports.tolist())), "phase": grid.ports.phases_of(ports)})
    return table.assign(kind="v", sigma=_METERS)


def _read(meters: pd.DataFrame, truth: Snapshot, random: np.random.Generator) -> np.ndarray:
    exact = [truth.voltage(*place) for place in zip(meters["bus"], meters["phase"], strict=True)]
    return exact + _METERS * random.standard_normal(len(meters))


def estimates(grid: Any, buses: Sequence[str], truths: Sequence[Snapshot], *more: str) -> Iterator[Any]:
    """What `estimate` makes of voltage meters at these buses, with the forecasts and any `more` measurements."""
    random = np.random.default_rng(1)
    meters = _meters(grid, buses)
    for truth in truths:
        table = meters.assign(value=_read(meters, truth, random))
        yield gridsense.estimate(grid, preset="field", measurements=[table, "forecasts", *more])


def observed_rms(grid: Any, buses: Sequence[str], truths: Sequence[Snapshot], *more: str) -> float:
    """The RMS error of those estimates in %. One factor serves them all here, which is far quicker."""
    random = np.random.default_rng(1)
    meters = _meters(grid, buses)
    options = MeasurementOptions(preset="field", measurements=[meters, "forecasts", *more])
    estimator = read_existing(grid, measurements_of(options))[0].estimator(grid)
    batch = RegulatedEstimator(estimator, estimator.window(), Measurements.of([], []))
    values = np.tile(batch.rows.value[:, None, None], len(truths))
    values[: len(meters), 0] = np.column_stack([_read(meters, truth, random) for truth in truths])
    ports = grid.voltmeters()
    places = list(zip(map(grid.bus_at, ports.tolist()), grid.ports.phases_of(ports), strict=True))
    true = np.array([[truth.voltage(*place) for truth in truths] for place in places])
    found = np.abs(estimator.grid.ports.voltage[ports] @ batch.fit(values).voltages)
    return 100 * float(np.sqrt(np.mean((found - true) ** 2)))
