"""What never changes, from the mean of the readings: levels, taps, impedances and the meters' biases.

Most of it is Gaussian. How well the case has the devices' and the sources' levels is not known, so several priors
are tried. Beyond those, a few things may be plainly wrong: a meter, a tap, a metered device's level. Each explanation
has a cost in chi-squared, and the one that costs least in all is taken.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.estimation.existing.forecasts import device_deviations
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.model.measurements import ErrorCause
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.monitoring.response import Response

#: In a meter's sigmas: the usual constant part of a healthy one's error, and the least that is a fault.
HEALTHY_BIAS = 0.5
LEAST_BIAS = 1.5
USUAL_UNBALANCE = 0.01

_LEAST_WRONG_TAP = 0.01
_TAP_IN_DOUBT = 0.025
_MOST_TIMES_ITS_RECORD = 4.0
#: What it costs, in chi-squared, to blame each sort of thing, or to take a wider prior.
_OF_A_VOLTMETER = 6.0
_OF_ANOTHER_METER = 20.0
_OF_A_TAP = 4.0
_OF_A_LEVEL = 3.0
_OF_A_PRIOR = 3.0
_OF_THE_ABSURD = 60.0


class LevelPrior(NamedTuple):
    """How far the levels may be from the case's, as shares: each load, each generator, all together; and the source."""

    loads: float
    generators: float
    together: float
    source: float

    @property
    def cost(self) -> float:
        return _OF_A_PRIOR * (bool(self.together) + (self.source > _CLOSE_SOURCE))


_CLOSE_SOURCE = 0.003
#: A case whose loads are at their ratings has them all wrong together, and each may be far smaller than its record.
_LEVELS = ((0.0, 0.0, 0.0), (0.1, 0.1, 0.1), *((loads, 0.7, 1.0) for loads in (0.03, 0.1, 0.3, 1.0)))
PRIORS = [LevelPrior(*levels, source) for levels in _LEVELS for source in (_CLOSE_SOURCE, 0.03)]


class Suspect(Enum):
    GAUGE = auto()
    TAP = auto()
    LEVEL = auto()


#: An input that hardly moves the gauges would explain their rounding, were it wrong by more than this.
_IMPOSSIBLE = {Suspect.GAUGE: np.inf, Suspect.TAP: 0.4, Suspect.LEVEL: 1e3}


class Suspects(NamedTuple):
    """What may be plainly wrong. Each is a gauge, or one of the inputs, and moves the gauges in its direction."""

    sorts: Sequence[Suspect]
    rows: Indices
    directions: Floats


class Constants(NamedTuple):
    prior: LevelPrior
    #: Each input's change from the case, and its deviation.
    changes: Floats
    deviations: Floats
    #: The same of each device's P, and then of its Q.
    device_changes: Floats
    device_deviations: Floats
    #: The same of each gauge's bias, in its sigmas.
    biases: Floats
    bias_deviations: Floats
    #: The gauges and the inputs that are plainly wrong.
    wrong_gauges: Indices
    wrong_inputs: Indices


class _Explanation(NamedTuple):
    cost: float
    prior: LevelPrior
    chosen: list[int]


