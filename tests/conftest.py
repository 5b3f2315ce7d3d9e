import matplotlib
import pytest
from matplotlib import pyplot

from gridsense.planning.workers import one_thread

matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The test processes would otherwise fight over the cores."""
    with one_thread():
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")
