"""gridsense place"""

from typing import Any

import rich_click as click

from gridsense.cli import options
from gridsense.cli.running import run


@click.command()
@click.argument("case", required=False)
@options.count
@options.budget
@click.option(
    "--target-error",
    type=options.PERCENTAGE,
    metavar="X",
    panel=options.QUESTION,
    help="The fewest meters that bring the RMS error to X % of nominal.",
)
@options.meters
@options.allowed_sites
@options.required_sites
@options.existing
@options.what_counts
@options.no_grid
@options.search
@options.jobs
@options.json
@options.out
@options.plot
@options.report
@options.coordinates
def place(**arguments: Any) -> None:
    """Choose where to put meters, and prove how good the choice is.

    CASE is a name such as ieee14 (see 'gridsense cases'), a SimBench code, or a MATPOWER or pandapower file.
    """
    run("place", arguments)
