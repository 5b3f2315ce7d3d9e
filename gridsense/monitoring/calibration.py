"""From a diagnosis to the corrections of a case, and to what is said of its records."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats
from gridsense.estimation.model.measurements import ErrorCause, user_units
from gridsense.estimation.model.quantities import Quantity
from gridsense.formats.pandapower.devices import has_a_fixed_power
from gridsense.grid.model import Grid
from gridsense.inputs.corrections.figures import (
    BranchCorrection,
    Corrections,
    DeviceCorrection,
    Identity,
    MeterCorrection,
    SourceCorrection,
)
from gridsense.model.parameter_estimates import parameter_rows
from gridsense.monitoring.constants import USUAL_UNBALANCE
from gridsense.monitoring.diagnosis import Diagnosis
from gridsense.monitoring.faults import Fault
from gridsense.monitoring.log import MeterLog
from gridsense.outcomes import ParameterEstimate
from gridsense.outcomes.track import DeviceLevel, SourceLevel

#: The readings tell a constant if they leave less than this share of its deviation.
_TOLD_WITHIN = 0.5


class LearntParameters(NamedTuple):
    #: The impedances and the taps that the options make uncertain.
    declared: list[ParameterEstimate]
    #: The other taps that are plainly wrong.
    suspect_taps: list[ParameterEstimate]


def learnt_parameters(diagnosis: Diagnosis) -> LearntParameters:
    estimator = diagnosis.estimator
    constants = diagnosis.constants
    inputs = diagnosis.response.inputs
    if estimator.parameters is None:
        return LearntParameters([], [])
    elements_of = dict(zip(estimator.parameters.priors.port.tolist(), estimator.parameters.elements, strict=True))
    declared, others = [], []
    for row in np.flatnonzero(inputs.is_of_the_network).tolist():
        figures = (own.item(row) for own in (constants.changes, constants.deviations, diagnosis.declared))
        found = parameter_rows(
            estimator.grid, elements_of[inputs.port.item(row)], inputs.cause[row] == ErrorCause.TAPS, *figures
        )
        if diagnosis.declared[row]:
            declared += found
        elif row in constants.wrong_inputs:
            others += found
    return LearntParameters(declared, others)


def source_levels(diagnosis: Diagnosis, log: MeterLog) -> list[SourceLevel]:
    """There are none unless some voltage was read."""
    response = diagnosis.response
    others = response.others
    grid = diagnosis.estimator.grid
    changes, deviations = (own[-len(others) :] for own in (diagnosis.constants.changes, diagnosis.constants.deviations))
    if not (
        log.is_voltage & ~log.is_witness & (np.isfinite(log.values) & (diagnosis.faults == Fault.OK)).any(axis=1)
    ).any():
        return []
    levels = []
    for row in np.flatnonzero(response.is_source).tolist():
        parts = np.flatnonzero(response.is_unbalance & (grid.ports.node[others.port] == others.port[row]))
        is_told = len(parts) and deviations[parts].max() < _TOLD_WITHIN * USUAL_UNBALANCE
        levels.append(
            SourceLevel(
                bus=grid.bus_at(others.port.item(row)),
                vm_pu=float(others.value[row] + changes[row]),
                vm_std_pu=float(deviations[row]),
                vm_pu_in_case=float(others.value[row]),
                spread_pu=float(diagnosis.spread.others[row]),
                unbalance=tuple(changes[parts].tolist()) if is_told else None,
                unbalance_std=float(np.hypot(deviations[parts], diagnosis.spread.others[parts]).max())
                if is_told
                else None,
            )
        )
    return levels


def _device_errors(diagnosis: Diagnosis, grid: Grid) -> tuple[Floats, Floats]:
    """Each device's part in the shared errors, and its own covariance. Devices at one port share its errors by size."""
    ports = np.searchsorted(diagnosis.response.ports, grid.ports.of_device[diagnosis.devices])
    sizes = np.abs(grid.devices.power[diagnosis.devices]) + 1e-300
    shares = (sizes / np.bincount(ports, sizes)[ports])[:, None, None]
    loadings, own = diagnosis.spread.ports
    return grid.base_mva * shares * loadings[ports], grid.base_mva**2 * shares * own[ports]


