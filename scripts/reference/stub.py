"""gridsense/__init__.pyi, from which editors and type checkers learn the keywords of the public functions.

The functions take their keywords from the questions at run time, which an editor cannot follow.
"""

import inspect
import textwrap

import gridsense
from gridsense.arguments import Sites

_HEADER = """\
# Written by python -m scripts.reference from gridsense/question/questions.py. Do not edit.

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import pandas as pd

from gridsense import paper as paper
from gridsense.api import cases as cases
from gridsense.api import load_case as load_case
from gridsense.arguments import ByBus, Case, Cases, Figures, Grids, Matrix, OwnSolver, Sites, TableSource, Time
from gridsense.errors import GridsenseError as GridsenseError
from gridsense.errors import InputError as InputError
from gridsense.errors import NumericalError as NumericalError
from gridsense.errors import UnobservableError as UnobservableError
from gridsense.files.tracking import PathLike
from gridsense.grid.model import Grid as Grid
from gridsense.meters.kinds import MeterKind as MeterKind
from gridsense.placement.problem.public import Objective as Objective
from gridsense.placement.problem.public import Problem as Problem
from gridsense.question.questions import Scenarios
from gridsense.results import Comparison as Comparison
from gridsense.results import Cover as Cover
from gridsense.results import Estimate as Estimate
from gridsense.results import Placement as Placement
from gridsense.results import Rollout as Rollout
from gridsense.results import Score as Score
from gridsense.results import Sweep as Sweep
from gridsense.results import Track as Track
from gridsense.results import Validation as Validation
from gridsense.selector import SensorSelector as SensorSelector
from gridsense.version import __version__ as __version__
"""
_FUNCTIONS = ("place", "sweep", "compare", "validate", "cover", "estimate")


def _indented(text: str) -> str:
    return textwrap.indent(text, "    ")


def _docstring(described: object) -> str:
    text = inspect.getdoc(described)
    return f'"""{text}\n"""' if "\n" in text else f'"""{text}"""'


def _parameter(parameter: inspect.Parameter) -> str:
    if parameter.annotation is parameter.empty:
        return parameter.name
    annotation = "Sites" if parameter.annotation is Sites else parameter.annotation
    if parameter.default is parameter.empty:
        return f"{parameter.name}: {annotation}"
    default = f'"{parameter.default}"' if isinstance(parameter.default, str) else parameter.default
    return f"{parameter.name}: {annotation} = {default}"


def _definition(function: object) -> str:
    signature = inspect.signature(function)
    lines = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*," not in lines:
            lines.append("*,")
        lines.append(f"{_parameter(parameter)},")
    returned = getattr(signature.return_annotation, "__name__", signature.return_annotation)
    body = _indented(_docstring(function))
    return "\n".join([f"def {function.__name__}(", *map(_indented, lines), f") -> {returned}:", body])


def stub_text() -> str:
    study = gridsense.Study
    methods = [_definition(getattr(study, name)) for name in ("__init__", "score", *_FUNCTIONS)]
    members = "\n\n".join([_docstring(study), *methods])
    functions = [_definition(getattr(gridsense, name)) for name in (*_FUNCTIONS, "rollout", "track", "covariance")]
    return "\n\n".join([_HEADER.rstrip(), *functions, f"class Study:\n{_indented(members)}"]) + "\n"
