"""Redraw the paper's Figures 1, 2, 3 and 5: python -m scripts.paper_figures [FOLDER]

The paper does not say how it drew its random covariances. Here they are AAᵀ for a standard normal
n × n matrix A, with σ = 1. Each figure's numbers are printed as shares of the best efficacy found.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from numpy.typing import NDArray

import gridsense
from gridsense.paper import upper_bound
from gridsense.placement.problem.choice import MatrixProblem, covariance_form
from gridsense.placement.solver import PAPER_SOLVERS
from gridsense.threads import one_thread

_HEURISTICS = [solver.name for solver in PAPER_SOLVERS]
SIGMA = 1.0
REALISATIONS = 100
_LARGEST_SOLVED_EXACTLY = 20  # as in the paper
_STYLES = {"foas": "v-", "greedy": "s-", "npath": "^-", "dp": "D-", "optimal": "k.-", "Theorem 1": "k:"}


def optima(covariance: NDArray[np.float64]) -> list[float]:
    """The best efficacy for each m. Each site doubles a stack of all the subsets so far, with what they leave."""
    observed = (covariance + SIGMA**2 * np.eye(len(covariance)))[None]
    squared = (covariance @ covariance)[None]
    totals = np.zeros(1)
    sizes = np.zeros(1, int)
    for _ in covariance:
        variance = observed[:, :1, :1]
        influence = squared[:, :1, :1]
        slope = observed[:, 1:, :1] / variance
        change = slope * (squared[:, :1, 1:] - influence / 2 * slope.mT)
        observed = np.concatenate([observed[:, 1:, 1:], observed[:, 1:, 1:] - variance * slope * slope.mT])
        squared = np.concatenate([squared[:, 1:, 1:], squared[:, 1:, 1:] - change - change.mT])
        totals = np.r_[totals, totals + (influence / variance).ravel()]
        sizes = np.r_[sizes, sizes + 1]
    return [totals[sizes == m].max() for m in range(1, len(covariance) + 1)]


def efficacies(covariance: NDArray[np.float64]) -> pd.DataFrame:
    """A row for each m, and a column for each solver and for the bound."""
    size = len(covariance)
    forms = [covariance_form(covariance, SIGMA**2)]
    whole = MatrixProblem.of(forms, size)
    counts = range(1, size + 1)
    columns = {own.name: [whole.efficacy(sites) for sites in own.layouts(whole)[1:]] for own in PAPER_SOLVERS}
    if size <= _LARGEST_SOLVED_EXACTLY:
        columns["optimal"] = optima(covariance)
    return pd.DataFrame(columns | {"Theorem 1": [upper_bound(covariance, m, SIGMA) for m in counts]}, counts)


def random_averages(size: int, realisations: int = REALISATIONS) -> pd.DataFrame:
    factors = np.random.default_rng(size).standard_normal((realisations, size, size))
    with one_thread():
        return pd.concat([efficacies(factor @ factor.T) for factor in factors]).groupby(level=0).mean()


def ieee14() -> pd.DataFrame:
    table = gridsense.sweep("ieee14", solver=[*_HEURISTICS, "exhaustive"]).to_frame().set_index("m")
    names = {f"efficacy_{name}": name for name in _HEURISTICS}
    names |= {"efficacy_exhaustive": "optimal", "eigenvalue_bound": "Theorem 1"}
    return table[list(names)].rename(columns=names)


def draw(table: pd.DataFrame, title: str, ax: Axes) -> None:
    for name, values in table.items():
        ax.plot(values, _STYLES[name], label=name, lw=1, ms=5, mfc="none", markevery=len(table) // 21 + 1)
    ax.set(title=title, xlabel="Number of sensors placed, m", ylabel="Efficacy")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)


def main(folder: Path) -> None:
    tables = {f"Figure {number}: n = {size}": random_averages(size) for number, size in enumerate((10, 20, 50), 1)}
    tables["Figure 5: IEEE 14"] = ieee14()
    figure, axes = pyplot.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    for (title, table), ax in zip(tables.items(), axes.flat, strict=True):
        draw(table, title, ax)
        shares = table.div(table.drop(columns="Theorem 1").max(axis=1), axis=0)
        print(title, (100 * shares.agg(["min", "mean", "max"])).round(2), sep="\n", end="\n\n")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "paper_figures.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "docs/images"))
