"""The linear model over a window of time.

The state is repeated for each age at which some meter reports, and now comes first. Impedances and off-load taps never
change, so all the ages share theirs. A measurement becomes a row for each of its reports, and a forecast or a
regulator's band one for every age.

The errors e of those rows are correlated in time. With the Cholesky factor L of their correlation, the rows of
diag(L) L⁻¹ e are independent: for errors that fade by ρ, they are e(t) - ρ e(t'), with the variance (1 - ρ²)σ².
So the whole is again a least squares problem, and its estimate of now is the Kalman filter's after those reports.

A static study is a window of one age. An array over the window is shaped (rows, ages, sets).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.errors import InputError
from gridsense.estimation.kalman.persistence import ASSUMED, Fading, Persistence
from gridsense.estimation.kalman.reporting import Reporting
from gridsense.estimation.linear.system import Equations
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.files.timing import Timing

# Limits on the states times the square of the ages, which the size of the model follows.
_MOST_SQUARED_AGES = 2e7
_MOST_TO_FACTOR = 5e5
_MOST_TO_FACTOR_ON_A_FEEDER = 3e6
_ROUNDED_ZERO = 1e-9
#: Where a voltage lies in its band is forgotten so many times sooner than the errors that move it, as those are
#: wider than the band and each step of the tap adds a jump. Simulations of the IEEE feeders give this figure.
_BAND_FADES_SOONER = 6


class KalmanModel(NamedTuple):
    """How errors last, and how meters report. The `persistence` is None until it has been learnt."""

    reporting: Reporting
    persistence: Persistence | None

    @property
    def is_static(self) -> bool:
        return self == STATIC

    def of_existing(self, own: Timing) -> Timing:
        """When an existing meter reports. A static estimator takes every reading as live."""
        return self.reporting.of_existing(Timing() if self.is_static else own)

    def of_new(self, own: Timing) -> Timing:
        return self.reporting.of_new(Timing() if self.is_static else own)


#: One live report of each meter, for which it does not matter how long errors last.
STATIC = KalmanModel(Reporting(interval=1, delay=0, window=1, meter_bias=0.0), Fading(math.inf))


def innovations(root: Floats) -> tuple[Floats, Floats]:
    """diag(L) L⁻¹ and diag(L), for one Cholesky factor L or a stack of them."""
    deviations = np.diagonal(root, axis1=-2, axis2=-1)
    mixing = deviations[..., None] * np.linalg.inv(root)
    mixing[np.abs(mixing) < _ROUNDED_ZERO] = 0.0
    return mixing, deviations


class Window:
    """The state at the ages at which meters of these `timings` report."""

    def __init__(self, model: StateModel, kalman: KalmanModel = STATIC, timings: Sequence[Timing] = ()) -> None:
        assert kalman.persistence is not None
        self.model = model
        self.reporting = kalman.reporting
        self._persistence = kalman.persistence
        self.ages = self.reporting.all_ages(timings)
        self.count = len(self.ages)
        self._check_size(_MOST_SQUARED_AGES)
        self._lags = np.abs(self.ages[:, None] - self.ages)

        changing = model.constant_states.start * self.count
        size = changing + model.size - model.constant_states.start
        self.constant_states = slice(changing, size)
        # For each state of the model at each age, its place in the window's state.
        places = np.r_[:changing, np.repeat(np.arange(changing, size), self.count)]
        self._placing = sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)), (len(places), size))

    def _check_size(self, most: float) -> None:
        """Refuse more ages than this limit on the states times their square allows."""
        most_ages = max(int((most / self.model.size) ** 0.5), 1)
        if self.count > most_ages:
            raise InputError(
                f"{self.model.grid.name} is too large for a filter with reports at {self.count} different times: the "
                f"limit for it is {most_ages}. Lower `window`, or give fewer different intervals and delays."
            )

    @property
    def _most_to_factor(self) -> float:
        grid = self.model.grid
        return _MOST_TO_FACTOR_ON_A_FEEDER if grid.ports.is_balanced and grid.is_distribution else _MOST_TO_FACTOR

    @property
    def can_be_factored(self) -> bool:
        return self.count == 1 or self.model.size * self.count**2 <= self._most_to_factor

    def check_that_it_can_be_factored(self) -> None:
        self._check_size(self._most_to_factor)

    def now(self, rows: Sparse) -> Sparse:
        """Rows over the model's state, as rows over the window's that read the present."""
        return rows if self.count == 1 else sparse.csr_array(rows @ self._placing[:: self.count])

    def at_each_age(self, jacobians: Sequence[Sparse]) -> Sparse:
        """The Jacobian of each age as rows over the window's state, in the order of row and then age."""
        if self.count == 1:
            return jacobians[0]
        by_age = [jacobian @ self._placing[age :: self.count] for age, jacobian in enumerate(jacobians)]
        order = np.arange(self.count * jacobians[0].shape[0]).reshape(self.count, -1).T.ravel()
        return sparse.vstack(by_age, format="csr")[order]

    def spread(self, steps: Floats) -> Floats:
        """Columns of the window's state as the model's, shaped (states, ages, columns)."""
        return (self._placing @ steps).reshape(self.model.size, self.count, -1)

    def gathered(self, by_age: Floats) -> Floats:
        """The transpose of `spread`."""
        return self._placing.T @ by_age.reshape(self._placing.shape[0], -1)

    def averaged(self, by_age: Floats) -> Floats:
        """The inverse of `spread`."""
        return self.gathered(by_age) / self._placing.sum(axis=0)[:, None]

    def shared_out(self, columns: Floats) -> Floats:
        """The transpose of `averaged`."""
        return self.spread(columns / self._placing.sum(axis=0)[:, None])

    def forecast_roots(self, ports: Indices) -> Floats:
        """L for the own error of the forecast at each port, or one for them all."""
        return np.linalg.cholesky(self._persistence.of_forecasts(self.model.grid, ports, self._lags))

    def band_root(self) -> Floats:
        """L for the place of a regulator's voltage within its band."""
        return np.linalg.cholesky(self._persistence.of_shared(ASSUMED, self._lags) ** _BAND_FADES_SOONER)

    def shared_root(self, name: str) -> Floats:
        """L for the shared error of this name."""
        return np.linalg.cholesky(self._persistence.of_shared(name, self._lags))


