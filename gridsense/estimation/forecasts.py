"""Pseudo-measurements: the forecasts of loads and generators, with errors that are assumed or learnt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.estimation.factors import Factors
from gridsense.estimation.measurements import Measurements
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid

#: A device at unity power factor does not have an exactly known Q, nor a pure compensator an exact P.
LEAST_SHARE_OF_APPARENT_POWER = 0.1
# Even at a correlation of 1 a forecast keeps this share of its variance, so that its row is not exact.
_LEAST_OWN_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class LearntErrors:
    """For each series of a history: its bus, and its errors in MW and Mvar drawn. A series covers some devices."""

    buses: Sequence[Bus]
    is_generator: Mask
    factors: Factors
    devices: frozenset[str]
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
    """For each node, in per unit. Each device has an error of its own, so solar does not cancel a load's.

    With uncertainty u and correlation c, one factor of deviation u√c scales all the loads, and another all
    the generators. Each device's own deviations shrink by √(1 - c).
    """
    devices, uncertainty = grid.devices, deviations.load_uncertainty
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
        variances, correlation = (
            np.where(is_learnt, [0 * loose_q, loose_q * lacks_q], variances),
            np.where(is_learnt, 0, correlation),
        )

    def by_node(parts: Floats) -> Floats:
        return np.column_stack([np.bincount(devices.node, part, grid.node_count) for part in parts])

    moved = uncertainty * np.sqrt(correlation) * np.array([devices.power.real, devices.power.imag])
    groups = (~devices.is_generator, devices.is_generator) if correlation.any() else ()
    loadings = np.array([by_node(moved * members) for members in groups]).reshape(len(groups), grid.node_count, 2)
    return Factors(loadings.transpose(1, 2, 0), uncertainty**2 * by_node(variances)[:, :, None] * np.eye(2))


def _with_learnt(grid: Grid, assumed: Factors, learnt: LearntErrors) -> Factors:
    """A scenario that scales the loads scales their errors too."""
    nodes = np.array([grid.node_of.get(bus, -1) for bus in learnt.buses])
    scale = np.where(learnt.is_generator, grid.change.generation_scale, grid.change.load_scale) / grid.base_mva
    scale = (scale * (nodes >= 0))[:, None, None]
    loadings, own = np.zeros((grid.node_count, *learnt.factors.loadings.shape[1:])), assumed.own.copy()
    np.add.at(loadings, nodes, scale * learnt.factors.loadings)
    np.add.at(own, nodes, scale**2 * learnt.factors.own)
    return Factors(np.concatenate([assumed.loadings, loadings], axis=2), own)


def pseudo_measurements(
    grid: Grid, nodes: Indices, deviations: Deviations, given: Measurements | None = None
) -> Measurements:
    """P and Q at the nodes, but for those that are `given` already."""
    errors = assumed_errors(grid, deviations)
    loadings, own = (
        part[nodes] for part in (_with_learnt(grid, errors, deviations.learnt) if deviations.learnt else errors)
    )
    rows = Measurements.powers(nodes)
    is_wanted = np.ones(len(rows), bool) if given is None else ~rows.is_among(given)
    # On these axes a node's own errors are independent.
    is_tilted = (own[:, 0, 1] != 0) & is_wanted.reshape(2, -1).all(axis=0)
    turn = is_tilted * np.arctan2(2 * own[:, 0, 1], own[:, 0, 0] - own[:, 1, 1]) / 2
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    drawn = np.where(grid.is_passive, 0, grid.drawn_power)[nodes] * np.exp(-1j * turn)
    return replace(
        rows,
        sigma=np.sqrt(np.einsum("ain,nij,ajn->an", axes, own, axes).clip(0)).ravel(),
        value=np.r_[drawn.real, drawn.imag],
        shared=np.einsum("ain,nik->ank", axes, loadings).reshape(len(rows), loadings.shape[2]),
        turn=np.tile(turn, 2),
        is_forecast=np.ones(len(rows), bool),
    )[is_wanted]
