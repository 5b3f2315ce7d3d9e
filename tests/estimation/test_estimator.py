import numpy as np
import pandapower as pp
import pytest
from pandapower.estimation.state_estimation import StateEstimation

import gridsense as gs
from gridsense.estimation.existing.forecasts import Deviations
from gridsense.estimation.existing.sets import feeder_set, matpower14_set
from gridsense.estimation.fitting.wls import estimate_voltages
from gridsense.estimation.linear.covariance import variances
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from tests.helpers import CASES, VALLEY, grid, meshed_net


@pytest.mark.parametrize("free_swing", [False, True])
@pytest.mark.parametrize("kind", Quantity)
def test_the_jacobian_matches_finite_differences(kind, free_swing):
    case = grid("ieee14")
    model = StateModel(case, free_swing)
    ports = np.r_[np.flatnonzero(~case.is_passive), case.node_count + np.arange(len(case.terminals.node))]
    rows = Measurements.of(kind, ports)
    slopes = [
        model.residuals(rows, model.readings(rows, model.moved(case.voltage, step)), model.moved(case.voltage, -step))
        / 2e-7
        for step in 1e-7 * np.eye(model.size)
    ]
    assert model.jacobian(rows, case.voltage).toarray() == pytest.approx(np.transpose(slopes), rel=1e-5, abs=1e-6)


def measured_net():
    net, random = meshed_net(), np.random.default_rng(0)
    pp.runpp(net, numba=False)

    def measure(kind, table, element, value, sigma, side=None):
        pp.create_measurement(net, kind, table, value + sigma * random.standard_normal(), sigma, element, side)

    for bus, solved in net.res_bus.iterrows():
        measure("v", "bus", bus, solved.vm_pu, 0.004)
        measure("p", "bus", bus, solved.p_mw, 1.0)
        measure("q", "bus", bus, solved.q_mvar, 1.0)
    for line, solved in net.res_line.iterrows():
        measure("p", "line", line, solved.p_from_mw, 0.5, "from")
        measure("q", "line", line, solved.q_to_mvar, 0.5, "to")
        measure("i", "line", line, solved.i_from_ka, 0.003, "from")
    return net


def test_the_estimate_and_its_covariance_equal_pandapowers():
    """pandapower does not pin the swing bus's magnitude, so that is left free here."""
    net = measured_net()
    ours = gs.estimate(net, free_swing=True).to_frame()
    peer = StateEstimation(net, tolerance=1e-10, maximum_iterations=50)
    peer.estimate()
    assert ours["vm_pu"].to_numpy() == pytest.approx(net.res_bus_est["vm_pu"].to_numpy(), abs=1e-8)
    assert ours["va_degree"].to_numpy() == pytest.approx(net.res_bus_est["va_degree"].to_numpy(), abs=1e-6)
    deviations = np.sqrt(np.linalg.inv(peer.solver.Gm).diagonal())
    assert ours["vm_std_pu"].to_numpy() == pytest.approx(deviations[4:], rel=1e-5)
    assert ours["va_std_degree"].to_numpy()[1:] == pytest.approx(np.rad2deg(deviations[:4]), rel=1e-5)


@pytest.mark.parametrize("name", ["ieee14", VALLEY], ids=["transmission", "feeder"])
def test_the_covariance_is_the_scatter_of_noisy_estimates(name):
    case, random = grid(name), np.random.default_rng(0)
    existing = matpower14_set(case, Deviations()) if name == "ieee14" else feeder_set(case, Deviations())
    model, rows = StateModel(case), existing.measurements
    exact = model.readings(rows, case.voltage)
    estimates = [
        estimate_voltages(model, rows, exact + rows.sigma * random.standard_normal(len(rows)), case.voltage)
        for _ in range(150)
    ]
    magnitudes = model.jacobian(Measurements.of(Quantity.V, np.arange(case.node_count)), case.voltage)
    predicted = variances(model.linearised(rows, case.voltage), magnitudes)
    assert np.abs(estimates).std(axis=0) == pytest.approx(np.sqrt(predicted), rel=0.2)


def test_zero_injections_hold_exactly():
    case = grid(VALLEY)
    found = gs.estimate(case, measurements=CASES / "valley_measurements.csv").to_frame()
    voltage = (found["vm_pu"] * np.exp(1j * np.deg2rad(found["va_degree"]))).to_numpy()
    assert np.abs(voltage - case.voltage).max() > 1e-4
    assert np.abs(case.ports.current @ voltage)[: case.node_count][case.is_passive].max() < 1e-10
