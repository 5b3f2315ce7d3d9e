"""Pseudo-measurements: the forecasts of loads and generators, with errors that are assumed or learnt."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.estimation.learning.factors import Factors
from gridsense.estimation.learning.lags import LagCorrelations
from gridsense.estimation.model.measurements import ErrorCause, Measurements, own_share
from gridsense.grid.model import Grid

#: A device at unity power factor does not have an exactly known Q, nor a pure compensator an exact P.
LEAST_SHARE_OF_APPARENT_POWER = 0.1


@dataclass(frozen=True, eq=False)
class LearntErrors:
    """The errors of each series of a history, in MW and Mvar drawn."""

    factors: Factors
    #: For each device by name, the series that covers it and its share of that.
    devices: Mapping[str, tuple[int, float]]
    devices_without_q: frozenset[str]
    #: How they go on in time, if that was asked for.
    lags: LagCorrelations | None = None

    def beside(self, other: "LearntErrors") -> "LearntErrors":
        """These errors, and the `other`'s of the devices that they lack, unless their persistence is learnt too."""
        count = len(self.factors.own)
        added = {
            name: (count + series, share) for name, (series, share) in other.devices.items() if name not in self.devices
        }
        if not added or self.lags is not None:
            return self
        ours, theirs = self.factors.loadings, other.factors.loadings
        ours = np.pad(ours, ((0, 0), (0, 0), (0, theirs.shape[2])))
        theirs = np.pad(theirs, ((0, 0), (0, 0), (ours.shape[2] - theirs.shape[2], 0)))
        factors = Factors(np.concatenate([ours, theirs]), np.concatenate([self.factors.own, other.factors.own]))
        return replace(self, factors=factors, devices={**self.devices, **added})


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
    """The assumed errors of the forecast at each port, in per unit.

    Each device has an error of its own, so solar does not cancel a load's.

    With uncertainty u and correlation c, one factor of deviation u√c scales all the loads, and another all
    the generators. Each device's own deviations shrink by √(1 - c).
    """
    devices = grid.devices
    uncertainty = deviations.load_uncertainty
    count = len(grid.ports.node)
    correlation = np.where(devices.is_generator, deviations.generation_correlation, deviations.load_correlation)
    variances = own_share(correlation) * device_deviations(devices.power) ** 2
    if deviations.learnt:
        is_learnt = [name in deviations.learnt.devices for name in devices.name]
        variances = np.where(is_learnt, _unlearnt_variances(grid, deviations.learnt, variances[1]), variances)
        correlation = np.where(is_learnt, 0, correlation)

    def by_port(parts: Floats) -> Floats:
        """The devices' P and Q summed at each port, shaped (ports, 2)."""
        return np.column_stack([np.bincount(grid.ports.of_device, part, count) for part in parts])

    moved = uncertainty * np.sqrt(correlation) * np.array([devices.power.real, devices.power.imag])
    groups = (~devices.is_generator, devices.is_generator) if correlation.any() else ()
    loadings = np.array([by_port(moved * members) for members in groups]).reshape(len(groups), count, 2)
    own = uncertainty**2 * by_port(variances)[:, :, None] * np.eye(2)
    return Factors(loadings.transpose(1, 2, 0), own)


def _unlearnt_variances(grid: Grid, learnt: LearntErrors, assumed_q: Floats) -> Floats:
    """The variances of P and Q that a device's history leaves to be assumed: only that of a Q which it lacks."""
    devices = grid.devices
    lacks_q = [name in learnt.devices_without_q for name in devices.name]
    # Where only P is known Q follows it, but never exactly, and not at all where it holds a voltage.
    following_q = np.abs(LEAST_SHARE_OF_APPARENT_POWER * devices.power) ** 2
    loose_q = np.where(grid.holds_voltage[devices.node], assumed_q, following_q)
    return np.array([np.zeros_like(loose_q), np.where(lacks_q, loose_q, 0.0)])


