import numpy as np
import pandapower as pp
import pandapower.estimation
import pytest

import gridsense as gs
from tests.nets import chain, has_voltages_of, measure, metered, random_net, solved


def with_forecasts(net, seed):
    """Each bus's own constant power, by bus or by device, as a planner would list it."""
    random = np.random.default_rng(seed)
    for bus in solved(net).res_bus.dropna().index.difference(net.ext_grid["bus"]):
        devices = [
            (table, index, row[p] * sign, row[q] * sign)
            for table, p, q, sign in (
                ("load", "p_mw", "q_mvar", 1),
                ("sgen", "p_mw", "q_mvar", -1),
                ("ward", "ps_mw", "qs_mvar", 1),
                ("xward", "ps_mw", "qs_mvar", 1),
            )
            for index, row in net[table].query(f"bus == {bus} and in_service").iterrows()
        ]
        rows = [("bus", bus, sum(device[2] for device in devices), sum(device[3] for device in devices))]
        if devices and {device[0] for device in devices} <= {"load", "sgen"} and random.random() < 0.5:
            rows = [(table, index, abs(p), abs(q)) for table, index, p, q in devices]
        for table, index, *powers in rows:
            sigma = random.uniform(0.05, 0.3) if devices else random.choice([0.0, 0.01])
            for kind, value in zip("pq", powers, strict=True):
                pp.create_measurement(net, kind, table, value, sigma, index)
    return net


@pytest.mark.parametrize("seed", range(3))
def test_exported_meters_give_the_true_voltages_and_the_promised_error(seed, tmp_path):
    net = with_forecasts(random_net(seed), seed)
    truth, grid = solved(net), gs.load_case(net)
    for kind, count in (("voltage", 2), ("injection", 3), ("flow", 5), ("pmu", 3)):
        layout = gs.place(grid, count, meter=kind, sigma=0.002, solver="greedy")
        estimate = gs.estimate(layout.add_to_net(net))
        assert has_voltages_of(estimate, truth) and estimate.fit.chi_squared < 1e-4, kind
        variances = {grid.node(bus.bus): bus.vm_std_pu**2 for bus in estimate.buses}
        assert sum(variances.values()) == pytest.approx(layout.posterior_error, rel=1e-4, abs=0), kind
        path = tmp_path / f"layout{('.json', '.csv', '.xlsx')[seed % 3]}"
        layout.save(path)
        (again,) = gs.compare(grid, [path], meter=kind, solver="greedy").layouts
        assert again.meters == layout.meters
        assert again.posterior_error == pytest.approx(layout.posterior_error, rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_every_real_branch_end_has_a_name_of_its_own(seed):
    net = random_net(seed)
    grid, truth = gs.load_case(net), solved(net)
    ends = [flow[:3] for flow in gs.estimate(grid).flows]
    result = gs.place(grid, len(ends), meter="flow", solver="greedy")
    names = [result.context.site(meter) for meter in result.meters]
    assert len(set(names)) == len(ends) and {bus for end in ends for bus in end[:2]} <= set(net.bus.index)
    assert gs.compare(grid, [names], meter="flow", solver="greedy").layouts[0].meters == result.meters
    rows = result.add_to_net(net).measurement.query("measurement_type == 'p'")
    assert not rows.duplicated(["element_type", "element", "side"]).any()
    for row in rows.itertuples():
        assert net[row.element_type].at[row.element, "in_service"]
        assert row.value == pytest.approx(
            truth[f"res_{row.element_type}"].at[row.element, f"p_{row.side}_mw"], abs=1e-7
        )


@pytest.mark.parametrize("loads", [{1: (0.3, 0.1), 3: (2, 0.5)}, {1: (0.3, 0.1), 2: (1, 0.2), 3: (2, 0.5)}])
def test_pandapower_too_counts_the_load_of_joined_buses_once(loads):
    net = chain(4, loads)
    net.line = net.line.drop(2)
    pp.create_switch(net, 2, 3, "b")
    truth = solved(net)
    measure(measure(net, truth, "v", "bus", [0], 0.004), truth, "p q", "bus", loads, 0.3)
    exported = gs.place(net, 1, meter="injection", candidates=[2]).add_to_net(net)
    assert pandapower.estimation.estimate(exported)["success"]
    assert np.allclose(exported.res_bus_est["vm_pu"], truth.res_bus["vm_pu"], atol=1e-6)
    assert has_voltages_of(gs.estimate(exported), truth)


def test_new_rows_read_the_state_that_the_old_rows_read():
    truth, net = solved(chain()), chain()
    net.load["p_mw"] = 0.1
    exported = gs.place(metered(net, truth), 2, meter="flow").add_to_net(net)
    assert has_voltages_of(gs.estimate(exported), truth)


def test_rows_with_no_std_dev_are_reported_and_do_not_spoil_an_export():
    net = chain()
    pp.create_measurement(net, "v", "bus", np.nan, np.nan, 2)
    layout = gs.place(net, 3, meter="injection", exclude=[0])
    estimate = gs.estimate(layout.add_to_net(net))
    assert has_voltages_of(estimate, solved(net)) and estimate.fit is not None
    assert all("1 row of net.measurement (0)" in result.notes[-1] for result in (layout, estimate))
