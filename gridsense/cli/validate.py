"""gridsense validate"""

from typing import Any

import rich_click as click

from gridsense.cli import options
from gridsense.cli.running import run


@click.command()
@click.argument("case")
@click.argument("layout", required=False)
@options.count
@options.budget
@click.option("--trials", type=options.COUNT, metavar="N", panel="Simulation", help="Sets of noisy readings (400).")
@click.option("--seed", type=options.COUNT, metavar="N", panel="Simulation", help="Of the noise (0).")
@options.meters
@options.allowed_sites
@options.required_sites
@options.existing
@options.what_counts
@options.jobs
@options.json
@options.plot
def validate(**arguments: Any) -> None:
    """Check the predicted error against the nonlinear estimator.

    Give a LAYOUT as for compare, or -m or --budget to place one first.
    """
    run("validate", arguments)
