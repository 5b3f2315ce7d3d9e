"""Let the regulators and the switched capacitors act in simulated states, step by step, as their controls do.

Their *settings* are the changes of their parameters, with a row for each control and a column for each state.
"""

from collections.abc import Callable

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.estimation.existing.regulators import compensated_voltages
from gridsense.grid.model import Grid
from gridsense.grid.taps import Regulators

_MOST_FLOWS = 6
_MOST_STEPS = 100
#: Of the steps that it needs, a regulator takes this share at once, as in OpenDSS.
_STRIDE = 0.7
_ROUNDING = 1e-9

#: Gives the states of some columns with these settings, from a start for each.
PowerFlow = Callable[[Floats, Indices, Complexes], Complexes]


class ActingControls:
    """Most steps are taken on a linear model of what the controls read. A power flow then checks where they end."""

    def __init__(self, grid: Grid, start: Complexes, moves: Complexes) -> None:
        """`moves` is how the operating point `start` changes with each setting."""
        self._grid = grid
        self._regulators = grid.regulators
        self._capacitors = grid.ports.capacitors
        self._delay = np.r_[grid.regulators.delay, [own.control.delay for own in self._capacitors]][:, None]
        self._moves = moves
        nudge = 1e-4
        self._at_the_start = self._sensed(start[:, None])
        self._slopes = (self._sensed(start[:, None] + nudge * moves) - self._at_the_start) / nudge

    def _sensed(self, states: Complexes) -> Floats:
        """A row for each regulator, and then two for each capacitor."""
        ports = self._grid.ports
        rows = [compensated_voltages(self._grid, states)]
        for capacitor in self._capacitors:
            at = np.array(capacitor.ports)
            volts = capacitor.base_volts * (ports.voltage[at] @ states)
            rows.append(capacitor.control.sensed(volts, capacitor.base_amperes * ports.currents_at(at, states)))
        return np.vstack(rows)

    def earlier_settings(self, random: np.random.Generator, count: int, present: Floats) -> Floats:
        """Where the taps may have been left: anywhere that keeps the operating point, with its `present`, in band."""
        regulators = self._regulators
        own = slice(len(regulators))
        within = regulators.band * random.uniform(-0.5, 0.5, (count, len(regulators)))
        lack = (regulators.set_point + within).T - self._at_the_start[own]
        settings = np.tile(present, count)
        if len(regulators):
            changes = present[own] + np.linalg.lstsq(self._slopes[own, own], lack, rcond=1e-3)[0]
            step = regulators.step[:, None]
            whole = step * np.round(changes / np.where(step > 0, step, 1.0))
            settings[own] = _within_range(regulators, np.where(step > 0, whole, changes))
        return settings

    def settled(self, flow: PowerFlow, settings: Floats, guesses: Complexes) -> tuple[Complexes, Floats]:
        """The states and the settings once the controls have acted. `guesses` are about the states before that.

        A state with no power flow is NaN.
        """
        settings = settings.copy()
        states = guesses.copy()
        moving = np.arange(settings.shape[1])
        for number in range(_MOST_FLOWS):
            stepped = self.after(settings[:, moving], states[:, moving])
            goes_on = (stepped != settings[:, moving]).any(axis=0) | (number == 0)
            moving = moving[goes_on]
            if not len(moving):
                break
            starts = states[:, moving] + self._moves @ (stepped[:, goes_on] - settings[:, moving])
            settings[:, moving] = stepped[:, goes_on]
            states[:, moving] = flow(settings[:, moving], moving, starts)
            moving = moving[np.isfinite(states[0, moving])]
        return states, settings

    def after(self, settings: Floats, states: Complexes) -> Floats:
        """Where the controls come to rest from these states, by the linear model. The shortest delay moves first."""
        sensed = self._sensed(states)
        count = len(self._regulators)
        for _ in range(_MOST_STEPS):
            of_capacitors = zip(
                self._capacitors,
                settings[count:],
                sensed[count:].reshape(len(self._capacitors), 2, sensed.shape[1]),
                strict=True,
            )
            moves = np.vstack(
                [
                    _tap_moves(self._regulators, settings[:count], sensed[:count]),
                    *(own.moves(*rest) for own, *rest in of_capacitors),
                ]
            )
            moves[np.abs(moves) < _ROUNDING] = 0.0
            if not moves.any():
                break
            moves *= self._delay == np.where(moves != 0, self._delay, np.inf).min(axis=0)
            settings = settings + moves
            sensed = sensed + self._slopes @ moves
        return settings


def _within_range(regulators: Regulators, taps: Floats) -> Floats:
    return taps.clip(regulators.lowest[:, None], regulators.highest[:, None])


def _tap_moves(regulators: Regulators, taps: Floats, voltages: Floats) -> Floats:
    """The next move of each tap. It is 0 while the voltage is within the band."""
    lack = regulators.set_point[:, None] - voltages
    step = regulators.step[:, None]
    needed = np.round(np.abs(lack) / np.where(step > 0, step, 1.0))
    steps = np.floor(_STRIDE * needed).clip(1, regulators.most_steps[:, None])
    moves = regulators.direction[:, None] * np.where(step > 0, np.sign(lack) * steps * step, lack)
    is_outside = np.abs(lack) > regulators.band[:, None] / 2
    return is_outside * (_within_range(regulators, taps + moves) - taps)
