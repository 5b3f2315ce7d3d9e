"""Refuse a matrix that is not a covariance, and mend one that only rounding has spoilt."""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, listing
from gridsense.meters.meter import Site

# What rounding to about five digits can do to a correlation.
ROUNDING = 2e-5


A_COVARIANCE = "a covariance"


def not_square(place: str, rows: int, columns: int, what: str = A_COVARIANCE) -> InputError:
    return InputError(
        f"{place} is not {what}: it is not square, with {rows:,} rows and {columns:,} columns. "
        "A table of readings over time goes in `history`."
    )


def checked_covariance(matrix: Floats, sites: Sequence[Site], place: str, notes: list[str]) -> Floats:
    """The matrix, rid of what rounding did to its symmetry and its eigenvalues. It is judged as correlations."""
    if matrix.shape[0] != matrix.shape[1]:
        raise not_square(place, *matrix.shape)
    if not matrix.size:
        raise InputError(f"{place} holds no numbers. Give a square table of covariances.")

    def bad_entry(reason: str, row: int, column: int, mend: str) -> InputError:
        entry = f"the entry for {sites[row]} and {sites[column]} is {matrix[row, column]:g}"
        return InputError(f"{place} is not a covariance: {reason} ({entry}). {mend}")

    is_finite = np.abs(matrix) < 1e100
    if not is_finite.all():
        row, column = np.argwhere(~is_finite)[0]
        raise bad_entry("not every entry is a finite number", row, column, "Fill it in.")
    variances = matrix.diagonal()
    if variances.min() < -1e-14 * variances.max():
        lowest = int(variances.argmin())
        raise bad_entry("a variance is negative", lowest, lowest, "Check how it was made.")
    if not variances.max() > 1e-100:
        raise InputError(f"In {place} nothing varies, so there is no error to reduce. Check the data.")
    deviations = np.sqrt(np.maximum(variances, 1e-24 * variances.max()))
    correlation = matrix / np.outer(deviations, deviations)
    skew = np.abs(correlation - correlation.T)
    if skew.max() > ROUNDING:
        row, column = divmod(int(skew.argmax()), len(skew))
        mend = f"Its mirror image is {matrix[column, row]:g}; make them equal."
        raise bad_entry("it is not symmetric", row, column, mend)
    correlation = (correlation + correlation.T) / 2
    try:
        np.linalg.cholesky(correlation + 1e-13 * np.eye(len(sites)))
    except np.linalg.LinAlgError:
        return _without_negative_eigenvalues(correlation, deviations, sites, place, notes)
    return (matrix + matrix.T) / 2


def _without_negative_eigenvalues(
    correlation: Floats, deviations: Floats, sites: Sequence[Site], place: str, notes: list[str]
) -> Floats:
    """The covariance with its negative eigenvalues set to 0. It is refused if rounding cannot explain them."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -ROUNDING * len(sites) ** 0.5:
        most_involved = np.argsort(-np.abs(vectors[:, 0]), kind="stable")[:3]
        raise InputError(
            f"{place} is not a covariance: it is not positive semidefinite. As correlations it has the negative "
            f"eigenvalue {values[0]:.3g}, mostly among {listing(sites[site] for site in most_involved)}. "
            "Save it with more digits, or give the readings as `history`."
        )
    if values[0] < -1e-10:
        notes.append(
            f"{place}: negative eigenvalues, down to {values[0]:.1e} as correlations, "
            "were taken for rounding and set to 0."
        )
    root = deviations[:, None] * vectors * np.sqrt(values.clip(0))
    return root @ root.T
