"""Replay the half of the data that was not learnt from, and set the errors that occur beside those predicted."""

from collections.abc import Sequence

from gridsense.placement.problem.choice import Layout
from gridsense.planning.model.errors import ErrorModel
from gridsense.planning.outcomes import BackTest
from gridsense.planning.studies.back_test.of_history import replay_history
from gridsense.planning.studies.back_test.of_profiles import replay_profiles
from gridsense.planning.studies.back_test.replay import summarised
from gridsense.planning.subject import DataSubject, GridSubject


def back_test(
    model: ErrorModel, layouts: Sequence[Layout], seed: int = 0, most_times: int | None = None
) -> tuple[list[BackTest], list[str]]:
    """A test for each layout, and notes. The model's subject must have been learnt from half of its data."""
    subject = model.candidates.subject
    meters = [model.meters_of(layout) for layout in layouts]
    if isinstance(subject, GridSubject):
        replays, notes = replay_profiles(subject, model, meters, seed, most_times)
    else:
        assert isinstance(subject, DataSubject)
        replays = [replay_history(subject, own, seed, most_times) for own in meters]
        notes = []
    tests = [summarised(replay, model, layout) for replay, layout in zip(replays, layouts, strict=True)]
    return tests, notes
