"""Refuse a model that is not whole, or that is distribution CIM and not CGMES."""

from gridsense.errors import InputError
from gridsense.formats.cgmes.classes import INJECTORS, LOADS
from gridsense.formats.cgmes.objects import Model

_BY_PHASE = (
    *("ACLineSegmentPhase", "EnergyConsumerPhase", "ShuntCompensatorPhase", "LinearShuntCompensatorPhase"),
    *("PowerElectronicsConnectionPhase", "SwitchPhase", "PerLengthPhaseImpedance", "TransformerTank"),
)
# No grid has more than these.
_MOST_KV = 2000
_MOST_MW_OF_A_LOAD = 100_000


def check_model(model: Model) -> None:
    _check_is_balanced(model)
    _check_units(model)
    _check_profiles(model)


def has_topology(model: Model) -> bool:
    """Whether the model has a TP profile besides that of its boundary set."""
    if any(terminal["TopologicalNode"] for terminal in model.of("Terminal")):
        return True
    inner_nodes = [node for node in model.of("ConnectivityNode") if not node.flag("boundaryPoint")]
    return any(node["TopologicalNode"] for node in inner_nodes)


def _check_is_balanced(model: Model) -> None:
    if by_phase := model.of(*_BY_PHASE):
        raise InputError(
            f"{by_phase[0].place} is distribution CIM, which describes each phase (it has {by_phase[0].kind} objects). "
            "Only balanced CGMES is read. Export the feeder for OpenDSS, as CIMHub can, and give that."
        )


def _check_units(model: Model) -> None:
    mend = "as in distribution CIM, where CGMES has kV and MW. Export it as CGMES, or for OpenDSS"
    in_use = {item["BaseVoltage"] for item in model.items.values()}
    for base in model.of("BaseVoltage"):
        if base.id in in_use and base.number("nominalVoltage") > _MOST_KV:
            raise base.error(
                f"its nominalVoltage is {base['nominalVoltage']}, so the units are volts and watts, {mend}"
            )
    for load in model.of(*LOADS):
        if load.number("p") > _MOST_MW_OF_A_LOAD:
            raise load.error(f"its p is {load['p']}, so the units seem to be volts and watts, {mend}")


def _has_boundary_points(model: Model) -> bool:
    nodes = model.of("TopologicalNode", "ConnectivityNode")
    return bool(model.of("BoundaryPoint")) or any(node.flag("boundaryPoint") for node in nodes)


def _check_profiles(model: Model) -> None:
    """Refuse a model that lacks a profile which no other makes up for. A profile is told by its properties."""
    terminals = model.of("Terminal")
    injectors = model.of(*INJECTORS)
    has_set_powers = any(item["p"] or item["activePower"] for item in injectors)
    has_connections = any(terminal["ConnectivityNode"] for terminal in terminals)
    present = {
        "EQ (equipment)": any(terminal["ConductingEquipment"] for terminal in terminals),
        "SSH (steady state hypothesis)": has_set_powers or bool(model.of("SvPowerFlow", "SvInjection")),
        "TP (topology)": has_connections or has_topology(model),
    }
    if not model.of("ACLineSegment", "PowerTransformer", *LOADS) and _has_boundary_points(model):
        raise InputError(f"{model.place} is only a boundary set. Put it in one folder with the model, and give that.")
    if present["EQ (equipment)"] and not injectors and len(terminals) > len(model.of("BusbarSection")):
        raise InputError(f"{model.place} has no load, generator or other source. Give a model that carries power.")
    missing = [name for name, is_there in present.items() if not is_there]
    if missing:
        raise InputError(
            f"{model.place} lacks the profile {' and '.join(missing)}. Give a zip or a folder with all of its files."
        )
