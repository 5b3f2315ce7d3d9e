"""The page of the Python API, from the docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import gridsense as gs
from gridsense import results

_INTRODUCTION = """\
# Python API

These are the public names. Everything else may change. The examples start from `import gridsense as gs` and
`import numpy as np`. For a first look, read [Using Python](python.md).
"""
_CHAPTERS = {
    "Studies": "place sweep compare validate rollout cover estimate track covariance Study",
    "Cases": "load_case cases Grid",
    "Results": "Result LayoutResult Placement Score Comparison Sweep Validation Rollout Cover Estimate Track",
    "Your own parts": "Problem Objective MeterKind SensorSelector",
    "The paper": "paper",
    "Errors": "GridsenseError InputError UnobservableError NumericalError",
}
#: They are not exported, and their methods are those of the results.
_SHARED = {"Result": "Every result", "LayoutResult": "Every layout"}
_ENTRY = re.compile(r"(?m)^(\w+): (.*(?:\n .*)*)")
_SECTION = re.compile(r"(?m)^(Args|Attributes|Returns|Examples):\n((?:(?: {4}.*)?\n?)*)")


def public_objects() -> dict[str, Any]:
    names = " ".join(_CHAPTERS.values()).split()
    assert set(names) - set(_SHARED) == set(gs.__all__) - {"__version__"}, "each public name needs a chapter"
    return {name: getattr(results if name in _SHARED else gs, name) for name in names}


def _entries(text: str) -> dict[str, str]:
    return {name: " ".join(meaning.split()) for name, meaning in _ENTRY.findall(text)}


def _options_of_place() -> dict[str, str]:
    return _entries(textwrap.dedent(dict(_SECTION.findall(inspect.getdoc(gs.place)))["Args"]))


def _section(title: str, text: str, owner: object) -> str:
    text = textwrap.dedent(text).strip()
    if title == "Examples":
        return f"```pycon\n{text}\n```"
    if title == "Returns":
        return f"**Returns:** {' '.join(text.split())}"
    entries = _entries(text)
    shared = [name for name, meaning in _options_of_place().items() if entries.get(name) == meaning]
    if owner is gs.place or len(shared) < 2:
        shared = []
    parts = [f"| `{name}` | {meaning} |" for name, meaning in entries.items() if name not in shared]
    if parts:
        parts[:0] = [f"| {'Argument' if title == 'Args' else 'Attribute'} | Meaning |", "|---|---|"]
    if shared:
        parts.append(textwrap.fill(f"As for [`place`](#place): {', '.join(f'`{name}`' for name in shared)}.", 120))
        parts[-1] = "\n" + parts[-1]
    return "\n".join(parts).strip()


def _described(thing: Any) -> str:
    return _SECTION.sub(lambda match: _section(*match.groups(), thing) + "\n\n", inspect.getdoc(thing)).strip()


def _call(name: str, function: Any) -> str:
    """The call, with ... for a long list of options."""
    parameters = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
    keywords = [own for own in parameters if own.kind is own.KEYWORD_ONLY]
    words = [
        own.name if own.default is own.empty else f"{own.name}={own.default!r}"
        for own in (parameters if len(keywords) < 6 else [own for own in parameters if own not in keywords])
    ]
    if keywords:
        words.insert(len(parameters) - len(keywords), "*" if len(keywords) < 6 else "...")
    return f"`{name}({', '.join(words)})`"


def _members(thing: Any) -> Iterator[tuple[str, Any]]:
    names = thing.__all__ if inspect.ismodule(thing) else [name for name in vars(thing) if not name.startswith("_")]
    for name in names if thing is not gs.Grid else ():
        member = getattr(thing, name)
        if inspect.isfunction(member):
            yield name, member


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {_SHARED.get(name, name)}"
    if inspect.isfunction(thing) or thing in (gs.Study, gs.MeterKind, gs.SensorSelector):
        yield _call(name, thing)
    yield _described(thing)
    if thing is gs.Study:
        yield _described(thing.__init__)
    if not inspect.isfunction(thing):
        for own_name, member in _members(thing):
            yield f"#### {_call(own_name, member)}"
            yield _described(member)


def api_page() -> str:
    things = public_objects()
    parts = [_INTRODUCTION.strip()]
    for title, names in _CHAPTERS.items():
        parts.append(f"## {title}")
        for name in names.split():
            parts += _entry(name, things[name])
    return "\n\n".join(parts) + "\n"
