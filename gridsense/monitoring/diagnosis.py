"""Learn what never changes and how far the rest varies, and find the faulty meters, all from one series.

Each depends on the others, so they are found in turn, a few times over, on a sample of the times.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.forecasts import Deviations, forecast_errors
from gridsense.estimation.existing.network import off_load_deviations
from gridsense.estimation.kalman.window import STATIC
from gridsense.estimation.learning.factors import Factors, find_factors
from gridsense.estimation.model.measurements import ErrorCause
from gridsense.grid.model import Grid
from gridsense.inputs.existing import Existing
from gridsense.inputs.learning import evenly
from gridsense.monitoring.constants import ConstantFit, Constants
from gridsense.monitoring.episodic_faults import (
    Episode,
    gross_errors,
    middles,
    of_a_wrong_meter,
    passing_fault,
    sluggish_voltmeter,
)
from gridsense.monitoring.faults import Fault
from gridsense.monitoring.log import MeterLog
from gridsense.monitoring.response import Checked, CrossCheck, Response, Spread
from gridsense.progress import announce

_MOST_TIMES = 2000
_ROUNDS = 4
_FEWEST_TIMES_FOR_A_SPREAD = 24
_MOST_INDEPENDENT_A_DAY = 24
_LEAST_SOURCE_SIGMA = 0.003
_UNBALANCE_SPREAD = 0.001
_MOST_PASSING_FAULTS = 12
#: If more of the voltmeters than this seem biased, it is the model that is wrong.
_MOST_BIASED = 0.4


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What a series shows. Its `estimator` also doubts the taps, capacitors and source that the options trust."""

    estimator: Estimator
    response: Response
    constants: Constants
    #: The devices that `constants` has, and the deviation that the options give each input's constant error.
    devices: Indices
    declared: Floats
    spread: Spread
    spread_as_given: Spread
    #: The `Fault` of each reading, and the episodes of those that the other meters showed.
    faults: Indices
    episodes: list[Episode]
    days: int


def _doubting(existing: Existing, grid: Grid, doubts_the_taps: bool) -> Estimator:
    source_sigma = max(existing.deviations.source_sigma, _LEAST_SOURCE_SIGMA)
    network = replace(existing.network, tap_steps=float(doubts_the_taps), unbalance=_UNBALANCE_SPREAD, capacitors=True)
    deviations = replace(existing.deviations, source_sigma=source_sigma)
    return replace(existing, network=network, deviations=deviations, free_swing=True, kalman=STATIC).estimator(grid)


def _declared(estimator: Estimator, response: Response, existing: Existing, grid: Grid) -> Sparse:
    """The constant errors of the impedances and the taps that the options allow, as combinations of standard ones."""
    inputs = response.inputs
    sigma = np.where(inputs.is_of_the_network, inputs.sigma, 0.0)
    if estimator.parameters is not None:
        element_of = dict(zip(estimator.parameters.priors.port.tolist(), estimator.parameters.elements, strict=True))
        by_element = off_load_deviations(grid, existing.network)
        for own in estimator.existing.taps:
            by_element[own.element] = by_element[own.element] or 0.05
        for row in np.flatnonzero(inputs.cause == ErrorCause.TAPS).tolist():
            sigma[row] = by_element[element_of[inputs.port.item(row)][0]]
    own_errors = sparse.diags_array(sigma, format="csc")[:, np.flatnonzero(sigma)]
    return sparse.csr_array(
        sparse.hstack([own_errors, sparse.csr_array(inputs.shared * inputs.is_of_the_network[:, None])])
    )


