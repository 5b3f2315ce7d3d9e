import ast
import inspect
import re
from dataclasses import FrozenInstanceError
from pathlib import Path

import pytest

import gridsense as gs
from gridsense.cli.main import gridsense
from gridsense.errors import MENTION
from gridsense.placement.solver import SOLVERS
from gridsense.question import questions
from gridsense.question.spelling import with_flags
from tests.cli.test_commands import invoke

OUTPUTS = {"as_json", "verbose", "out", "plot", "plot_kind", "report", "table", "names", "help", "help_all"}


@pytest.mark.parametrize("name", ["place", "sweep", "compare", "validate", "cover", "estimate"])
def test_every_flag_is_a_typed_keyword(name):
    signature = inspect.signature(getattr(gs, name))
    assert {parameter.name for parameter in gridsense.commands[name].params} - OUTPUTS <= set(signature.parameters)
    assert "Any" not in str(signature) and "**" not in str(signature)


def test_the_released_positional_arguments_stay():
    def positional(function):
        return [name for name, item in inspect.signature(function).parameters.items() if item.kind != item.KEYWORD_ONLY]

    found = [
        positional(function)[1:] for function in (gs.place, gs.sweep, gs.compare, gs.validate, gs.cover, gs.estimate)
    ]
    assert found == [["m"], ["max_m"], ["layouts"], ["layout"], [], []]


@pytest.mark.parametrize(
    ("keywords", "in_python", "on_the_command_line"),
    [
        ({"time_limit": -1}, "time_limit= must", "--time-limit must"),
        ({"solver": "greedy", "gap": 0.1}, "gap= and time_limit= are", "--gap and --time-limit are"),
        ({"require": 1}, "use free_swing=True", "use --free-swing"),
        ({"measurements": "ful"}, "measurements='ful' is", "--measurements 'ful' is"),
    ],
)
def test_errors_speak_in_the_callers_terms(keywords, in_python, on_the_command_line):
    with pytest.raises(gs.InputError, match=in_python) as caught:
        gs.place("ieee14", 2, **keywords)
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in keywords.items())
    assert "--" not in str(caught.value) and on_the_command_line in invoke(f"place ieee14 -m 2 {flags}").stderr


def test_a_question_is_checked_before_any_file_and_does_not_change():
    with pytest.raises(gs.InputError, match="sigma"):
        gs.place("no such case", 2, sigma=-1)
    sites = [8]
    question = questions.PlaceQuestion("ieee14", "2", exclude=sites, sigma="0.5%", solver="EXACT")
    sites.append(9)
    assert (question.m, question.exclude, question.sigma, question.solver) == (2, (8,), 0.005, "exact")
    with pytest.raises(FrozenInstanceError):
        question.m = 3


def test_every_solver_can_be_asked_for():
    assert list(questions.SOLVERS) == list(SOLVERS)


def test_an_error_carries_its_options_and_leaves_the_users_words_alone():
    with pytest.raises(gs.InputError, match="'a --gap 3"):
        gs.place("a --gap 3.m", 2)
    with pytest.raises(gs.InputError) as caught:
        gs.place("ieee14", 2, solver="greedy", gap=0.1)
    assert caught.value.options == ["gap", "time_limit"]


def test_every_option_that_a_message_marks_exists_and_no_flag_is_spelt_below_the_door():
    package = Path(gs.__file__).parent
    for path in package.rglob("*.py"):
        if path.relative_to(package).parts[0] in ("cli", "question", "report"):
            continue
        tree = ast.parse(path.read_text("utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                assert not re.search(r"(?<![\w-])--[a-z]", node.value), path
                assert not MENTION.search(with_flags(node.value)), path


def test_the_help_is_short_and_the_rest_is_a_flag_away():
    short, whole = (invoke(f"place {flag}").stdout for flag in ("--help", "--help-all"))
    assert len(short.splitlines()) < 50 and "--preset" in short and "--help-all" in short
    assert "--tap-sigma" in whole and "--tap-sigma" not in short and "`" not in whole
