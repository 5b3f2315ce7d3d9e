"""The best fit from several starts, so that the readings decide the estimate and the saved state does not.

An ammeter tells how large a flow is but not which way its P and Q run, so the misfit may have a minimum
for each choice of signs. The other readings say which signs are in doubt. Those are turned over one at
a time, from the best fit so far outwards.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsense.arrays import Complexes, Floats
from gridsense.errors import NumericalError
from gridsense.estimation.fitting.bad_data import chi_squared_limit
from gridsense.estimation.fitting.wls import estimate_voltages, gauss_newton_step
from gridsense.estimation.linear.covariance import variances
from gridsense.estimation.model.equations import StateModel, chi_squared
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.progress import announce

#: Fits whose chi-squared differ by less than this, or two standard deviations, cannot be told apart.
EQUAL_FIT = 4.0

_MOST_TURNS = 120
_FEWEST_TURNS = 6
_TURNS_TIMES_STATES = 60_000
_GUIDED_STEPS = 3
_DISTINCT = 3.0**2  # in the chi-squared that a linear model would give the difference
_LOWEST_USUAL_VOLTAGE = 0.8


class Fit(NamedTuple):
    voltage: Complexes
    misfit: float
    lowest: float  # of the buses' magnitudes


class BestFit(NamedTuple):
    voltage: Complexes
    misfit: float
    rival: Fit | None  # another state that fits as well
    has_untried_signs: bool


def best_fit(model: StateModel, measurements: Measurements, saved: Complexes) -> BestFit:
    """The fit with the least misfit among those found, and any rival to it.

    Of fits that are equal but for rounding, the one reached from the `saved` state is kept.
    """
    search = _Search(model, measurements)
    search.descend(_turned_to_phasors(model, measurements, saved))
    start = saved
    limit = chi_squared_limit(len(measurements) - model.size) + EQUAL_FIT
    if not any(fit.misfit <= limit and fit.lowest > _LOWEST_USUAL_VOLTAGE for fit in search.fits):
        start = _turned_to_phasors(model, measurements, _flat_start(model, saved))
        search.descend(start)
    if search.fits:
        start = search.fits[0].voltage
    has_untried_signs = search.try_signs(start)
    if not search.fits:
        raise search.failure
    best, *others = search.fits
    rivals = (fit for fit in others if fit.misfit < best.misfit + EQUAL_FIT and not _has_collapsed(fit))
    return BestFit(best.voltage, best.misfit, next(rivals, None), has_untried_signs)


def _has_collapsed(fit: Fit) -> bool:
    """Whether the fit is a low-voltage solution, which meets the loads just as well, but at which no grid runs."""
    return fit.lowest < 0.5


def _rank(fit: Fit) -> float:
    """What fits are sorted by: the misfit, without its rounding errors, and with a handicap for a collapsed one."""
    misfit = round(fit.misfit, 3)
    if _has_collapsed(fit):
        return misfit + EQUAL_FIT
    return misfit


def _flat_start(model: StateModel, saved: Complexes) -> Complexes:
    """Voltages of 1 pu, at the angles that the transformers' phase shifts give with no load."""
    grid = model.grid
    voltage = saved.copy()
    if not grid.ports.is_balanced:
        return saved
    free = ~grid.is_swing
    nodes = slice(grid.node_count)
    rows = grid.ports.current[nodes, nodes][free]
    with suppress(RuntimeError):
        # With no load, Y[free, free] V[free] = -Y[free, swing] V[swing].
        unloaded = splu(sparse.csc_array(rows[:, free])).solve(-rows[:, ~free] @ saved[nodes][~free])
        voltage[nodes][free] = np.exp(1j * np.angle(unloaded))
    return voltage


def _turned_to_phasors(model: StateModel, measurements: Measurements, voltage: Complexes) -> Complexes:
    """Turn each island that has no pinned angle to the reference of its phasor readings."""
    grid = model.grid
    phasors = measurements[measurements.is_angle]
    weight = np.where(phasors.kind == Quantity.VA, 1.0, 1e-3)  # a current's angle also moves with the load
    turns = np.zeros(grid.island.max() + 1, complex)
    offsets = weight * np.exp(1j * model.residuals(phasors, phasors.value, voltage))
    np.add.at(turns, grid.island[grid.ports.node[phasors.port]], offsets)
    pinned_islands = np.delete(grid.island, model.angle_nodes)
    turns[pinned_islands] = 0
    by_phasor = np.exp(1j * np.angle(turns))[grid.island[grid.ports.phasor_node]]
    by_phasor[model.phasor_count :] = 1
    return voltage * by_phasor


