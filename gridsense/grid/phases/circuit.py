"""The equations of a feeder's live part.

The phasors are the conductors' voltages, the sources' voltages, and the currents of the devices' legs, of the
sources, of the lines and of stiff transformers. With a current of its own, a line adds V₁ - V₂ = ZI. As a
difference of voltages times an admittance, that current would lose most of its digits in the covariance.
Every equation is linear, but for each leg's power.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridsense.arrays import Complexes, Indices, Mask, Sparse
from gridsense.errors import InputError
from gridsense.grid.graphs import components
from gridsense.grid.phases.feeder import EARTH, Conductor, Device, Element, Feeder
from gridsense.grid.phases.matrices import block_diagonal, differences, picking
from gridsense.grid.phases.series import SeriesElement, series_of_line, series_of_transformer

_OPEN_SIEMENS = 1e-10


class _InUnits(NamedTuple):
    """Matrices that give each sort of phasor in volts or amperes."""

    voltages: Sparse
    emfs: Sparse
    currents: Sparse


class ElementParts(NamedTuple):
    """The parts of every `SeriesElement`, in volts and amperes. Those with no V or J are rows over the phasors."""

    pin_voltages: Sparse
    rest: Sparse  # times V
    carried: Sparse
    driving: Sparse  # times V
    drops: Sparse  # impedance J
    pin_of_current: Indices


class Circuit:
    """A feeder's equations in per unit. Each of its matrices has a column for each phasor.

    The phasors are in this order: the voltages of the conductors and of the sources, then the currents of the
    elements, of the sources and of the legs. Pins are numbered through all the elements, and legs through all the
    devices. A conductor is given by its index in `conductors`, which is -1 for the earth and for a dead one.
    """

    def __init__(self, feeder: Feeder, name: str) -> None:
        self.feeder = feeder
        self.name = name
        self._base_watts = 1e6 * feeder.base_mva
        #: `star_points` are the conductors that are live only through the legs of devices, and have their own earth.
        self.conductors, self.star_points = self._live_conductors()
        self._index = {conductor: at for at, conductor in enumerate(self.conductors)}
        #: Each conductor's base voltage.
        self.volts = np.array([feeder.base_volts[bus] for bus, _ in self.conductors])

        self._first_pins = np.cumsum([0, *(len(element.pins) for element in feeder.elements)])
        self.pin_conductors = self.indices([pin for element in feeder.elements for pin in element.pins])

        self.feed_conductors = self.indices([pin for feed in feeder.feeds for pin in feed.pins])
        self._feed_returns = self.indices([pin for feed in feeder.feeds for pin in feed.returns])
        #: For each of the `feed_conductors`, the number of its source.
        self.feed_of = np.repeat(np.arange(len(feeder.feeds)), [len(feed.pins) for feed in feeder.feeds])

        self.devices = [device for device in map(self._with_live_legs, feeder.devices) if device.legs]
        self.leg_ends = self._leg_ends()
        self.leg_powers = np.array([power for device in self.devices for power in device.powers], complex)
        self.leg_powers /= self._base_watts

        self.section, self.is_floating = self._sections()
        series = self._series_of_elements()
        #: For each phasor, the conductor that it is at, which gives its base.
        self._pin_of_current = self._pins_with_currents(series)
        self.phasor_conductor = self._phasor_conductors()
        self.phasor_count = len(self.phasor_conductor)
        #: The phasors that are the sources' voltages.
        self.sources = len(self.conductors) + np.arange(len(feeder.feeds))
        self._first_current = len(self.conductors) + len(feeder.feeds)

        legs = np.arange(self.phasor_count - len(self.leg_powers), self.phasor_count)
        self.leg_currents = picking(legs, self.phasor_count)
        self.leg_voltages = differences(self.leg_ends[0], self.leg_ends[1], self.phasor_count)
        self._assemble(series)

    def indices(self, conductors: Sequence[Conductor]) -> Indices:
        """The index of each conductor: -1 for the earth, and for a dead one."""
        return np.array([self._index.get(self._standing_for(conductor), -1) for conductor in conductors], int)

    def elements_with_pins(self) -> Iterator[tuple[Element, slice]]:
        """Each element, with the numbers of its pins."""
        for element, (first, stop) in zip(self.feeder.elements, pairwise(self._first_pins.tolist()), strict=True):
            yield element, slice(first, stop)

    def given_voltages(self) -> Complexes:
        """The conductors' voltages in the feeder's own solution."""
        return np.array([self.feeder.solution.get(conductor, 0) for conductor in self.conductors]) / self.volts

    def _standing_for(self, conductor: Conductor) -> Conductor:
        """The conductor that stands for all those that closed switches join to this one."""
        bus, number = conductor
        return self.feeder.joined.get(bus, bus), number

    def _live_conductors(self) -> tuple[list[Conductor], set[Conductor]]:
        """The conductors that are connected to a source, in the file's order of buses, and the star points of them."""
        feeder = self.feeder
        numbers: dict[Conductor, int] = {}

        def numbered(pin: Conductor) -> int:
            if pin[1] == 0:
                return -1
            return numbers.setdefault(self._standing_for(pin), len(numbers))

        at_pins = [numbered(pin) for element in feeder.elements for pin in element.pins]
        at_feeds = [numbered(pin) for feed in feeder.feeds for pin in feed.pins]
        fed = [number for number in at_feeds if number >= 0]
        touches = picking(at_pins, len(numbers))
        coupled = abs(block_diagonal([element.admittance for element in feeder.elements])) > _OPEN_SIEMENS
        _, island = connected_components(touches.T @ coupled @ touches, directed=False)
        island_of = dict(zip(numbers, island.tolist(), strict=True))
        fed_islands = set(island[fed].tolist())
        star_islands = self._earthed_star_islands(island_of, fed_islands)
        star_points = {conductor for conductor, own in island_of.items() if own in star_islands}
        live = [conductor for conductor, own in island_of.items() if own in fed_islands or own in star_islands]
        bus_order = {bus: at for at, bus in enumerate(feeder.base_volts)}
        return sorted(live, key=lambda conductor: (bus_order[conductor[0]], conductor[1])), star_points

    def _earthed_star_islands(self, island_of: dict[Conductor, int], fed: set[int]) -> set[int | None]:
        """The islands with no source that a shunt earths, and that a device's leg joins to a `fed` one."""
        earthed = set()
        for element in self.feeder.elements:
            if element.metal and not element.branches and any(number == 0 for _, number in element.pins):
                earthed |= {island_of[self._standing_for(pin)] for pin in element.pins if pin[1] != 0}
        reached = set()
        devices = self.feeder.devices if earthed else ()
        for device in devices:
            for leg in device.legs:
                start, stop = (island_of.get(self._standing_for((device.bus, number))) for number in leg)
                if start in fed:
                    reached.add(stop)
        return (reached & earthed) - fed

    def _with_live_legs(self, device: Device) -> Device:
        """The device with only those legs that join two conductors which are live or the earth."""

        def is_there(number: int) -> bool:
            return number == 0 or self._standing_for((device.bus, number)) in self._index

        loose_ends = [stop for start, stop in device.legs if is_there(start) and not is_there(stop)]
        if len(loose_ends) > len(set(loose_ends)):
            raise InputError(
                f"In {self.name}, the star point of {device.name} is connected to nothing, which is not modelled. "
                "Earth it, join it to a neutral, or connect the device in delta."
            )
        kept = [
            at for at, (start, stop) in enumerate(device.legs) if start != stop and is_there(start) and is_there(stop)
        ]
        return device._replace(legs=[device.legs[at] for at in kept], powers=device.powers[kept])

    def _leg_ends(self) -> Indices:
        """Two rows: the conductor where each leg starts, and the one where it stops."""
        starts = []
        stops = []
        for device in self.devices:
            for start, stop in device.legs:
                starts.append((device.bus, start))
                stops.append((device.bus, stop))
        return np.array([self.indices(starts), self.indices(stops)])

    def _sections(self) -> tuple[Indices, Mask]:
        """Each conductor's *section*, which is all that metal joins it to, and whether that section has no earth."""
        links: list[tuple[int, int]] = []
        for element, pins in self.elements_with_pins():
            conductors = self.pin_conductors[pins].tolist()
            for group in element.metal:
                links += pairwise(_joined_conductors(element, conductors, group))
        links += zip(self.feed_conductors, self._feed_returns, strict=True)
        earth = len(self.conductors)
        ends = np.array(links).T
        section = components(np.where(ends < 0, earth, ends), earth + 1)
        return section[:earth], section[:earth] != section[earth]

    def _series_of_elements(self) -> list[SeriesElement]:
        series = []
        for element, pins in self.elements_with_pins():
            conductors = self.pin_conductors[pins]
            is_live = conductors >= 0
            if element.is_transformer or not element.branches:
                per_unit = np.where(is_live, self.volts[conductors] ** 2 / self._base_watts, 0.0)
                series.append(series_of_transformer(element.admittance, per_unit))
            else:
                near = [pin for pin, _ in element.metal if is_live[pin]]
                series.append(series_of_line(element.admittance, near))
        return series

    def _current_ends(self) -> Indices:
        """Two rows: the conductors between which the currents of the sources, and then of the legs, run."""
        return np.c_[np.array([self.feed_conductors, self._feed_returns]), self.leg_ends]

    def _pins_with_currents(self, series: list[SeriesElement]) -> Indices:
        found = []
        for part, first_pin in zip(series, self._first_pins.tolist(), strict=False):
            found += [first_pin + pin for pin in part.pins]
        return np.array(found, int)

    def _phasor_conductors(self) -> Indices:
        first_of_each_feed = np.searchsorted(self.feed_of, np.arange(len(self.feeder.feeds)))
        return np.r_[
            np.arange(len(self.conductors)),
            self.feed_conductors[first_of_each_feed],
            self.pin_conductors[self._pin_of_current],
            self._current_ends().max(axis=0),  # the end that is not the earth
        ]

    def _in_units(self) -> _InUnits:
        bases = self.volts[self.phasor_conductor]
        bases[self._first_current :] = self._base_watts / bases[self._first_current :]
        matrix = sparse.diags_array(bases, format="csr")
        return _InUnits(matrix[: len(self.conductors)], matrix[self.sources], matrix[self._first_current :])

    def _per_unit_currents(self, conductors: Indices, amperes: Sparse) -> Sparse:
        """Rows of amperes, each in per unit of its conductor's base."""
        return sparse.csr_array(sparse.diags_array(self.volts[conductors] / self._base_watts) @ amperes)

    def _assemble(self, series: list[SeriesElement]) -> None:
        """Build the matrices of the currents that can be metered, and the `balances`, whose rows must all give 0.

        There is a balance of currents at each conductor, and one of voltages for each current of an element or source.
        """
        count = len(self.conductors)
        conductors = np.arange(count)
        feed_pin_count = len(self.feed_conductors)
        voltages, emfs, currents = self._in_units()
        # Among the currents, where those of the sources begin, and those of the legs.
        first_fed = sum(len(part.pins) for part in series)
        first_leg = first_fed + feed_pin_count
        touches = picking(self.pin_conductors, count)
        starts, stops = self._current_ends()
        spans = differences(starts, stops, count)

        self.element_parts = parts = ElementParts(
            pin_voltages=touches @ voltages,
            rest=block_diagonal([part.rest for part in series]),
            carried=block_diagonal([part.carried for part in series]) @ currents[:first_fed],
            driving=block_diagonal([part.driving for part in series]),
            drops=block_diagonal([part.impedance for part in series]) @ currents[:first_fed],
            pin_of_current=self._pin_of_current,
        )
        into_pins = parts.rest @ parts.pin_voltages + parts.carried
        leaving = touches.T @ into_pins + spans.T @ currents[first_fed:]

        across_feeds = spans[:feed_pin_count] @ voltages - self._emf_ratios() @ emfs
        in_feeds = block_diagonal([feed.impedance for feed in self.feeder.feeds]) @ currents[first_fed:first_leg]
        drops = sparse.vstack([parts.driving @ parts.pin_voltages - parts.drops, across_feeds - in_feeds])

        self.pin_currents = self._per_unit_currents(self.pin_conductors, into_pins)
        self.feed_currents = self._per_unit_currents(self.feed_conductors, currents[first_fed:first_leg])
        self.drawn_currents = self._per_unit_currents(conductors, spans[feed_pin_count:].T @ currents[first_leg:])

        drop_conductors = self.phasor_conductor[self._first_current :][:first_leg]
        per_unit_drops = sparse.diags_array(1 / self.volts[drop_conductors], format="csr")
        kept, by_section = self._well_posed()
        least_stray = sparse.diags_array(1e-15 * self._base_watts / self.volts**2)
        current_balances = kept @ leaving + by_section @ (leaving + least_stray @ voltages)
        balances = [self._per_unit_currents(conductors, current_balances), per_unit_drops @ drops]
        self.balances = sparse.csr_array(sparse.vstack(balances, format="csr"))
        self.balances.eliminate_zeros()
        self.balance_conductor = np.r_[conductors, drop_conductors]

        # The *sums* are the amperes into each pin, and then the volts in each element's balance of voltages.
        by_pin = self._per_unit_currents(conductors, (kept + by_section) @ touches.T)
        self.balances_by_sum = sparse.block_diag([by_pin, per_unit_drops[:, :first_fed]], format="csr")
        of_pins = sparse.eye_array(len(self.pin_conductors), self.balances_by_sum.shape[1])
        self.pin_currents_by_sum = self._per_unit_currents(self.pin_conductors, of_pins)

    def _emf_ratios(self) -> Sparse:
        """The matrix that gives the emf at each pin of a source from its one phasor, which is that of its first."""
        ratios = np.concatenate([feed.emf / feed.emf[0] for feed in self.feeder.feeds])
        return sparse.csr_array((ratios, (np.arange(len(ratios)), self.feed_of)))

    def _well_posed(self) -> tuple[Sparse, Sparse]:
        """The conductors' balances of currents that are kept, and the sums of them that fix the floating sections.

        Only stray admittance holds a floating section, and rounding would hide it in every single balance.
        So the section's first balance gives way to the sum of them all, in which all else has cancelled.
        """
        count = len(self.conductors)
        members = np.flatnonzero(self.is_floating)
        _, first, group = np.unique(self.section[members], return_index=True, return_inverse=True)
        leaders = members[first]
        sums = sparse.csr_array((np.ones(len(members)), (leaders[group], members)), (count, count))
        is_kept = ~np.isin(np.arange(count), leaders)
        return sparse.diags_array(is_kept.astype(float)), sums


def _joined_conductors(element: Element, conductors: list[int], group: Sequence[int]) -> Iterator[int]:
    """The conductors at one group of the element's `metal`, with -1 for the earth. Dead ones are left out."""
    for pin in group:
        if pin == EARTH:
            yield -1
        elif conductors[pin] >= 0 or element.pins[pin][1] == 0:
            yield conductors[pin]
