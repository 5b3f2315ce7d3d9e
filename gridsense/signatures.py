"""Turn a question into a public function: its fields are the keywords, and their help is in the docstring."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Sequence
from typing import Any, get_type_hints

from gridsense.errors import suggestion
from gridsense.meters.kinds import MeterKind
from gridsense.placement.problem.public import Objective
from gridsense.question.questions import Question

_HELP_WIDTH = 110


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
    hints = get_type_hints(question, localns={"MeterKind": MeterKind, "Objective": Objective})
    vars(function)["__signature__"] = inspect.Signature(parameters, return_annotation=returned)
    function.__annotations__ = {item.name: hints[item.name] for item in parameters if item.name in hints}
    function.__annotations__["return"] = returned

    options = {item.name: item.metadata["option"] for item in question.ordered_fields() if item.metadata}
    entries = []
    for item in parameters:
        if item.name in options and item.name not in question.unused:
            line = f"{item.name}: {options[item.name].help} {options[item.name].in_python}"
            entries.append(textwrap.fill(line, _HELP_WIDTH, initial_indent="    ", subsequent_indent="        "))
    function.__doc__ = _with_arguments(inspect.cleandoc(function.__doc__ or ""), entries)


def _with_arguments(docstring: str, entries: Sequence[str]) -> str:
    """The docstring with these entries at the end of its section Args, which comes before any other."""
    paragraphs = docstring.split("\n\n")
    sections = [at for at, text in enumerate(paragraphs) if text.startswith(("Args:", "Returns:", "Examples:"))]
    at = sections[0] if sections else len(paragraphs)
    if not docstring.count("\nArgs:\n"):
        paragraphs.insert(at, "Args:")
    paragraphs[at] = "\n".join([paragraphs[at], *entries])
    return "\n\n".join(paragraphs)


def named_arguments(function: Callable[..., Any], arguments: Sequence[Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a call to a described function, by name. An unknown keyword is a TypeError."""
    signature = inspect.signature(function)
    for name in keywords:
        if name not in signature.parameters:
            called = function.__qualname__.removesuffix(".__init__")
            raise TypeError(f"{called}() has no option '{name}'.{suggestion(name, signature.parameters)}")
    return dict(signature.bind(*arguments, **keywords).arguments)
