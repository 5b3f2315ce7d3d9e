"""Replay the half of the data that was not learnt from, and set the errors that occur beside those predicted."""

from collections.abc import Sequence
from typing import NamedTuple

from gridsense.model.errors import ErrorModel
from gridsense.model.subject import DataSubject, GridSubject
from gridsense.outcomes import BackTest, Reliability
from gridsense.placement.problem.site_model import Layout
from gridsense.validation.back_test.of_history import replay_history
from gridsense.validation.back_test.of_profiles import replay_profiles
from gridsense.validation.back_test.replay import summarised
from gridsense.validation.violations import Criteria


class Tested(NamedTuple):
    test: BackTest
    reliability: Reliability


def back_test(
    model: ErrorModel,
    layouts: Sequence[Layout],
    loading_limit: float = 100.0,
    seed: int = 0,
    most_times: int | None = None,
) -> tuple[list[Tested], list[str]]:
    """A test for each layout, and notes. The model's subject must have been learnt from half of its data."""
    subject = model.candidates.subject
    if isinstance(subject, GridSubject):
        criteria = Criteria(model.target.limits, loading_limit)
        replays, notes = replay_profiles(subject, model, layouts, criteria, seed, most_times)
    else:
        assert isinstance(subject, DataSubject)
        replays = [
            replay_history(subject, model.meters_of(layout), model.bands(layout)[0], seed, most_times)
            for layout in layouts
        ]
        notes = []
    pairs = zip(replays, layouts, strict=True)
    return [Tested(summarised(replay, model, layout), replay.reliability) for replay, layout in pairs], notes
