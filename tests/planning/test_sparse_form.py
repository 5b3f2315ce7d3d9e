import numpy as np
import pytest

import gridsense as gs
from gridsense.planning.model import point, sparse_form
from tests.helpers import CATALOGUE, SCENARIOS, VALLEY, grid, model_of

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


def test_noiseless_pmus_are_not_ranked_by_rounding(monkeypatch):
    options = {"meter": "pmu", "target": "load", "sigma": 0, "solver": "greedy"}
    dense = gs.place(grid("case141"), 2, **options)
    go_sparse(monkeypatch)
    assert gs.place(grid("case141"), 2, **options).efficacy == pytest.approx(dense.efficacy, rel=0.02)


def test_a_layout_of_every_site_is_held_to_the_limit_too():
    with pytest.raises(gs.InputError, match="limit of 5,000 readings"):
        gs.place(grid("case2869pegase"), 2869, meter="pmu")
