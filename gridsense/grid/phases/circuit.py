"""The equations of a feeder's live part, and their solution.

The phasors are the conductors' voltages, the sources' voltages, and the currents of the devices' legs, of the
sources, of the lines and of stiff transformers. With a current of its own, a line adds V₁ - V₂ = ZI. As a
difference of voltages times an admittance, that current would lose most of its digits in the covariance.
Every equation is linear, but for each leg's power.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridsense.arrays import Complexes, Floats, Indices, Mask, Sparse
from gridsense.errors import InputError, NumericalError, listing
from gridsense.grid.graphs import components
from gridsense.grid.phases.feeder import EARTH, Conductor, Device, Element, Feeder

_OPEN_SIEMENS = 1e-10
_STIFF = 1.0  # per unit of admittance
_MOST_STEPS = 40


def picking(columns: Sequence[int] | Indices, width: int) -> Sparse:
    """A row for each column, with 1 there. A negative column gives an empty row."""
    at = np.asarray(columns, dtype=int)
    rows = np.flatnonzero(at >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, at[rows])), (len(at), width))


def _blocks(blocks: Sequence[Complexes]) -> Sparse:
    """scipy's block_diag takes a second for some thousands."""
    heights, widths = np.array([block.shape for block in blocks], int).reshape(-1, 2).T
    lengths = np.repeat(widths, heights)
    starts = np.repeat(np.cumsum(widths) - widths, heights)
    ends = np.r_[0, np.cumsum(lengths)]
    columns = np.arange(ends[-1]) + np.repeat(starts - ends[:-1], lengths)
    entries = np.concatenate([np.empty(0, complex), *(block.ravel() for block in blocks)])
    return sparse.csr_array((entries, columns, ends), (len(lengths), widths.sum()))


class _Series(NamedTuple):
    """An element with its own currents J into some `pins`: I = rest V + carried J, and impedance J = driving V."""

    rest: Complexes
    pins: list[int]
    carried: Complexes
    driving: Complexes
    impedance: Complexes


def _series_of_line(admittance: Complexes, near: list[int]) -> _Series:
    half = len(admittance) // 2
    carried = _incidence(half, tuple(near))
    series = -admittance[near][:, half:][:, near]
    return _Series(admittance - carried @ series @ carried.T, near, carried, carried.T, np.linalg.inv(series))


@cache
def _incidence(half: int, near: tuple[int, ...]) -> Complexes:
    return np.eye(2 * half)[:, near] - np.eye(2 * half, k=-half)[:, near]


def _series_of_transformer(admittance: Complexes, per_unit: Floats) -> _Series:
    """Eliminate the stiffest pin until none is left. `per_unit` is 0 for a pin that is not live."""
    rest = admittance
    pins = []
    while (stiffness := np.abs(rest.diagonal()) * per_unit).max() > _STIFF:
        pins.append(pin := int(stiffness.argmax()))
        rest = rest - np.outer(rest[:, pin], rest[pin]) / rest[pin, pin]
        rest[pin] = rest[:, pin] = 0
    impedance = np.linalg.inv(admittance[pins][:, pins])
    return _Series(rest, pins, admittance[:, pins] @ impedance, impedance @ admittance[pins], impedance)


