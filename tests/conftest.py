import gc

import matplotlib
import pytest
from matplotlib import pyplot

from gridsense.planning.workers import one_thread

matplotlib.use("agg")
# The libraries leave about a million objects, which each full collection would walk.
gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The test processes would otherwise fight over the cores."""
    with one_thread():
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")
