"""What the words of a meter export mean: its units, the direction of its channels, and its flags of quality."""

import re
from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

from gridsense.grid.buses import folded


class Flow(Enum):
    """Which way the energy of a channel goes, as the customer sees it."""

    IMPORT = auto()  # and any power with no word on its direction
    EXPORT = auto()
    GENERATION = auto()  # behind the meter, so some of it may be used there
    NET = auto()


def listed(words: str) -> frozenset[str]:
    return frozenset(words.split())


_UNIT = re.compile(r"(?<![a-z])([km]?(?:w|var)h?|pu)(?![a-z])|(k(?:w|var)h?)(?![a-z])")
_OTHER_UNIT = re.compile(r"[km]?(vah?|v|a)|amps?|volts?|hz|pf|%|m3|m³|therms?|ccf|°c")
_FLOWS = {
    Flow.EXPORT: listed(
        "export exported exports received rec reverse returned feedin togrid out injection injectie teruglevering "
        "einspeisung netzeinspeisung sold backfeed ae"
    ),
    Flow.GENERATION: listed("generation gen generated production produced solar pv erzeugung gg"),
    Flow.NET: listed("net"),
    Flow.IMPORT: listed(
        "import imported imports delivered forward consumption consumed usage use demand load supply afname bezug "
        "verbrauch verbruik levering consumo consommation in gc cl "
        "del fromgrid home netzbezug forbruk ai"
    ),
}
#: Words that mean either direction, by the country or by who is speaking. AE is export in Britain, and import in Spain.
_TWO_MEANINGS = listed("ae in out supply delivered del received rec injection")
_REACTIVE = listed("q reactive blindleistung")
_VALUES = listed(
    "p active real power energy value values reading readings read volume quantity wert leistung energie electric "
    "electricity interval average avg mean total per half hour hh grid valeur"
)
_REGISTERS = listed("register cumulative meterreading counter index zählerstand")
#: The words of channels that add up, such as phases and tariffs.
_PARTS = listed("l1 l2 l3 phase t1 t2 t3 peak offpeak off shoulder day night dag nacht general controlled other gc cl")
_NOT_POWER = listed(
    "cost costs price charge rate tariff voltage volts current amps frequency factor pf capacity temperature temp kva "
    "kvah apparent max maximum min minimum gas water id key"
)
#: The short codes of channels, of NEM12, of IEC 62056 (OBIS) and of quadrants, in words.
_CODES = (
    (r"e\d|a\+|\+a|(1-\d:)?1\.(8|29|5|7)(\.\d)?", "import"),
    (r"b\d|a-|-a|(1-\d:)?2\.(8|29|5|7)(\.\d)?", "export"),
    (r"q\d|r\+|\+r|(1-\d:)?3\.(8|29|5|7)(\.\d)?", "reactive import"),
    (r"k\d|r-|-r|(1-\d:)?4\.(8|29|5|7)(\.\d)?", "reactive export"),
    (r"n\d", "net"),
)
#: Words that mean something else together, or are spelt out.
_PHRASES = (
    (r"feed.in", "feedin"),
    (r"(from|to).(?:the.)?grid", r"\1grid"),
    (r"meter.read(ing)?", "meterreading"),
    (r"kilowatt.?hours?", "kwh"),
    (r"kilowatts?", "kw"),
    (r"p\.u\.", "pu"),
)
_GOOD = listed("a act actual ok valid validated good measured metered real raw normal uitgelezen gevalideerd")
_NOT_MEASURED = listed(
    "n null missing invalid bad error fault failed gap suspect questionable outage "
    "e s f est estimate estimated substitute substituted interpolated projected geschat"
)
YES = listed("1 y yes true t x")
NO = listed("0 n no false f")


class Guess(NamedTuple):
    """The word that leaves a direction in doubt. It has two meanings, or else is not known."""

    word: str
    has_two_meanings: bool = False


class Meaning(NamedTuple):
    """What a heading or a channel's name says of its values."""

    is_q: bool = False
    flow: Flow | None = None
    unit: str = ""  # as for P, in lower case
    #: Its words that tell it from other channels which add up with it.
    part: str = ""
    is_register: bool = False
    is_power: bool = True
    #: Whether it has any word for a power or an energy, and whether it has no other word.
    names_a_value: bool = False
    is_only_a_value: bool = False
    guess: Guess | None = None