class Circuit:
    """In per unit. Its matrices have a column for each phasor: the conductors first, then the sources."""

    def __init__(self, feeder: Feeder, name: str) -> None:
        self.feeder = feeder
        self.name = name
        self.conductors = self._live_conductors()
        self._index = {conductor: at for at, conductor in enumerate(self.conductors)}
        self.volts = np.array([feeder.base_volts[bus] for bus, _ in self.conductors])
        self.devices = [live for device in feeder.devices if (live := self._live_legs(device)).legs]
        self.first_pins = np.cumsum([0, *(len(element.pins) for element in feeder.elements)])
        self.pin_conductors = self.indices([pin for element in feeder.elements for pin in element.pins])
        self.leg_ends = np.array(
            [self.indices([(device.bus, leg[end]) for device in self.devices for leg in device.legs]) for end in (0, 1)]
        )
        self.leg_powers = np.array([s for device in self.devices for s in device.powers], complex)
        self.leg_powers /= 1e6 * feeder.base_mva
        self.section, self.is_floating = self._sections()
        self._assemble()

    def _standing_for(self, conductor: Conductor) -> Conductor:
        return self.feeder.joined.get(conductor[0], conductor[0]), conductor[1]

    def indices(self, conductors: Sequence[Conductor]) -> Indices:
        """-1 for the earth, and for a dead conductor."""
        return np.array([self._index.get(self._standing_for(conductor), -1) for conductor in conductors], int)

    def _live_conductors(self) -> list[Conductor]:
        feeder = self.feeder
        numbers = dict[Conductor, int]()

        def numbered(pins: Sequence[Conductor]) -> list[int]:
            return [numbers.setdefault(self._standing_for(pin), len(numbers)) if pin[1] else -1 for pin in pins]

        pins = [number for element in feeder.elements for number in numbered(element.pins)]
        fed = [number for feed in feeder.feeds for number in numbered(feed.pins) if number >= 0]
        touches = picking(pins, len(numbers))
        coupled = abs(_blocks([element.admittance for element in feeder.elements])) > _OPEN_SIEMENS
        island = connected_components(touches.T @ coupled @ touches, directed=False)[1]
        is_live = np.isin(island, island[fed])
        order = {bus: at for at, bus in enumerate(feeder.base_volts)}
        return sorted((pin for pin, at in numbers.items() if is_live[at]), key=lambda pin: (order[pin[0]], pin[1]))

    def _live_legs(self, device: Device) -> Device:
        def is_there(number: int) -> bool:
            return not number or self._standing_for((device.bus, number)) in self._index

        loose = [stop for start, stop in device.legs if is_there(start) and not is_there(stop)]
        if len(loose) > len(set(loose)):
            raise InputError(
                f"In {self.name}, the star point of {device.name} is connected to nothing, which is not modelled. "
                "Earth it, join it to a neutral, or connect the device in delta."
            )
        kept = [at for at, leg in enumerate(device.legs) if all(map(is_there, leg)) and leg[0] != leg[1]]
        return device._replace(legs=[device.legs[at] for at in kept], powers=device.powers[kept])

    def _sections(self) -> tuple[Indices, Mask]:
        """What metal joins, and the conductors of the sections that it does not join to the earth."""
        count = len(self.conductors)
        links = list[tuple[int, int]]()
        for element, first in zip(self.feeder.elements, self.first_pins.tolist(), strict=False):
            own = self.pin_conductors[first : first + len(element.pins)].tolist()
            for group in element.metal:
                live = [pin for pin in group if pin == EARTH or own[pin] >= 0 or not element.pins[pin][1]]
                links += pairwise(-1 if pin == EARTH else own[pin] for pin in live)
        for feed in self.feeder.feeds:
            links += zip(self.indices(feed.pins), self.indices(feed.returns), strict=True)
        ends = np.array(links).T % (count + 1)
        section = components(ends, count + 1)
        return section[:-1], section[:-1] != section[-1]

    def _series(self, element: Element, conductors: Indices) -> _Series:
        if element.is_transformer or not element.branches:
            per_unit = (conductors >= 0) * self.volts[conductors] ** 2 / (1e6 * self.feeder.base_mva)
            return _series_of_transformer(element.admittance, per_unit)
        return _series_of_line(element.admittance, [pin for pin, _ in element.metal if conductors[pin] >= 0])

    def _assemble(self) -> None:
        feeds = self.feeder.feeds
        count = len(self.conductors)
        watts = 1e6 * self.feeder.base_mva
        parts = list(map(self._series, self.feeder.elements, np.split(self.pin_conductors, self.first_pins[1:-1])))
        own_pins = [
            first + pin for part, first in zip(parts, self.first_pins.tolist(), strict=False) for pin in part.pins
        ]
        fed, returns = (self.indices([pin for feed in feeds for pin in feed[side]]) for side in (0, 1))
        self.feed_conductors = fed
        self.feed_of = np.repeat(np.arange(len(feeds)), [len(feed.pins) for feed in feeds])
        # The elements' currents come first. Those of the sources, then of the legs, run between two conductors.
        starts, stops = np.c_[np.array([fed, returns]), self.leg_ends]
        first_fed = fed[np.searchsorted(self.feed_of, np.arange(len(feeds)))]
        self.phasor_conductor = np.r_[:count, first_fed, self.pin_conductors[own_pins], np.maximum(starts, stops)]
        self.sources, size = count + np.arange(len(feeds)), len(self.phasor_conductor)
        units = self.volts[self.phasor_conductor]
        units[count + len(feeds) :] = watts / units[count + len(feeds) :]
        in_units = sparse.diags_array(units, format="csr")
        voltages = in_units[:count]
        emfs = in_units[self.sources]
        currents = in_units[count + len(feeds) :]
        stiff = len(own_pins)
        inner = len(own_pins) + len(fed)

        touches = picking(self.pin_conductors, count)
        spans = picking(starts, count) - picking(stops, count)
        rest, carried, driving = (
            _blocks([getattr(part, at) for part in parts]) for at in ("rest", "carried", "driving")
        )
        into_pins = rest @ touches @ voltages + carried @ currents[:stiff]
        leaving = touches.T @ into_pins + spans.T @ currents[stiff:]
        ratios = np.concatenate([feed.emf / feed.emf[0] for feed in feeds])
        driven = sparse.csr_array((ratios, (np.arange(len(fed)), self.feed_of))) @ emfs
        impedance = _blocks([*(part.impedance for part in parts), *(feed.impedance for feed in feeds)])
        drops = sparse.vstack([driving @ touches @ voltages, spans[: len(fed)] @ voltages - driven])
        drops = drops - impedance @ currents[:inner]

        def in_amperes(conductors: Indices, rows: Sparse) -> Sparse:
            return sparse.csr_array(sparse.diags_array(self.volts[conductors] / watts) @ rows)

        on = self.phasor_conductor[count + len(feeds) :]
        self.pin_currents = in_amperes(self.pin_conductors, into_pins)
        self.feed_currents = in_amperes(fed, currents[stiff:inner])
        self.drawn_currents = in_amperes(np.arange(count), spans[len(fed) :].T @ currents[inner:])
        self.leg_currents = picking(np.arange(size - len(self.leg_powers), size), size)
        self.leg_voltages = picking(self.leg_ends[0], size) - picking(self.leg_ends[1], size)
        balances = [in_amperes(np.arange(count), self._well_posed(leaving, voltages))]
        balances.append(sparse.diags_array(1 / self.volts[on[:inner]]) @ drops)
        self.balances = sparse.csr_array(sparse.vstack(balances, format="csr"))
        self.balances.eliminate_zeros()
        self.balance_conductor = np.r_[:count, on[:inner]]

    def _well_posed(self, leaving: Sparse, voltages: Sparse) -> Sparse:
        """Only stray admittance holds a floating section, and rounding would hide it in every single balance.

        So the section's first balance gives way to the sum of them all, in which all else has cancelled.
        """
        count = len(self.conductors)
        members = np.flatnonzero(self.is_floating)
        _, first, group = np.unique(self.section[members], return_index=True, return_inverse=True)
        sums = sparse.csr_array((np.ones(len(members)), (members[first][group], members)), (count, count))
        kept = sparse.diags_array(1.0 * ~np.isin(np.arange(count), members[first]))
        least_stray = 1e-15 * 1e6 * self.feeder.base_mva / self.volts**2
        return kept @ leaving + sums @ (leaving + sparse.diags_array(least_stray) @ voltages)

    def solve(self) -> Complexes:
        """By Newton's method, from the feeder's own solution or else from no load."""
        free = np.delete(np.arange(self.balances.shape[1]), self.sources)
        lengths: Floats = np.sqrt(abs(self.balances).power(2).sum(axis=1))
        linear = sparse.csr_array(sparse.diags_array(1 / lengths) @ self.balances)
        phasors = np.zeros(linear.shape[1], complex)
        phasors[self.sources] = [feed.emf[0] for feed in self.feeder.feeds]
        phasors[self.sources] /= self.volts[self.phasor_conductor[self.sources]]
        try:
            if self.feeder.solution:
                phasors[: len(self.conductors)] = self.given_voltages()
            else:
                unloaded = sparse.vstack([linear, self.leg_currents], format="csc")
                phasors[free] = splu(unloaded[:, free]).solve(-(unloaded @ phasors))
            with np.errstate(all="ignore"):
                phasors += self.leg_currents.T @ np.nan_to_num(np.conj(self.leg_powers / (self.leg_voltages @ phasors)))
            for _ in range(_MOST_STEPS):
                step = self._newton_step(linear, phasors, free)
                phasors[free] += step
                if np.abs(step).max() < 1e-9:
                    return phasors
        except RuntimeError:
            pass
        heaviest = sorted(self.devices, key=lambda device: -abs(device.powers.sum()))
        raise NumericalError(
            f"The power flow of {self.name} does not converge. The network may be unable to carry this load; "
            f"check the impedances, and the largest devices: {listing(device.name for device in heaviest[:3])}."
        )

    def given_voltages(self) -> Complexes:
        return np.array([self.feeder.solution.get(conductor, 0) for conductor in self.conductors]) / self.volts

    def _newton_step(self, linear: Sparse, phasors: Complexes, free: Indices) -> Complexes:
        """The change in the residuals is A dx + B conj(dx)."""
        u = self.leg_voltages @ phasors
        i = self.leg_currents @ phasors
        residual = np.r_[linear @ phasors, u * np.conj(i) - self.leg_powers]
        a = sparse.vstack([linear, sparse.diags_array(np.conj(i)) @ self.leg_voltages], format="csc")[:, free]
        b = sparse.vstack([sparse.csr_array(linear.shape), sparse.diags_array(u) @ self.leg_currents], "csc")[:, free]
        real = sparse.block_array([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]], format="csc")
        return (1, 1j) @ splu(real).solve(-np.r_[residual.real, residual.imag]).reshape(2, -1)
