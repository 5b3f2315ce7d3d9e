"""Estimate every site of a covariance or a history from the readings of a layout's sensors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Floats
from gridsense.errors import InputError, counted, listing
from gridsense.estimation.linear.reconstruction import SitePrior
from gridsense.meters.meter import Meter, distinct_names


class SiteEstimates(NamedTuple):
    """Series by site for one set of readings, and data frames with a row for each of several."""

    values: Any
    deviations: Any


def estimate_sites(prior: SitePrior | None, meters: Sequence[Meter], readings: Any, mean: Any) -> SiteEstimates:
    if prior is None:
        raise InputError(
            "This layout is on a grid. Give its meters and their values as `measurements` to `estimate()`."
        )
    if mean is not None:
        means = _numbers(mean, prior.sites, "mean")
        if means.ndim != 1 or np.isnan(means).any():
            raise InputError("mean must have one finite number for each site.")
        prior = prior._replace(mean=means)
    values = _numbers(readings, distinct_names(meters), "readings")
    read = np.array([prior.sites.index(meter.bus) for meter in meters], dtype=int)
    found = prior.given(read, np.array([meter.sigma for meter in meters]), np.atleast_2d(values))
    if values.ndim == 1:
        return SiteEstimates(*(pd.Series(own[0], prior.sites) for own in found))
    index = readings.index if isinstance(readings, pd.DataFrame) else None
    return SiteEstimates(*(pd.DataFrame(own, index, prior.sites) for own in found))


def _numbers(given: Any, names: Sequence[object], what: str) -> Floats:
    """The figures for these names, along the last axis. Of labelled ones, any others are passed over."""
    is_labelled = hasattr(given, "items")
    if is_labelled:
        by_name = {str(name): figures for name, figures in given.items()}
        if missing := [name for name in names if str(name) not in by_name]:
            raise InputError(f"{what} has nothing for {listing(missing)}. Add it; a reading that did not come is NaN.")
        given = [by_name[str(name)] for name in names]
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold only numbers, in rows of one length.") from None
    values = values.T if is_labelled else values
    if values.ndim not in (1, 2) or values.shape[-1] != len(names):
        raise InputError(
            f"{what} has the shape {values.shape}. Give {counted(len(names), 'figure')} in each row, for "
            f"{listing(names)} in that order."
        )
    if np.isinf(values).any():
        raise InputError(f"{what} holds an infinite number. A reading that did not come is NaN.")
    return values
