"""The properties of equipment that are read, those that change no voltage, and a count of all the rest."""

import math
import re
from collections.abc import Iterable

from gridsense.formats.cgmes.objects import Item
from gridsense.notes import Unused

# Each word is a pattern for the whole name of a property.
_READ = r"""
    name BaseVoltage EquipmentContainer inService r x [bg](ch)? length PerLengthImpedance p q (re)?activePower
    (min|max)[PQ] LoadResponse RegulatingControl controlEnabled regulation(Status|Target) referencePriority
    (Initial)?ReactiveCapabilityCurve voltage(Magnitude|SetPoint) (capacitive|inductive)Rating sVCControlMode
    [bg]PerSection sections normalSections open normalOpen retained ratedU endNumber phaseAngleClock PowerTransformer
    Terminals? TransformerEnd PowerTransformerEnd (high|low|neutral|normal)Step step (Ratio|Phase)TapChanger(Table)?
    step(Voltage|PhaseShift)Increment voltageStepIncrement windingConnectionAngle x(Min|Max) baseS idc
    (Star|Mesh|FromMesh|ToMesh)Impedance CoreAdmittance
"""
_DESCRIPTIVE = r"""
    mRID description aliasName shortName Names energyIdentCodeEic aggregate normallyInService networkAnalysisEnabled
    Location PSRType DiagramObjects Measurements OperationalLimitSet Sv\w+ EquivalentNetwork EnergySchedulingType
    GeneratingUnit LoadGroup PowerElectronicsUnit \w+Dynamics rated\w+ nom(U|inal\w+) p(Min|Max) [pq]fixed(Pct)?
    type operatingMode asynchronousMachineType connectionKind vectorGroup isPartOfGeneratorUnit locked maximumSections
    switchOn(Count|Date) regulationCapability customerCount breakingCapacity voltageAngle
"""
# The taps and the shunts stay as they are stored, and a machine holds its voltage exactly.
_OF_CONTROLS = r"""
    TapChangerControl ltcFlag tculControlMode neutralU (initial|subsequent|aVR)Delay voltageSensitivity governorSCD
    qPercent voltageRegulationRange
"""
_OF_FAULTS = r"""
    [rx][02n] [bg]0(ch|PerSection)? (negative|positive|zero)[RX](12|21) [rx]ground grounded earthing\w* ikk ikSecond mu
    (min|max)(InitialSymShCCurrent|[RZ][01]To[XZ][01]Ratio) voltageFactor shortCircuit\w+ beforeSh\w+ sat\w+
    highSideMinOperatingU operationalValuesConsidered varistor\w+ converterFedDrive efficiency iaIrRatio polePairNumber
    reversible rxLockedRotorRatio equivalentResistance maxIFault
"""
_KNOWN = re.compile("|".join(f"{_READ} {_DESCRIPTIVE} {_OF_CONTROLS} {_OF_FAULTS}".split()))
#: The impedance of an equivalent branch from its second end, which is taken to be that from its first.
_REVERSE = {"r21": "r", "x21": "x"}


def _says_nothing(item: Item, name: str) -> bool:
    """Whether a property that is not read has a value which makes no difference."""
    if name in _REVERSE:
        return math.isclose(item.number(name), item.number(_REVERSE[name]), rel_tol=1e-3) or not item.number(name)
    return bool(re.fullmatch(r"(?i)|false|[-+]?[0.]+(e[-+]?\d+)?", item[name]))


def count_unused_properties(equipment: Iterable[Item], unused: Unused) -> None:
    """Count the properties of this equipment that are neither read nor known to be harmless."""
    is_known: dict[str, bool] = {}
    for item in equipment:
        for name in item.values:
            if name not in is_known:
                is_known[name] = bool(_KNOWN.fullmatch(name))
            if not is_known[name] and not _says_nothing(item, name):
                unused.add("property", f"{item.kind}.{name}")
