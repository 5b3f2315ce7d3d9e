"""Turn a question into a public function: its fields are the keywords, and errors are in Python's terms."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from numpy.linalg import LinAlgError

from gridsense.errors import NumericalError, suggestion
from gridsense.files.tracking import existing, recording_inputs
from gridsense.outcomes import Outcome
from gridsense.question.python_terms import with_keywords
from gridsense.question.questions import Question
from gridsense.threads import one_thread

_Answer = TypeVar("_Answer", bound=Outcome)

_HELP_WIDTH = 110


@contextmanager
def computing() -> Iterator[None]:
    """Run a study on one thread, and explain a failure of the linear algebra."""
    try:
        with one_thread():
            yield
    except LinAlgError as error:
        raise NumericalError(
            f"Rounding has spoilt the computation ({error}). Meters with almost no noise that repeat one another "
            "are the usual cause: give them a realistic --sigma."
        ) from error


def computed(study: Callable[[], _Answer], read_before: Sequence[Path] = ()) -> _Answer:
    """What a study gives, with the files that were read for it."""
    with computing(), recording_inputs() as paths:
        answer = study()
    return replace(answer, context=replace(answer.context, input_files=existing([*read_before, *paths])))


class _Source(str):
    """An annotation that `help` shows as it was written. Spelt out, the type of a case fills several lines."""

    def __repr__(self) -> str:
        return str(self)


def parameters_of(question: type[Question], without: Collection[str] = ()) -> list[inspect.Parameter]:
    """The question's fields as parameters, in the order of --help."""
    parameters = inspect.signature(question).parameters
    names = [item.name for item in question.ordered_fields() if item.name not in without]
    return [parameters[name].replace(annotation=_Source(parameters[name].annotation)) for name in names]


def describe(function: Callable[..., Any], question: type[Question], parameters: Sequence[inspect.Parameter]) -> None:
    """Give a function these parameters of the question, and list their meanings in its docstring."""
    returned = function.__annotations__["return"]
    hints = get_type_hints(question)
    vars(function)["__signature__"] = inspect.Signature(parameters, return_annotation=returned)
    function.__annotations__ = {item.name: hints[item.name] for item in parameters if item.name in hints}
    function.__annotations__["return"] = returned

    options = {item.name: item.metadata["option"] for item in question.ordered_fields() if item.metadata}
    lines = [inspect.cleandoc(function.__doc__ or ""), "", "Options:"]
    for item in parameters:
        if item.name in options and item.name not in question.unused:
            line = f"{item.name}: {with_keywords(options[item.name].help)}"
            lines.append(textwrap.fill(line, _HELP_WIDTH, initial_indent="    ", subsequent_indent="        "))
    function.__doc__ = "\n".join(lines)


def named_arguments(function: Callable[..., Any], arguments: Sequence[Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a call to a described function, by name. An unknown keyword is a TypeError."""
    signature = inspect.signature(function)
    for name in keywords:
        if name not in signature.parameters:
            called = function.__qualname__.removesuffix(".__init__")
            raise TypeError(f"{called}() has no option '{name}'.{suggestion(name, signature.parameters)}")
    return dict(signature.bind(*arguments, **keywords).arguments)
