"""gridsense compare"""

from typing import Any

import rich_click as click

from gridsense.cli import options
from gridsense.cli.running import run


@click.command()
@click.argument("names", nargs=-1, required=True, metavar="CASE LAYOUT...")
@options.meters
@options.allowed_sites
@options.existing
@options.what_counts
@options.no_grid
@options.search
@options.jobs
@options.json
@options.table_out
@options.plot
@options.report
@options.coordinates
def compare(names: tuple[str, ...], **arguments: Any) -> None:
    """Set layouts side by side, and beside the best of their count or cost.

    A LAYOUT is a list such as 8,10,12 or pmu:2,flow:4-7, a table, a file saved with --out, or the word
    cover. With --covariance or --history there is no CASE.
    """
    has_case = arguments["covariance"] is None and arguments["history"] is None
    arguments.update(case=names[0] if has_case else None, layouts=names[has_case:])
    run("compare", arguments)
