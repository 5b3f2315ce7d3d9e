"""The missed violations and false alarms that a layout is expected to leave."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices
from gridsense.errors import NumericalError
from gridsense.meters.kinds import VOLTAGE
from gridsense.meters.meter import Meter, Site
from gridsense.model.point import PointModel
from gridsense.model.risk.point import Risk
from gridsense.model.sparse_form import SparseForm
from gridsense.model.subject import GridSubject, Subject
from gridsense.model.targets import LIMITS, AtRisk, Target
from gridsense.placement.problem.site_model import Layout
from gridsense.progress import announce
from gridsense.threads import one_thread


def wrong_calls_by_site(
    subject: Subject, points: Sequence[PointModel], layout: Layout, meters: Sequence[Meter], loading_limit: float
) -> dict[Site, float] | None:
    """The mean over the operating points. It is None where nothing has a limit, or no digit could be trusted."""
    if not isinstance(subject, GridSubject):
        return None
    judged = [(point, point.basis.risk(subject, loading_limit)) for point in points if point.basis and point.share]
    judged = [(point, risk) for point, risk in judged if risk.has_limits]
    if not judged:
        return None
    announce("Counting the wrong calls")
    found: dict[Site, float] = defaultdict(float)
    try:
        with one_thread():
            for point, risk in judged:
                for site, chance in _at_one_point(point, risk, layout, meters):
                    found[site] += point.share * chance
    except NumericalError:
        return None
    return dict(found)


def _at_one_point(point: PointModel, risk: Risk, layout: Layout, meters: Sequence[Meter]) -> list[tuple[Site, float]]:
    assert point.basis is not None
    at_risk = point.basis.target.at_risk
    variances = point.form.variances_left(layout)
    loadings = np.arange(0) if at_risk is None else at_risk.loadings
    labels = point.scored.labels[: len(loadings)]
    of_loadings = variances[: len(loadings)]
    if not np.isin(risk.close_loadings, loadings).all():
        loadings = risk.close_loadings
        labels, of_loadings = _unscored_loadings(point, loadings, layout, meters)
    labels = [*labels, *point.buses.labels]
    chances = risk.wrong_calls(loadings, np.sqrt(np.r_[of_loadings, point.bus_variances(variances)]))
    return [(labels[row], float(chances[row])) for row in np.flatnonzero(chances).tolist()]


def _unscored_loadings(
    point: PointModel, loadings: Indices, layout: Layout, meters: Sequence[Meter]
) -> tuple[list[Site], Floats]:
    """The labels and the variances of loadings that the study does not score."""
    assert point.basis is not None
    estimator = point.basis.estimator
    count = len(loadings)
    target = Target(LIMITS, at_risk=AtRisk(loadings, np.ones(count + len(point.buses.labels))))
    form = point.form
    if isinstance(form, SparseForm) and count * form.column_work < form.factor_work:
        scored, quantities, factors = target.quantities(estimator.model)
        rows = sparse.csr_array(sparse.diags_array(factors[:count]) @ estimator.jacobian(quantities[np.arange(count)]))
        return scored.labels[:count], form.variances_of(form.window.now(rows), layout)
    small = point.basis.scoring(target).with_meters(meters or [_any_meter(point)])
    return small.scored.labels[:count], small.form.variances_left(range(len(meters)))[:count]


def _any_meter(point: PointModel) -> Meter:
    """A model needs one site, even if it is not taken."""
    return Meter(VOLTAGE.name, VOLTAGE.name, VOLTAGE.sigma, 0.0, point.buses.labels[0])
