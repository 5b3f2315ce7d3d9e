"""The trials of `validate` beside power-grid-model's Newton estimator, on the same readings and one thread."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import gridsense
from gridsense.arrays import Floats
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.fitting.batch import BatchEstimator
from gridsense.estimation.fitting.wls import STEP_TOLERANCE
from gridsense.estimation.kalman.window import WindowReadings
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.threads import one_thread
from gridsense.validation.trials import Trials
from scripts.benchmark.measuring import error_model, print_table, timed

TRIALS = {"1-MV-comm--0-no_sw": 1000, "1-MVLV-rural-all-0-sw": 200}
BACK_TESTED = (
    "1-MV-rural--0-sw",
    "1-MV-urban--0-sw",
    "1-MV-semiurb--2-sw",
    "1-LV-rural2--2-sw",
    "1-LV-semiurb4--0-sw",
    "1-LV-urban6--0-sw",
)
_VOLTS = 1e4  # every node's rating, which is arbitrary in a per-unit model


def _peer_model(grid: Grid, rows: Measurements, values: Floats) -> tuple[Any, dict[str, Any]]:
    """The same admittances and sensors, and the readings as a batch of updates."""
    import power_grid_model as pgm

    watts = grid.base_mva * 1e6
    ends = grid.terminals
    count = grid.node_count
    ids = iter(range(10**9))
    ohms = _VOLTS**2 / watts

    def table(component: str, length: int, **columns: Any) -> Any:
        made = pgm.initialize_array("input", component, length)
        for name, column in {"id": [next(ids) for _ in range(length)], **columns}.items():
            made[name] = column
        return made

    at = np.arange(len(ends.node))
    (own_from, own_to), (across, back) = (
        grid.ports.current[count + at, nodes].reshape(2, -1)
        for nodes in (ends.node.copy(), np.roll(ends.node, ends.branch_count))
    )
    ratio = np.abs(own_to / own_from) ** 0.5 * np.sqrt(across / back)
    ratio *= np.sign((-across * ratio.conj()).real - (-across * ratio.conj()).imag)
    series = -across * ratio.conj()
    (start, stop) = ends.node.reshape(2, -1)
    impedance = ohms / series
    shunt = 2 * (own_to - series) / ohms
    loaded = np.flatnonzero(~grid.is_passive & ~grid.is_swing)
    data = {
        "node": table("node", count, u_rated=_VOLTS),
        "generic_branch": table(
            "generic_branch",
            len(start),
            **{"from_node": start, "to_node": stop, "from_status": 1, "to_status": 1, "sn": watts},
            **{"r1": impedance.real, "x1": impedance.imag, "g1": shunt.real, "b1": shunt.imag},
            **{"k": np.abs(ratio), "theta": np.angle(ratio)},
        ),
        "source": table("source", 1, node=np.flatnonzero(grid.is_swing), status=1, u_ref=1.0),
        "sym_load": table("sym_load", len(loaded), node=loaded, status=1, type=0, p_specified=0, q_specified=0),
    }
    p, q, v = (np.flatnonzero((rows.kind == kind) & (rows.sigma > 0)) for kind in (Quantity.P, Quantity.Q, Quantity.V))
    terminal = rows.port[p] - count
    is_flow = rows.port[p] >= count
    data["sym_power_sensor"] = table(
        "sym_power_sensor",
        len(p),
        measured_object=np.where(is_flow, count + terminal % len(start), rows.port[p]),
        measured_terminal_type=np.where(is_flow, terminal // len(start), pgm.MeasuredTerminalType.node),
        **{"p_sigma": watts * rows.sigma[p], "q_sigma": watts * rows.sigma[q], "p_measured": 0, "q_measured": 0},
    )
    data["sym_voltage_sensor"] = table(
        "sym_voltage_sensor", len(v), measured_object=rows.port[v], u_sigma=_VOLTS * rows.sigma[v], u_measured=_VOLTS
    )
    into_the_grid = np.where(is_flow, watts, -watts)[:, None]
    updates = {
        "sym_power_sensor": {
            "p_measured": np.ascontiguousarray((into_the_grid * values[p]).T),
            "q_measured": np.ascontiguousarray((into_the_grid * values[q]).T),
        },
        "sym_voltage_sensor": {"u_measured": np.ascontiguousarray(_VOLTS * values[v].T)},
    }
    return pgm.PowerGridModel(data), updates


def _speed_rows() -> Iterator[list[str]]:
    for case, count in TRIALS.items():
        grid = gridsense.load_case(case)
        model = error_model(grid, source_sigma=0.002)  # the peer has no exact sensor
        estimator = model.points[0].estimator
        meters = model.meters_of(range(0, 80, 20))
        assert estimator is not None
        rows = Trials(estimator, meters, model.target, least_power_mva(grid)).rows
        random = np.random.default_rng(0)
        values = np.column_stack([rows.noise(random) for _ in range(count)])
        values += estimator.model.readings(rows, grid.voltage)[:, None]
        peer, updates = _peer_model(grid, rows, values)
        own_time, own = timed(
            lambda e=estimator, r=rows, z=values: BatchEstimator(
                WindowReadings.of_one_time(e.model, r), e.voltage
            ).estimate(z),
            repeats=3,
        )
        peer_time, found = timed(
            peer.calculate_state_estimation,
            repeats=3,
            calculation_method="newton_raphson",
            error_tolerance=STEP_TOLERANCE,
            update_data=updates,
            output_component_types={"node": ["u_pu"]},
            threading=-1,
        )
        options = {"source_sigma": 0.002, "trials": count, "jobs": 1}
        whole_time, _ = timed(gridsense.validate, grid, [meter.bus for meter in meters], repeats=3, **options)
        difference = np.abs(found["node"]["u_pu"].T - np.abs(own)).max()
        times = (f"{1000 * seconds / count:.3g} ms" for seconds in (peer_time, own_time, whole_time))
        yield [f"`{case}`", f"{len(grid.buses):,}", *times, f"{whole_time / peer_time:.2f}", f"{difference:.0e} pu"]


def trials() -> None:
    columns = "Case", "Buses", "power-grid-model", "Our estimate", "A whole trial", "Ratio", "Largest difference"
    with one_thread():
        print_table("One nonlinear estimate", columns, _speed_rows())


def _back_test_rows() -> Iterator[list[str]]:
    for case in BACK_TESTED:
        grid = gridsense.load_case(case)
        seconds, result = timed(gridsense.validate, grid, m=4, sigma=0.002, profiles="simbench")
        found = result.to_dict()
        powers = grid.devices.power.real
        is_generator = grid.devices.is_generator
        generation = -powers[is_generator & ~grid.is_swing[grid.devices.node]].sum()
        low, high = found["rms_interval"]
        yield [
            f"`{case}`",
            f"{generation / powers[~is_generator].sum():.1f}",
            str(found["profiles"]["factors"]),
            f"{found['predicted_rms']:.4f} %",
            f"{found['observed_rms']:.4f} % ({low:.4f} to {high:.4f})",
            f"{found['predicted_rms'] / found['observed_rms']:.2f}",
            f"{seconds:.0f} s",
        ]


def back_tests() -> None:
    columns = "Grid", "Generation over load", "Factors", "Predicted", "Observed (99 % interval)", "Ratio", "Time"
    print_table("A year of data", columns, _back_test_rows())
