"""A state with wrong impedances and taps, against the same case solved with those values in its file."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.source import Change
from gridsense.grid.stored.case import StoredCase
from gridsense.grid.stored.network import Branch, Injector, Node, StoredNetwork
from gridsense.model.true_states import power_flows
from tests.helpers import estimator_of, grid, substation_net, tables
from tests.joints.inputs import _street
from tests.studies.test_three_phases import ORCHARD, Engine, loads_only

UNCERTAIN = {"impedance_uncertainty": 0.1, "tap_sigma": 0.01}
E, T = 0.2, 0.03


def assert_is_the_edited_case(case, edited, taps):
    """Every line's impedance is higher by E in the `edited` case, and each of so many taps by T."""
    estimator = estimator_of(case, measurements="full", **UNCERTAIN)
    is_tap = estimator.parameters.priors.cause == ErrorCause.TAPS
    assert is_tap.sum() == taps
    ports = case.ports
    drawn = edited.port_power[ports.injections, None]
    (state,) = power_flows(estimator, drawn, np.where(is_tap, T, E)[:, None]).T
    assert estimator.grid.magnitudes(state) == pytest.approx(edited.magnitudes(edited.voltage), abs=1e-6)
    powers = estimator.grid.ports.powers(state)[ports.wattmeters]
    assert powers == pytest.approx(edited.port_power[ports.wattmeters], abs=1e-5 * np.abs(powers).max())
    assert not np.allclose(edited.magnitudes(edited.voltage), case.magnitudes(case.voltage), atol=1e-3)


def test_a_matpower_case_with_a_phase_shifter():
    case = tables("case14")
    is_transformer = case["branch"][:, 8] != 0
    case["branch"][is_transformer, 9] = [3, 0, -2]
    edited = copy.deepcopy(case)
    edited["branch"][~is_transformer, 2:4] *= 1 + E
    edited["branch"][:, 8] *= 1 + T
    assert_is_the_edited_case(gs.load_case(case), gs.load_case(edited), taps=3)


def with_longer_lines(net):
    edited = copy.deepcopy(net)
    edited.line[edited.line.filter(like="ohm_per_km").columns] *= 1 + E
    edited.trafo["tap_pos"] = edited.trafo3w["tap_pos"] = 1
    return edited


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_net_with_taps_on_either_side_and_on_three_windings(side):
    net = substation_net()
    pp.create_transformer(net, 40, pp.create_bus(net, 0.4, index=80), "0.4 MVA 20/0.4 kV")
    pp.create_load(net, 80, 0.2, 0.05)
    columns = ["tap_side", "tap_step_percent", "tap_changer_type"]
    net.trafo[columns] = net.trafo3w[columns] = side, 100 * T, "Ratio"
    assert_is_the_edited_case(gs.load_case(net), gs.load_case(with_longer_lines(net)), taps=2)


def test_a_net_in_three_phases():
    net = _street()
    columns = ["tap_side", "tap_step_percent", "tap_changer_type", "tap_neutral", "tap_pos"]
    for column, value in zip(columns, ["hv", 100 * T, "Ratio", 0, 0], strict=True):
        net.trafo[column] = value
    case, edited = (gs.load_case(own, three_phase=True) for own in (net, with_longer_lines(net)))
    assert_is_the_edited_case(case, edited, taps=1)


def test_a_stored_network_whose_line_joins_two_base_voltages():
    def solved(e, t):
        nodes = [Node(1, kv=110, voltage=1.02, is_swing=True), Node(2, kv=115), Node(3, kv=20)]
        closed = True, True
        line = Branch((0, 1), 1, (0.02 + 0.08j) * (1 + e), closed, (1, 110 / 115), inner=(0.02j, 0.02j))
        shunts = {"outer": (0.001 - 0.004j, 0), "inner": (-0.002j, -0.002j)}
        ratios = 0.98 * np.exp(0.1j), 1.01 * (1 + t)
        winding = Branch((1, 2), 1, 0.1j, closed, ratios, is_transformer=True, has_taps=(False, True), **shunts)
        injectors = [Injector("source", 0, 0j, is_generator=True), Injector("load", 2, 0.4 + 0.1j)]
        return StoredCase(StoredNetwork(100, nodes, [line, winding], injectors=injectors), "case").solve(
            "case", Change()
        )

    assert_is_the_edited_case(solved(0, 0), solved(E, T), taps=1)


def test_the_deviations_are_those_of_finite_differences_through_the_engine(tmp_path_factory):
    text, _ = loads_only(folder := tmp_path_factory.getbasetemp())
    (folder / "by_hand.dss").write_text(f"{text}Set controlmode=off\n")
    feeder = gs.load_case(folder / "by_hand.dss")
    table = [{"branch": "Transformer.packing", "impedance_uncertainty": 0.1, "tap_sigma": 0.01}]
    options = {"measurements": "forecasts", "load_uncertainty": 1e-5, "branch_uncertainty": pd.DataFrame(table)}
    rows = gs.estimate(feeder, **options, **UNCERTAIN).buses
    engine = Engine(text)

    def moves(edit):
        sides = []
        for factor in (1.001, 0.999, 1.0):
            engine.dss.Text.Command = edit(factor)
            sides.append(engine.magnitudes(rows))
        return (sides[0] - sides[1]) / 0.002

    variance = 0
    lines = engine.circuit.Lines
    for name in set(lines.AllNames) - {"tie"}:
        lines.Name = name
        r, x = (np.array(own) for own in (lines.Rmatrix, lines.Xmatrix))
        sides = []
        for factor in (1.001, 0.999, 1.0):
            lines.Name = name
            lines.Rmatrix, lines.Xmatrix = factor * r, factor * x
            sides.append(engine.magnitudes(rows))
        variance += (0.1 * (sides[0] - sides[1]) / 0.002) ** 2
    for name, winding in (("reg1", 2), ("reg2", 2), ("reg3", 2), ("packing", 1)):
        engine.circuit.Transformers.Name = name
        engine.circuit.Transformers.Wdg = winding
        tap = engine.circuit.Transformers.Tap
        edit = f"edit transformer.{name} wdg={winding} tap="
        variance += (0.01 * moves(lambda factor, edit=edit, tap=tap: f"{edit}{factor * tap}")) ** 2
    variance += (0.1 * moves(lambda factor: f"edit transformer.packing xhl={5 * factor} %loadloss={factor}")) ** 2
    assert [row.vm_std_pu for row in rows] == pytest.approx(np.sqrt(variance), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("name", ["ieee14", ORCHARD])
def test_the_jacobian_is_that_of_finite_differences_away_from_the_case(name):
    estimator = estimator_of(grid(name), measurements="full", **UNCERTAIN)
    model = estimator.model
    random = np.random.default_rng(0)
    step = np.zeros(model.size)
    step[model.parameter_states] = 0.3 * estimator.parameters.priors.noise(random)
    state = model.moved(estimator.voltage, step)
    rows = Measurements.join([estimator.measurements, Measurements.of(Quantity.I_REAL, model.ports.wattmeters)])
    for direction in 1e-7 * random.standard_normal((3, model.size)):
        up, down = (model.readings(rows, model.moved(state, own)) for own in (direction, -direction))
        assert model.jacobian(rows, state) @ direction == pytest.approx((up - down) / 2, rel=1e-5, abs=1e-12)
