"""Count the sections of a case that are neither used nor known to be harmless."""

from gridsense.formats.psse.records import Records
from gridsense.notes import Unused

_USED = (
    "caseid general bus load fixshunt generator acline sysswd swdratset swdratnam transformer adjustment impcor "
    "twotermdc vscdc ntermdc ntermdcconv facts swshunt gne indmach early_end mislabelled"
)
#: Settings of the solver, labels and groupings, and the DC side of the converters.
_HARMLESS = (
    "gauss newton adjust tysl solver rating area zone owner iatrans iatransfer msline loadtype interface itfelmt "
    "ntermdcbus ntermdclink"
)
_PLAIN_NAMES = {
    "sub": "of substations and their switches",
    "subnode": "of nodes in substations",
    "subswd": "of switches in substations",
    "subterm": "of terminals in substations",
    "voltagedroop": "of voltage droop controls",
    "surplus": "after the last of this version",
}


def unused_sections(records: Records) -> Unused:
    known = f"{_USED} {_HARMLESS}".split()
    unused = Unused()
    for section, section_records in records.items():
        if section not in known:
            unused.add("section", _PLAIN_NAMES.get(section, section), len(section_records))
    return unused