class _Learner:
    def __init__(self, existing: Existing, grid: Grid, log: MeterLog, is_out: Mask, doubts_the_taps: bool) -> None:
        self._grid = grid
        self._log = log
        self._deviations: Deviations = existing.deviations
        self.estimator = _doubting(existing, grid, doubts_the_taps)
        self.response = response = Response(self.estimator, log)
        self.declared = _declared(self.estimator, response, existing, grid)
        errors = Factors(*(part[response.ports] for part in forecast_errors(grid, existing.deviations)))
        self.spread = Spread(errors, response.others.sigma * ~response.others.is_of_the_network)
        others = np.where(response.is_source, existing.deviations.source_sigma, self.spread.others)
        is_exact = response.is_unbalance | (
            (response.others.cause == ErrorCause.CAPACITORS) & (not existing.network.capacitors)
        )
        self.as_given = Spread(errors, others * ~is_exact)
        with_readings = np.flatnonzero((np.isfinite(log.values) & ~is_out).any(axis=0))
        self._times = with_readings[evenly(len(with_readings), _MOST_TIMES)]
        self._is_out = self.for_all_gauges(is_out[:, self._times])
        self._random = np.random.default_rng(0)
        self.days = len(np.unique(log.days[with_readings]))
        self._time_count = len(with_readings)
        self._centre = np.zeros(len(response.gauges))
        self._is_wrong = np.zeros(len(response.gauges), bool)
        self._has_new_levels = False
        self.independent_share = 1.0

    def for_all_gauges(self, of_meters: Mask) -> Mask:
        return np.pad(of_meters, ((0, len(self.response.gauges) - len(of_meters)), (0, 0)))

    def cross_check(self) -> CrossCheck:
        return CrossCheck(self.response.slopes @ self.spread.root)

    def expected(self, constants: Constants) -> Floats:
        """Each gauge's mean surprise, were it sound."""
        healthy = constants.biases.copy()
        healthy[constants.wrong_gauges] = 0.0
        return self.response.slopes @ constants.changes + healthy

    def constants(self) -> tuple[Constants, Indices]:
        """The constants under the present spread, and their devices."""
        surprises = self.response.surprises(self._times)
        is_sound = ~self._is_out & np.isfinite(surprises)
        check = self.cross_check()
        # About their own middles, so that readings which come and go do not make the others jump.
        centres, _ = middles(surprises, is_sound)
        centres = np.where(self._centre.any() & ~self._is_wrong, self._centre, centres)
        is_out = self._is_out | self._is_wrong[:, None]
        is_gross, checked = gross_errors(self._log, check, self._times, surprises - centres[:, None], is_out)
        self._is_gross = is_gross
        count = self._independent_times(checked, is_sound & ~is_gross & ~is_out)
        self.independent_share = count / self._time_count
        whole = check.of(surprises, self._is_out | is_gross)
        fit = ConstantFit(
            self._grid, self.response, self.declared, count * whole.mean_precision, count * whole.pulls.mean(axis=1)
        )
        is_voltage = np.pad(self._log.is_voltage, (0, len(surprises) - len(self._log.rows))) & is_sound.any(axis=1)
        constants = fit.best(is_innocent=np.zeros(len(surprises), bool))
        if is_voltage[constants.wrong_gauges].sum() > max(_MOST_BIASED * is_voltage.sum(), 1):
            constants = fit.best(is_innocent=is_voltage)
        self._is_wrong = np.isin(np.arange(len(surprises)), constants.wrong_gauges)
        return constants, fit.devices

    def _independent_times(self, checked: Checked, is_sound: Mask) -> float:
        """Errors persist. So the days count, each for as many times as the spread of their means shows."""
        _, day = np.unique(self._log.days[self._times], return_inverse=True)
        by_day = sparse.csr_array((np.ones(len(day)), (np.arange(len(day)), day)))
        scores = np.where(is_sound, checked.residuals / checked.deviations, 0.0)
        scores -= is_sound * (scores.sum(axis=1) / np.maximum(is_sound.sum(axis=1), 1))[:, None]
        scores /= np.sqrt((scores**2).sum(axis=1) / np.maximum(is_sound.sum(axis=1), 1) + 1e-12)[:, None]
        counts = is_sound @ by_day
        means = scores @ by_day / np.maximum(counts, 1)
        freedom = np.maximum((counts > 0).sum(axis=1) - 1, 0).sum()
        each_day = freedom / max(np.sum(means**2), 1e-12) if self.days > 2 else 1.0
        return min(self.days * float(np.clip(each_day, 1, _MOST_INDEPENDENT_A_DAY)), self._time_count)

    def learn_the_spread(self, constants: Constants, devices: Indices) -> None:
        """Linearise at the constants, and take steps of stochastic EM towards the spread that the readings show."""
        response = self.response
        is_out = self._is_out | self._is_gross | self._is_wrong[:, None]
        self._centre = self.expected(constants)
        response.move_to(constants.changes + self._mean_of_the_controls(is_out))
        self._centre = self.expected(constants)
        if len(self._times) < _FEWEST_TIMES_FOR_A_SPREAD:
            return
        surprises = response.surprises(self._times) - self._centre[:, None]
        if constants.prior.together and not self._has_new_levels:
            self._start_from_the_levels(constants, devices, surprises, is_out)
        for _ in range(2):
            draws = self._posterior(surprises, is_out, with_noise=True)
            of_ports, of_others = np.split(draws, [2 * len(response.ports)])
            is_learnt = response.is_source | response.is_unbalance
            others = np.where(is_learnt, np.sqrt(np.mean(of_others**2, axis=1)), self.spread.others)
            errors = np.stack(np.split(of_ports, 2), axis=1)
            self.spread = Spread(find_factors(errors), others)

    def _posterior(self, surprises: Floats, is_out: Mask, with_noise: bool) -> Floats:
        """The inputs at each time: their means given the readings, or one draw of them."""
        root = self.spread.root
        moves = self.response.slopes @ root
        errors = with_noise * self._random.standard_normal((root.shape[1], surprises.shape[1]))
        made_up = moves @ errors + with_noise * self._random.standard_normal(surprises.shape)
        return root @ (errors + moves.T @ CrossCheck(moves).of(surprises - made_up, is_out).pulls)

    def _mean_of_the_controls(self, is_out: Mask) -> Floats:
        is_of_a_control = self.response.inputs.is_of_a_control
        if not is_of_a_control.any():
            return np.zeros(len(is_of_a_control))
        surprises = self.response.surprises(self._times) - self._centre[:, None]
        return is_of_a_control * self._posterior(surprises, is_out, with_noise=False).mean(axis=1)

    def _start_from_the_levels(self, constants: Constants, devices: Indices, surprises: Floats, is_out: Mask) -> None:
        """What no meter shows of a device's spread is a share of its true level, and not of its record."""
        grid = self._grid
        self._has_new_levels = True
        powers = grid.devices.power.copy()
        p, q = np.split(constants.device_changes, 2)
        powers[devices] += p + 1j * q
        at_the_levels = replace(grid, devices=replace(grid.devices, power=powers))
        loadings, own = (part[self.response.ports] for part in forecast_errors(at_the_levels, self._deviations))
        seen = self._posterior(surprises, is_out, with_noise=False)[: 2 * len(own)].var(axis=1)
        own = own + np.stack(np.split(seen, 2), axis=1)[:, :, None] * np.eye(2)
        self.spread = self.spread._replace(ports=Factors(loadings, own))


