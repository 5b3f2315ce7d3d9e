import numpy as np
import pytest

import gridsense as gs
from gridsense import threads
from gridsense.estimation.linear import system
from gridsense.model import point
from gridsense.placement.problem.groups import whitened
from gridsense.placement.problem.roots import narrow_root


@pytest.fixture(autouse=True)
def small_jobs_are_shared(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_IN_A_RUN", 100)
    monkeypatch.setattr(threads, "core_count", lambda: 3)


def test_products_in_runs_are_the_plain_ones():
    random = np.random.default_rng(0)
    white = np.tril(random.normal(size=(150, 150)))
    rows = random.normal(size=(150, 2003))
    assert np.allclose(threads.product(white, rows), white @ rows)
    assert np.allclose(whitened(white, rows.copy()), white @ rows)
    root = narrow_root(rows)
    assert root.shape == (150, 150) and np.allclose(root @ root.T, rows @ rows.T)


def test_an_error_and_the_rules_for_overflow_cross_the_threads():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        threads.map_on_threads(lambda part: 1 / np.array(part), [1.0, 0.0])


@pytest.mark.parametrize("options", [{"meter": "pmu"}, {"preset": "field"}])
def test_the_number_of_cores_changes_no_digit(options, monkeypatch):
    def answer():
        return gs.place("ieee33", 3, solver="swap", **options).to_dict()

    dense = answer()
    monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
    monkeypatch.setattr(system, "STATES_WITHOUT_KERNELS", 0)
    on_three = answer()
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    assert answer() == on_three
    assert on_three["rms_after"] == pytest.approx(dense["rms_after"], rel=1e-6)
