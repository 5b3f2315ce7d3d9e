"""Which of a meter's channels count energy that another of them holds already."""

from collections.abc import Mapping

import numpy as np

from gridsense.errors import InputError
from gridsense.inputs.meter_data.runs import ChannelSeries
from gridsense.inputs.meter_data.words import Flow, is_a_total

#: A meter's channels in MW, by their direction and their part.
Runs = Mapping[tuple[Flow, str], ChannelSeries]


def counted_twice(runs: Runs, who: str, is_q: bool) -> list[tuple[Flow, str]]:
    """The channels to leave out. `who` names the file and the meter."""
    held = [key for key in runs if _is_held_by_another(key, runs)]
    flows = _flows_left_out({key: run for key, run in runs.items() if key not in held}, who, is_q)
    return [key for key in runs if key in held or key[0] in flows]


def hides_generation(runs: Runs) -> bool:
    """Whether a net channel that is never negative stands beside a generation, which it then may not hold."""
    nets = [run for (flow, _), run in runs.items() if flow is Flow.NET and (run.values > 0).any()]
    generates = any(flow is Flow.GENERATION and (np.abs(run.values) > 0).any() for (flow, _), run in runs.items())
    return generates and bool(nets) and not any((run.values < 0).any() for run in nets)


def _is_held_by_another(key: tuple[Flow, str], runs: Runs) -> bool:
    """Whether the meter has, at the same times, this channel's total, or the same as an energy and not a power."""

    def rank(own: tuple[Flow, str]) -> tuple[bool, bool]:
        return is_a_total(own[1]), bool(runs[own].is_energy.all())

    better = (other for other in runs if other[0] is key[0] and rank(other) > rank(key))
    return any(np.isin(runs[key].times, runs[other].times).mean() > 0.5 for other in better)


def _flows_left_out(runs: Runs, who: str, is_q: bool) -> set[Flow]:
    """A net channel holds all the others. Generation is in the export, unless the import is all that is consumed."""
    active = {flow: run for (flow, _), run in runs.items() if (np.abs(run.values) > 0).any()}
    signed = {flow for flow, run in active.items() if np.mean(run.values < 0) > 0.01}
    is_only_import = Flow.EXPORT in active and Flow.IMPORT not in active and Flow.NET not in signed
    if Flow.NET in active and not is_only_import:
        return set(Flow) - {Flow.NET}
    if Flow.EXPORT not in active:
        return set()
    if Flow.IMPORT in signed and not is_q:
        raise InputError(
            f"{who} has an export, and its other readings are negative too, so they may be net of it already. "
            "Name that column net, or drop one."
        )
    return {Flow.EXPORT} if _export_is_the_surplus(active) else {Flow.GENERATION}


def _export_is_the_surplus(active: Mapping[Flow, ChannelSeries]) -> bool:
    """Whether the export is the generation less the import. The import is then the consumption behind the meter."""
    three = [active[flow] for flow in (Flow.IMPORT, Flow.EXPORT, Flow.GENERATION) if flow in active]
    if len(three) < 3 or not all(np.array_equal(run.times, three[0].times) for run in three):
        return False
    taken, given, made = (np.abs(run.values) for run in three)
    is_exporting = given > 0
    return bool(np.nansum(np.abs(made - taken - given)[is_exporting]) < 0.1 * np.nansum(taken[is_exporting]))