def learnt_shares(grid: Grid, learnt: LearntErrors) -> tuple[Indices, Indices, Floats]:
    """The devices of this grid that have a series, that series, and their shares."""
    devices = [device for device, name in enumerate(grid.devices.name) if name in learnt.devices]
    series_and_share = [learnt.devices[grid.devices.name[device]] for device in devices]
    series, shares = np.array(series_and_share).reshape(-1, 2).T
    return np.array(devices, int), series.astype(int), shares


def _with_learnt(grid: Grid, assumed: Factors, learnt: LearntErrors) -> Factors:
    """The assumed errors plus the learnt ones, at each port. A scenario that scales loads scales their errors too."""
    devices, series, shares = learnt_shares(grid, learnt)
    scale = np.where(grid.devices.is_generator[devices], grid.change.generation_scale, grid.change.load_scale)
    scale = scale / grid.base_mva
    ports = grid.ports.of_device[devices]
    loadings = np.zeros((len(assumed.own), *learnt.factors.loadings.shape[1:]))
    own = assumed.own.copy()
    np.add.at(loadings, ports, (shares * scale)[:, None, None] * learnt.factors.loadings[series])
    np.add.at(own, ports, (shares * scale**2)[:, None, None] * learnt.factors.own[series])
    return Factors(np.concatenate([assumed.loadings, loadings], axis=2), own)


def _factor_names(errors: Factors, learnt: LearntErrors | None) -> tuple[str, ...]:
    """The names of the shared errors: those that are assumed, if any, and then those that were learnt."""
    learnt_count = 0 if learnt is None else learnt.factors.loadings.shape[2]
    names = ("all loads", "all generators")[: errors.loadings.shape[2] - learnt_count]
    return (*names, *map(learnt_factor_name, range(learnt_count)))


def learnt_factor_name(number: int) -> str:
    return f"learnt factor {number + 1}"


def forecast_powers(grid: Grid) -> Complexes:
    """The power forecast at every port. Where there is no device it is exactly 0."""
    return np.where(grid.is_passive[grid.ports.node], 0, grid.port_power)


def forecast_errors(grid: Grid, deviations: Deviations) -> Factors:
    """The errors of the forecast at each port, assumed or learnt, in per unit."""
    assumed = assumed_errors(grid, deviations)
    return _with_learnt(grid, assumed, deviations.learnt) if deviations.learnt else assumed


def pseudo_measurements(
    grid: Grid, nodes: Indices, deviations: Deviations, given: Measurements | None = None
) -> Measurements:
    """Forecasts of P and Q at the nodes, but for those that are `given` already."""
    errors = forecast_errors(grid, deviations)
    ports = grid.injections(nodes)
    loadings = errors.loadings[ports]
    own = errors.own[ports]
    rows = Measurements.powers(ports)
    is_wanted = np.ones(len(rows), bool) if given is None else ~rows.is_among(given)

    # A node's own errors, of covariance C, are independent on axes A with tan(2 turn) = 2 Cpq / (Cpp - Cqq).
    has_both_rows = is_wanted.reshape(2, -1).all(axis=0)
    is_tilted = (own[:, 0, 1] != 0) & has_both_rows
    tilt = np.arctan2(2 * own[:, 0, 1], own[:, 0, 0] - own[:, 1, 1]) / 2
    turn = np.where(is_tilted, tilt, 0.0)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    variances = np.einsum("ain,nij,ajn->an", axes, own, axes)  # the diagonal of A C Aᵀ
    turned_loadings = np.einsum("ain,nik->ank", axes, loadings)
    drawn = forecast_powers(grid)[ports] * np.exp(-1j * turn)
    forecasts = replace(
        rows,
        sigma=np.sqrt(variances.clip(0)).ravel(),
        value=np.r_[drawn.real, drawn.imag],
        shared=turned_loadings.reshape(len(rows), loadings.shape[2]),
        shared_names=_factor_names(errors, deviations.learnt),
        turn=np.tile(turn, 2),
    )
    return forecasts[is_wanted].due_to(ErrorCause.FORECASTS)
