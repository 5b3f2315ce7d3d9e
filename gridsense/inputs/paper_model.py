"""The arguments of the functions in `gridsense.paper`, checked."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridsense.arguments import MAX_SIGMA
from gridsense.arrays import Floats
from gridsense.errors import InputError, check_count, check_number, listing
from gridsense.inputs.covariance_checks import checked_covariance
from gridsense.inputs.covariance_files import real_matrix

_MOST_SETS = 10**6


class PaperModel(NamedTuple):
    """A covariance, with the sigma and the label of each of its sites."""

    covariance: Floats
    sigmas: Floats
    labels: Sequence[Any]

    @classmethod
    def of(cls, covariance: Any, sigma: Any, m: int = 1) -> "PaperModel":
        matrix = real_matrix(covariance, "the covariance")
        labels = covariance.columns.tolist() if hasattr(covariance, "columns") else list(range(len(matrix)))
        check_count("m", m, most=len(labels))
        return cls(checked_covariance(matrix, labels, "the covariance", []), sigmas_of(sigma, labels), labels)

    @property
    def sites(self) -> range:
        return range(len(self.labels))

    def positions(self, sites: Iterable[Any]) -> tuple[int, ...]:
        given = list(sites)
        if unknown := [site for site in given if site not in self.labels]:
            raise InputError(f"The covariance has no site {listing(unknown)}. Its sites are {listing(self.labels, 6)}.")
        return tuple(map(self.labels.index, given))

    def named(self, positions: Iterable[int]) -> list[Any]:
        return [self.labels[position] for position in positions]

    def rows_for(self, positions: Sequence[int], readings: Any) -> Floats:
        """The readings of these sites. Those of a dict, a series or a data frame are found by their labels."""
        if hasattr(readings, "items"):
            rows = getattr(readings, "loc", readings)
            try:
                readings = [rows[label] for label in self.named(positions)]
            except KeyError as error:
                raise InputError(f"readings has no row {error}. Label one for each site, or give an array.") from None
        values = np.asarray(readings, float)
        if values.shape[:1] != (len(positions),):
            raise InputError(f"readings has the shape {values.shape}. Give a row for each of the sites.")
        return values

    def one_sigma(self) -> float:
        if np.ptp(self.sigmas):
            raise InputError("The paper's bounds hold for one sigma at all sites. For one at each site, use place.")
        return float(self.sigmas[0])

    def check_set_count(self, m: int) -> None:
        count = math.comb(len(self.labels), m)
        if count > _MOST_SETS:
            raise InputError(
                f"There are {count:,} sets, past the limit of {_MOST_SETS:,}. Use place, which proves too."
            )


def sigmas_of(sigma: Any, labels: Sequence[Any]) -> Floats:
    """A sigma for each site: from one for all, from a list in their order, or from a dict or a series by label."""
    if hasattr(sigma, "items"):
        figures = [sigma.get(label) for label in labels]
    else:
        figures = np.ravel(sigma).tolist() if np.ndim(sigma) else [np.asarray(sigma).item()] * len(labels)
    if len(figures) != len(labels):
        raise InputError(f"sigma has {len(figures):,} figures for {len(labels):,} sites. Give one, or one for each.")
    pairs = zip(labels, figures, strict=True)
    return np.array([check_number(f"sigma at site {label}", own, most=MAX_SIGMA) for label, own in pairs])
