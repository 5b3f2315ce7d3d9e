"""The classes of the CIM that are read, those that change no voltage, and a count of all the rest."""

import re
from collections import Counter

from gridsense.formats.cgmes.objects import Item, Model
from gridsense.formats.cgmes.properties import count_unused_properties
from gridsense.notes import Unused

LINES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")
LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "AsynchronousMachine")
PLANTS = ("SynchronousMachine", "StaticVarCompensator", "PowerElectronicsConnection")
MACHINES = (*PLANTS, "ExternalNetworkInjection", "EnergySource")
CONVERTERS = ("VsConverter", "CsConverter")
INJECTORS = (*LOADS, *MACHINES, *CONVERTERS, "EquivalentInjection")
# These have terminals, but carry no power in a balanced steady state.
IDLE = (
    *("BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance", "PetersenCoil", "WaveTrap"),
    *("SurgeArrester", "FaultIndicator", "CurrentTransformer", "PotentialTransformer", "PostLineSensor"),
)
_SWITCHES = (
    *("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "DisconnectingCircuitBreaker", "Fuse", "Jumper"),
    *("ProtectedSwitch", "Recloser", "Sectionaliser"),
)

# Each word is a pattern for the whole name of a class.
_READ = r"""
    Terminal ConnectivityNode TopologicalNode TopologicalIsland BaseVoltage VoltageLevel Bay Substation
    PowerTransformer(End)? Transformer(MeshImpedance|StarImpedance|CoreAdmittance) PerLengthSequenceImpedance
    RatioTapChanger PhaseTapChanger(Linear|Symmetrical|Asymmetrical|Tabular) (Ratio|Phase)TapChangerTable(Point)?
    NonlinearShuntCompensatorPoint RegulatingControl ReactiveCapabilityCurve CurveData Analog AnalogValue
    OperationalLimit(Set|Type) (Current|ApparentPower|Voltage)Limit Location PositionPoint Diagram\w*
    Sv(Voltage|PowerFlow|Injection|Status|Switch|TapStep|ShuntCompensatorSections)
"""
_DESCRIPTIVE = r"""
    FullModel Name(Type\w*)? (Sub)?GeographicalRegion Line Feeder EquivalentNetwork BoundaryPoint BusNameMarker
    ReportingGroup ControlArea TieFlow EnergySchedulingType (Sub)?LoadArea \w*LoadGroup CoordinateSystem PSRType
    TextDiagramObject VisibilityLayer \w*GeneratingUnit \w*Plant HydroPump FossilFuel GrossToNetActivePowerCurve
    (Battery|PhotoVoltaic|PowerElectronicsWind)Unit \w*Schedule RegularTimePoint Season DayType BaseFrequency BasePower
    IEC61970CIMVersion MutualCoupling TapChangerControl
"""
_SIGNALS = r"""
    (Accumulator|Discrete|StringMeasurement|MeasurementValue|AnalogLimit)\w* (RaiseLower)?Command SetPoint
    ValueAliasSet ValueToAlias
"""
_DYNAMICS = r"""
    (Exc|Gov|Pss|VComp|VAdj|PFVAr|Turb|DiscExc|MechLoad|OverexcLim|UnderexcLim)\w+ Wind\w+IEC
    \w+(Dynamics|UserDefined) (As|S)ynchronousMachine\w+ Load(Aggregate|Static|Composite|Motor|GenericNonLinear)
    RemoteInputSignal WindDynamicsLookupTable
"""
_BEHIND_CONVERTERS = r"DC\w+ ACDCConverterDCTerminal PerLengthDCLineParameter VsCapabilityCurve"
_EQUIPMENT = (*LINES, *SHUNTS, *INJECTORS, *IDLE)
_KNOWN = re.compile("|".join([*_EQUIPMENT, *f"{_READ} {_DESCRIPTIVE} {_SIGNALS} {_DYNAMICS}".split()]))
_TRANSFORMER_PARTS = ("PowerTransformer(End)?", "RatioTapChanger", "PhaseTapChanger(Linear|A?[Ss]ymmetrical|Tabular)")
_BEARS_ON_THE_FLOW = re.compile("|".join([*LINES, *SHUNTS, *INJECTORS, *_SWITCHES, *_TRANSFORMER_PARTS]))
_KNOWN_WITH_CONVERTERS = re.compile("|".join([_KNOWN.pattern, *_BEHIND_CONVERTERS.split()]))


def is_switch(item: Item) -> bool:
    """Whether it is a switch of the AC network: of a known class, or of any other that can be open."""
    if item.kind in _SWITCHES:
        return True
    is_something_else = item.kind in (*IDLE, "Cut", "SvSwitch") or item.kind.startswith("DC")
    return bool(item["open"] or item["normalOpen"]) and not is_something_else


def switches_of(model: Model) -> list[Item]:
    other_kinds = [kind for kind in model.kinds() if kind not in _SWITCHES]
    return [item for item in model.of(*_SWITCHES, *other_kinds) if is_switch(item)]


def follows_the_voltage(response: Item) -> bool:
    """Whether a LoadResponseCharacteristic is other than a constant power."""
    shares = ("ConstantCurrent", "ConstantImpedance")
    parts = ("VoltageExponent",) if response.flag("exponentModel") else shares
    return any(response.number(power + part) for power in "pq" for part in parts)


def unused_notes(model: Model) -> list[str]:
    """A note on the classes and the properties that are neither read nor known to be harmless, if there are any."""
    known = _KNOWN_WITH_CONVERTERS if model.of(*CONVERTERS) else _KNOWN
    responses = model.by("LoadResponse", *LOADS)
    counts: Counter[str] = Counter()
    for kind in filter(None, model.kinds()):
        if kind == "LoadResponseCharacteristic":
            counts[kind] = sum(item.id in responses and follows_the_voltage(item) for item in model.of(kind))
        elif not known.fullmatch(kind):
            counts[kind] = sum(not is_switch(item) for item in model.of(kind))
    unused = Unused()
    for kind, count in counts.items():
        unused.add("class", kind, count)
    # A converter's properties are those of its control and its DC side, which have their own note.
    kinds = [kind for kind in model.kinds() if _BEARS_ON_THE_FLOW.fullmatch(kind) and kind not in CONVERTERS]
    count_unused_properties(model.of(*kinds), unused)
    return unused.notes()
