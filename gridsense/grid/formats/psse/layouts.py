"""The sections of each version of RAW, and the fields that are read, by their names in RAWX. A dot is passed over."""

_LATER = "area twotermdc vscdc impcor ntermdc msline zone iatrans owner facts swshunt gne indmach"
_TWELVE_RATES = "rate1" + " ." * 11


def sections(version: int) -> list[str]:
    if version < 31:
        first = "bus load generator acline transformer area twotermdc vscdc swshunt"
        return f"{first} impcor ntermdc msline zone iatrans owner facts".split()
    switches, substations = ("sysswd", "sub") if version > 33 else ("", "")
    return f"bus load fixshunt generator acline {switches} transformer {_LATER} {substations}".split()


def _winding(number: int, version: int) -> str:
    rates = " ." * (11 if version > 33 else 2)
    node = " ." * (version > 34)
    return (
        "windv# nomv# ang# wdg#rate1".replace("#", str(number)) + f"{rates} cod{number} .{node} . . . . . tab{number}"
    )


def lines(version: int) -> dict[str, list[str]]:
    """The fields of each line of a record."""
    rates = f"name {_TWELVE_RATES}" if version > 33 else "rate1 . ."
    node = " ." * (version > 34)
    shunts = {29: ". . . . .", 30: ". . . . . .", 31: ". . . . . .", 35: ". . . stat . . . . . ."}
    return {
        "bus": ["ibus name baskv ide " + ("gl bl . . vm va" if version < 31 else ". . . vm va nvhi nvlo")],
        "load": ["ibus loadid stat . . pl ql ip iq yp yq . . . dgenp dgenq dgenm"],
        "fixshunt": ["ibus . stat gl bl"],
        "generator": [f"ibus machid pg qg qt qb vs ireg{node} . . . . . . stat"],
        "acline": [f"ibus jbus ckt rpu xpu bpu {rates} gi bi gj bj stat"],
        "sysswd": [f"ibus jbus ckt xpu {_TWELVE_RATES} stat"],
        "transformer": [
            "ibus jbus kbus ckt cw cz cm mag1 mag2 . name stat . . . . . . . . . zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1",
            *(_winding(number, version) for number in (1, 2, 3)),
        ],
        "twotermdc": ["name mdc rdc setvl vschd", "ipr", "ipi"],
        "vscdc": ["name mdc", "ibus1 type1 mode1 dcset1 acset1", "ibus2 type2 mode2 dcset2 acset2"],
        "ntermdc": ["name nconv ndcbs ndcln mdc"],
        "ntermdcconv": ["ib . . . . . . . . . . . setvl"],
        "facts": ["name ibus jbus mode pdes qdes vset"],
        "swshunt": [f"ibus {shunts.get(version, '. . stat . . . . .')} binit"],
        "indmach": ["ibus imid stat . . . . . . . . . . pset"],
    }
