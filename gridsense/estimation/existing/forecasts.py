"""Pseudo-measurements: the forecasts of loads and generators, with errors that are assumed or learnt."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.estimation.learning.factors import Factors
from gridsense.estimation.model.measurements import Measurements
from gridsense.grid.model import Grid

#: A device at unity power factor does not have an exactly known Q, nor a pure compensator an exact P.
LEAST_SHARE_OF_APPARENT_POWER = 0.1
# Even at a correlation of 1 a forecast keeps this share of its variance, so that its row is not exact.
_LEAST_OWN_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class LearntErrors:
    """The errors of each series of a history, in MW and Mvar drawn."""

    factors: Factors
    #: For each device by name, the series that covers it and its share of that.
    devices: Mapping[str, tuple[int, float]]
    devices_without_q: frozenset[str]


@dataclass(frozen=True)
class Deviations:
    """Standard deviations in per unit, and of a pseudo-measurement as a fraction of its power."""

    voltage_sigma: float = 0.01
    injection_sigma: float = 0.015
    flow_sigma: float = 0.02
    load_uncertainty: float = 0.3
    load_correlation: float = 0.0
    generation_correlation: float = 0.0
    source_sigma: float = 0.0
    learnt: LearntErrors | None = None

    @property
    def forecast_text(self) -> str:
        if self.learnt is not None:
            return "forecasts of loads and generators with the errors learnt, exact zero injections"
        text = f"loads and generators to {self.load_uncertainty * 100:g} %"
        if self.load_correlation or self.generation_correlation:
            text += f" (correlation {self.load_correlation:g} and {self.generation_correlation:g})"
        return f"{text}, exact zero injections"


def device_deviations(power: Complexes) -> Floats:
    """The deviation of each device's P and Q, shaped (2, devices), at an uncertainty of 100 %."""
    return np.maximum(np.abs([power.real, power.imag]), LEAST_SHARE_OF_APPARENT_POWER * np.abs(power))


def assumed_errors(grid: Grid, deviations: Deviations) -> Factors:
    """For each port, in per unit. Each device has an error of its own, so solar does not cancel a load's.

    With uncertainty u and correlation c, one factor of deviation u√c scales all the loads, and another all
    the generators. Each device's own deviations shrink by √(1 - c).
    """
    devices = grid.devices
    uncertainty = deviations.load_uncertainty
    count = len(grid.ports.node)
    correlation = np.where(devices.is_generator, deviations.generation_correlation, deviations.load_correlation)
    variances = np.maximum(1 - correlation, _LEAST_OWN_SHARE) * device_deviations(devices.power) ** 2
    if learnt := deviations.learnt:
        is_learnt, lacks_q = (
            [name in names for name in devices.name] for names in (learnt.devices, learnt.devices_without_q)
        )
        # Where only P is known Q follows it, but never exactly, and not at all where it holds a voltage.
        loose_q = np.where(
            grid.holds_voltage[devices.node], variances[1], np.abs(LEAST_SHARE_OF_APPARENT_POWER * devices.power) ** 2
        )
        variances = np.where(is_learnt, [0 * loose_q, loose_q * lacks_q], variances)
        correlation = np.where(is_learnt, 0, correlation)

    def by_port(parts: Floats) -> Floats:
        return np.column_stack([np.bincount(grid.ports.of_device, part, count) for part in parts])

    moved = uncertainty * np.sqrt(correlation) * np.array([devices.power.real, devices.power.imag])
    groups = (~devices.is_generator, devices.is_generator) if correlation.any() else ()
    loadings = np.array([by_port(moved * members) for members in groups]).reshape(len(groups), count, 2)
    return Factors(loadings.transpose(1, 2, 0), uncertainty**2 * by_port(variances)[:, :, None] * np.eye(2))


def learnt_shares(grid: Grid, learnt: LearntErrors) -> tuple[Indices, Indices, Floats]:
    """The devices of this grid that have a series, that series, and their shares."""
    devices = [device for device, name in enumerate(grid.devices.name) if name in learnt.devices]
    series, shares = np.array([learnt.devices[grid.devices.name[device]] for device in devices]).reshape(-1, 2).T
    return np.array(devices, int), series.astype(int), shares


def _with_learnt(grid: Grid, assumed: Factors, learnt: LearntErrors) -> Factors:
    """A scenario that scales the loads scales their errors too."""
    devices, series, shares = learnt_shares(grid, learnt)
    scale = np.where(grid.devices.is_generator[devices], grid.change.generation_scale, grid.change.load_scale)
    scale = scale / grid.base_mva
    ports = grid.ports.of_device[devices]
    loadings = np.zeros((len(assumed.own), *learnt.factors.loadings.shape[1:]))
    own = assumed.own.copy()
    np.add.at(loadings, ports, (shares * scale)[:, None, None] * learnt.factors.loadings[series])
    np.add.at(own, ports, (shares * scale**2)[:, None, None] * learnt.factors.own[series])
    return Factors(np.concatenate([assumed.loadings, loadings], axis=2), own)


def _factor_names(assumed: Factors, learnt: LearntErrors | None) -> tuple[str, ...]:
    """Of the shared errors: those that are assumed, if any, and then those that were learnt."""
    names = ("all loads", "all generators")[: assumed.loadings.shape[2]]
    learnt_count = 0 if learnt is None else learnt.factors.loadings.shape[2]
    return (*names, *(f"learnt factor {number + 1}" for number in range(learnt_count)))


def forecast_powers(grid: Grid) -> Complexes:
    """At every port. Where there is no device it is exactly 0."""
    return np.where(grid.is_passive[grid.ports.node], 0, grid.port_power)


def pseudo_measurements(
    grid: Grid, nodes: Indices, deviations: Deviations, given: Measurements | None = None
) -> Measurements:
    """P and Q at the nodes, but for those that are `given` already."""
    errors = assumed_errors(grid, deviations)
    ports = grid.injections(nodes)
    loadings, own = (
        part[ports] for part in (_with_learnt(grid, errors, deviations.learnt) if deviations.learnt else errors)
    )
    rows = Measurements.powers(ports)
    is_wanted = np.ones(len(rows), bool) if given is None else ~rows.is_among(given)
    # On these axes a node's own errors are independent.
    is_tilted = (own[:, 0, 1] != 0) & is_wanted.reshape(2, -1).all(axis=0)
    turn = is_tilted * np.arctan2(2 * own[:, 0, 1], own[:, 0, 0] - own[:, 1, 1]) / 2
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    drawn = forecast_powers(grid)[ports] * np.exp(-1j * turn)
    return replace(
        rows,
        sigma=np.sqrt(np.einsum("ain,nij,ajn->an", axes, own, axes).clip(0)).ravel(),
        value=np.r_[drawn.real, drawn.imag],
        shared=np.einsum("ain,nik->ank", axes, loadings).reshape(len(rows), loadings.shape[2]),
        shared_names=_factor_names(errors, deviations.learnt),
        turn=np.tile(turn, 2),
        is_forecast=np.ones(len(rows), bool),
    )[is_wanted]
