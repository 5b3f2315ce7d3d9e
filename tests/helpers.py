"""Paths, and ways to get an answer without the code under test."""

import csv
from concurrent.futures import Executor, Future
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from click.testing import CliRunner

import gridsense as gs
from gridsense.cli.main import gridsense
from gridsense.formats.matpower.files import read_m_file
from gridsense.formats.matpower.named import find_named_case
from gridsense.inputs.existing import read_existing
from gridsense.model.errors import build_model
from gridsense.model.sites.candidates import list_candidates
from gridsense.model.subject import read_subject
from gridsense.question.questions import MeasurementOptions, StudyQuestion
from gridsense.studies.settings import measurements_of, settings_of
from tests import last_bits
from tests.nets import new_net

ROOT = Path(__file__).parent.parent
CASES, DATA = ROOT / "cases", ROOT / "tests" / "data"
VALLEY, CATALOGUE, SCENARIOS = CASES / "valley.m", CASES / "catalogue.csv", CASES / "scenarios.csv"


@cache
def _loaded(case, seed, **options):
    return gs.load_case(case, **options)


def grid(case, **options):
    """A case that is loaded once, and once more for the delicate tests."""
    return _loaded(case, last_bits.seed, **options)


def reference_rows(name):
    return list(csv.DictReader((DATA / name).read_text().splitlines()))


def tables(name):
    return read_m_file(find_named_case(name))[0]


def load_measurements(name):
    """30 % of each load, and at least 0.01 kW."""
    buses = tables(name)["bus"]
    rows = [
        (kind, int(bus[0]), max(0.3 * abs(power), 1e-5))
        for bus in buses[buses[:, 1] != 3]
        for kind, power in zip("pq", bus[2:4], strict=True)
    ]
    return pd.DataFrame(rows, columns=["kind", "bus", "sigma"])


def random_covariance(seed, size, rank=None):
    factor = np.random.default_rng(seed).standard_normal((size, rank or size))
    return last_bits.perturbed(factor @ factor.T)


def stable_covariance(jacobian, sigma):
    """By QR of the weighted Jacobian, within the null space of the exact rows."""
    from scipy.linalg import null_space

    exact = sigma == 0
    basis = null_space(jacobian[exact]) if exact.any() else np.eye(jacobian.shape[1])
    root = basis @ np.linalg.inv(np.linalg.qr((jacobian[~exact] / sigma[~exact, None]) @ basis, mode="r"))
    return root @ root.T


def substation_net(sn_mva=1.0):
    """Joined buses, an open switch, a three-winding transformer, two sources, solar and idle elements."""
    net = new_net(sn_mva=sn_mva)
    for index, kv in {
        10: 110,
        20: 20,
        21: 20,
        30: 10,
        40: 20,
        41: 20,
        42: 20,
        50: 10,
        60: 20,
        70: 20,
        71: 20,
    }.items():
        pp.create_bus(net, kv, index=index, name=f"bus {index}")
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_ext_grid(net, 70)
    pp.create_transformer3w(net, 10, 20, 30, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 20, 21, "b")
    for start, stop in ((21, 40), (40, 41), (40, 41), (20, 42), (41, 42), (30, 50), (42, 60), (70, 71)):
        pp.create_line(net, start, stop, 2.0, "NA2XS2Y 1x150 RM/25 12/20 kV")
    pp.create_switch(net, 42, 4, "l", closed=False)
    net.line.loc[6, "in_service"] = False
    for bus, p_mw in ((21, 0.8), (41, 2.0), (42, 1.5), (50, 1.2), (60, 0.4), (71, 0.7)):
        pp.create_load(net, bus, p_mw, 0.3 * p_mw)
    pp.create_load(net, 40, 50.0, in_service=False)
    pp.create_sgen(net, 41, 1.1)
    return net


def meshed_net():
    """Five buses with nothing that two estimators could model differently."""
    net = new_net(sn_mva=100)
    pp.create_buses(net, 5, 110)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for start, stop, km in ((0, 1, 30), (1, 2, 45), (0, 3, 25), (3, 2, 60), (3, 4, 20), (2, 4, 35)):
        pp.create_line(net, start, stop, km, "149-AL1/24-ST1A 110.0")
    pp.create_loads(net, [1, 2, 3, 4], [12, 20, 8, 15], [3, 6, 2, 5])
    return net


def estimator_of(case, **options):
    return read_existing(case, measurements_of(MeasurementOptions(**options)))[0].estimator(case)


def model_of(case, **options):
    return build_model(list_candidates(read_subject(settings_of(StudyQuestion(case, **options)))))


class Here(Executor):
    """Runs each job at once, and keeps the first argument of each."""

    def __init__(self):
        self.tasks = []

    def submit(self, function, job):
        self.tasks.append(job.arguments[0])
        future = Future()
        future.set_result(function(job))
        return future


def rollout(grids, *arguments, **options):
    return gs.rollout(grids, *arguments, **{"executor": Here()} | options)


def command(*words):
    return CliRunner().invoke(gridsense, list(map(str, words)), catch_exceptions=False)
