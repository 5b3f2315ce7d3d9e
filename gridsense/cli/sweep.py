"""gridsense sweep"""

from typing import Any

import rich_click as click

from gridsense.cli import options
from gridsense.cli.running import run


@click.command()
@click.argument("case", required=False)
@click.option(
    "--max-m",
    "-m",
    "max_m",
    type=options.COUNT,
    metavar="M",
    panel=options.QUESTION,
    help="The largest number of meters (20).",
)
@click.option(
    "--budget", type=options.MONEY, metavar="COST", panel=options.QUESTION, help="Sweep the budget up to this."
)
@options.meters
@options.allowed_sites
@options.required_sites
@options.existing
@options.what_counts
@options.no_grid
@click.option(
    "--solver",
    metavar="NAMES",
    multiple=True,
    callback=options.joined,
    panel=options.SEARCH,
    help="Such as greedy,dp. By default auto and the paper's quick ones.",
)
@options.jobs
@options.json
@options.table_out
@options.plot
def sweep(**arguments: Any) -> None:
    """Show the error against the number of meters, or the budget."""
    run("sweep", arguments)