class ConstantFit:
    """The mean surprise has this `precision`, and times that it is `pull`."""

    def __init__(
        self, grid: Grid, response: Response, parameter_roots: Sparse, precision: Floats, pull: Floats
    ) -> None:
        """`parameter_roots` are the priors of the constant parameters, as combinations of standard errors."""
        self._grid = grid
        self._response = response
        self._parameter_roots = parameter_roots
        self._precision = precision
        self._pull = pull
        devices = grid.devices
        self.devices = np.flatnonzero(np.isin(grid.ports.of_device, response.ports))
        self._powers = devices.power[self.devices]
        self._is_generator = devices.is_generator[self.devices]
        at = np.searchsorted(response.ports, grid.ports.of_device[self.devices])
        count = len(self.devices)
        rows = np.r_[at, len(response.ports) + at]
        #: Sums the devices' P and Q to the inputs.
        self._summing = sparse.csr_array(
            (np.ones(2 * count), (rows, np.arange(2 * count))), (len(response.inputs), 2 * count)
        )
        gauges = response.gauges
        self._may_be_biased = 1.0 * (gauges.kind != Quantity.TAP)
        self._is_a_band = gauges.cause == ErrorCause.REGULATOR_BANDS
        self._is_a_tap = response.inputs.cause == ErrorCause.TAPS
        self._suspects = self._all_suspects()

    def _all_suspects(self) -> Suspects:
        response = self._response
        gauges = response.gauges
        nodes = self._grid.ports.node
        powers = gauges.port[np.isin(gauges.kind, (Quantity.P, Quantity.Q))]
        is_metered = np.isin(nodes[response.ports], nodes[powers[self._grid.is_injection[powers]]])
        levels = np.flatnonzero(np.tile(is_metered, 2))
        taps = np.flatnonzero(self._is_a_tap)
        sorts = [Suspect.GAUGE] * len(gauges) + [Suspect.TAP] * len(taps) + [Suspect.LEVEL] * len(levels)
        directions = np.hstack([np.eye(len(gauges)), response.slopes[:, np.r_[taps, levels]]])
        return Suspects(sorts, np.r_[: len(gauges), taps, levels], directions)

    def _device_roots(self, prior: LevelPrior) -> Sparse:
        least = least_power_mva(self._grid) / self._grid.base_mva
        sizes = np.maximum(device_deviations(self._powers), np.maximum(0.3 * np.abs(self._powers), least))
        own = np.where(self._is_generator, prior.generators, prior.loads) * sizes
        parts = np.array([self._powers.real, self._powers.imag])
        # Loads that are recorded at one power factor may all have another.
        groups = [
            parts * self._is_generator,
            parts * ~self._is_generator,
            0.3 * parts * ~self._is_generator * [[0], [1]],
        ]
        together = prior.together * np.column_stack([group.ravel() for group in groups])
        return sparse.csr_array(
            sparse.hstack([sparse.diags_array(own.ravel()), sparse.csr_array(together)], format="csr")
        )

    def _roots(self, prior: LevelPrior) -> Sparse:
        """The inputs' constant errors as combinations of standard ones. Those of the devices come first."""
        response = self._response
        others = prior.source * response.is_source + USUAL_UNBALANCE * response.is_unbalance
        others = others + response.others.sigma * (response.others.kind == Quantity.VA)
        of_others = sparse.diags_array(np.r_[np.zeros(2 * len(response.ports)), others], format="csc")
        parts = [
            self._summing @ self._device_roots(prior),
            of_others[:, 2 * len(response.ports) :],
            self._parameter_roots,
        ]
        return sparse.csr_array(sparse.hstack(parts, format="csr"))

    def _marginal(self, moves: Floats, bias: float) -> tuple[float, Floats, Floats]:
        """With the Gaussian constants summed out: the cost, and the precision and the pull that are left."""
        biases = np.where(self._is_a_band, 1.0, bias)  # a regulator may rest anywhere in its band, for weeks
        covariance = moves @ moves.T + np.diag(self._may_be_biased * biases**2)
        system = np.eye(len(covariance)) + self._precision @ covariance
        left = np.linalg.solve(system, np.c_[self._precision, self._pull])
        cost = np.linalg.slogdet(system)[1] - self._pull @ covariance @ left[:, -1]
        return float(cost), (left[:, :-1] + left[:, :-1].T) / 2, left[:, -1]

    def _costs(self, sizes: Floats) -> Floats:
        """What it costs to say that each suspect is wrong by so much."""
        response = self._response
        suspects = self._suspects
        costs = np.empty(len(sizes))
        records = np.tile(np.abs(self._grid.port_power[response.ports]), 2)
        least = least_power_mva(self._grid) / self._grid.base_mva
        for number, (sort, index, size) in enumerate(
            zip(suspects.sorts, suspects.rows.tolist(), np.abs(sizes).tolist(), strict=True)
        ):
            if size > _IMPOSSIBLE[sort]:
                costs[number] = np.inf
            elif sort is Suspect.TAP:
                costs[number] = _OF_A_TAP if size > _LEAST_WRONG_TAP else 2 * _OF_A_VOLTMETER
            elif sort is Suspect.LEVEL:
                costs[number] = (
                    _OF_A_LEVEL if size < _MOST_TIMES_ITS_RECORD * max(records[index], 10 * least) else _OF_THE_ABSURD
                )
            elif size < LEAST_BIAS:
                costs[number] = np.inf
            else:
                is_a_power = response.gauges.kind[index] in (Quantity.P, Quantity.Q, Quantity.I)
                costs[number] = _OF_ANOTHER_METER if is_a_power else _OF_A_VOLTMETER
        return costs

    def _explain(self, prior: LevelPrior, is_innocent: Mask) -> _Explanation:
        """Blame one suspect after another, for as long as that lowers the cost."""
        roots = self._roots(prior)
        moves = self._response.slopes @ roots
        # Taps are often set alike, so many that are wrong one way are no reason to blame the meters above them.
        alike = self._response.slopes @ (self._is_a_tap * np.sqrt(roots.power(2).sum(axis=1)))
        cost, precision, pull = self._marginal(np.c_[moves, alike], HEALTHY_BIAS)
        directions = self._suspects.directions
        least_weights = 1e-9 * (self._precision.diagonal() @ directions**2) + 1e-300
        chosen: list[int] = []
        while True:
            weighted = precision @ directions
            weights = np.einsum("ij,ij->j", directions, weighted)
            sizes = np.where(weights > least_weights, directions.T @ pull / np.maximum(weights, least_weights), 0.0)
            gains = sizes**2 * weights.clip(0)
            savings = gains - np.log1p(gains) - 1 - self._costs(sizes)
            savings[: len(is_innocent)][is_innocent] = -np.inf
            best = int(np.argmax(savings))
            if savings[best] <= 0:
                break
            chosen.append(best)
            cost -= savings[best]
            pull = pull - weighted[:, best] * sizes[best]
            precision = precision - np.outer(weighted[:, best], weighted[:, best]) / weights[best]
        loads = self._powers.real * ~self._is_generator
        of_devices = self._device_roots(prior)
        changes = of_devices @ (moves.T @ pull)[: of_devices.shape[1]]
        total = (loads + changes[: len(loads)] * ~self._is_generator).sum()
        is_absurd = not 0 <= total <= _MOST_TIMES_ITS_RECORD * loads.sum() and prior.together > 0 and loads.sum() > 0
        return _Explanation(cost + prior.cost + _OF_THE_ABSURD * is_absurd, prior, chosen)

    def _cheapest(self, is_innocent: Mask) -> _Explanation:
        return min((self._explain(prior, is_innocent) for prior in PRIORS), key=lambda own: round(own.cost, 6))

    def best(self, is_innocent: Mask) -> Constants:
        """The constants under the explanation that costs least. It blames no gauge that `is_innocent`."""
        cost, prior, chosen = self._cheapest(is_innocent)
        is_exact = self._is_a_tap & (self._parameter_roots.power(2).sum(axis=1) == 0)
        if len(chosen) < 2 or not is_exact.any():
            return self._under(prior, chosen)
        # With several things wrong, it may be that no record of a tap can be trusted.
        in_doubt = sparse.diags_array(_TAP_IN_DOUBT * is_exact, format="csc")[:, np.flatnonzero(is_exact)]
        roots = sparse.csr_array(sparse.hstack([self._parameter_roots, in_doubt]))
        doubting = ConstantFit(self._grid, self._response, roots, self._precision, self._pull)
        rival = doubting._cheapest(is_innocent)
        if rival.cost + _OF_A_PRIOR > cost:
            return self._under(prior, chosen)
        constants = doubting._under(rival.prior, rival.chosen)
        is_wrong = is_exact & (np.abs(constants.changes) > np.maximum(3 * constants.deviations, _LEAST_WRONG_TAP))
        return constants._replace(wrong_inputs=np.union1d(constants.wrong_inputs, np.flatnonzero(is_wrong)))

    def _under(self, prior: LevelPrior, chosen: Sequence[int]) -> Constants:
        """The posterior, in which each suspect that is chosen is free.

        Here all of a meter's sigma may be constant, so that no tap is said to be surer than the meter behind it.
        """
        suspects = self._suspects
        roots = self._roots(prior)
        moves = self._response.slopes @ roots
        _, precision, pull = self._marginal(moves, 1.0)
        free = suspects.directions[:, list(chosen)]
        weighted = precision @ free
        among = np.linalg.inv(free.T @ weighted)
        sizes = among @ (free.T @ pull)
        pull = pull - weighted @ sizes
        precision = precision - weighted @ among @ weighted.T

        def posterior(with_the_gauges: Floats, variances: Floats) -> tuple[Floats, Floats]:
            """The mean and the deviation of some constants, from their prior covariance with the gauges."""
            explained = np.sum(with_the_gauges @ precision * with_the_gauges, axis=1)
            return with_the_gauges @ pull, np.sqrt((variances - explained).clip(0))

        of_devices = self._device_roots(prior)
        changes, deviations = posterior(roots @ moves.T, roots.power(2).sum(axis=1))
        by_device = posterior(of_devices @ moves.T[: of_devices.shape[1]], of_devices.power(2).sum(axis=1))
        biases, bias_deviations = posterior(np.diag(self._may_be_biased), self._may_be_biased)
        shares = np.tile(np.abs(self._powers), 2) + 1e-300
        for suspect, size, variance in zip(chosen, sizes.tolist(), among.diagonal().tolist(), strict=True):
            index = suspects.rows[suspect]
            if suspects.sorts[suspect] is Suspect.GAUGE:
                biases[index] = size
                bias_deviations[index] = max(variance - self._may_be_biased[index], 0.0) ** 0.5
                continue
            changes[index] += size
            deviations[index] = max(variance - roots[[index]].power(2).sum(), 0.0) ** 0.5
            own = self._summing[[index]].indices
            by_device[0][own] += size * shares[own] / shares[own].sum()
        is_a_gauge = np.array([suspects.sorts[suspect] is Suspect.GAUGE for suspect in chosen], bool)
        wrong = suspects.rows[list(chosen)]
        return Constants(
            prior, changes, deviations, *by_device, biases, bias_deviations, wrong[is_a_gauge], wrong[~is_a_gauge]
        )
