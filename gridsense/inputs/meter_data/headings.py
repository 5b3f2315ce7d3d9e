"""What the heading of a column of readings says: whose they are, whether they are P or Q, and in what unit."""

import re
from typing import NamedTuple

_UNIT = r"(?P<unit>[km]?(?:wh?|varh?)|p\.?u\.?)"
_QUANTITY = r"(?P<quantity>p|q|(?:re)?active(?:[ _](?:power|energy))?|power|energy|value)"
_GAP = r"[\s_.:,;|/()\[\]-]"
_LABELS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<who>)(?:{_QUANTITY}{_GAP}*)?(?:in )?(?:{_UNIT}{_GAP}*)?",
        rf"(?P<who>.+?)(?:{_GAP}+{_QUANTITY})?(?:{_GAP}+(?:in )?{_UNIT})?[)\]]?",
        rf"(?:{_QUANTITY}{_GAP}+)?{_UNIT}{_GAP}+(?P<who>.+)",
        rf"{_QUANTITY}{_GAP}*(?P<who>.+?)(?:{_GAP}+{_UNIT})?[)\]]?",
    )
]


class Heading(NamedTuple):
    """One meaning of a heading. `who` names a bus or a device. `unit` is as for P, in lower case, or ''."""

    who: str
    is_q: bool
    unit: str


def meanings_of(text: str) -> list[Heading]:
    """Each way to read a heading such as `5`, `Sawmill Q (kvar)` or `p_mw_load_3`. One with no device comes first."""
    found = []
    for pattern in _LABELS:
        if match := pattern.fullmatch(text[:200]):
            unit = (match["unit"] or "").lower().replace(".", "")
            quantity = (match["quantity"] or "").lower()
            is_q = "var" in unit or quantity.startswith(("q", "re"))
            found.append(Heading(match["who"], is_q, unit.replace("var", "w")))
    return found
