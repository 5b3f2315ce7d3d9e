"""Write the model out as square roots that are small enough for a page.

A pivoted Cholesky factor of K stops once the variance that is left of every reading is negligible beside its noise. So
it has as many columns as the sites can see errors, which on a feeder are far fewer than the readings.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np
from scipy.linalg import solve_triangular

from gridsense.arrays import Floats, Indices
from gridsense.meters.meter import Site
from gridsense.model.errors import ErrorModel
from gridsense.model.margins import SIGMAS
from gridsense.model.point import PointModel
from gridsense.model.subject import GridSubject
from gridsense.outcomes.what_if import LimitTest, WhatIf, WhatIfPoint, WrongCallCurves
from gridsense.placement.problem.forms import Form
from gridsense.placement.problem.posterior import Posterior
from gridsense.placement.problem.site_model import Layout
from gridsense.progress import announce
from gridsense.threads import one_thread

_NEGLIGIBLE_BESIDE_THE_NOISE = 1e-8
_MOST_LOST_BESIDE_THE_NOISE = 1e-3
_COLUMN_ROUNDING = 3e-13
_DELICATE_RATIO = 1e6  # of a reading's variance to its noise
_FEWEST_FREE_SITES = 20
#: How far a page may grow past its wanted size: to need no shortlist, and to hold the result's own layouts at all.
_OVERSIZE_FOR_ALL_SITES = 1.5
_MOST_OVERSIZE = 5
#: `_entries` counts readings that repeat one another, as many on a feeder do. So all the sites are tried, and the true
#: size measured, wherever that count is within this many times the wanted size.
_OVERSIZE_WORTH_A_TRY = 3
_SAME_ROOT = 1e-8
_KNOTS = 33


def what_if(model: ErrorModel, layouts: Sequence[Layout], entries: float) -> WhatIf | None:
    """The model for as many sites as about so many numbers hold, or None if not even the layouts' own would fit."""
    announce("Preparing the page")
    every = np.arange(len(model.candidates.meters))
    with one_thread():
        if _entries(model, every)[-1] <= _OVERSIZE_WORTH_A_TRY * entries:
            whole = _with_sites(model, layouts, every)
            if sum(point.roots.size for point in whole.points) <= _OVERSIZE_FOR_ALL_SITES * entries:
                return whole
        sites = _shortlist(model, layouts, entries)
        return None if sites is None else _with_sites(model, layouts, sites)


def _with_sites(model: ErrorModel, layouts: Sequence[Layout], sites: Indices) -> WhatIf:
    points = [_point(point, sites, model.target.scale, _wrong_call_curves(model, point)) for point in model.points]
    position = {site: number for number, site in enumerate(sites.tolist())}
    ratios = [point.form.covariance_blocks[point.form.groups.diagonal] / point.form.noise for point in model.points]
    return WhatIf(
        sites=model.meters_of(tuple(position)),
        site_count=len(model.candidates.meters),
        layouts=[[position[site] for site in layout] for layout in layouts],
        points=points,
        scale=model.target.scale,
        total_weight=(model.target.scale / model.rms_of(1.0)) ** 2,
        is_delicate=max(own.max() for own in ratios) > _DELICATE_RATIO,
        joined=_joined_buses(model),
    )


def _joined_buses(model: ErrorModel) -> dict[Site, Site]:
    places = model.candidates.subject.places
    buses = places.grid.node_of if places.grid else {}
    sites = {bus: places.whole_site((bus, None, None))[0] for bus in buses}
    return {bus: site for bus, site in sites.items() if site != bus and site in buses}


def _entries(model: ErrorModel, order: Indices) -> Floats:
    """At most how many numbers the first so many of these sites need. Devices of one kind at a place share theirs."""
    meters = model.meters_of(tuple(order.tolist()))
    first_at: dict[tuple[object, ...], int] = {}
    for number, meter in enumerate(meters):
        first_at.setdefault((meter.kind, meter.timing, meter.bus, meter.to_bus, meter.circuit), number)
    is_new = np.isin(np.arange(len(order)), list(first_at.values()))
    entries = np.zeros(len(order))
    for point in model.points:
        estimator = point.estimator
        assert estimator is not None
        rows = estimator.linear_rows
        ages = estimator.window(meter.timing for meter in meters).count
        errors = ages * (np.count_nonzero(rows.sigma) + len(rows.shared_names))
        readings = np.cumsum(point.form.groups.sizes[order] * is_new)
        entries += (readings + len(point.form.weights)) * np.minimum(readings, errors)
    return entries


def _shortlist(model: ErrorModel, layouts: Sequence[Layout], entries: float) -> Indices | None:
    own = list(dict.fromkeys(chain(*layouts)))
    order = np.array(list(dict.fromkeys([*own, *_most_promising(model, layouts[0] if layouts else ())])))
    needed = _entries(model, order)
    fewest = min(len(own) + _FEWEST_FREE_SITES, len(order))
    if needed[fewest - 1] > _MOST_OVERSIZE * entries:
        return None
    return np.sort(order[: max(int(np.searchsorted(needed, entries)), fewest)])


def _most_promising(model: ErrorModel, layout: Layout) -> list[int]:
    """Every site. Each device takes turns among those that add most to the layout, that do most alone, and any."""
    problem = model.problem()
    by_gain = [Posterior.start(replace(problem, required=own)).gains for own in (layout, ())]
    by_lot = np.random.default_rng(0).random(len(problem.costs))
    devices = np.array([meter.device for meter in model.candidates.meters])
    queues = []
    for device in dict.fromkeys(devices.tolist()):
        sites = np.flatnonzero(devices == device)
        queues += [sites[np.argsort(-worth[sites], kind="stable")].tolist() for worth in (*by_gain, by_lot)]
    return [site for turn in zip_longest(*queues) for site in turn if site is not None]


