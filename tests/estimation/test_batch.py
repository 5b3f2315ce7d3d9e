"""Many estimates at once are those that full steps give, one at a time."""

import numpy as np
import pytest

from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.fitting.batch import BatchEstimator
from gridsense.estimation.fitting.regulated import RegulatedEstimator
from gridsense.estimation.fitting.wls import estimate_voltages
from gridsense.estimation.kalman.window import WindowReadings
from gridsense.estimation.model.measurements import Measurements
from gridsense.formats.load import load_case
from gridsense.model.true_states import power_flows
from gridsense.validation.trials import Trials
from tests.helpers import CASES, VALLEY, estimator_of, grid, model_of, substation_net
from tests.nets import solved


def noisy_sets(case, count, scale=1.0, **options):
    model, random = model_of(grid(case), **options), np.random.default_rng(0)
    estimator = model.points[0].estimator
    rows = Trials(estimator, model.meters_of([3, 7, 11]), model.target, least_power_mva(grid(case))).rows
    noise = np.column_stack([rows.noise(random) for _ in range(count)])
    return estimator, rows, estimator.model.readings(rows, estimator.voltage)[:, None] + scale * noise


def one_by_one(estimator, rows: Measurements, values):
    return np.column_stack([estimate_voltages(estimator.model, rows, own, estimator.voltage) for own in values.T])


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ieee14", {"meter": "pmu"}),
        ("ieee14", {"free_swing": True, "meter": "injection"}),
        ("ieee69", {"meter": "flow"}),
        ("ieee33", {"preset": "field"}),
        (VALLEY, {"profiles": CASES / "valley_profiles.csv", "meter": "flow"}),
    ],
)
def test_one_factor_reaches_the_estimates_of_full_steps(case, options):
    estimator, rows, values = noisy_sets(case, 12, **options)
    batch = BatchEstimator(WindowReadings.of_one_time(estimator.model, rows), estimator.voltage)
    assert batch.estimate(values) == pytest.approx(one_by_one(estimator, rows, values), abs=1e-8)
    assert batch.stalled <= 1


def test_sets_that_stall_get_full_steps():
    estimator, rows, values = noisy_sets("ieee33", 30, 3.0, meter="current")
    batch = BatchEstimator(WindowReadings.of_one_time(estimator.model, rows), estimator.voltage)
    found = batch.estimate(values)
    has_estimate = np.isfinite(found[0])
    assert batch.stalled > np.sum(~has_estimate)
    assert found[:, has_estimate] == pytest.approx(one_by_one(estimator, rows, values[:, has_estimate]), abs=1e-6)


def test_many_power_flows_are_those_of_pandapower():
    net, scales = substation_net(), (0.2, 1.0, 1.8)
    case = load_case(net)
    loads = np.zeros(case.node_count, complex)
    np.add.at(loads, case.devices.node, case.devices.power * ~case.devices.is_generator)
    drawn = case.drawn_power[:, None] + loads[:, None] * (np.array(scales) - 1)
    found = power_flows(estimator_of(case), drawn, np.empty((0, 3)))
    for voltage, scale in zip(found.T, scales, strict=True):
        net.load["scaling"] = scale
        expected = solved(net).res_bus["vm_pu"].dropna()
        assert np.abs(voltage[[case.node(bus) for bus in expected.index]]) == pytest.approx(expected, abs=1e-8)


def test_loads_past_the_nose_have_no_power_flow_and_those_before_it_have_one():
    case = grid("ieee33")
    found = power_flows(estimator_of(case), case.drawn_power[:, None] * [3.6, 3.7], np.empty((0, 2)))
    assert np.isfinite(found[0]).tolist() == [True, False]  # pandapower solves up to 3.62


def test_a_missing_reading_in_a_batch_is_one_that_was_never_there():

    estimator = estimator_of(grid("ieee14"), measurements="full")
    rows, model = estimator.measurements, estimator.model
    random = np.random.default_rng(0)
    values = model.readings(rows, estimator.voltage)[:, None] + np.column_stack([rows.noise(random) for _ in range(4)])
    optional = np.arange(0, 60, 5)
    values[optional] = np.where(random.random((len(optional), 4)) < 0.5, np.nan, values[optional])
    batch = RegulatedEstimator(estimator, estimator.window(), Measurements.of([], []), optional=optional)
    for found, own in zip(batch.fit(values[:, None]).voltages.T, values.T, strict=True):
        kept = np.isfinite(own)
        assert found == pytest.approx(estimate_voltages(model, rows[kept], own[kept], estimator.voltage), abs=1e-7)
    assert not batch.batch.stalled