def diagnose(existing: Existing, grid: Grid, log: MeterLog, screened: Indices, doubts_the_taps: bool) -> Diagnosis:
    """`screened` has the faults that are known already. Any that the other meters show are added to a copy."""
    learner = _Learner(existing, grid, log, screened > 0, doubts_the_taps)
    for number in range(_ROUNDS):
        announce(f"Learning what never changes: {number / _ROUNDS:.0%}")
        constants, devices = learner.constants()
        if number < _ROUNDS - 1:
            learner.learn_the_spread(constants, devices)
    announce("Looking for faulty meters")
    faults, episodes = _faults(log, learner, constants, screened)
    declared = np.sqrt(learner.declared.power(2).sum(axis=1))
    spreads = learner.spread, learner.as_given
    return Diagnosis(
        learner.estimator, learner.response, constants, devices, declared, *spreads, faults, episodes, learner.days
    )


def _faults(log: MeterLog, learner: _Learner, constants: Constants, screened: Indices) -> tuple[Indices, list[Episode]]:
    """At all the times: the faults of the meters that are wrong on average, then passing ones, and gross errors."""
    times = np.arange(len(log.instants))
    surprises = learner.response.surprises(times) - learner.expected(constants)[:, None]
    is_read = np.isfinite(surprises)
    check = learner.cross_check()
    faults = screened.copy()
    is_wrong = np.isin(np.arange(len(surprises)), constants.wrong_gauges)[:, None]
    is_gross, checked = gross_errors(log, check, times, surprises, learner.for_all_gauges(faults > 0) | is_wrong)
    episodes = []
    for meter in constants.wrong_gauges[constants.wrong_gauges < len(faults)].tolist():
        own = np.flatnonzero(is_read[meter] & (faults[meter] == Fault.OK))
        episodes.append(of_a_wrong_meter(log, meter, own, checked.residuals[meter, own]))
        faults[meter, episodes[-1].times] = episodes[-1].fault
    is_wrong[: len(faults)] = False
    for _ in range(_MOST_PASSING_FAULTS):
        is_out = learner.for_all_gauges(faults > 0) | is_wrong
        if episodes:
            is_gross, checked = gross_errors(log, check, times, surprises, is_out)
        # A long run of gross errors is one episode, so they count here.
        is_sound = is_read & ~is_out
        episode = passing_fault(log, checked, is_sound, learner.independent_share) or sluggish_voltmeter(
            log, checked, is_sound & ~is_gross
        )
        if episode is None:
            break
        episodes.append(episode)
        faults[episode.meter, episode.times] = episode.fault
    faults[is_gross[: len(faults)] & (faults == Fault.OK)] = Fault.GROSS_ERROR
    return faults, episodes