def _pivoted_root(form: Form, readings: Indices) -> tuple[Floats, list[int]]:
    """F with FFᵀ = K among the readings, and its pivots, as positions among them."""
    variances = np.maximum(form.covariance_blocks[form.groups.diagonal][readings], 0.0)
    noise = form.noise[readings]
    # What a fine meter could read is kept, even if the blocks are too rough to show it: the columns are more accurate.
    rounding = np.minimum(3 * form.block_accuracy * variances, _MOST_LOST_BESIDE_THE_NOISE * noise)
    negligible = np.maximum.reduce([_NEGLIGIBLE_BESIDE_THE_NOISE * noise, rounding, _COLUMN_ROUNDING * variances])
    left = variances.copy()
    columns = np.empty((0, len(readings)))
    pivots: list[int] = []
    while np.any(left > negligible):
        pivot = int(np.argmax(np.where(left > negligible, left / np.maximum(variances, negligible), 0.0)))
        count = len(pivots)
        covariances = form.spread(form.columns(readings[[pivot]])[0], readings)[0]
        column = covariances - columns[:count, pivot] @ columns[:count]
        left[pivot] = 0.0
        if column[pivot] <= negligible[pivot]:
            continue
        if count == len(columns):
            columns = np.vstack([columns, np.empty((count + 16, len(readings)))])
        columns[count] = column / np.sqrt(column[pivot])
        left -= columns[count] ** 2
        pivots.append(pivot)
    return columns[: len(pivots)].T, pivots


def _distinct(roots: Floats) -> tuple[Floats, Indices]:
    """The roots without those that repeat an earlier one, and where each of them is among those."""
    if not roots.shape[1]:
        return roots[:1], np.zeros(len(roots), int)
    lengths = np.maximum(np.linalg.norm(roots, axis=1), 1e-150)
    directions = np.random.default_rng(0).standard_normal((roots.shape[1], 3))
    marks = np.c_[roots @ directions / lengths[:, None], np.log(lengths)]
    _, first_in_cell, cell = np.unique(np.round(marks / _SAME_ROOT), axis=0, return_index=True, return_inverse=True)
    first = first_in_cell[cell.ravel()]
    is_the_same = np.abs(roots - roots[first]).max(axis=1) <= _SAME_ROOT * lengths
    kept, position = np.unique(np.where(is_the_same, first, np.arange(len(roots))), return_inverse=True)
    return roots[kept], position


def _point(point: PointModel, sites: Indices, scale: float, wrong_calls: WrongCallCurves | None) -> WhatIfPoint:
    form = point.form
    readings = form.groups.readings(sites)
    of_readings, pivots = _pivoted_root(form, readings)
    of_targets = np.zeros((len(form.weights), 0))
    if pivots:
        of_targets = solve_triangular(of_readings[pivots], form.covariances(readings[pivots])[1], lower=True).T
    worth, axes = np.linalg.eigh(of_targets.T @ (form.weights[:, None] * of_targets))
    roots, position = _distinct(np.vstack([of_readings, of_targets]) @ axes)

    scored_count = len(point.scored.labels)
    item_of_target = np.tile(np.arange(scored_count), point.scored.rows_each)
    unscored_count = len(form.weights) - len(item_of_target)
    item_of_target = np.r_[item_of_target, scored_count + np.arange(unscored_count)]
    first_voltage = scored_count + unscored_count - len(point.buses.labels)
    return WhatIfPoint(
        name=point.name,
        share=point.share,
        roots=roots,
        worth=np.maximum(worth, 0.0),
        starts=form.groups.restricted(sites).starts,
        reading_roots=position[: len(readings)],
        noise=form.noise[readings],
        target_roots=position[len(readings) :],
        target_weights=form.weights,
        unseen=np.maximum(form.target_variances - np.einsum("ij,ij->i", of_targets, of_targets), 0.0),
        item_of_target=item_of_target,
        scored_keys=point.scored.keys,
        scored_weights=point.scored.weights,
        checks=list(_checks(point, first_voltage, scale)),
        wrong_calls=wrong_calls,
    )


def _checks(point: PointModel, first_voltage: int, scale: float) -> Iterator[LimitTest]:
    for limits, first, factor in ((point.voltage_limits, first_voltage, 1.0), (point.flow_limits, 0, scale)):
        if limits is None:
            continue
        band = limits.estimated
        room = band.room
        for item in np.flatnonzero(np.isfinite(room)).tolist():
            for label in band.labels[item]:
                yield LimitTest(first + item, label, float(room[item]), SIGMAS * factor, limits is point.flow_limits)


def _wrong_call_curves(model: ErrorModel, point: PointModel) -> WrongCallCurves | None:
    """For a study of the limits, whose items are all that is at risk."""
    subject = model.candidates.subject
    if point.basis is None or point.basis.target.at_risk is None or not isinstance(subject, GridSubject):
        return None
    risk = point.basis.risk(subject)
    if not risk.has_limits:
        return None
    loadings = point.basis.target.at_risk.loadings
    scales = np.r_[risk.spread.scale[loadings], risk.spread.scale[risk.loading_count :]]
    angles = np.linspace(0, np.pi / 2, _KNOTS)
    curves = np.column_stack([risk.wrong_calls(loadings, np.sin(angle) * scales) for angle in angles])
    items = np.flatnonzero(curves.max(axis=1) > 1e-9)
    return WrongCallCurves(items, scales[items], curves[items])