class _Search:
    """A search for the minima of the misfit. `fits` are the distinct ones found, best first."""

    def __init__(self, model: StateModel, measurements: Measurements) -> None:
        self.model = model
        self.measurements = measurements
        self.fits: list[Fit] = []
        self.failure = NumericalError()
        is_ammeter = measurements.kind == Quantity.I
        self.ammeters = measurements[is_ammeter]
        self.others = measurements[~is_ammeter]

    def descend(self, start: Complexes) -> None:
        """Find the minimum below this start, and keep it if it is new, or better than its known twin."""
        model = self.model
        measurements = self.measurements
        try:
            voltage = estimate_voltages(model, measurements, measurements.value, start)
        except NumericalError as error:
            self.failure = error
            return
        misfit = model.misfit(measurements, measurements.value, voltage)
        fit = Fit(voltage, misfit, lowest=model.grid.magnitudes(voltage).min())
        twin = next((at for at, known in enumerate(self.fits) if self._are_alike(known, fit)), None)
        if twin is None:
            self.fits.append(fit)
        elif fit.misfit < self.fits[twin].misfit - 1e-3:
            self.fits[twin] = fit
        self.fits.sort(key=_rank)

    def _are_alike(self, first: Fit, second: Fit) -> bool:
        """Whether the stated deviations around the first fit cover the second."""
        model = self.model
        noisy = self.measurements[self.measurements.sigma > 0]
        noisy = Measurements.join([noisy, model.curvature(noisy, noisy.value, first.voltage, 1.0)])
        change = model.step_between(first.voltage, second.voltage)
        return chi_squared(noisy, model.jacobian(noisy, first.voltage) @ change) < _DISTINCT

    def _flows(self, voltage: Complexes) -> Floats:
        """P and Q at each ammeter, shaped (2, ammeters)."""
        return self.model.readings(Measurements.powers(self.ammeters.port), voltage).reshape(2, -1)

    def _guided(self, voltage: Complexes, flows: Floats, sigma: Floats) -> tuple[Complexes, Measurements]:
        """The voltages after a few steps with readings of these flows in place of the ammeters, and the rows used."""
        guides = Measurements.powers(self.ammeters.port, sigma, flows)
        rows = Measurements.join([self.others, guides])
        for _ in range(_GUIDED_STEPS):
            voltage = self.model.moved(voltage, gauss_newton_step(self.model, rows, rows.value, voltage))
        return voltage, rows

    def try_signs(self, start: Complexes) -> bool:
        """Look for the minima of other signs. True if there were too many to try."""
        ammeters = self.ammeters
        model = self.model
        if not len(ammeters):
            return False
        size = ammeters.value + ammeters.sigma
        try:
            # With no direction known, each flow is 0 give or take its size.
            neutral, rows = self._guided(start, np.zeros((2, len(size))), 3 * size)
            flows = model.jacobian(Measurements.powers(ammeters.port), neutral)
            noise = np.tile(ammeters.sigma, 2) ** 2
            spread = variances(model.linearised(rows, neutral), flows, noise, leniency=1e4)
            likely = self._flows(neutral)
            # The nudge gives a direction to a flow that is likely 0.
            direction = np.exp(1j * np.angle(likely[0] + 1j * likely[1] + 1e-4 * size * (1 + 0.3j)))
            guess = np.array([direction.real, direction.imag]) * ammeters.value
            self.descend(self._guided(neutral, guess, 0.1 * size)[0])
        except NumericalError as error:
            if not self.failure.args:
                self.failure = error
            return bool(self.fits)
        # What each sign costs in chi-squared at least, where it is the less likely one.
        price = likely**2 / np.maximum(spread.reshape(2, -1), 1e-300)
        least = max(model.misfit(rows, rows.value, neutral) - len(size), 0.0)
        most_turns = int(np.clip(_TURNS_TIMES_STATES // model.size, _FEWEST_TURNS, _MOST_TURNS))
        for turn, (fit, ammeter, wanted) in enumerate(self._turns(likely, price, least)):
            if turn == most_turns:
                return True
            announce("Trying the other directions of the ammeters' currents")
            with suppress(NumericalError):
                sigma = np.where(np.arange(len(size)) == ammeter, ammeters.sigma, size)
                self.descend(self._guided(fit.voltage, wanted, sigma)[0])
        return False

    def _turns(self, likely: Floats, price: Floats, least: float) -> Iterator[tuple[Fit, int, Floats]]:
        """The turns to try, one after another: a fit, an ammeter, and the flows with its P or Q turned over."""
        tried: set[bytes] = set()
        while turn := self._next_turn(likely, price, least, tried):
            yield turn

    def _next_turn(
        self, likely: Floats, price: Floats, least: float, tried: set[bytes]
    ) -> tuple[Fit, int, Floats] | None:
        """The cheapest turn not yet `tried`, of the best fit that has one. It is added to those tried."""
        for fit in self.fits:
            flows = self._flows(fit.voltage)
            # A flow that is lost in the ammeter's own noise has no sign to speak of.
            signs = np.where(np.abs(flows) > self.ammeters.sigma, np.sign(flows), 0).astype(np.int8)
            tried.add(signs.tobytes())
            cost = np.where(signs == np.sign(likely), price, -price)
            is_open = (signs != 0) & (least + cost < self.fits[0].misfit + EQUAL_FIT)
            cheapest_first = np.argsort(cost[is_open], kind="stable")
            for part, ammeter in np.argwhere(is_open)[cheapest_first]:
                turned = signs.copy()
                turned[part, ammeter] *= -1
                if turned.tobytes() not in tried:
                    tried.add(turned.tobytes())
                    return fit, int(ammeter), np.where(turned == signs, flows, -flows)
        return None
