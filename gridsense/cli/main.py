"""The gridsense command."""

import codecs
import io
import sys
import warnings

import rich_click as click

from gridsense.cli.commands import cases, compare, cover, estimate, place, rollout, sweep, track, validate
from gridsense.version import __version__

_IN_ASCII = str.maketrans(
    {"σ": "sigma", "ρ": "rho", "…": "...", "°": " deg", "×": "x", "±": "+/-", "²": "^2", "≤": "<=", "≥": ">="}
    | dict.fromkeys("─━–−", "-")
    | dict.fromkeys("│┃", "|")
    | dict.fromkeys("╭╮╰╯", "+")
)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gridsense")
def gridsense() -> None:
    """Where to put meters on a power grid, with a proof of how good the answer is.

    Start with: gridsense place ieee14 -m 4
    """


for command in (place, sweep, compare, validate, rollout, cover, estimate, track, cases):
    gridsense.add_command(command)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """What to print for characters that a code page lacks, as that of a redirected output does on Windows."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_IN_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def spell_out(stream: io.TextIOWrapper) -> None:
    codecs.register_error("spell_out", _spelt_out)
    stream.reconfigure(errors="spell_out")


def main() -> None:
    if not sys.warnoptions:
        warnings.simplefilter("ignore")  # they are for programmers, who can ask for them with PYTHONWARNINGS
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            spell_out(stream)
    gridsense(prog_name="gridsense")