class _Course(NamedTuple):
    """Some rows, the places of their ages in the window, and L: one for each row, or one for them all."""

    rows: Indices
    ages: Indices
    roots: Floats


class WindowReadings:
    """Measurements over a window. Its `rows` are independent, and each has the measurement that is its `origin`.

    `timings` are those of the first measurements. Any further meters are existing ones with no timing of their own.
    """

    def __init__(self, window: Window, measurements: Measurements, timings: Sequence[Timing] = ()) -> None:
        self.window = window
        self.measurements = measurements
        self._timings = timings
        self._courses = [course for course in _courses(window, measurements, timings) if len(course.rows)]
        sizes = np.zeros(len(measurements), int)
        for course in self._courses:
            sizes[course.rows] = len(course.ages)
        self.origin = np.repeat(np.arange(len(measurements)), sizes)
        self.mixing, shrinking = self._mixing_and_shrinking(np.cumsum(sizes) - sizes)

        shared, names = self._shared_over_time()
        repeated = replace(measurements, shared=np.empty((len(measurements), 0)))[self.origin]
        self.rows = replace(repeated, sigma=shrinking * repeated.sigma, shared=shared, shared_names=names)

    @classmethod
    def of_one_time(cls, model: StateModel, measurements: Measurements) -> "WindowReadings":
        return cls(Window(model), measurements)

    def only(self, kept: Indices) -> "WindowReadings":
        """The same without the other measurements, at any age. Those that are `kept` are in their order."""
        timings = [self._timings[row] for row in kept.tolist() if row < len(self._timings)]
        return WindowReadings(self.window, self.measurements[kept], timings)

    def _mixing_and_shrinking(self, starts: Indices) -> tuple[Sparse, Floats]:
        """The matrix that makes the rows from each measurement at each age, and the factor on each row's sigma."""
        count = self.window.count
        mixing = sparse.csr_array((len(self.origin), count * len(self.measurements)))
        shrinking = np.ones(len(self.origin))
        for course in self._courses:
            weights, deviations = innovations(course.roots)
            places = starts[course.rows, None] + np.arange(len(course.ages))
            shrinking[places] = deviations
            report, other = np.nonzero(weights.any(axis=0))
            columns = count * course.rows[:, None] + course.ages[other]
            entries = np.broadcast_to(weights[:, report, other], columns.shape)
            mixing += sparse.csr_array((entries.ravel(), (places[:, report].ravel(), columns.ravel())), mixing.shape)
        return mixing, shrinking

    def factor_roots(self) -> Iterator[tuple[str, Floats, Floats]]:
        """For each shared error: its name, its entry in each measurement, and L. The network's has one column."""
        measurements = self.measurements
        for name, entries in zip(measurements.shared_names, measurements.shared.T, strict=True):
            if entries[measurements.is_of_the_network].any():
                yield name, entries, np.ones((self.window.count, 1))
            else:
                yield name, entries, self.window.shared_root(name)

    def _shared_over_time(self) -> tuple[Floats, tuple[str, ...]]:
        """The shared errors of the rows, and their names. Each factor is made of as many independent ones as ages."""
        if self.window.count == 1:
            return self.measurements.shared, self.measurements.shared_names
        columns = [np.empty((len(self.origin), 0))]
        names: list[str] = []
        for name, entries, root in self.factor_roots():
            if entries.any():
                columns.append(self.mixing @ np.kron(entries[:, None], root))
                names += [f"{name}, part {number + 1}" for number in range(root.shape[1])]
        return np.hstack(columns), tuple(names)

    def own_roots(self, measurements: Indices) -> Floats:
        """L for the own error of each of these measurements, which are no reports. The network's has one column."""
        count = self.window.count
        roots = np.zeros((len(measurements), count, count))
        for course in self._courses:
            is_wanted = np.isin(course.rows, measurements)
            own = course.roots if len(course.roots) == 1 else course.roots[is_wanted]
            if is_wanted.any():
                roots[np.searchsorted(measurements, course.rows[is_wanted]), :, : len(course.ages)] = own
        return roots

    def unmixing(self) -> Sparse:
        """The inverse of `mixing`, for the measurements that are no reports."""
        count = self.window.count
        lasting = np.flatnonzero(~is_reported(self.measurements) & (self.measurements.sigma > 0))
        roots = self.own_roots(lasting)
        measurement, age, part = np.nonzero(roots)
        entries = roots[measurement, age, part] / roots[measurement, part, part]
        starts = np.searchsorted(self.origin, lasting[measurement])
        of_errors = sparse.csr_array(
            (entries, (count * lasting[measurement] + age, starts + part)), self.mixing.T.shape
        )
        is_exact = (self.rows.sigma == 0) & ~is_reported(self.rows)
        return sparse.csr_array(of_errors + self.mixing.T @ sparse.diags_array(is_exact.astype(float)))

    def reports_by_age(self) -> Indices:
        """How many meters' readings there are at each age."""
        is_a_report = is_reported(self.measurements)
        counts = np.zeros(self.window.count, int)
        for course in self._courses:
            counts[course.ages] += np.count_nonzero(is_a_report[course.rows])
        return counts

    def weights_by_age(self, rows: Indices) -> Floats:
        """For each of these rows, the weight that it gives its measurement at each age."""
        entries = self.mixing[rows].tocoo()
        weights = np.zeros((len(rows), self.window.count))
        weights[entries.row, entries.col % self.window.count] = entries.data
        return weights

    def jacobian(self, by_age: Sequence[Sparse]) -> Sparse:
        """The rows over the window's state, from the measurements' Jacobian at each age."""
        jacobian = self.window.at_each_age(by_age)
        return jacobian if self.window.count == 1 else sparse.csr_array(self.mixing @ jacobian)

    def equations(self, by_age: Sequence[Sparse]) -> Equations:
        self.window.check_that_it_can_be_factored()
        return Equations(self.jacobian(by_age), self.rows.sigma**2, self.rows.shared)

    def mixed(self, residuals: Floats) -> Floats:
        """The residuals of the rows, from those of each measurement at each age."""
        return self.mixing @ residuals.reshape(self.mixing.shape[1], -1)

    def unmixed(self, multipliers: Floats) -> Floats:
        """The transpose of `mixed`, shaped (measurements, ages times sets)."""
        return (self.mixing.T @ multipliers).reshape(len(self.measurements), -1)

    def coloured(self, draws: Floats) -> Floats:
        """Each measurement's own error over the window in sigmas, from independent standard `draws`."""
        coloured = np.zeros_like(draws)
        for course in self._courses:
            places = np.ix_(course.rows, course.ages)
            coloured[places] = course.roots @ draws[places]
        return coloured

    def errors(self, randoms: Sequence[np.random.Generator]) -> Floats:
        """One draw of all the errors from each generator, shaped (measurements, ages, draws)."""

        def drawn(*shape: int) -> Floats:
            return np.stack([random.standard_normal(shape) for random in randoms], axis=-1)

        measurements = self.measurements
        errors = measurements.sigma[:, None, None] * self.coloured(drawn(len(measurements), self.window.count))
        for _, entries, root in self.factor_roots():
            errors += entries[:, None, None] * (root @ drawn(root.shape[1]))
        return errors


