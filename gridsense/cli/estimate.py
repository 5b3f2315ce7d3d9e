"""gridsense estimate"""

from typing import Any

import rich_click as click

from gridsense.cli import options
from gridsense.cli.running import run


@click.command()
@click.argument("case")
@options.existing
@options.json
@options.table_out
@click.option(
    "--table",
    metavar="NAME",
    panel=options.OUTPUT,
    help="The one table that --out holds: buses, injections, flows or readings.",
)
@options.plot
def estimate(**arguments: Any) -> None:
    """Estimate every voltage and its uncertainty, and flag bad data."""
    run("estimate", arguments)