def words_of(text: str) -> list[str]:
    """The words of a heading in lower case, however they are joined."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:200])
    return re.findall(r"[^\W_]+", folded(apart))


def is_another_unit(text: str) -> bool:
    """Whether this is the unit of something other than active or reactive power or energy."""
    return bool(_OTHER_UNIT.fullmatch(folded(text)))


def meaning_of(text: str) -> Meaning:
    """The meaning of the likes of `consumption (kWh)`, `export_kvarh` or `E1`."""
    text = text[:200]
    for phrase, word in _PHRASES:
        text = re.sub(phrase, word, text, flags=re.IGNORECASE)
    lower = folded(text)
    found = _UNIT.search(lower)
    unit = (found[1] or found[2]) if found else ""
    bare = re.sub(rf"(?i)(\bin )?{unit}(?![a-z])", " ", text) if unit else text
    code = folded(bare).strip(" _()[]")
    for pattern, spelt_out in _CODES:
        if re.fullmatch(pattern, code):
            return meaning_of(f"{unit} {spelt_out}")._replace(part=code)
    words = set(words_of(bare))
    phases = words & {"a", "b", "c", "1", "2", "3"}
    words -= phases
    flow = _flow_of(words - {"ae"}) or _flow_of(words)
    if "net" in words and flow is Flow.GENERATION:
        flow = Flow.EXPORT
    elif flow is None and "grid" in words:
        flow = Flow.NET
    names_a_value = bool(
        unit or flow or words & (_REACTIVE | _VALUES | _REGISTERS) - {"hour", "half", "per", "interval"}
    )
    known = _REACTIVE.union(_VALUES, _REGISTERS, _PARTS, *_FLOWS.values())
    if re.search(r"h/h(?![a-z])", lower):  # kWh/h is a power
        unit = unit.removesuffix("h")
    return Meaning(
        is_q="var" in unit or bool(words & _REACTIVE),
        flow=flow,
        unit=unit.replace("var", "w"),
        part=" ".join(sorted(words & _PARTS | phases)),
        is_register=bool(words & _REGISTERS),
        is_power=not words & _NOT_POWER,
        names_a_value=names_a_value,
        is_only_a_value=names_a_value and words <= known and not phases,
        guess=_guess_in(words_of(bare), flow, known | _NOT_POWER),
    )


def _flow_of(words: set[str]) -> Flow | None:
    return next((flow for flow, own in _FLOWS.items() if words & own), None)


def _guess_in(words: Sequence[str], flow: Flow | None, known: frozenset[str]) -> Guess | None:
    """The word that a direction was guessed from, or that may state one where none was found."""
    if flow is None:
        unknown = [word for word in words if word not in known and re.search(r"[^\W\d]{2}", word)]
        return Guess(min(unknown, key=lambda word: not word.isalpha())) if unknown else None
    deciding = [word for word in words if word in _FLOWS[flow]]
    is_ambiguous = deciding and _TWO_MEANINGS.issuperset(deciding)
    return Guess(deciding[0], has_two_meanings=True) if is_ambiguous else None


def settled_flow(
    flow: Flow, guess: Guess | None, others: Collection[tuple[Flow, Guess | None]]
) -> tuple[Flow, Guess | None]:
    """A direction beside those of the other channels. A word with two meanings is sure where its opposite is there."""
    if guess is None or not guess.has_two_meanings:
        return flow, guess
    opposite = Flow.EXPORT if flow is Flow.IMPORT else Flow.IMPORT
    if any(other is opposite and (own is None or own.has_two_meanings) for other, own in others):
        return flow, None
    return Flow.IMPORT if guess.word == "ae" else flow, guess


def is_at_the_grid(heading: str) -> bool:
    """Whether a heading says that its energy crosses the meter, which consumption need not."""
    return not {"grid", "import", "imported", "netzbezug"}.isdisjoint(words_of(heading))


def without_flow(heading: str) -> tuple[str, Meaning]:
    """A heading such as `17 export (kWh)` without its word for the direction, and what that word means."""
    for word in re.finditer(r"[^\W_]{4,}|(?i:net|pv)", heading[:200]):
        if _flow_of({word[0].lower()}):
            before = heading[: word.start()].rstrip(" _-")
            after = heading[word.end() :].lstrip(" _-")
            own = meaning_of(word[0].lower())
            return f"{before} {after}".strip(), Meaning(flow=own.flow, guess=own.guess)
    return heading, Meaning()


def shown_unit(unit: str, is_q: bool) -> str:
    """A unit as people write it: kWh or Mvar."""
    return unit.replace("m", "M").replace("w", "var" if is_q else "W")


def is_a_total(part: str) -> bool:
    """Whether a channel with this `part` holds any others of its meter that go the same way."""
    return bool(re.search(r"^$|total|^sum$|^all$|\.\d+\.0$", part))


def is_measured(flag: str) -> bool | None:
    """Whether a flag of quality says that its reading was measured, or None if the flag is not known."""
    words = words_of(flag)
    # NEM12 follows its letter with the number of a method, as S14.
    first = re.sub(r"(?<=^[a-z])\d\d$", "", words[0]) if words else "ok"
    if first in _NOT_MEASURED or first in ("no", "not"):
        return False
    return True if first in _GOOD else None
