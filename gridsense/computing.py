"""Run a study: on one thread, with its input files recorded and its notes spelt as the command prints them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.linalg import LinAlgError

from gridsense.errors import NumericalError
from gridsense.files.tracking import existing, recording_inputs
from gridsense.outcomes import Context, Outcome
from gridsense.question.spelling import with_flags
from gridsense.threads import one_thread


@contextmanager
def computing() -> Iterator[None]:
    """Run a study on one thread, and explain a failure of the linear algebra."""
    try:
        with one_thread():
            yield
    except LinAlgError as error:
        raise NumericalError(
            f"Rounding has spoilt the computation ({error}). Meters with almost no noise that repeat one another "
            "are the usual cause: give them a realistic `sigma`."
        ) from error


@contextmanager
def recorded(read_before: Sequence[Path] = ()) -> Iterator[Callable[[Any], Any]]:
    """Run a study in the block. It gives the function that finishes its result, with the files that were read."""

    def finished(answer: Any) -> Any:
        if not isinstance(answer, Outcome):
            return answer
        context = replace(with_flags_in(answer.context), input_files=existing([*read_before, *paths]))
        return replace(answer, context=context)

    with computing(), recording_inputs() as paths:
        yield finished


def with_flags_in(context: Context) -> Context:
    return replace(
        context,
        assumptions={label: with_flags(text) for label, text in context.assumptions.items()},
        notes=list(map(with_flags, context.notes)),
        cautions=list(map(with_flags, context.cautions)),
    )
