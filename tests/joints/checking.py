"""All the checks of one combination."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

from gridsense.model import point
from gridsense.model.errors import ErrorModel, build_model
from gridsense.model.sites.candidates import list_candidates
from gridsense.model.subject import read_subject
from gridsense.question.questions import StudyQuestion
from gridsense.studies.settings import settings_of
from gridsense.threads import one_thread
from tests.joints.combinations import Combination
from tests.joints.commands import Commands
from tests.joints.enumeration import Enumeration
from tests.joints.own_parts import check_own_parts
from tests.joints.remembering import remembering_the_inputs
from tests.joints.stages import check_stages


@contextmanager
def _set_up(combination: Combination) -> Iterator[None]:
    with one_thread(), remembering_the_inputs(), ExitStack() as patches:
        if combination.form == "sparse":
            patches.enter_context(patch.object(point, "MOST_DENSE_READINGS", 0))
        yield


def model_of(combination: Combination, folder: Path) -> ErrorModel:
    question = StudyQuestion(**combination.study_options(folder), **combination.site_options())
    return build_model(list_candidates(read_subject(settings_of(question))))


def check(combination: Combination, folder: Path) -> set[str]:
    """Raises AssertionError, or gives the names of the bounds that were tested. `folder` holds the inputs."""
    with _set_up(combination), tempfile.TemporaryDirectory() as scratch:
        model = model_of(combination, folder)
        truth = Enumeration(model)
        tested = check_stages(model, truth, *combination.allowance())
        check_own_parts(model, truth, *combination.allowance())
        Commands(combination, folder, model, truth).check(Path(scratch))
    return tested
