"""Refit the cost formulas to this computer.

python -m scripts.fit_work               the steps of a search, in placement/work.py
python -m scripts.fit_work studies LOG   whole studies, in model/size.py, from a log of the benchmark `cliffs`

It prints the coefficients, and changes no file: a new figure in work.py can change a result.
"""

import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from gridsense.model.size import BYTES, SECONDS, Terms
from gridsense.placement import work
from gridsense.placement.bounds.eigenvalue import eigenvalue_bound
from gridsense.placement.bounds.relaxation import follow_path
from gridsense.placement.heuristics import greedy
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.groups import whitening
from gridsense.placement.problem.posterior import Posterior
from gridsense.placement.problem.roots import Roots
from gridsense.placement.solvers.exchanges import Exchanges
from gridsense.threads import one_thread
from scripts.benchmark.measuring import error_model, print_table, timed

CASES = ("case30", "case57", "case118", "case300", "case533mt_hi")
_COUNT = 8


class Step(NamedTuple):
    """A formula of work.py at one size: what it says, the terms that it is made of, and the work itself."""

    name: str
    stated: float
    terms: Mapping[str, float]
    run: Callable[[], object]


def _steps_of_single_readings(problem: MatrixProblem) -> Iterator[Step]:
    (form,) = problem.forms
    n = len(form.noise)
    layout = greedy(problem)[-1]
    whole = problem.remainder()
    (part,) = whole.parts
    cubic = {"1": 1, "n²": n**2, "n³": n**3}
    yield Step("dense_factorisation", work.dense_factorisation(n), cubic, partial(form.tangent, np.full(n, 0.1)))
    yield Step("eigenvalues", work.eigenvalues([n]), cubic, partial(eigenvalue_bound, whole))
    adding = partial(part.conditioned, [0], np.arange(n))
    yield Step("update_of_whole_matrices", work.update_of_whole_matrices(n), {"1": 1, "n²": n**2}, adding)
    adding_one = partial(Posterior.start(problem).added, 0)
    yield Step("update_by_recursion", work.update_by_recursion(n, _COUNT), {"1": 1, "n depth": n * _COUNT}, adding_one)
    stated = work.exchange_pass(problem.forms, _COUNT)
    yield Step("exchange_pass", stated, {"1": 1, "n count": n * _COUNT}, lambda: Exchanges(form, layout).values(0))
    path = follow_path(whole, shifted=False)
    next(path)
    yield Step("newton_step", work.newton_step([n], shifted=False), cubic, partial(next, path, None))
    root = np.linalg.inv(whitening(part.variance))
    terms = {"1": 1, "errors (n + errors) (errors + 2 targets)": 6 * n**3}
    tangent = partial(Roots(root, root).tangent, np.full(n, 0.1), form.noise)
    yield Step("tangent_from_roots", work.tangent_from_roots(n, n, n), terms, tangent)


def _steps_of_blocks(problem: MatrixProblem) -> Iterator[Step]:
    (form,) = problem.forms
    entries = len(form.covariance_blocks)
    gains = partial(form.groups.gains, form.variance_blocks, form.influence_blocks, form.noise)
    yield Step("gains_from_blocks", work.gains_from_blocks(entries), {"1": 1, "entries": entries}, gains)


def fitted(terms: Sequence[Sequence[float]], measured: Sequence[float]) -> tuple[np.ndarray, float]:
    """The coefficients, none negative, with the least relative error; and the largest factor by which they miss."""
    relative = np.array(terms, float) / np.array(measured)[:, None]
    scale = np.maximum(relative.max(axis=0), 1e-300)
    coefficients = nnls(relative / scale, np.ones(len(measured)))[0] / scale
    return coefficients, float(np.exp(np.abs(np.log(relative @ coefficients)).max()))


def _row(
    name: str, names: Sequence[str], terms: Sequence[Sequence[float]], stated: Sequence[float], found: Sequence[float]
) -> list[str]:
    coefficients, miss = fitted(terms, found)
    formula = " + ".join(
        f"{value:.1e} {own}".removesuffix(" 1") for own, value in zip(names, coefficients, strict=True)
    )
    ratios = np.divide(found, stated)
    return [f"`{name}`", f"{ratios.min():.2f} to {ratios.max():.2f}", formula, f"{miss:.2f}"]


def _rows_of_steps() -> Iterator[list[str]]:
    timings: dict[str, list[tuple[Step, float]]] = {}
    for case in CASES:
        steps = [*_steps_of_single_readings(error_model(case).problem(_COUNT))]
        steps += _steps_of_blocks(error_model(case, meter="pmu").problem(_COUNT))
        for step in steps:
            timings.setdefault(step.name, []).append((step, timed(step.run, repeats=5)[0]))
    for name, runs in timings.items():
        terms = [list(step.terms.values()) for step, _ in runs]
        yield _row(name, list(runs[0][0].terms), terms, [step.stated for step, _ in runs], [own for _, own in runs])


def _rows_of_studies(log: Path) -> Iterator[list[str]]:
    runs = [run for run in map(json.loads, log.read_text("utf-8").splitlines()) if "floor" in run["outcome"]]
    terms = [run["terms"] for run in runs]
    yield _row("SECONDS", Terms._fields, terms, np.dot(terms, SECONDS), [run["seconds"] for run in runs])
    yield _row("BYTES", Terms._fields, terms, np.dot(terms, BYTES), [1e6 * run["megabytes"] for run in runs])


if __name__ == "__main__":
    columns = "Formula", "Measured over stated", "Refitted", "Its largest miss"
    with one_thread():
        rows = _rows_of_studies(Path(sys.argv[2])) if sys.argv[1:2] == ["studies"] else _rows_of_steps()
        print_table("Cost formulas", columns, rows)
