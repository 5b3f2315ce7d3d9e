"""What a filter's figure rests on: the error of a static estimator, and that with biased meters."""

from collections.abc import Sequence
from functools import cached_property

from gridsense.errors import NumericalError
from gridsense.estimation.kalman.window import STATIC, KalmanModel
from gridsense.model.data_form import data_form
from gridsense.model.errors import ErrorModel
from gridsense.model.subject import DataSubject
from gridsense.outcomes import USUAL_METER_BIAS
from gridsense.placement.problem.forms import Form
from gridsense.placement.problem.site_model import Layout
from gridsense.progress import prefixed
from gridsense.threads import one_thread


class OtherEstimators:
    """The RMS errors of some layouts, each worked out when first asked for. A static study has None for them."""

    def __init__(self, model: ErrorModel, layouts: Sequence[Layout]) -> None:
        self._model = model
        self._layouts = layouts
        self._kalman = model.candidates.subject.kalman

    @cached_property
    def static(self) -> Sequence[float | None]:
        """With one live reading of each meter."""
        if self._kalman.is_static:
            return [None] * len(self._layouts)
        with prefixed("For a static estimator"):
            return self._under(STATIC)

    @cached_property
    def biased(self) -> Sequence[float | None]:
        """With the usual bias, if the study averages reports that have none."""
        reporting = self._kalman.reporting
        if reporting.meter_bias or reporting.window == 1:
            return [None] * len(self._layouts)
        with prefixed("For meters with a bias"):
            return self._under(self._kalman._replace(reporting=reporting._replace(meter_bias=USUAL_METER_BIAS)))

    def _under(self, kalman: KalmanModel) -> Sequence[float | None]:
        """One small model serves all the layouts. Where it has no trustworthy digits, their errors are None."""
        model = self._model
        subject = model.candidates.subject
        sites = sorted({site for layout in self._layouts for site in layout}) or [0]
        meters = model.meters_of(tuple(sites))
        try:
            with one_thread():
                if isinstance(subject, DataSubject):
                    forms: list[Form] = [data_form(subject, meters, kalman)]
                else:
                    bases = [point.basis for point in model.points if point.basis and point.share > 0]
                    forms = [
                        basis.under(kalman).with_meters(meters, len(bases), keeps_roots=True).form for basis in bases
                    ]
                positions = [[sites.index(site) for site in layout] for layout in self._layouts]
                totals = [sum(form.weights @ form.variances_left(own) for form in forms) for own in positions]
        except NumericalError:
            return [None] * len(self._layouts)
        return [model.rms_of(float(total)) for total in totals]
