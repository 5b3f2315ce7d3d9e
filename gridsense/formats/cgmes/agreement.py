"""Doubts about a model's operating point: powers that no profile gives, and an SV that is not the result of its SSH."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from gridsense.errors import counted, listing
from gridsense.formats.cgmes.classes import CONVERTERS, LOADS, follows_the_voltage
from gridsense.formats.cgmes.connectivity import overridden_switches
from gridsense.formats.cgmes.injectors import Injectors, has_solution, set_power
from gridsense.formats.cgmes.objects import Item, Model
from gridsense.grid.stored.network import Control, Injector, StoredNetwork
from gridsense.notes import doubt

# By how much of its size a power may differ. A power flow moves generators, and loads that follow the voltage.
_FIXED_TOLERANCE = 0.02
_MOVING_TOLERANCE = 0.2
_LEAST_DIFFERENCE_MVA = 1e-3
_VOLTAGE_TOLERANCE = 0.005  # pu
_LOSSES = 0.02  # the share of the load that generators may take up between them
_MOST_SHOWN = 3


def missing_power_notes(injectors: Injectors, equipment: Sequence[Item]) -> list[str]:
    lacking = [item for item in equipment if set_power(item) is None and injectors.solved_power(item) is None]
    names = [item.title for item in lacking if item.kind not in CONVERTERS]
    if not names:
        return []
    what = f"{counted(len(names), 'device')} ({listing(names, _MOST_SHOWN)})"
    return [doubt(f"Neither SSH nor SV gives a power for {what}, so 0 is taken.")]


def stale_topology_notes(model: Model) -> list[str]:
    names = [switch.title for switch in overridden_switches(model)]
    if not names:
        return []
    return [
        doubt(
            f"SSH opens {counted(len(names), 'switch')} that TP has closed ({listing(names, _MOST_SHOWN)}). "
            "The buses of TP are used; to study those of SSH, leave the TP and SV files out."
        )
    ]


def disagreement_notes(
    model: Model, network: StoredNetwork, injectors: Injectors, equipment: Sequence[Item], with_steps: bool
) -> list[str]:
    """A doubt if SSH and SV differ on a power of this `equipment`, a voltage held, a switch or a fixed step."""
    differences = [*_powers(model, injectors, equipment), *_targets(network), *_switches(model)]
    if with_steps:
        differences += _steps(model, "SvTapStep", "TapChanger", "position", "step")
        differences += _steps(model, "SvShuntCompensatorSections", "ShuntCompensator", "sections", "sections")
    if not differences:
        return []
    return [
        doubt(
            f"SSH and SV disagree on {counted(len(differences), 'device')}: {listing(differences, _MOST_SHOWN)}. "
            "The values of SV are used; to study those of SSH, leave the SV file out."
        )
    ]


def _powers(model: Model, injectors: Injectors, equipment: Sequence[Item]) -> list[str]:
    """The powers that differ, the furthest apart first. A generator's Q is a result, and is not compared."""
    total_load = sum(abs(injectors.solved_power(item) or 0) for item in equipment if item.kind in LOADS)
    found = []
    for item in equipment:
        planned = set_power(item)
        solved = injectors.solved_power(item)
        if planned is None or solved is None or item.kind in CONVERTERS:
            continue
        response = model.items.get(item["LoadResponse"])
        is_load = item.kind in LOADS
        is_fixed = is_load and not (response and follows_the_voltage(response))
        tolerance = (_FIXED_TOLERANCE if is_fixed else _MOVING_TOLERANCE) * max(abs(planned), abs(solved))
        if not is_load:
            tolerance = min(tolerance, _LOSSES * total_load) or tolerance
        difference = planned - solved if is_load else complex(planned.real - solved.real)
        if abs(difference) <= max(tolerance, _LEAST_DIFFERENCE_MVA):
            continue
        if abs(difference.real) >= abs(difference.imag):
            text = f"{planned.real:.4g} MW in SSH, {solved.real:.4g} in SV"
        else:
            text = f"{planned.imag:.4g} Mvar in SSH, {solved.imag:.4g} in SV"
        found.append((-abs(difference), f"{item.title} ({text})"))
    return [text for _, text in sorted(found)]


def _targets(network: StoredNetwork) -> Iterator[str]:
    """The voltage targets that SV misses, though no machine that holds that bus is at a limit of Q."""
    if not has_solution(network.nodes):
        return
    machines_by_node = defaultdict(list)
    for machine in network.injectors:
        if machine.control:
            machines_by_node[machine.control.node].append((machine, machine.control))
    for position, machines in machines_by_node.items():
        node = network.nodes[position]
        if not node.voltage or not all(_has_q_to_spare(machine, control) for machine, control in machines):
            continue
        solved = abs(node.voltage)
        if all(abs(control.set_point - solved) > _VOLTAGE_TOLERANCE for _, control in machines):
            machine, control = machines[0]
            values = f"{control.set_point * node.kv:.4g} kV in SSH, {solved * node.kv:.4g} in SV"
            yield f"{machine.title or machine.name} ({values})"


def _has_q_to_spare(machine: Injector, control: Control) -> bool:
    supplied = -machine.power.imag
    margin = _FIXED_TOLERANCE * abs(supplied) + 1e-6
    return machine.is_q_solved and control.least_q + margin < supplied < control.most_q - margin


def _switches(model: Model) -> Iterator[str]:
    for state in model.of("SvSwitch"):
        switch = model.items.get(state["Switch"])
        if switch and switch["open"] and switch.flag("open") != state.flag("open"):
            yield f"{switch.title} (open only in {'SSH' if switch.flag('open') else 'SV'})"


def _steps(model: Model, kind: str, subject: str, solved_name: str, planned_name: str) -> Iterator[str]:
    """The steps that differ, of the devices whose control is off. An SV object of this `kind` names its `subject`."""
    for state in model.of(kind):
        device = model.items.get(state[subject])
        if device is None or not device[planned_name] or device.flag("controlEnabled", True):
            continue
        planned = device.number(planned_name)
        solved = state.number(solved_name, planned)
        if abs(planned - solved) > 0.5:
            yield f"{device.title} (step {planned:g} in SSH, {solved:g} in SV)"
