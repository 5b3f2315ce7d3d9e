"""compare, validate, cover, and running them on workers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandapower.estimation
import pytest

import gridsense as gs
from tests.helpers import CASES, CATALOGUE, SCENARIOS, VALLEY, grid, meshed_net, substation_net


def test_compare_scores_layouts_in_the_order_given():
    case = grid("ieee14")
    best, poor = gs.compare(case, ["8,10,12,14", [2, 6, 7, 9]]).layouts
    assert (best.buses, poor.buses) == ([8, 10, 12, 14], [2, 6, 7, 9])
    assert best.efficacy == pytest.approx(1.785860e-04, rel=1e-6) and best.shortfall < 1e-9
    assert poor.best_is_optimal and poor.shortfall == pytest.approx(1 - poor.efficacy / 1.785860370e-04)
    without = gs.compare(case, [[bus for bus in poor.buses if bus != lost] for lost in poor.buses]).layouts
    worst = int(np.argmax([layout.posterior_error for layout in without]))
    assert poor.vital_meter.bus == poor.buses[worst]
    assert poor.error_after_loss == pytest.approx(without[worst].posterior_error, rel=1e-9)


def test_compare_with_a_catalogue_measures_against_the_same_cost():
    result = gs.compare(
        grid(VALLEY),
        [CASES / "layouts" / "substation_pmu.csv", "basic:5,smart:17"],
        meter=CATALOGUE,
        solver="swap",
    )
    assert [layout.cost for layout in result.layouts] == [4500 + 1500, 600 + 900]
    best = gs.place(grid(VALLEY), budget=1500, meter=CATALOGUE, solver="exhaustive")
    assert result.layouts[1].best_efficacy == pytest.approx(best.efficacy)


@pytest.mark.parametrize(
    ("layout", "cause"),
    [("8,8", "twice"), ("8,99", "no bus 99"), ("4-7", "flow:4-7"), ("x.csv", "no file"), ("", "no meters")],
)
def test_a_wrong_layout_is_refused(layout, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.compare(grid("ieee14"), ["8,10", layout])


@pytest.mark.parametrize(
    ("name", "options"),
    [("ieee14", {}), ("ieee33", {}), ("ieee118", {}), ("ieee14", {"meter": "pmu", "target": "flow"})],
)
def test_simulation_agrees_with_the_prediction(name, options):
    result = gs.validate(grid(name), m=4, trials=100, **options)
    low, high = result.overall.interval
    assert result.agrees and high < 2.2 * low
    assert result.overall.predicted_error == pytest.approx(gs.place(grid(name), 4, **options).posterior_error)


def test_a_prediction_that_fails_is_said_to():
    result = gs.validate(grid("case9"), [5], voltage_sigma=3.0, injection_sigma=90.0, flow_sigma=90.0, trials=10)
    assert not result.agrees and "linear prediction fails" in repr(result)


def answers(**workers):
    options = {"scenarios": SCENARIOS, **workers}
    return gs.place(grid(VALLEY), 3, **options).to_dict(), gs.validate(
        grid(VALLEY), [11], trials=22, **options
    ).to_dict()


def test_any_workers_give_the_same_result():
    from distributed import Client

    alone = answers()
    assert answers(jobs=2) == alone
    with ThreadPoolExecutor(3) as threads:
        assert answers(executor=threads) == alone
    with Client(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as client:
        assert answers(executor=client.get_executor()) == alone


@pytest.mark.parametrize(
    ("name", "counts"),
    {
        "ieee14": (4, 3, 9),
        "ieee30": (10, 7, 21),
        "ieee57": (17, 11, 33),
        "ieee118": (32, 28, 68),
        "ieee300": (87, 68, 202),
    }.items(),
)
def test_cover_gives_the_known_counts(name, counts):
    case = grid(name)
    plain, inferring, twice = (gs.cover(case, **rule) for rule in ({}, {"zero_injections": True}, {"twice": True}))
    assert tuple(len(result.buses) for result in (plain, inferring, twice)) == counts
    for result, least in ((plain, 1), (twice, 2)):
        assert (
            result.optimal
            and ((case.ports.current[: case.node_count] != 0) @ np.isin(case.label, result.buses).astype(int)).min()
            >= least
        )


def test_a_cover_honours_constraints_and_serves_as_a_layout():
    case = grid("ieee14")
    limited = gs.cover(case, require=[1], exclude=[2])
    assert 1 in limited.buses and 2 not in limited.buses
    with pytest.raises(gs.InputError, match="bus 8 cannot be seen"):
        gs.cover(case, exclude=[7, 8])
    as_object, as_word = gs.compare(case, [gs.cover(case), "cover"], solver="greedy").layouts
    assert as_object.meters == as_word.meters and {meter.kind for meter in as_word.meters} == {"pmu"}


@pytest.mark.parametrize("kind", ["voltage", "pmu", "flow", "injection"])
def test_meters_added_to_a_net_give_the_predicted_error(kind):
    net = meshed_net()
    for bus in net.bus.index:
        for quantity in "pq":
            pp.create_measurement(net, quantity, "bus", np.nan, 3.0, bus)
    result = gs.place(net, 2, meter=kind)
    metered = result.add_to_net(net)
    assert len(net.measurement) == 10 < len(metered.measurement)
    assert gs.place(metered, 1).prior_error == pytest.approx(result.posterior_error, rel=1e-6, abs=0)


@pytest.mark.parametrize(("kind", "m"), [("injection", 5), ("flow", 12), ("pmu", 5)])
def test_pandapowers_estimator_accepts_the_added_rows(kind, m):
    net = meshed_net()
    metered = gs.place(net, 1).add_to_net(gs.place(net, m, meter=kind).add_to_net(net))
    pp.runpp(metered, numba=False)
    assert pandapower.estimation.estimate(metered, init="results")["success"]
    assert np.allclose(metered.res_bus_est["vm_pu"], metered.res_bus["vm_pu"], atol=1e-6)


def test_a_flow_meter_on_a_winding_names_its_side():
    net = substation_net()
    rows = gs.place(net, 1, meter="flow", require="30-10").add_to_net(net).measurement
    assert rows[["element_type", "side"]].to_numpy().tolist() == [["trafo3w", "lv"]] * 2
    assert rows["value"].iloc[0] == pytest.approx(-1.2, abs=0.01)


def test_a_proof_in_a_comparison_names_the_devices_that_it_is_about():
    text = repr(gs.compare(grid("ieee14"), ["8,10,12,14", "pmu:1"]))
    assert "no other 4 voltage meters" in text and "pmu:9" in text


def test_no_layout_of_a_comparison_beats_the_best():
    layouts = [[12, 21, 27, 40, 44, 52, 87, 89, 107, 110], list(range(1, 11))][::-1]
    poor, good = gs.compare(grid("ieee118"), layouts, sigma=0.001, solver="greedy").layouts
    assert poor.best_efficacy == good.efficacy


def test_a_comparison_honours_or_refuses_every_option():
    with pytest.raises(gs.InputError, match=r"sigma= would have no effect.*meter='pmu'"):
        gs.compare(grid("ieee14"), ["cover", "pmu:2"], sigma=0.05)
    result = gs.compare(grid("ieee14"), ["2,8", "cover"], exclude=[2, 6], solver="greedy")
    assert "--exclude rules it out, the layout 2,8 uses site 2" in result.notes[0] and not {2, 6} & set(
        result.layouts[1].buses
    )
