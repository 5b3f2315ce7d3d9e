"""The sections of each version of RAW, and the fields that are read, by their names in RAWX. A dot is passed over."""

_TWELVE_RATES = "rate1" + " ." * 11


def sections(version: int) -> list[str]:
    """The sections of a file, in order."""
    if version < 27:
        names = (
            f"bus {'load' if version > 23 else ''} generator acline adjustment area twotermdc swshunt "
            "impcor ntermdc msline zone iatrans owner facts"
        )
    elif version < 31:
        names = (
            f"bus load generator acline transformer area twotermdc {'vscdc' if version > 28 else ''} swshunt "
            "impcor ntermdc msline zone iatrans owner facts"
        )
    elif version < 34:
        names = (
            "bus load fixshunt generator acline transformer area twotermdc vscdc "
            "impcor ntermdc msline zone iatrans owner facts swshunt gne indmach"
        )
    elif version < 36:
        names = (
            "bus load fixshunt generator acline sysswd transformer area twotermdc vscdc "
            "impcor ntermdc msline zone iatrans owner facts swshunt gne indmach sub"
        )
    else:
        names = (
            "bus load fixshunt voltagedroop generator swdratset acline sysswd transformer area twotermdc vscdc "
            "impcor ntermdc msline zone iatrans owner facts swshunt gne indmach loadtype interface itfelmt sub"
        )
    return names.split()


def _regulated_node(version: int) -> str:
    """The field that version 35 puts after a regulated bus."""
    return "." if version > 34 else ""


def _winding(number: int, version: int) -> str:
    other_rates = " ." * 11 if version > 33 else ". ."
    return (
        f"windv{number} nomv{number} ang{number} wdg{number}rate1 {other_rates} "
        f"cod{number} . {_regulated_node(version)} . . . . . tab{number}"
    )


def _switched_shunt(version: int) -> str:
    if version < 27:
        return "ibus . . . . binit"
    if version < 30:
        return "ibus . . . . . binit"
    if version in (30, 31):
        return "ibus . . . . . . binit"
    if version >= 35:
        return "ibus . . . stat . . . . . . binit"
    return "ibus . . stat . . . . . binit"


def _bus(version: int) -> str:
    if version == 23:
        return "ibus ide pl ql gl bl . vm va name baskv"
    if version < 31:
        return "ibus name baskv ide gl bl . . vm va"
    return "ibus name baskv ide . . . vm va nvhi nvlo"


def _rates_of_a_line(version: int) -> str:
    """The fields from the charging to the end shunts. Up to version 26 a line with a ratio is a transformer."""
    if version < 27:
        return "rate1 . . windv1 ang1"
    return f"name {_TWELVE_RATES}" if version > 33 else "rate1 . ."


def field_names(version: int) -> dict[str, list[list[str]]]:
    """For each section that is read, the fields of each line of a record."""
    switch_rates = "rsetnam" if version > 35 else _TWELVE_RATES
    machine_name = "." if version > 35 else ""
    layouts = {
        "bus": [_bus(version)],
        "load": ["ibus loadid stat . . pl ql ip iq yp yq . . . dgenp dgenq dgenm"],
        "fixshunt": ["ibus . stat gl bl"],
        "generator": [f"ibus machid pg qg qt qb vs ireg {_regulated_node(version)} . . . . . . stat"],
        "acline": [f"ibus jbus ckt rpu xpu bpu {_rates_of_a_line(version)} gi bi gj bj stat"],
        "sysswd": [f"ibus jbus ckt xpu {switch_rates} stat"],
        "swdratset": ["name . rate1"],
        "adjustment": ["ibus jbus ckt . . . . . . tab1"],
        "transformer": [
            "ibus jbus kbus ckt cw cz cm mag1 mag2 . name stat . . . . . . . . . zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1",
            *(_winding(number, version) for number in (1, 2, 3)),
        ],
        "twotermdc": ["name mdc rdc setvl vschd", "ipr", "ipi"],
        "vscdc": ["name mdc", *(f"ibus{end} type{end} . dcset{end} . . . . smax{end}" for end in (1, 2))],
        "ntermdc": ["name nconv ndcbs ndcln mdc vconv . vconvn"],
        "ntermdcconv": ["ib . . . . . . . . . . . setvl . . cnvcod"],
        "facts": ["name ibus jbus mode pdes qdes vset shmx"],
        "swshunt": [_switched_shunt(version)],
        "indmach": [f"ibus imid stat . . . . . {machine_name} . . . . . pset"],
    }
    return {section: [line.split() for line in lines] for section, lines in layouts.items()}
