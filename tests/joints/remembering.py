"""Each command would read the same files and solve the same power flows again, which takes a third of the time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from gridsense.files.tracking import record_inputs, recording_inputs
from gridsense.formats import load
from gridsense.formats.matpower.case import MatpowerCase
from gridsense.formats.opendss.case import OpenDssCase
from gridsense.formats.pandapower.net import PandapowerCase
from gridsense.formats.pandapower.three_phase import ThreePhaseCase
from gridsense.inputs import learning

_answers: dict[Any, Any] = {}


def _remembering(function: Callable, key_of: Callable) -> Callable:
    def remembered(*arguments: Any) -> Any:
        key = function, key_of(*arguments)
        if key not in _answers:
            with recording_inputs() as paths:
                _answers[key] = function(*arguments), paths
        answer, paths = _answers[key]
        record_inputs(*paths)
        return answer

    return remembered


_REMEMBERED = [
    (load, "_open", str),
    (PandapowerCase, "in_three_phases", lambda source, name: source),
    (learning, "_history", lambda grid, settings: (grid.source, repr(settings))),
    *(
        (kind, "solve", lambda source, name, change: (source, name, repr(change)))
        for kind in (MatpowerCase, OpenDssCase, PandapowerCase, ThreePhaseCase)
    ),
]


@contextmanager
def remembering_the_inputs() -> Iterator[None]:
    with ExitStack() as patches:
        for owner, name, key_of in _REMEMBERED:
            patches.enter_context(patch.object(owner, name, _remembering(getattr(owner, name), key_of)))
        yield
