"""Sensor placement as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd

from gridsense.arguments import Figures
from gridsense.arrays import Floats, Mask
from gridsense.computing import computing
from gridsense.errors import InputError, check_count, listing
from gridsense.inputs.history import covariance_of
from gridsense.inputs.history.estimator import LEAST_READINGS
from gridsense.inputs.paper_model import sigmas_of
from gridsense.placement.problem.choice import MatrixProblem, covariance_form
from gridsense.placement.solve import quick_layout
from gridsense.question.spelling import in_python_terms

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("SensorSelector needs scikit-learn 1.6. In the clone, run: pip install '.[sklearn]'") from error

_NUMBERS: dict[str, Any] = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class SensorSelector(SelectorMixin, BaseEstimator):
    """Choose the columns from which all the others are best estimated. It needs the extra `sklearn`.

    Rows are times and columns are sites, as in a history. NaN is a gap. `transform` keeps the chosen columns, in their
    own order, and `get_support` says which they are.

    Args:
        n_sensors: How many to choose.
        sigma: A sensor's standard deviation in the data's unit: one for all, or one for each column.
        prove: By default the layout is greedy with a few exchanges, and has no proof. With this it is that of `place`.

    Attributes:
        sensors_: The positions of the chosen columns, in rising order.
        mean_: Each site's mean.
        covariance_: The sites' covariance. That of a short history is shrunk, as in `place`.
        deviations_: The standard deviation of each site's estimate, when every sensor reports.
        placement_: With `prove`, the `Placement`, which has the bounds and the proof. Otherwise None.

    Examples:
        >>> history = np.random.default_rng(0).normal(size=(200, 2)) @ [[3, 2, 0], [0, 0, 1]]
        >>> selector = gs.SensorSelector(n_sensors=2, sigma=0.001).fit(history)
        >>> selector.get_support(indices=True).tolist()
        [0, 2]
        >>> np.allclose(selector.inverse_transform(selector.transform(history)), history, atol=0.001)
        True
    """

    def __init__(self, n_sensors: int = 1, sigma: float | Figures = 0.01, *, prove: bool = False) -> None:
        self.n_sensors = n_sensors
        self.sigma = sigma
        self.prove = prove

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: object = None) -> Self:
        """Learn the sites' mean and covariance from the rows of `X`, and choose the sensors. `y` is not used."""
        history = validate_data(self, X, ensure_min_samples=LEAST_READINGS, **_NUMBERS)
        sites = list(getattr(self, "feature_names_in_", range(history.shape[1])))
        count = check_count("n_sensors", self.n_sensors)
        if count > len(sites):
            raise InputError(f"n_sensors is {count}, and X has only n_features={len(sites)}. Ask for fewer.")
        is_short = np.isfinite(history).sum(axis=0) < LEAST_READINGS
        if is_short.any():
            short = listing(sites[column] for column in np.flatnonzero(is_short))
            raise InputError(f"The column {short} of X has fewer than {LEAST_READINGS} readings. Leave it out.")
        self._sigmas = sigmas_of(self.sigma, X.columns.tolist() if hasattr(X, "columns") else sites)
        with in_python_terms(), computing():
            self._prior = covariance_of(history, sites, "X", []).prior
            self.mean_ = self._prior.mean
            self.covariance_ = self._prior.covariance
            self.sensors_ = np.sort(self._chosen(count))
            self.deviations_ = self._estimates(self.mean_[None, self.sensors_])[1][0]
        return self

    def _chosen(self, count: int) -> list[Any]:
        self.placement_ = None
        if not self.prove:
            return list(quick_layout(MatrixProblem.of([covariance_form(self.covariance_, self._sigmas**2)], count)))
        from gridsense.api import place  # which is slow to import

        sites = list(self._prior.sites)
        sigma = self._sigmas if np.ptp(self._sigmas) else self._sigmas[0]
        self.placement_ = place(covariance=pd.DataFrame(self.covariance_, sites, sites), m=count, sigma=sigma)
        prior = self.placement_.context.prior
        assert prior is not None
        return list(map(prior.sites.index, self.placement_.buses))

    def _estimates(self, readings: Floats) -> tuple[Floats, Floats]:
        return self._prior.given(self.sensors_, self._sigmas[self.sensors_], readings)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.sensors_)

    def inverse_transform(self, X: Any) -> Floats:
        """Estimate every site from the sensors' readings, which are as `transform` gives them.

        Returns:
            A row for each of those of `X`, and a column for each site. The sensors' own are rid of noise too.
        """
        check_is_fitted(self)
        if hasattr(X, "columns") and set(X.columns) == set(self.get_feature_names_out()):
            X = X[self.get_feature_names_out()]
        readings = check_array(X, **_NUMBERS)
        if readings.shape[1] != len(self.sensors_):
            raise InputError(f"X has {readings.shape[1]} columns for {len(self.sensors_)} sensors. Transform it first.")
        return self._estimates(readings)[0]

    def score(self, X: Any, y: object = None) -> float:
        """Minus the mean squared error with which `X` is estimated from its chosen columns, for a grid search."""
        check_is_fitted(self)
        truth = validate_data(self, X, reset=False, **_NUMBERS)
        return -float(np.nanmean((self._estimates(truth[:, self.sensors_])[0] - truth) ** 2))
