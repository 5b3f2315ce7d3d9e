"""Studies with uncertain impedances and taps, and where the error comes from."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from gridsense.estimation.linear import system
from gridsense.model import causes, point, true_states
from gridsense.model.causes import LayoutCauses
from gridsense.validation.back_test import of_profiles
from tests.grid import spellings
from tests.helpers import CASES, VALLEY, grid, model_of, reference_rows, tables
from tests.nets import chain, solved

ORCHARD = CASES / "orchard" / "Master.dss"
FLOWS = "voltage:1,flow:3-4,flow:9-10,flow:28-29"
UNCERTAIN = {"impedance_uncertainty": 0.1, "impedance_correlation": 0.2, "tap_sigma": 0.005}


@pytest.mark.delicate
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("row", reference_rows("impedances.csv"))
def test_the_reference_rows(row, is_sparse, monkeypatch):
    if is_sparse:
        monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
        monkeypatch.setattr(system, "STATES_WITHOUT_KERNELS", 0)
    options = {name: float(row[name]) for name in ("impedance_uncertainty", "impedance_correlation")}
    study = gs.Study(grid(row["case"]), preset="field", **options)
    if row["layout_is"] == "best" and not is_sparse:
        result = study.place(4)
        assert result.optimal
    else:
        meters = [f"{kind}:{site}" for kind in ("voltage", "flow") for site in row[f"{kind}_meters"].split()]
        result = study.score(",".join(meters))
    record = result.to_dict()
    for key in ("rms_before", "rms_after", "rms_if_ignored"):
        assert record[key] == pytest.approx(float(row[key]), rel=1e-5)
    for cause, share in record["error_budget"].items():
        assert share == pytest.approx(float(row.get(f"share_{cause}", 0)), abs=1e-4)


@pytest.mark.parametrize(("meter", "target"), [("pmu", "flow"), ("flow", "load"), ("voltage", "angle")])
def test_ignoring_the_errors_is_the_plain_estimator_on_the_true_network(meter, target):
    model = model_of(grid("ieee14"), meter=meter, target=target, **UNCERTAIN)
    (only,) = model.points
    estimator = only.estimator
    layout = 2, 7, 9
    linear = only.basis.linear_model(only.basis.metering(model.meters_of(layout)))
    jacobian, variance, _ = linear.existing.extended(linear.readings, linear.noise)
    priors = estimator.parameters.priors
    is_read = np.r_[~estimator.measurements.is_of_the_network, np.ones(len(linear.noise), bool)]
    first = estimator.model.parameter_states.start
    by_state, by_parameter = np.hsplit(jacobian.toarray()[is_read] / np.sqrt(variance[is_read, None]), [first])
    targets, own = np.hsplit(np.sqrt(linear.weights[:, None]) * linear.targets.toarray(), [first])
    gain = targets @ np.linalg.pinv(by_state)
    missed = (gain @ by_parameter - own) @ np.c_[np.diag(priors.sigma), priors.shared]
    expected = model.rms_of(np.sum(gain**2) + np.sum(missed**2))
    assert LayoutCauses(model, layout).rms_if_ignored == pytest.approx(expected, rel=1e-6)


def test_with_no_grid_the_error_is_the_sensors_noise_or_what_they_do_not_see():
    result = gs.place(covariance=np.diag([3.0, 1.0]), m=1, sigma=1)
    # The first site keeps 3/4, of which its sensor's noise makes (3/4)².
    assert result.error_budget.new_meters == pytest.approx(0.75**2 / 1.75)
    assert "what the sensors do not see (68 %)" in result.to_text()


def test_the_output_says_what_would_help_most():
    result = gs.Study(grid("ieee33"), preset="field", **UNCERTAIN).score(FLOWS)
    text = " ".join(result.to_text().split())
    assert "due to the impedances (77 %), the new meters (15 %)" in text
    assert "Better records of the impedances would help most." in text
    assert "takes the network as exact leaves the RMS error at 0.39" in text
    assert "the impedance of 32 branches to 10 % (correlation 0.2)" in text
    assert "--tap-sigma has no effect" in text.partition("With ")[0]
    assert [label.get_text() for label in result.plot(kind="budget").texts if label.get_text()] == ["77 %", "15 %"]


@pytest.mark.parametrize(
    ("case", "layout"), [("ieee33", FLOWS), ("ieee14", "pmu:4,pmu:9"), (ORCHARD, "house,packing,flow:school-village")]
)
def test_trials_in_drawn_networks_agree_with_the_prediction(case, layout):
    options = {"preset": "field", "trials": 300}
    check = gs.validate(grid(case), layout, **options, **UNCERTAIN).overall
    assert check.agrees
    assert check.rms_interval[0] > gs.Study(grid(case), preset="field").score(layout).rms_after


def test_a_back_test_has_one_true_network_for_each_week(monkeypatch):
    networks = []

    def recording(estimator, drawn, network, seed, **more):
        networks.append(network)
        return true_states.power_flows(estimator, drawn, network, seed, **more)

    monkeypatch.setattr(of_profiles, "power_flows", recording)
    options = {"preset": "field", "profiles": CASES / "valley_profiles.csv", "trials": 300}
    test = gs.validate(VALLEY, "8,17", **options, **UNCERTAIN).back_test
    assert np.unique(np.hstack(networks), axis=1).shape[1] == len(test.by_period)
    assert test.check.observed_rms == pytest.approx(test.check.predicted_rms, rel=0.15)


def readings_of(case):
    """Precise readings of every voltage and flow."""
    truth = gs.estimate(case)
    rows = [("v", row.bus, None, 5e-4, row.vm_pu) for row in truth.buses]
    for row in truth.flows:
        rows += [("p", row.bus, row.to_bus, 0.05, row.p_mw), ("q", row.bus, row.to_bus, 0.05, row.q_mvar)]
    return pd.DataFrame(rows, columns=["kind", "bus", "to_bus", "sigma", "value"])


@pytest.mark.parametrize(("kind", "row", "columns", "change"), [("tap", 8, [8], 0.04), ("impedance", 2, [2, 3], 0.2)])
def test_readings_point_at_a_wrong_tap_or_a_wrong_line(kind, row, columns, change):
    case = tables("case14")
    true = copy.deepcopy(case)
    true["branch"][row, columns] *= 1 + change
    ends = tuple(case["branch"][row, :2].astype(int).tolist())
    result = gs.estimate(case, measurements=readings_of(true), impedance_uncertainty=0.05, tap_sigma=0.01)
    worst = max(result.parameters, key=lambda own: abs(own.estimate) / own.std)
    assert (worst.kind, worst.bus, worst.to_bus) == (kind, *ends)
    assert worst.estimate == pytest.approx(change, abs=3 * worst.std) and worst.std < worst.prior_std
    assert f"The readings differ from the case in the {kind} of {ends[0]}-{ends[1]} (+" in result.to_text()
    assert [(own.kind, own.bus, own.to_bus) for own in result.bad_data] == [(kind, *ends)]
    assert len(result.to_frame("parameters")) == len(result.to_dict()["parameters"]) == 20
    assert {own.kind for own in result.readings} == {"v", "p", "q"}


def parameters_of(case, **options):
    return {(*row[:3], row.phase): row.prior_std for row in gs.estimate(case, **options).parameters}


def test_only_a_transformer_that_has_taps_gets_an_error_of_its_ratio(tmp_path):
    assert set(parameters_of(grid(ORCHARD), tap_sigma=0.01)) == {("tap", "regout", "regin", own) for own in "123"}
    (tmp_path / "case.raw").write_text(spellings.raw(33))
    assert set(parameters_of(tmp_path / "case.raw", tap_sigma=0.01)) == {("tap", 3, 4, None)}


def test_a_table_gives_branches_their_own_figures():
    columns = ["bus", "to_bus", "impedance_uncertainty", "tap_sigma"]
    table = pd.DataFrame([(2, 1, "30%", None), (2, 3, 0, None), (7, 4, 0.05, 0.02), (4, 9, None, 0)], columns=columns)
    found = parameters_of(grid("ieee14"), branch_uncertainty=table, impedance_uncertainty=0.1, tap_sigma=0.01)
    expected = {("impedance", 1, 2): 0.3, ("impedance", 1, 5): 0.1, ("impedance", 4, 7): 0.05}
    expected |= {("tap", 4, 7): 0.02, ("tap", 5, 6): 0.01, ("impedance", 2, 3): None, ("tap", 4, 9): None}
    assert {key: found.get((*key, None)) for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("bus,to_bus,tap_sigma\n1,2,0.01", "row 2: 1-2 is no transformer"),
        ("bus,to_bus,impedance_uncertainty\n1,2,10", "row 2: impedance_uncertainty is a fraction up to 0.5"),
        ("bus,to_bus,impedance_uncertainty\n1,2,0.1\n2,1,0.2", "row 3: the branch 1-2 is in row 2 already"),
        ("bus,to_bus,impedance_uncertainty\n1,9,0.1", "row 2: there is no branch from bus 1 to bus 9"),
        ("bus,to_bus,sigma\n1,2,0.1", "no header row with the column impedance_uncertainty or tap_sigma"),
        ("bus,tap_sigma\n4,0.01", "does not say which branches"),
    ],
)
def test_a_faulty_table_is_refused(text, words, tmp_path):
    (tmp_path / "branches.csv").write_text(text)
    with pytest.raises(gs.InputError, match=words):
        gs.estimate(grid("ieee14"), branch_uncertainty=tmp_path / "branches.csv")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"impedance_correlation": 0.5}, "would have no effect"),
        ({"tap_sigma": 0.6}, "write 0.006 for 0.6 %"),
        ({"impedance_uncertainty": "60%"}, "which is 50 %, not 60%"),
    ],
)
def test_what_has_no_meaning_is_refused(options, words):
    with pytest.raises(gs.InputError, match=words):
        gs.place("ieee14", 2, **options)


def test_a_feeders_layout_that_rests_on_exact_impedances_gets_a_warning():
    layouts = {"voltages": "10,18,24,32", "flows": FLOWS}
    record = gs.compare(grid("ieee33"), layouts, preset="field", solver="greedy").to_dict()
    rises = [check["rise"] for check in record["impedance_checks"]]
    assert rises == pytest.approx([0.161075 / 0.137792 - 1, 0.305580 / 0.187690 - 1], abs=1e-4)
    (warning,) = record["cautions"]
    assert "exact impedances" in warning and "flows rises from 0.188 % to 0.306 %" in warning
    said = gs.compare(grid("ieee33"), layouts, preset="field", solver="greedy", impedance_uncertainty=0).to_dict()
    assert not said["cautions"] and not said["impedance_checks"]


@pytest.mark.delicate
def test_a_branch_with_almost_no_impedance_stays_exact():
    found = parameters_of(grid("case16am"), preset="field", impedance_uncertainty=0.1)
    assert len(found) == len(grid("case16am").branch_terminals) - 1 and ("impedance", 1, 2, None) not in found


def test_the_warning_stays_with_an_exact_source_and_with_a_table():
    table = pd.DataFrame({"branch": ["2-3", "18-33"], "impedance_uncertainty": [0, 0.1]})
    result = gs.place(grid("ieee33"), 3, meter="flow", solver="greedy", branch_uncertainty=table)
    assert "assumes exact impedances" in result.notes[0] and "no effect on 18-33" in result.notes[1]
    uncertain = gs.Study(grid("ieee33"), impedance_uncertainty=0.1, branch_uncertainty=table).score(result)
    assert result.to_dict()["impedance_checks"][0]["rms_if_uncertain"] == pytest.approx(uncertain.rms_after)


def test_a_meter_that_is_added_to_a_net_reads_the_state_with_the_estimated_tap():
    net = chain(3)
    pp.create_transformer(net, 2, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV")
    pp.create_line(net, 3, pp.create_bus(net, 0.4), 0.1, "NAYY 4x150 SE")
    pp.create_load(net, 4, 0.1, 0.03)
    true = copy.deepcopy(net)
    true.trafo["tap_pos"] = 1
    voltages = solved(true).res_bus
    for bus in range(1, 5):
        for kind, column in (("p", "p_mw"), ("q", "q_mvar")):
            pp.create_measurement(net, kind, "bus", voltages.loc[bus, column], 1e-3, bus)
    for bus in (2, 3):
        pp.create_measurement(net, "v", "bus", voltages.loc[bus, "vm_pu"], 1e-3, bus)
    added = gs.place(net, 1, candidates=[4], tap_sigma=0.02).add_to_net(net).measurement.iloc[-1]
    assert added["value"] == pytest.approx(voltages.loc[4, "vm_pu"], abs=3e-4)


def fail(*arguments):
    raise system.InaccurateError


def test_a_budget_is_found_by_solves_where_selection_fails_and_is_otherwise_left_out(monkeypatch, tmp_path):
    study = gs.Study(grid("ieee33"), preset="field", **UNCERTAIN)
    expected = study.score(FLOWS).error_budget
    monkeypatch.setattr(causes, "parts_by_selection", fail)
    assert study.score(FLOWS).error_budget == pytest.approx(expected, abs=1e-6)
    for name in ("parts_by_solves", "error_if_ignored"):
        monkeypatch.setattr(causes, name, fail)
    result = study.compare([FLOWS], solver="greedy")
    (record,) = result.to_dict()["layouts"]
    assert (record["error_budget"], record["rms_if_ignored"]) == (None, None)
    assert "There is no error budget." in result.to_text(verbose=True) and result.to_frame()["share_taps"].isna().all()
    study.place(2, solver="greedy").save(tmp_path / "report.html")
    assert "cannot be computed accurately" in (tmp_path / "report.html").read_text()
