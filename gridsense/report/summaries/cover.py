"""What a cover says."""

from gridsense.errors import counted, listing, plural
from gridsense.outcomes import CoverOutcome
from gridsense.report import wording as say
from gridsense.report.summaries.parts import Summary


def of_cover(result: CoverOutcome, verbose: bool) -> Summary:
    if not result.optimal:
        next_step = "for a closer proof, give a longer --time-limit."
    elif result.buses:
        next_step = "to see the error that these leave, save them with --out and give the file to gridsense compare."
    else:
        next_step = "find where new meters help most, with gridsense place."
    verdict = [_how_good(result)] if result.buses else []
    return Summary(_headline(result), verdict, next_step, is_sure=result.optimal)


def _headline(result: CoverOutcome) -> str:
    grid = result.context.grid
    assert grid is not None
    count = len(result.buses)
    cost = "" if result.cost is None else f", for a cost of {say.money(result.cost)}"
    if result.added is None or "measurements" not in result.context.inputs:
        buses = listing(map(grid.shown, result.buses), count)
        return f"Every bus is seen with {counted(count, 'PMU')}, at {plural('bus', count)} {buses}{cost}"
    if not result.added:
        return "The grid is observable already"
    meters = say.typed_meters(result.context, result.added, with_devices=True, limit=count)
    return f"Add {counted(count, 'meter')} to make the grid observable: {meters}{cost}"


def _how_good(result: CoverOutcome) -> str:
    sites = say.at_allowed_sites(result.context)
    if result.least_cost is None:
        if result.optimal:
            return f"Fewest possible{sites}, proved."
        return f"Not proved the fewest: it takes at least {result.fewest_possible:,}{sites}."
    if result.optimal:
        return f"Cheapest possible{sites}, proved."
    return f"Not proved the cheapest: it takes at least {say.money(result.least_cost)}{sites}."
