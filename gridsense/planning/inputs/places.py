"""The places where a meter can be, and which of them the user's words mean."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsense.errors import InputError, listing, suggestion
from gridsense.grid.buses import Bus, CircuitId, Level
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.planning.meters import Meter, Place, Site, reading_count, useful_places


class SiteEntry(NamedTuple):
    """One entry as written, with the place where. Its buses are still numbers or names, as text."""

    place: str
    bus: str
    to_bus: str | None = None
    circuit: CircuitId | None = None
    device: str = ""
    kind: str = ""
    sigma: float | None = None
    cost: float | None = None


class Places(ABC):
    name: str
    grid: Grid | None

    @abstractmethod
    def site(self, written: str) -> Site:
        """The bus, or the column, that a number or a name means."""

    @abstractmethod
    def for_kind(self, kind: str) -> list[Place]:
        """Where a meter of this kind could tell something."""

    def locate(self, entry: SiteEntry) -> Place:
        """The one name of the place that an entry means."""
        if entry.to_bus is not None:
            raise InputError(f"{self.name} has no branches; leave to_bus empty.")
        return self.site(entry.bus), None, None

    def whole_bus(self, place: Place) -> Place:
        return place

    def at_level(self, written: str) -> list[Bus] | None:
        """The buses of a voltage level, if that is what is written."""
        return None

    def reading_counts(self, meters: Sequence[Meter]) -> list[int]:
        """How many readings these meters give at each operating point, or a little more."""
        return [len(meters)]


@dataclass(frozen=True, eq=False)
class Columns(Places):
    """The sites of a covariance or a history."""

    name: str
    sites: Sequence[Site]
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


@dataclass(frozen=True, eq=False)
class GridPlaces(Places):
    """The buses and branch ends that are live at any of the operating points, `grids`."""

    name: str
    grid: Grid
    grids: Sequence[Grid]
    free_swing: bool

    def site(self, written: str) -> Bus:
        bus = next((grid for grid in (self.grid, *self.grids) if grid.finder.matches(written)), self.grid).bus(written)
        if not any(bus in grid.node_of for grid in self.grids):
            self.grid.node(bus)
        return bus

    def locate(self, entry: SiteEntry) -> Place:
        bus = self.site(entry.bus)
        if entry.to_bus is None:
            if entry.circuit is not None:
                raise InputError("there is a circuit but no to_bus; give both or neither.")
            return self.whole_bus((bus, None, None))
        end = BranchEnd(bus, self.grid.bus(entry.to_bus), entry.circuit)
        grid = next(
            (grid for grid in (self.grid, *self.grids) if grid.branches.find_terminal(end) is not None), self.grid
        )
        return grid.terminals.end(grid.branches.terminal(end))

    @cached_property
    def _standing_for(self) -> dict[Bus, Bus]:
        """For buses that closed switches join in every scenario, the lowest of them."""
        joined = {bus for grid in self.grids for bus in grid.node_of if grid.lowest_bus(bus) != bus}
        joined |= {grid.lowest_bus(bus) for grid in self.grids for bus in joined}
        first: dict[tuple[int | None, ...], Bus] = {}
        return {
            bus: first.setdefault(tuple(grid.node_of.get(bus) for grid in self.grids), bus) for bus in sorted(joined)
        }

    def whole_bus(self, place: Place) -> Place:
        return self._standing_for.get(place[0], place[0]), None, None

    def at_level(self, written: str) -> list[Bus] | None:
        if (level := Level.of(written)) is None:
            return None
        nodes = ((grid, grid.bus_nodes[level.holds(grid.base_kv[grid.bus_nodes])]) for grid in self.grids)
        buses = list(dict.fromkeys(bus for grid, chosen in nodes for bus in grid.label[chosen].tolist()))
        named = self.grid.finder.matches(written)
        if named and buses and [self.grid.lowest_bus(bus) for bus in named] != buses:
            raise InputError(
                f"'{written}' is a voltage level, and also the name of bus {listing(named)}. "
                f"Write ={written.replace(' ', '')} for the level, or the bus's number."
            )
        if not buses and not named:
            levels = [f"{kv:.4g} kV" for kv in np.unique(self.grid.base_kv[self.grid.bus_nodes]) if kv > 0]
            has = f"its levels are {listing(dict.fromkeys(levels))}" if levels else "it gives no base voltages"
            raise InputError(f"{self.name} has no bus at {written}; {has}.")
        return None if named else buses

    def for_kind(self, kind: str) -> list[Place]:
        return list(dict.fromkeys(place for grid in self.grids for place in useful_places(grid, kind, self.free_swing)))

    def reading_counts(self, meters: Sequence[Meter]) -> list[int]:
        counts = []
        for grid in self.grids:
            pmus = [grid.node_of[m.bus] for m in meters if m.kind == "pmu" and m.bus in grid.node_of]
            branches = int(np.bincount(grid.terminals.node, minlength=grid.node_count)[pmus].sum())
            own = sum(reading_count(kind) * count for kind, count in Counter(m.kind for m in meters).items())
            counts.append((own + 2 * branches) * grid.ports.phase_count)
        return counts
