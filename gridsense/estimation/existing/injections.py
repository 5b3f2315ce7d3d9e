"""The equations have one injection at each node. Readings of its parts, by bus or by device, are summed to it.

As in pandapower, rows at one bus are meters of the same power, and rows at joined buses add up.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from gridsense.errors import listing
from gridsense.estimation.existing.forecasts import device_deviations
from gridsense.files.timing import Timing
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.grid.source import Reading
from gridsense.notes import Note, Topic

Located = tuple[Reading, int]  # with its port

_DISAGREEMENT = 4.0  # in standard deviations


@dataclass
class Injections:
    """Sums the readings of the parts of each node's injection, and keeps notes on what it assumed or left out.

    `forecast_uncertainty`, where given, lets the case's own figure stand in for a device that is not read. It cannot
    in a study that `has_time`, where its error would be taken for a meter's noise and averaged away.
    """

    grid: Grid
    forecast_uncertainty: float | None = None
    has_time: bool = False
    notes: list[str] = field(default_factory=list)
    #: For each kind and node, the variance that each of its buses adds to the sum.
    parts: dict[tuple[str, int], dict[Bus, float]] = field(default_factory=dict)

    def summed(self, located: Sequence[Located]) -> list[Located]:
        """The readings, with those of parts of a node's power replaced by readings of its total."""
        grid = self.grid
        # A reading may be of only a part where buses are joined, or where it names a device.
        nodes_in_parts = {node for bus, node in grid.node_of.items() if grid.label[node] != bus}
        nodes_in_parts |= {port for reading, port in located if reading.device}
        devices_at = defaultdict(list)
        for device in np.flatnonzero(np.isin(grid.devices.node, list(nodes_in_parts))).tolist():
            devices_at[grid.devices.node[device]].append(device)
        result = []
        groups = defaultdict(list)
        for reading, port in located:
            if reading.kind in ("p", "q") and port in nodes_in_parts:
                groups[reading.kind, port].append(reading)
            elif reading.device and len(devices_at[port]) > 1:
                self._leave_out([reading], "a current cannot be added to those of the other devices at its bus")
            else:
                result.append((reading, port))
        for (_, node), readings in groups.items():
            result += [(reading, node) for reading in self._at_node(node, readings, devices_at[node])]
        return result

    def _at_node(self, node: int, readings: list[Reading], devices: list[int]) -> list[Reading]:
        """The readings of a node's total P or Q: devices are summed to their buses, and the buses to the node."""
        names = self.grid.devices.name
        buses = self.grid.devices.bus
        by_bus: dict[Bus, list[Reading]] = defaultdict(list)
        by_device: dict[str, list[Reading]] = defaultdict(list)
        for reading in readings:
            if reading.device:
                by_device[reading.device].append(reading)
            else:
                by_bus[reading.bus].append(reading)
        has_bus_rows = bool(by_bus)
        for bus in dict.fromkeys(reading.bus for reading in readings if reading.device):
            own = [device for device in devices if buses[device] == bus]
            groups = [by_device[names[device]] for device in own if names[device] in by_device]
            unread = [device for device in own if names[device] not in by_device]
            total = self._completed(groups, unread)
            if total:
                by_bus[bus] += total
        if not by_bus:
            return []
        unread = [device for device in devices if buses[device] not in by_bus]
        groups = list(by_bus.values())
        if unread and has_bus_rows:
            self.notes.append(
                f"{readings[0].place.capitalize()}: {readings[0].kind} at bus {listing(by_bus)} is taken as the total "
                f"with bus {listing(sorted(set(buses[unread].tolist())))}, which closed switches join to it."
            )
            unread = []
        if not unread:
            self.parts[readings[0].kind, node] = {bus: _mean(rows).sigma ** 2 for bus, rows in by_bus.items()}
        return self._completed(groups, unread)

    def _completed(self, groups: list[list[Reading]], unread: list[int]) -> list[Reading]:
        """The total of the groups, each of which reads one part, and of the devices that none reads."""
        if not unread:
            return groups[0] if len(groups) == 1 else [self._sum(groups)]
        first = groups[0][0]
        devices = self.grid.devices
        names = listing(devices.name[device] for device in unread)
        if self.has_time or self.forecast_uncertainty is None:
            mend = "A filter needs one" if self.has_time else "Add one, or add `measurements=forecasts`"
            self._leave_out(
                [reading for group in groups for reading in group],
                f"{names} at the same bus has no {first.kind} reading. {mend}",
            )
            return []
        part = "pq".index(first.kind)
        base = self.grid.base_mva
        deviations = device_deviations(devices.power[unread])[part]
        sigma = self.forecast_uncertainty * base * np.linalg.norm(deviations)
        power = base * devices.power[unread].sum()
        value = float(power.real if first.kind == "p" else power.imag)
        forecast = first._replace(place=f"the case's {names}", sigma=float(sigma), value=value)
        return [self._sum([*groups, [forecast]])]

    def _sum(self, groups: list[list[Reading]]) -> Reading:
        """One reading of the sum of the parts, each of which is read by one group. Their variances add."""
        means = [_mean(group) for group in groups]
        for group, mean in zip(groups, means, strict=True):
            read = [(row.value, row.sigma) for row in group if row.value is not None and row.sigma]
            if any(abs(value - (mean.value or 0.0)) > _DISAGREEMENT * sigma for value, sigma in read):
                self.notes.append(f"Bad data: {mean.place} read the same power and disagree; their mean is used.")
        place = " + ".join(mean.place for mean in means)
        timings = {reading.timing for group in groups for reading in group}
        if len(timings) > 1:
            self.notes.append(f"The sum of {place} counts as reporting with their longest interval and delay.")
        return means[0]._replace(
            place=place,
            timing=_slowest(timings),
            sigma=float(np.linalg.norm([mean.sigma for mean in means])),
            value=_total_value(means),
        )

    def _leave_out(self, readings: Sequence[Reading], reason: str) -> None:
        places = listing(reading.place for reading in readings)
        self.notes.append(Note(f"Not used: {places}, as {reason}.", Topic.UNUSED_READINGS))


def _slowest(timings: Collection[Timing]) -> Timing:
    intervals = [timing.interval for timing in timings if timing.interval is not None]
    delays = [timing.delay for timing in timings if timing.delay is not None]
    return Timing(max(intervals, default=None), max(delays, default=None))


def _total_value(parts: Sequence[Reading]) -> float | None:
    """The sum of the values, in which an exact part with none counts as 0. None if the sum was not read."""
    if all(part.value is None for part in parts):
        return None
    if any(part.value is None and part.sigma != 0 for part in parts):
        return None
    return sum(part.value or 0.0 for part in parts)


def _mean(readings: Sequence[Reading]) -> Reading:
    """The one reading that says as much as several meters of the same power: their mean, weighted by 1 / σ²."""
    best = min(readings, key=lambda reading: reading.sigma)
    if len(readings) == 1 or best.sigma == 0:
        return best
    weights = np.array([reading.sigma**-2 for reading in readings])
    values = [reading.value for reading in readings if reading.value is not None]
    return best._replace(
        place=" and ".join(reading.place for reading in readings),
        sigma=float(weights.sum() ** -0.5),
        value=float(np.average(values, weights=weights)) if len(values) == len(readings) else None,
    )
