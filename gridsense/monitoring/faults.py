"""Which readings are set aside, and why. The tests here need no model of the grid."""

from enum import IntEnum

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.inputs.meter_data.screening import dead_and_frozen, flat_runs, gap_codes
from gridsense.monitoring.log import MeterLog

_DEAD_VOLTAGE = 0.15  # pu
_VOLTAGE_RANGE = (0.7, 1.3)  # of the case's own voltage there
_LARGEST_TAP_CHANGE = 0.4
#: A power or a current is out of range past so many times all the grid's devices together.
_MOST_TIMES_THE_GRID = 20
_SHORTEST_FROZEN_RUN = 8
_CHANCE_OF_A_FROZEN_RUN = 1e-10
_NEARLY_ALL = 0.95
_LONGEST_GAP = 4  # steps, within a run of one value


class Fault(IntEnum):
    OK = 0
    DEAD = 1
    FROZEN = 2
    OUT_OF_RANGE = 3
    REVERSED_SIGN = 4
    WRONG_SCALE = 5
    GROSS_ERROR = 6
    BIAS = 7

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ")


def screened(log: MeterLog, grid: Grid) -> Indices:
    """The `Fault` of each reading that shows in that meter's readings alone."""
    faults = np.zeros(log.values.shape, np.int8)
    in_the_case = np.abs(grid.ports.voltage @ grid.voltage)[log.rows.port]
    most = _MOST_TIMES_THE_GRID * max(np.abs(grid.devices.power).sum(), np.abs(grid.port_power).max())
    for meter, kind in enumerate(log.rows.kind.tolist()):
        read = np.flatnonzero(np.isfinite(log.values[meter]))
        values = log.values[meter, read]
        if kind == Quantity.TAP:
            faults[meter, read] = Fault.OUT_OF_RANGE * (np.abs(values) > _LARGEST_TAP_CHANGE)
        elif len(read) and kind == Quantity.V:
            faults[meter, read] = _of_a_voltage(log.seconds[read], values / in_the_case[meter])
        elif len(read) and not log.rows.is_angle[meter]:
            is_impossible = (np.abs(values) > most) | gap_codes((values * log.per_unit[meter]).round(6))
            if kind == Quantity.I:
                is_impossible |= values < -4 * log.rows.sigma[meter]
            faults[meter, read] = _with_flat_runs(log.seconds[read], values, _out_of_range(values, is_impossible))
    _mark_reversed_injections(log, grid, faults)
    return faults


def _out_of_range(values: Floats, is_outside: Mask) -> Indices:
    """A meter that is nearly always outside, and yet moves, has a wrong scale."""
    has_a_wrong_scale = is_outside.mean() > _NEARLY_ALL and len(np.unique(values)) > 2
    return is_outside * (Fault.WRONG_SCALE if has_a_wrong_scale else Fault.OUT_OF_RANGE)


def _of_a_voltage(seconds: Indices, shares: Floats) -> Indices:
    is_outside = (shares < _VOLTAGE_RANGE[0]) | (shares > _VOLTAGE_RANGE[1])
    faults = _out_of_range(shares, is_outside)
    faults[(faults == Fault.OUT_OF_RANGE) & (np.abs(shares) < _DEAD_VOLTAGE)] = Fault.DEAD
    live = np.flatnonzero(~is_outside)
    if len(live):
        faults[live] = _with_flat_runs(seconds[live], shares[live], Fault.FROZEN * _is_too_steady(shares[live]))
    return faults


def _is_too_steady(values: Floats) -> Mask:
    """The runs of one value that are far too long for how often this meter repeats itself."""
    run = np.cumsum(np.r_[False, np.diff(values) != 0])
    lengths = np.bincount(run)
    short = lengths[lengths < _SHORTEST_FROZEN_RUN]
    if 2 * len(short) < len(lengths) or not len(short):
        return np.zeros(len(values), bool)  # its steps are so coarse that it often rests
    # A voltage lingers at its turning points, so a repeat is taken to be likelier there than elsewhere.
    repeats = max(1 - len(short) / short.sum(), 1e-3) ** 0.5
    return (lengths >= max(np.log(_CHANCE_OF_A_FROZEN_RUN) / np.log(repeats), _SHORTEST_FROZEN_RUN))[run]


def _with_flat_runs(seconds: Indices, values: Floats, faults: Indices) -> Indices:
    """The faults, and those of the runs of one value that last a day or more."""
    step = np.median(np.diff(seconds)) if len(seconds) > 1 else 1
    is_flat = flat_runs(seconds, np.diff(seconds, prepend=seconds[0] - step).clip(max=_LONGEST_GAP * step), values)
    if not is_flat.any():
        return faults
    is_dead, is_frozen = dead_and_frozen(seconds, values, is_flat)
    return np.select([faults > 0, is_dead & is_flat, is_frozen], [faults, Fault.DEAD, Fault.FROZEN], Fault.OK)


def _mark_reversed_injections(log: MeterLog, grid: Grid, faults: Indices) -> None:
    """A bus with only loads does not always give power, nor one with only generators take it."""
    rows = log.rows
    devices = grid.devices
    for meter in np.flatnonzero((rows.kind == Quantity.P) & grid.is_injection[rows.port]).tolist():
        node = grid.ports.node[rows.port[meter]]
        own = np.flatnonzero((devices.node == node) & (devices.power.real != 0))
        is_sound = np.isfinite(log.values[meter]) & (faults[meter] == Fault.OK)
        is_storage = any("storage" in devices.name[device].lower() for device in own.tolist())
        if grid.is_swing[node] or is_storage or len(set(np.sign(devices.power.real[own]))) != 1 or not is_sound.any():
            continue
        record = devices.power[own].sum()
        along = np.sign(record.real) * log.values[meter, is_sound]
        least, most = np.quantile(along, [1 - _NEARLY_ALL, _NEARLY_ALL])
        # A generator may rest and draw a little, but a load with unrecorded solar behind it still draws at night.
        share, leeway = (0.1, 3 * rows.sigma[meter]) if record.real < 0 else (0.02, 0.0)
        if least < -max(5 * rows.sigma[meter], share * abs(record.real)) and most < leeway:
            faults[meter, is_sound] = Fault.REVERSED_SIGN
            _reverse_its_q(log, meter, record, faults)


def _reverse_its_q(log: MeterLog, meter: int, record: complex, faults: Indices) -> None:
    """A current transformer that is the wrong way round turns Q too, unless Q plainly has the sign of its record."""
    rows = log.rows
    for other in np.flatnonzero((rows.kind == Quantity.Q) & (rows.port == rows.port[meter])).tolist():
        is_sound = np.isfinite(log.values[other]) & (faults[other] == Fault.OK)
        if is_sound.any() and record.imag * np.sign(np.median(log.values[other, is_sound])) < 0.01 * abs(record):
            faults[other, is_sound] = Fault.REVERSED_SIGN
