"""The gridsense command."""

import io
import sys
import warnings

import rich_click as click

from gridsense.cli.commands import cases, compare, cover, estimate, place, rollout, sweep, validate
from gridsense.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gridsense")
def gridsense() -> None:
    """Where to put meters on a power grid, with a proof of how good the answer is.

    Start with: gridsense place ieee14 -m 4
    """


for command in (place, sweep, compare, validate, rollout, cover, estimate, cases):
    gridsense.add_command(command)


def main() -> None:
    if not sys.warnoptions:
        warnings.simplefilter("ignore")  # they are for programmers, who can ask for them with PYTHONWARNINGS
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no σ
    gridsense(prog_name="gridsense")
