"""The error that a given layout leaves, with no search for a better one."""

from collections.abc import Sequence
from functools import cached_property, partial

from gridsense.arguments import Sites
from gridsense.inputs.catalogue import Catalogue
from gridsense.meters.meter import Meter
from gridsense.model.errors import ErrorModel
from gridsense.model.sites.candidates import Candidates
from gridsense.model.sites.layouts import layout_meters, named_layouts
from gridsense.model.sites.selection import identity
from gridsense.model.workbench import Workbench
from gridsense.outcomes import ErrorOutcome, ScoreOutcome
from gridsense.outcomes.what_if import WhatIf
from gridsense.placement.problem.site_model import Layout
from gridsense.studies.compare import beside_the_best, given_layout
from gridsense.studies.field_check import with_source_caution
from gridsense.studies.what_if import what_if
from gridsense.threads import one_thread


class Scorer:
    """Scores one layout after another on the model of a workbench's own meters."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._model = bench.model(bench.candidates())

    @cached_property
    def _site_of(self) -> dict[tuple[object, ...], int]:
        subject = self._bench.subject
        return {identity(subject, meter): site for site, meter in enumerate(self._model.candidates.meters)}

    def _model_with(self, meters: Sequence[Meter]) -> tuple[ErrorModel, Layout]:
        """A model that holds these meters, and their sites in it. Meters that are not on offer get a small one."""
        subject = self._bench.subject
        identities = [identity(subject, meter) for meter in meters]
        if all(own in self._site_of for own in identities):
            return self._model, tuple(self._site_of[own] for own in identities)
        return self._bench.passing_model(Candidates(subject, meters)), tuple(range(len(meters)))

    def what_if(self, meters: Sequence[Meter], entries: float) -> WhatIf | None:
        """The meters on offer, with any of these that are not."""
        subject = self._bench.subject
        site_of = dict(self._site_of)
        every = list(self._model.candidates.meters)
        for meter in meters:
            if site_of.setdefault(identity(subject, meter), len(every)) == len(every):
                every.append(meter)
        model = self._model
        if len(every) > len(model.candidates.meters):
            with one_thread():
                model = self._bench.passing_model(Candidates(subject, every))
        layout = tuple(site_of[identity(subject, meter)] for meter in meters)
        found = what_if(model, [layout] if layout else [], entries)
        if found is None or not layout:
            return found
        own = dict(zip(found.layouts[0], meters, strict=True))  # they may have prices of their own
        return found._replace(sites=[own.get(site, meter) for site, meter in enumerate(found.sites)])

    def as_it_is(self) -> ErrorOutcome:
        """The error with no new meter."""
        return ErrorOutcome(self._model.context(), self._model.before, self._model.objective_before)

    def score(self, source: Sites) -> ScoreOutcome:
        subject = self._bench.subject
        (name,) = named_layouts([str(source) if isinstance(source, int) else source])
        meters, notes = layout_meters(subject, source, name)
        model, layout = self._model_with(meters)
        given = given_layout(model, name, meters, layout)
        context = model.context(notes, None if subject.catalogue.is_a_list else Catalogue.of(meters))
        context = with_source_caution(context, self._bench, "score")
        return ScoreOutcome(
            **vars(given),
            context=context,
            before=model.before,
            objective_before=model.objective_before,
            against_the_best=partial(beside_the_best, self._bench, given),
            what_if=partial(self.what_if, meters),
        )
