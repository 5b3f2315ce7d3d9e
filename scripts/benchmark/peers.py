"""gridsense beside pandapower's estimator, PySensors, CVXPY and the paper's algorithms written plainly."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import gridsense
from gridsense.paper import efficacy
from gridsense.placement import heuristics
from gridsense.placement.bounds.relaxation import follow_path
from gridsense.placement.problem.choice import MatrixProblem, covariance_form
from gridsense.threads import one_thread
from scripts.benchmark.measuring import error_model, print_table, run_function, timed, voltage_covariance
from tests.plain import PlainProblem, convex_relaxation

CASE = "case2869pegase"
SENSORS = 50
SIGMA = 0.01


def by_gridsense(with_bounds: bool) -> dict[str, float]:
    grid = gridsense.load_case(CASE)
    whole_study = gridsense.place

    def place() -> float:
        if with_bounds:
            return whole_study(grid, SENSORS, solver="greedy").efficacy
        with one_thread():
            problem = error_model(grid).problem(SENSORS)
            return problem.efficacy(heuristics.greedy(problem)[-1])

    first, found = timed(place)
    return {"first": first, "later": timed(place, repeats=3)[0], "efficacy": found}


def _measured_net() -> Any:
    """pandapower's own copy of the case, solved, with the `full` set."""
    import pandapower
    import pandas as pd
    from pandapower import networks

    net = getattr(networks, CASE)()
    pandapower.runpp(net, numba=False)
    net.res_bus[["p_mw", "q_mvar"]] -= (
        net.res_shunt.groupby(net.shunt["bus"])[["p_mw", "q_mvar"]].sum().reindex(net.bus.index, fill_value=0)
    )
    readings = [
        ("v", "bus", None, "vm_pu", 0.01),
        ("p", "bus", None, "p_mw", 1.5),
        ("q", "bus", None, "q_mvar", 1.5),
    ]
    for table, side in (("line", "from"), ("trafo", "hv")):
        readings += [("p", table, side, f"p_{side}_mw", 2.0), ("q", table, side, f"q_{side}_mvar", 2.0)]
    parts = [
        pd.DataFrame(
            {"name": None, "measurement_type": kind, "element_type": table, "element": net[table].index}
            | {"value": net[f"res_{table}"][column].to_numpy(), "std_dev": sigma, "side": side}
        )
        for kind, table, side, column, sigma in readings
    ]
    net.measurement = pd.concat(parts, ignore_index=True)
    return net


def by_pandapower() -> dict[str, float]:
    from pandapower.estimation.state_estimation import StateEstimation

    net = _measured_net()
    warnings.simplefilter("ignore")  # pandas warns hundreds of times in pandapower's estimator

    def place() -> None:
        estimator = StateEstimation(net)
        estimator.estimate(net.res_bus["vm_pu"].to_numpy(), net.res_bus["va_degree"].to_numpy())
        free = np.flatnonzero(~net.bus.index.isin(net.ext_grid["bus"]))
        kept = np.r_[np.arange(len(free)), len(free) + free]
        covariance = np.linalg.inv(estimator.solver.Gm[np.ix_(kept, kept)])[len(free) :, len(free) :]
        heuristics.greedy(MatrixProblem.of([covariance_form(covariance, SIGMA**2)], SENSORS))

    return {"first": timed(place)[0], "later": timed(place)[0]}


def by_pysensors(method: str) -> dict[str, float]:
    """The covariance is given to it for nothing; its eigendecomposition is counted."""
    from pysensors.optimizers import QR, TPGR

    covariance = voltage_covariance(CASE)

    def place() -> Any:
        values, vectors = np.linalg.eigh(covariance)
        if method == "QR":
            return QR().fit(vectors[:, -SENSORS:]).get_sensors()[:SENSORS]
        modes = 10 * SENSORS
        deviations = np.sqrt(values[::-1][:modes])
        return TPGR(SENSORS, prior=deviations, noise=SIGMA).fit(vectors[:, ::-1][:, :modes], deviations).get_sensors()

    first, sites = timed(place)
    return {"first": first, "later": timed(place)[0], "efficacy": efficacy(covariance, list(sites), SIGMA)}


def _peer_rows() -> Iterator[list[str]]:
    for name, function, *arguments in (
        ("gridsense `greedy`", by_gridsense, False),
        ("gridsense `greedy`, with its bounds", by_gridsense, True),
        ("pandapower's estimator, dense inverse, greedy", by_pandapower),
        ("PySensors QR, 50 modes", by_pysensors, "QR"),
        ("PySensors TPGR, 500 modes", by_pysensors, "TPGR"),
    ):
        run = run_function(function, *arguments)
        found = run.record
        score = f"{found['efficacy']:.4e}" if "efficacy" in found else ""
        yield [name, f"{found['first']:.2f} s", f"{found['later']:.2f} s", f"{run.megabytes:,.0f} MB", score]


def _solver_rows() -> Iterator[list[str]]:
    def row(name: str, peer: tuple[float, float], own: tuple[float, float]) -> list[str]:
        return [
            name,
            f"{peer[0]:.3g} s",
            f"{own[0]:.3g} s",
            f"{peer[0] / own[0]:,.0f}",
            f"{abs(own[1] / peer[1] - 1):.0e}",
        ]

    covariance = voltage_covariance("case300")
    plain = PlainProblem(covariance, SIGMA)
    for name, solver in (("npath", heuristics.n_path), ("dp", heuristics.dynamic_programming)):
        slow, expected = timed(getattr(gridsense.paper, solver.__name__), covariance, 10, SIGMA)
        quick, found = timed(
            lambda s=solver: s(MatrixProblem.of([covariance_form(covariance, SIGMA**2)], 10)), repeats=3
        )
        yield row(
            f"`{name}`, case300, m 10, against its plain form",
            (slow, plain.efficacy(expected)),
            (quick, plain.efficacy(found[-1])),
        )

    covariance = voltage_covariance("case57")

    def relax(sigma: float) -> float:
        root = MatrixProblem.of([covariance_form(covariance, sigma**2)], 10).remainder()
        return min(iterate.bound for iterate in follow_path(root, shifted=False))

    convex_relaxation(np.eye(2), 1, 1.0)  # its import is not counted
    for sigma in (0.01, 0.001):
        name = f"relaxation, case57, m 10, σ {sigma}, against CVXPY with SCS"
        yield row(name, timed(convex_relaxation, covariance, 10, sigma), timed(relax, sigma, repeats=5))


def peers() -> None:
    columns = "Method", "First call", "Later calls", "Peak memory", "Efficacy"
    print_table(f"From a solved {CASE} to {SENSORS} sensors", columns, _peer_rows())


def solvers() -> None:
    with one_thread():
        print_table("Solvers", ("Task", "Peer", "gridsense", "Times faster", "Relative difference"), _solver_rows())
