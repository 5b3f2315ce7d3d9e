"""The places where a meter can be, and which of them the user's words mean."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsense.errors import InputError, listing, suggestion
from gridsense.estimation.existing.network import NetworkUncertainty
from gridsense.estimation.existing.taps import transformers_at
from gridsense.files.timing import Timing
from gridsense.grid.buses import Bus, CircuitId, Level
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.stations import station_buses
from gridsense.meters.kinds import SENSOR, kind_of, reads_a_tap, unknown_kind
from gridsense.meters.meter import Meter, Place, Site
from gridsense.meters.readings import reading_count, tap_places, uncertain_tap_places, useful_places

#: The words for the buses that have a device, each with whether that is a generator.
DEVICE_WORDS = {"loads": False, "generators": True}
STATIONS = "stations"


class EmptyGroupError(InputError):
    """The grid has no bus of this voltage level, or none with such a device."""


class SiteEntry(NamedTuple):
    """One entry of a list of sites, as written. `place` says where in the list. Its buses are still text."""

    place: str
    bus: str
    to_bus: str | None = None
    circuit: CircuitId | None = None
    device: str = ""
    kind: str = ""
    sigma: float | None = None
    cost: float | None = None
    timing: Timing = Timing()


class Places(ABC):
    """The places where meters can go: those of a grid, or the columns of a table."""

    name: str
    grid: Grid | None
    #: How many reports of each meter the estimator uses.
    reports: int

    @abstractmethod
    def site(self, written: str) -> Site:
        """The bus, or the column, that a number or a name means."""

    @abstractmethod
    def for_kind(self, kind: str) -> list[Place]:
        """Where a meter of this kind could tell something."""

    @abstractmethod
    def kind_spelt(self, text: str) -> str | None:
        """The built-in kind of meter that is spelt so, if it can be used here."""

    @abstractmethod
    def unknown_kind(self, text: str) -> str:
        """The advice that follows a message about a kind that is not known."""

    def has_site(self, written: str) -> bool:
        try:
            self.site(written)
        except InputError:
            return False
        return True

    def locate(self, entry: SiteEntry) -> Place:
        """The one name of the place that an entry means."""
        if entry.to_bus is not None:
            raise InputError(f"{self.name} has no branches; leave to_bus empty.")
        return self.site(entry.bus), None, None

    def at_its_taps(self, place: Place) -> Place | None:
        """The tapped winding of the transformer that a branch end is on, or None if there is none."""
        return None

    def whole_bus(self, place: Place) -> Place:
        """The bus that a place is at, under the one name of all the buses that are joined to it."""
        return place

    def whole_site(self, place: Place) -> Place:
        """As `whole_bus`, but also across the switches whose two ends the model keeps apart."""
        return place

    def group(self, written: str) -> list[Bus] | None:
        """The buses of a voltage level, of the loads, the generators or the stations, if that is what is written."""
        return None

    def members(self, entry: SiteEntry) -> list[SiteEntry]:
        """An entry for each bus of a group, such as 20kV; or else the entry itself."""
        group = self.group(entry.bus) if entry.to_bus is None else None
        return [entry._replace(bus=str(bus)) for bus in group] if group else [entry]

    def reading_counts(self, meters: Sequence[Meter]) -> list[int]:
        """How many readings these meters give at each operating point, or a little more."""
        return [len(meters) * self.reports]


@dataclass(frozen=True, eq=False)
class DataPlaces(Places):
    """The sites of a covariance or a history."""

    name: str
    sites: Sequence[Site]
    reports: int = 1
    grid: None = None

    @cached_property
    def _by_text(self) -> dict[str, Site]:
        return {str(site): site for site in self.sites}

    def site(self, written: str) -> Site:
        known = self._by_text
        alike = [written] if written in known else [text for text in known if text.casefold() == written.casefold()]
        if len(alike) != 1:
            hint = suggestion(written, known) or f" Its sites are {listing(self.sites, 6)}."
            raise InputError(f"{self.name} has no site '{written}'.{hint}")
        return known[alike[0]]

    def for_kind(self, kind: str) -> list[Place]:
        return [(site, None, None) for site in self.sites]

    def kind_spelt(self, text: str) -> str | None:
        return SENSOR.name if text.strip().lower() == SENSOR.name else None

    def unknown_kind(self, text: str) -> str:
        return f" With no grid, the only kind is {SENSOR.name}"


@dataclass(frozen=True, eq=False)
class GridPlaces(Places):
    """The buses and branch ends that are live at any of the operating points, `grids`."""

    name: str
    grid: Grid
    grids: Sequence[Grid]
    free_swing: bool
    reports: int = 1
    #: These say which taps are uncertain.
    network: NetworkUncertainty = field(default_factory=NetworkUncertainty)
    reads_taps: bool = False

    def site(self, written: str) -> Bus:
        grid = next((grid for grid in (self.grid, *self.grids) if grid.finder.matches(written)), self.grid)
        bus = grid.bus(written)
        if not any(bus in grid.node_of for grid in self.grids):
            self.grid.node(bus)  # refuses a bus that is dead
        return bus

    def locate(self, entry: SiteEntry) -> Place:
        bus = self.site(entry.bus)
        if entry.to_bus is None:
            if entry.circuit is not None:
                raise InputError("there is a circuit but no to_bus; give both or neither.")
            return self.whole_bus((bus, None, None))
        end = BranchEnd(bus, self.grid.bus(entry.to_bus), entry.circuit)
        with_the_branch = (grid for grid in (self.grid, *self.grids) if grid.branches.find_terminal(end) is not None)
        grid = next(with_the_branch, self.grid)
        return grid.terminals.end(grid.branches.terminal(end))

    def at_its_taps(self, place: Place) -> Place | None:
        bus, to_bus, circuit = place
        for grid in (self.grid, *self.grids):
            terminal = None if to_bus is None else grid.branches.find_terminal(BranchEnd(bus, to_bus, circuit))
            if terminal is not None:
                return next(iter(tap_places(grid, transformers_at(grid, terminal))), None)
        return None

    @cached_property
    def _standing_for(self) -> dict[Bus, Bus]:
        """For buses that closed switches join in every scenario, the lowest of them."""
        higher: set[Bus] = set()
        for grid in self.grids:
            higher.update(bus for bus in grid.node_of if grid.lowest_bus(bus) != bus)
        joined = set(higher)
        for grid in self.grids:
            joined.update(map(grid.lowest_bus, higher))
        lowest_at: dict[tuple[int | None, ...], Bus] = {}
        standing_for = {}
        for bus in sorted(joined):
            nodes = tuple(grid.node_of.get(bus) for grid in self.grids)
            standing_for[bus] = lowest_at.setdefault(nodes, bus)
        return standing_for

    def whole_bus(self, place: Place) -> Place:
        return self._standing_for.get(place[0], place[0]), None, None

    @cached_property
    def _across_switches(self) -> dict[Bus, Bus]:
        """For the buses of switches that are closed wherever either end is live, the lowest that is so joined."""
        switches = dict.fromkeys(pair for grid in self.grids for pair in grid.switches)
        if not switches:
            return {}
        import networkx as nx

        always_closed = nx.Graph(list(switches))
        for grid in self.grids:
            not_closed = switches.keys() - set(grid.switches)
            always_closed.remove_edges_from(pair for pair in not_closed if grid.node_of.keys() & pair)
        return {bus: min(group) for group in nx.connected_components(always_closed) for bus in group}

    def whole_site(self, place: Place) -> Place:
        bus, _, _ = self.whole_bus(place)
        return self._across_switches.get(bus, bus), None, None

    def group(self, written: str) -> list[Bus] | None:
        word = written.strip().lower()
        if word in DEVICE_WORDS and not self.grid.finder.is_identity(written):
            return self._with_devices(word)
        if word == STATIONS and not self.grid.finder.matches(written):
            return station_buses(self.grid)
        return self._at_level(written)

    def _with_devices(self, word: str) -> list[Bus]:
        if named := self.grid.finder.matches(word):
            raise InputError(
                f"'{word}' means every bus that has one, and is also the name of bus {listing(named)}. "
                "Write that bus's number, or list the buses in a file."
            )
        buses: list[Bus] = []
        for grid in self.grids:
            devices = grid.devices
            buses += devices.bus[devices.is_generator == DEVICE_WORDS[word]].tolist()
        if not buses:
            raise EmptyGroupError(f"{self.name} has no {word} in service; leave that word out.")
        first_at: dict[Place, Bus] = {}
        for bus in buses:
            first_at.setdefault(self.whole_bus((bus, None, None)), bus)
        return list(first_at.values())

    def _at_level(self, written: str) -> list[Bus] | None:
        level = Level.of(written)
        if level is None:
            return None
        buses: list[Bus] = []
        for grid in self.grids:
            nodes = grid.bus_nodes[level.holds(grid.base_kv[grid.bus_nodes])]
            buses += grid.label[nodes].tolist()
        buses = list(dict.fromkeys(buses))
        named = self.grid.finder.matches(written)
        if named and buses and [self.grid.lowest_bus(bus) for bus in named] != buses:
            raise InputError(
                f"'{written}' is a voltage level, and also the name of bus {listing(named)}. "
                f"Write ={written.replace(' ', '')} for the level, or the bus's number."
            )
        if not buses and not named:
            levels = [f"{kv:.4g} kV" for kv in np.unique(self.grid.base_kv[self.grid.bus_nodes]) if kv > 0]
            has = f"its levels are {listing(dict.fromkeys(levels))}" if levels else "it gives no base voltages"
            raise EmptyGroupError(f"{self.name} has no bus at {written}; {has}.")
        return None if named else buses

    def for_kind(self, kind: str) -> list[Place]:
        places: list[Place] = []
        for grid in self.grids:
            if reads_a_tap(kind):
                places += uncertain_tap_places(grid, self.network, with_regulators=not self.reads_taps)
            else:
                places += useful_places(grid, kind, self.free_swing)
        return list(dict.fromkeys(places))

    def kind_spelt(self, text: str) -> str | None:
        return kind_of(text)

    def unknown_kind(self, text: str) -> str:
        return unknown_kind(text)

    def reading_counts(self, meters: Sequence[Meter]) -> list[int]:
        return [reading_count(grid, meters) * self.reports for grid in self.grids]
