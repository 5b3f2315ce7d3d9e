import gc
from dataclasses import replace

import matplotlib
import pytest
from matplotlib import pyplot

from gridsense.formats import load
from gridsense.threads import one_thread
from gridsense.workers import pools
from tests import last_bits

matplotlib.use("agg")
# The libraries leave about a million objects, which each full collection would walk.
gc.set_threshold(50_000, 20, 100)
# A worker takes seconds to start, so it waits for the next test that needs one.
pools._IDLE_SECONDS = 300


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The test processes would otherwise fight over the cores."""
    with one_thread():
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def pytest_addoption(parser):
    parser.addoption("--last-bits", type=int, default=0, help="the seed that perturbs the inputs of the delicate tests")


@pytest.fixture(autouse=True)
def perturbed_inputs(request, monkeypatch):
    """In a delicate test, every solved voltage and every random covariance is perturbed."""
    if request.node.get_closest_marker("delicate") is None:
        return
    solve = load._solve

    def solve_and_perturb(*arguments):
        grid = solve(*arguments)
        return replace(grid, voltage=last_bits.perturbed(grid.voltage))

    monkeypatch.setattr(last_bits, "seed", request.config.getoption("--last-bits"))
    monkeypatch.setattr(load, "_solve", solve_and_perturb)
