"""A subject that has been read, with the models built for it so far. Every study of the subject draws on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.network import NetworkUncertainty, off_load_deviations
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.inputs.catalogue import MeterType
from gridsense.inputs.settings import Settings
from gridsense.model.errors import ErrorModel, build_model
from gridsense.model.point import PointBasis, point_basis
from gridsense.model.sites.candidates import Candidates, list_candidates
from gridsense.model.subject import (
    DataSubject,
    GridSubject,
    OperatingPoint,
    Subject,
    from_half_of_the_history,
    from_half_of_the_profiles,
    with_other_assumptions,
)
from gridsense.outcomes.checks import USUAL_IMPEDANCE_UNCERTAINTY

_MOST_MODELS_KEPT = 3
# Past this many buses in all, only a share of the scenarios is checked in the field, to keep the check quick.
_MOST_BUSES_CHECKED = 1500
_BUSES_WORTH_A_SCENARIO = 150
_SHARE_OF_SCENARIOS = 0.2


@dataclass(eq=False)
class _Built:
    """What does not depend on the question that is put to the subject."""

    #: By what their meters read, the oldest first.
    models: dict[tuple[object, ...], ErrorModel] = field(default_factory=dict)
    #: One for each operating point, once any model has been built.
    bases: Sequence[PointBasis] = ()
    estimator_of_the_case: Estimator | None = None
    in_the_field: "Workbench | None" = None
    #: By the option that they assume.
    doubting: dict[str, Sequence[PointBasis]] = field(default_factory=dict)
    #: By whether it is the later half that is held out.
    from_half: dict[bool, "Workbench"] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Workbench:
    """A workbench that `stays_open` serves many questions, so each may leave some of its options unused."""

    subject: Subject
    stays_open: bool = False
    _built: _Built = field(default_factory=_Built)

    def under(self, settings: Settings) -> "Workbench":
        """The same workbench, for settings with the same case, measurements, meters and target."""
        return replace(self, subject=replace(self.subject, settings=settings))

    def candidates(self, devices: Sequence[MeterType] | None = None) -> Candidates:
        return list_candidates(self.subject, devices)

    def model(self, candidates: Candidates) -> ErrorModel:
        """The model of these meters, which is built only if none that is kept reads the same."""
        models = self._built.models
        readings = tuple(
            (meter.kind, meter.sigma, meter.bus, meter.to_bus, meter.circuit, meter.timing)
            for meter in candidates.meters
        )
        if readings in models:
            return replace(models[readings], candidates=candidates)
        model = self.passing_model(candidates)
        if len(models) == _MOST_MODELS_KEPT:
            del models[list(models)[1]]  # the first is that of the study's own meters
        models[readings] = model
        return model

    def passing_model(self, candidates: Candidates) -> ErrorModel:
        """A model that is not kept. It shares all that it can with the earlier ones."""
        model = build_model(candidates, self._built.bases)
        self._built.bases = [point.basis for point in model.points if point.basis]
        return model

    def estimator_of_the_case(self) -> Estimator:
        """The estimator of the case itself, whatever the scenarios."""
        subject = self.subject
        built = self._built
        assert isinstance(subject, GridSubject)
        if built.bases and not subject.has_scenarios:
            return built.bases[0].estimator
        if built.estimator_of_the_case is None:
            built.estimator_of_the_case = subject.existing.estimator(subject.grid)
        return built.estimator_of_the_case

    def in_the_field(self) -> "Workbench | None":
        """The subject under the field preset, if it is a feeder whose source is taken as exact."""
        subject = self.subject
        if not isinstance(subject, GridSubject) or not subject.is_a_feeder_with_an_exact_source:
            return None
        settings = subject.settings.in_the_field()
        if self._built.in_the_field is None:
            field_subject = with_other_assumptions(subject, settings, _weightiest(subject.points))
            self._built.in_the_field = Workbench(field_subject, self.stays_open)
        return self._built.in_the_field.under(settings)

    def with_usual_impedances(self) -> Sequence[PointBasis]:
        """Some operating points with uncertain impedances, if the subject is a feeder that says nothing of those."""
        return self._doubting("impedance_uncertainty", impedance=USUAL_IMPEDANCE_UNCERTAINTY)

    def with_doubtful_taps(self) -> Sequence[PointBasis]:
        """The same with a doubt of one step in each off-load tap, if the feeder has any."""
        grid = self.subject.places.grid
        if (
            grid is None
            or not grid.is_distribution
            or not off_load_deviations(grid, NetworkUncertainty(tap_steps=1)).any()
        ):
            return ()
        return self._doubting("tap_sigma", tap_steps=1.0)

    def with_uncertain_capacitors(self) -> Sequence[PointBasis]:
        grid = self.subject.places.grid
        return self._doubting("uncertain_capacitors", capacitors=True) if grid and grid.ports.capacitors else ()

    def _doubting(self, option: str, **doubts: Any) -> Sequence[PointBasis]:
        subject = self.subject
        says_how_exact = option in subject.settings.measurements.given
        if not isinstance(subject, GridSubject) or not subject.grid.is_distribution or says_how_exact:
            return ()
        if option not in self._built.doubting:
            network = replace(subject.existing.network, **doubts)
            existing = replace(subject.existing, network=network)
            least_mva = least_power_mva(subject.grid)
            points = _weightiest([point for point in subject.points if point.share > 0])
            if not self._built.bases:
                self.model(self.candidates())
            targets = {basis.name: basis.target for basis in self._built.bases}  # so that the weights are the same
            self._built.doubting[option] = [point_basis(own, existing, targets[own.name], least_mva) for own in points]
        return self._built.doubting[option]

    def from_half(self, holds_out_last: bool = False) -> "Workbench | None":
        """The subject as half of its profiles or its history shows it, if it has either. The rest can then test it."""
        subject = self.subject
        is_last = holds_out_last or subject.settings.profiles.holds_out_last
        if is_last not in self._built.from_half:
            if isinstance(subject, GridSubject) and subject.learning is not None:
                half: Subject = from_half_of_the_profiles(subject)
            elif isinstance(subject, DataSubject) and subject.data.history is not None:
                half = from_half_of_the_history(subject, is_last)
            else:
                return None
            self._built.from_half[is_last] = Workbench(half, self.stays_open)
        return self._built.from_half[is_last].under(subject.settings)


def _weightiest(points: Sequence[OperatingPoint]) -> Sequence[OperatingPoint]:
    """The operating points that the check in the field can afford, with shares that sum to 1."""
    affordable = _MOST_BUSES_CHECKED // max(points[0].grid.node_count, _BUSES_WORTH_A_SCENARIO)
    count = max(affordable, int(_SHARE_OF_SCENARIOS * len(points)), 1)
    if count >= len(points):
        return points
    kept = sorted(points, key=lambda point: -point.share)[:count]
    whole = sum(point.share for point in kept)
    return [point._replace(share=point.share / whole) for point in kept]
