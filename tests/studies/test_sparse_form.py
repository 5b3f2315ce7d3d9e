import numpy as np
import pandapower.networks
import pytest

import gridsense as gs
from gridsense.model import point, sparse_form
from tests.helpers import CATALOGUE, SCENARIOS, VALLEY, grid, model_of

pytestmark = pytest.mark.delicate

STUDIES = [
    ("ieee300", {}),
    ("ieee118", {"sigma": 0.001, "weights": {12: 9.0}}),
    ("case141", {"sigma": 0.001, "free_swing": True}),
    ("ieee57", {"meter": "pmu", "target": "angle"}),
    ("ieee69", {"meter": "flow", "target": "load"}),
    (VALLEY, {"meter": CATALOGUE, "scenarios": SCENARIOS, "target": "flow"}),
]


def go_sparse(monkeypatch):
    monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
    monkeypatch.setattr(sparse_form, "_CACHED_ENTRIES", 0)
    monkeypatch.setattr(sparse_form, "_LEAST_CACHED_COLUMNS", 20)


@pytest.mark.parametrize(("name", "options"), STUDIES)
def test_sparse_equals_dense(name, options, monkeypatch):
    def forms():
        return model_of(grid(name), **options).points[-1].form

    dense, dense_result = forms(), gs.place(grid(name), 4, solver="greedy", **options)
    go_sparse(monkeypatch)
    sparse, sparse_result = forms(), gs.place(grid(name), 4, solver="greedy", **options)
    assert isinstance(sparse, sparse_form.SparseForm)
    assert sparse_result.buses == dense_result.buses
    assert sparse_result.efficacy == pytest.approx(dense_result.efficacy, rel=1e-7, abs=0)
    shares, some = np.linspace(0, 0.2, len(dense.noise)), np.arange(0, 12, 3)
    for ask in (
        lambda form: form.covariance_blocks,
        lambda form: form.influence_blocks,
        lambda form: form.target_variances,
        lambda form: form.tangent(shares)[1],
        lambda form: np.array(form.tangent(shares)[0]),
        lambda form: form.covariance_given(some, shares / form.noise),
        lambda form: form.times_covariance(shares[None]),
    ):
        assert np.abs(ask(sparse) - ask(dense)).max() <= 1e-5 * np.abs(ask(dense)).max()


def test_the_sparse_form_proves_the_same_optimum(monkeypatch):
    go_sparse(monkeypatch)
    result = gs.place(grid("ieee300"), 10)
    assert result.optimal and result.efficacy == pytest.approx(4.663624354e-04, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "prior_error", "efficacy"),
    [("case2869pegase", 5.14590846e-04, 5.99776219e-06), ("case_ACTIVSg10k", 8.60443774e-03, 8.57802544e-04)],
)
def test_large_cases_give_the_reference_values(name, prior_error, efficacy):
    result = gs.place(name, 100, solver="greedy")
    assert (result.prior_error, result.efficacy) == pytest.approx((prior_error, efficacy), rel=1e-6, abs=0)
    assert result.gap < 0.01


@pytest.mark.parametrize("solver", ["npath", "dp", "exhaustive", "exact"])
def test_solvers_that_cannot_scale_are_refused_before_the_covariance(solver, monkeypatch):
    monkeypatch.delattr(point, "SparseForm")
    with pytest.raises(gs.InputError, match="Use solver='auto'"):
        gs.place(grid("case2869pegase"), 50, solver=solver)


@pytest.mark.parametrize("target", ["load", "voltage"])
def test_noiseless_pmus_are_not_ranked_by_rounding(target, monkeypatch):
    """The case has a branch with almost no impedance, and buses into which no current flows."""
    options = {"meter": "pmu", "target": target, "sigma": 0, "solver": "greedy", "preset": "field"}
    dense = gs.place(grid("case141"), 5, **options)
    go_sparse(monkeypatch)
    assert gs.place(grid("case141"), 5, **options).rms_after == pytest.approx(dense.rms_after, rel=0.01)


def test_a_noiseless_meter_of_a_current_that_is_known_to_be_zero_tells_nothing():
    model = model_of(grid("case533mt_hi"), meter="pmu", sigma=0, preset="field", candidates=list(range(215, 230)))
    form = model.points[0].form
    variances = form.covariance_blocks[form.groups.diagonal]
    is_rounding = variances < 1e-25
    assert is_rounding.any()
    assert np.all(form.noise[is_rounding] > 1e6 * variances[is_rounding])


def test_noiseless_pmus_on_a_large_feeder_get_an_answer():
    result = gs.place(grid("case533mt_hi"), 8, meter="pmu", sigma=0, solver="greedy", preset="field")
    assert result.rms_floor <= result.rms_after < 0.1 * result.rms_before


def test_three_readings_at_a_site_give_no_false_floor_and_one_meter_is_proved():
    feeder = gs.load_case(pandapower.networks.ieee_european_lv_asymmetric("on_peak_566"), three_phase=True)
    (known,) = gs.compare(feeder, [[639, 712]], sigma=0.0005, solver="foas").layouts
    assert known.rms_after == pytest.approx(0.03606, abs=1e-5)
    assert 0 < gs.place(feeder, 2, sigma=0.0005, solver="foas").rms_floor <= known.rms_after
    assert gs.place(feeder, 1, sigma=0.001).optimal
    assert gs.place(feeder, 1, preset="field").optimal


def test_a_reading_with_next_to_no_share_overflows_nothing(monkeypatch):
    go_sparse(monkeypatch)
    form = model_of(grid("ieee14")).points[0].form
    shares = np.r_[1.0, np.full(len(form.noise) - 1, 1e-320)]
    assert form.tangent(shares)[0] == pytest.approx(form.weights @ form.explained([0]))


def test_a_layout_of_every_site_is_held_to_the_limit_too():
    with pytest.raises(gs.InputError, match="limit of 5,000 readings"):
        gs.place(grid("case2869pegase"), 2869, meter="pmu")
