"""gridsense cover"""

from typing import Any

import rich_click as click

from gridsense.cli import options
from gridsense.cli.running import run


@click.command()
@click.argument("case")
@click.option(
    "--zero-injections", is_flag=True, panel="Rule", help="Let a bus with no load or generator reveal one more bus."
)
@click.option(
    "--twice",
    "--double",
    "twice",
    is_flag=True,
    panel="Rule",
    help="See every bus twice, so that any one PMU may fail.",
)
@options.allowed_sites
@click.option(
    "--require", metavar="SITES", multiple=True, callback=options.joined, panel=options.SITES, help="Always these."
)
@click.option(
    "--time-limit",
    type=options.NUMBER,
    metavar="SECONDS",
    panel=options.SEARCH,
    help="Stop then, with the best so far (60).",
)
@options.json
@options.out
@options.plot
@options.coordinates
def cover(**arguments: Any) -> None:
    """Find the fewest PMUs that see every bus: the classic baseline."""
    run("cover", arguments)
