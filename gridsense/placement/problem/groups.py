"""Which readings belong to which site."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gridsense.arrays import Floats, Indices
from gridsense.threads import even_runs, is_worth_threads, map_on_threads, runs_of

SiteNumbers = Sequence[int] | Indices

_MOST_READINGS_IN_A_STACK = 4000
_ROWS_WHITENED_AT_ONCE = 128
_ENTRIES_AT_ONCE = 2_000_000


class SiteBatch(NamedTuple):
    """Sites of one size, a row of readings for each, and where their blocks lie."""

    sites: Indices
    readings: Indices
    places: slice


class Groups:
    """The readings of each site: site i owns `sizes[i]` consecutive ones.

    *Blocks* are the entries of a readings-by-readings matrix within each site, in one flat array.
    Sites of equal size lie together in it, so that NumPy can treat them as a stack. Where every site
    has one reading, the blocks are just the diagonal.
    """

    def __init__(self, sizes: SiteNumbers) -> None:
        self.sizes = np.asarray(sizes, dtype=np.intp)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.site_count = len(self.sizes)
        self.reading_count = int(self.starts[-1])
        #: Whether every site has one reading.
        self.scalar = self.site_count == self.reading_count

    @cached_property
    def owner(self) -> Indices:
        """The site of each reading."""
        return np.repeat(np.arange(self.site_count), self.sizes)

    @cached_property
    def stacks(self) -> list[SiteBatch]:
        stacks = []
        at = 0
        for size in np.unique(self.sizes).tolist():
            alike = np.flatnonzero(self.sizes == size)
            for run in runs_of(len(alike), _MOST_READINGS_IN_A_STACK // max(size, 1)):
                sites = alike[run]
                end = at + len(sites) * size**2
                stacks.append(SiteBatch(sites, self.starts[sites, None] + np.arange(size), slice(at, end)))
                at = end
        return stacks

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """The row and the column of each block entry."""
        rows = [np.repeat(readings, readings.shape[1], axis=1).ravel() for _, readings, _ in self.stacks]
        columns = [np.tile(readings, readings.shape[1]).ravel() for _, readings, _ in self.stacks]
        return np.concatenate(rows), np.concatenate(columns)

    @cached_property
    def diagonal(self) -> Indices:
        """Where each reading's own entry lies in the blocks."""
        rows, columns = self.pairs
        places = np.flatnonzero(rows == columns)
        return places[np.argsort(rows[places])]

    def readings(self, sites: SiteNumbers) -> Indices:
        """The readings of these sites, in the sites' order."""
        sites = np.asarray(sites, dtype=np.intp)
        if self.scalar:
            return sites
        sizes = self.sizes[sites]
        starts_in_result = np.cumsum(sizes) - sizes
        return np.repeat(self.starts[sites] - starts_in_result, sizes) + np.arange(sizes.sum())

    def most_readings(self, site_count: int) -> int:
        """The most readings that so many sites can have."""
        return int(np.sort(self.sizes)[::-1][:site_count].sum())

    def block_places(self, sites: Indices) -> Indices:
        """Where the blocks of some sites, in rising order, lie among all the blocks."""
        return np.flatnonzero(np.isin(self.owner[self.pairs[0]], sites))

    def restricted(self, sites: SiteNumbers) -> "Groups":
        """The groups of these sites alone, numbered afresh."""
        return Groups(self.sizes[np.asarray(sites, dtype=np.intp)])

    def total(self, values: Floats, axis: int = 0) -> Floats:
        """Sum over each site's readings."""
        return values if self.scalar else np.add.reduceat(values, self.starts[:-1], axis=axis)

    def blocks_of(self, root: Callable[[Indices], Floats], width: int) -> Floats:
        """The blocks of FFᵀ, where `root` gives some rows of F, which has this width."""

        def of_sites(readings: Indices) -> Floats:
            rows = root(readings.ravel()).reshape(*readings.shape, width)
            return stacked_outer(rows, rows)

        parts = []
        for stack in self.stacks:
            count, size = stack.readings.shape
            parts += [stack.readings[run] for run in runs_of(count, _ENTRIES_AT_ONCE // max(size * width, 1))]
        return np.concatenate(map_on_threads(of_sites, parts, is_worth_threads(self.reading_count * width)))

    def outer(self, left: Floats, right: Floats) -> Floats:
        """The blocks of leftᵀ right."""
        if self.scalar:
            return left[0] * right[0] if len(left) == 1 else np.einsum("ij,ij->j", left, right)

        def of_stack(stack: SiteBatch) -> Floats:
            first = left.T[stack.readings]
            return stacked_outer(first, first if right is left else right.T[stack.readings])

        return np.concatenate(map_on_threads(of_stack, self.stacks, is_worth_threads(20 * left.size)))

    def gains(self, variance: Floats, influence: Floats, least: Floats) -> Floats:
        """tr(C⁻¹Q) for each site, from blocks. Rounding may not take C's diagonal under `least`."""
        if self.scalar:
            return influence / np.maximum(variance, least)
        variance = variance.copy()
        variance[self.diagonal] = np.maximum(variance[self.diagonal], least)
        gains = np.empty(self.site_count)

        def fill(stack: SiteBatch) -> None:
            shape = (*stack.readings.shape, stack.readings.shape[1])
            ratios = np.linalg.solve(variance[stack.places].reshape(shape), influence[stack.places].reshape(shape))
            gains[stack.sites] = np.einsum("nii->n", ratios)

        map_on_threads(fill, self.stacks, is_worth_threads(400 * len(variance)))
        return gains

    def by_target(self, variance: Floats, root: Floats) -> Floats:
        """What each site (rows) removes of each target's variance (columns)."""
        if self.scalar:
            return root**2 / variance.diagonal()[:, None]
        gains = np.empty((self.site_count, root.shape[1]))
        for sites, readings, _ in self.stacks:
            blocks = variance[readings[:, :, None], readings[:, None, :]]
            rows = root[readings]
            gains[sites] = np.einsum("nij,nij->nj", np.linalg.solve(blocks, rows), rows)
        return gains

    def gains_from_root(self, variance: Floats, root: Floats) -> Floats:
        """Each site's gain from the whole of C and a factor of Q, which is sound where its readings repeat."""
        return self.by_target(variance, root).sum(axis=1)


def stacked_outer(left: Floats, right: Floats) -> Floats:
    """The blocks of a stack, from arrays that are indexed by site, by its reading, and by the terms to be summed."""
    return (left @ right.transpose(0, 2, 1)).ravel()


def _cholesky(covariance: Floats) -> Floats:
    factor, failed = lapack.dpotrf(covariance, lower=True, clean=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def whitening(covariance: Floats) -> Floats:
    """The lower triangular W with W C Wᵀ = I. Raises LinAlgError unless C is positive definite."""
    if len(covariance) == 1 and covariance[0, 0] > 0:
        return 1 / np.sqrt(covariance)
    if not len(covariance):
        return covariance
    return lapack.dtrtri(_cholesky(covariance), lower=True, overwrite_c=True)[0]


def stably_whitened(covariance: Floats, *blocks: Floats) -> list[Floats]:
    """W times each block, by substitution. A product with W itself could leave C - (WB)ᵀWB indefinite."""
    if len(covariance) == 1 and covariance[0, 0] > 0:
        return [block / np.sqrt(covariance) for block in blocks]
    factor = _cholesky(covariance)
    return [blas.dtrsm(1.0, factor, block.T, side=1, lower=1, trans_a=1).T for block in blocks]


def whitened(white: Floats, rows: Floats) -> Floats:
    """white @ rows for a lower triangular `white`, in half the work. `rows` may be overwritten."""
    multiplications = len(white) * rows.size / 2
    if not is_worth_threads(multiplications / 5):
        return blas.dtrmm(1.0, white, rows.T, side=1, lower=1, trans_a=1, overwrite_b=1).T

    def whiten(columns: slice) -> None:
        # SciPy's triangular product would keep other threads waiting. Later rows go first, as they need the earlier.
        for run in reversed(runs_of(len(white), _ROWS_WHITENED_AT_ONCE)):
            rows[run, columns] = white[run, : run.stop] @ rows[: run.stop, columns]

    map_on_threads(whiten, even_runs(rows.shape[1], multiplications))
    return rows