def device_levels(diagnosis: Diagnosis, grid: Grid, log: MeterLog) -> list[DeviceLevel]:
    """Those of the devices that have no profile, and whose power can be set."""
    constants = diagnosis.constants
    shared, own = _device_errors(diagnosis, grid)
    spreads = np.sqrt(own.diagonal(axis1=1, axis2=2) + np.sum(shared**2, axis=2))
    changes, deviations = (
        grid.base_mva * np.stack(np.split(part, 2), axis=1)
        for part in (constants.device_changes, constants.device_deviations)
    )
    is_sound = (np.isfinite(log.values) & (diagnosis.faults == Fault.OK)).any(axis=1) & ~log.is_witness
    powers = log.rows.port[is_sound & (log.rows.kind == Quantity.P)]
    metered = grid.ports.node[powers[grid.is_injection[powers]]]
    profiled = log.learning.errors.devices if log.learning else {}
    levels = []
    for row, device in enumerate(diagnosis.devices.tolist()):
        name = grid.devices.name[device]
        power = grid.base_mva * grid.devices.power.item(device)
        if name in profiled or has_a_fixed_power(name):
            continue
        p, q = ([power.real, power.imag] + changes[row]).tolist()
        (p_std, q_std), (p_spread, q_spread) = deviations[row].tolist(), spreads[row].tolist()
        figures = p, q, p_std, q_std, p_spread, q_spread, power.real, power.imag
        is_metered = bool(grid.devices.node[device] in metered)
        levels.append(DeviceLevel(name, grid.devices.bus.item(device), *figures, is_metered))
    return levels


def _biases(diagnosis: Diagnosis, log: MeterLog) -> Iterator[MeterCorrection]:
    """The bias of each voltage meter and of each meter that is plainly biased, as it is at the end of the readings."""
    biases = np.where(log.is_voltage, diagnosis.constants.biases[: len(log.rows)], 0.0)
    for episode in diagnosis.episodes:
        last = np.flatnonzero(np.isfinite(log.values[episode.meter]))[-1]
        lasts = episode.fault is Fault.BIAS and last - episode.times[-1] < 0.1 * len(episode.times)
        biases[episode.meter] = episode.offset * lasts
    in_usual_units = biases * log.rows.sigma * user_units(diagnosis.estimator.grid, log.rows.kind, log.rows.port)
    for reading, bias, is_witness in zip(log.readings, in_usual_units.tolist(), log.is_witness, strict=True):
        if bias and reading.kind != "tap" and not is_witness:
            yield MeterCorrection(reading.name, reading.kind, reading.bus, bias)


def corrections_of(diagnosis: Diagnosis, grid: Grid, case: Grid, log: MeterLog, origin: str) -> Corrections:
    """`grid` is the `case` at the mean of any profiles."""
    branches = []
    for found in learnt_parameters(diagnosis).declared:
        value = found.tap.ratio if found.tap else 1 + (found.estimate or 0.0)
        branches.append(BranchCorrection(*found[:4], found.phase or "", max(value or 1.0, 0.1), found.std))
    shared, own = _device_errors(diagnosis, grid)
    row_of = {grid.devices.name[device]: row for row, device in enumerate(diagnosis.devices.tolist())}
    devices = []
    for level in device_levels(diagnosis, grid, log):
        row = row_of[level.name]
        with_the_level = own[row] + np.diag([level.p_std_mw, level.q_std_mvar]) ** 2
        devices.append(
            DeviceCorrection(level.name, level.p_mw, level.q_mvar, with_the_level.tolist(), shared[row].tolist())
        )
    sources = source_levels(diagnosis, log)
    return Corrections(
        case=case.name,
        identity=Identity.of(case),
        origin=origin,
        branches=branches,
        devices=devices,
        sources=[SourceCorrection(source.bus, source.vm_pu, source.unbalance or ()) for source in sources],
        source_sigma=max((round(math.hypot(own.spread_pu, own.vm_std_pu), 5) for own in sources), default=0.0),
        unbalance_sigma=max((source.unbalance_std or 0.0 for source in sources), default=0.0),
        meters=list(_biases(diagnosis, log)),
    )
