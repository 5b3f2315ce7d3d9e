import pickle

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.estimation.fitting.wls import NoConvergenceError
from gridsense.estimation.linear.system import InaccurateError
from gridsense.studies import place
from gridsense.workers import Workers
from tests.helpers import VALLEY


def kinds_of(error):
    return [error, *(kind for narrower in error.__subclasses__() for kind in kinds_of(narrower))]


@pytest.mark.parametrize("kind", kinds_of(gs.GridsenseError))
def test_every_error_survives_pickling(kind):
    error = kind() if kind in (InaccurateError, NoConvergenceError) else kind("the cause")
    error.buses = [4]
    copy = pickle.loads(pickle.dumps(error))  # noqa: S301
    assert (type(copy), str(copy), copy.buses) == (kind, str(error), [4])


def test_a_workers_error_reaches_the_caller_as_it_is():
    def fail():
        raise NoConvergenceError

    with pytest.raises(NoConvergenceError, match="does not converge"):
        Workers(2).map("Failing", fail, [(), ()])


def test_an_error_in_a_scenario_keeps_its_kind(monkeypatch):
    def fail(self, name, change):
        raise InaccurateError

    monkeypatch.setattr(gs.Grid, "changed", fail)
    with pytest.raises(InaccurateError, match="In the scenario 'night': The estimator"):
        gs.place(VALLEY, 1, scenarios=pd.DataFrame({"scenario": ["night"], "load_scale": [0.3]}))


def test_a_failure_of_linear_algebra_is_one_of_our_errors(monkeypatch):
    monkeypatch.setattr(place, "solve", lambda *_: np.linalg.cholesky(-np.eye(2)))
    with pytest.raises(gs.NumericalError, match="Rounding has spoilt"):
        gs.place("ieee14", 1)