def is_reported(rows: Measurements) -> Mask:
    """Which rows are the reports of meters. An existing row with no error is a fact that holds at every age."""
    return (rows.cause == ErrorCause.NEW_METERS) | ((rows.cause == ErrorCause.EXISTING_METERS) & (rows.sigma > 0))


def is_spare(rows: Measurements) -> Mask:
    """Which rows a power flow does without: the meters' reports, and the regulators' bands."""
    return is_reported(rows) | (rows.cause == ErrorCause.REGULATOR_BANDS)


def _courses(window: Window, rows: Measurements, timings: Sequence[Timing]) -> Iterator[_Course]:
    """Sort the rows by how their errors go on in time."""
    every_age = np.arange(window.count)
    is_a_report = is_reported(rows)
    is_exact = (rows.sigma == 0) & ~is_a_report
    yield _Course(np.flatnonzero(is_exact), every_age, np.eye(window.count)[None])
    yield _Course(np.flatnonzero(rows.is_of_the_network & ~is_exact), every_age[:1], np.ones((1, 1, 1)))
    is_band = rows.cause == ErrorCause.REGULATOR_BANDS
    yield _Course(np.flatnonzero(is_band), every_age, window.band_root()[None])
    is_assumed = (rows.cause == ErrorCause.SOURCE) | (rows.is_of_a_control & ~is_band)
    yield _Course(np.flatnonzero(is_assumed & ~is_exact), every_age, window.shared_root(ASSUMED)[None])
    forecasts = np.flatnonzero(rows.is_forecast & ~is_exact)
    yield _Course(forecasts, every_age, window.forecast_roots(rows.port[forecasts]))

    reporting = window.reporting
    number_of = {reporting.of_existing(Timing()): 0}
    numbers = np.zeros(len(rows), int)
    numbers[: len(timings)] = [number_of.setdefault(timing, len(number_of)) for timing in timings]
    root = np.linalg.cholesky(reporting.noise_correlation)[None]
    for timing, number in number_of.items():
        ages = np.searchsorted(window.ages, reporting.ages(timing))
        yield _Course(np.flatnonzero(is_a_report & (numbers == number)), ages, root)
