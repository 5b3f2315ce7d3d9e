"""What must hold of any command's text, whatever its options."""

import re
from typing import Any

from gridsense.results import Result

_MOST_WORDS_IN_A_SENTENCE = 45
_FAULTS = {
    "a word is doubled": r"(?i)\b([a-z]{2,}) \1\b",
    "one thing is a plural": r"(?<![\d.,-])\b(?<!bus )1 (?:buses|branches|meters|sensors|PMUs|times|trials|are)\b",
    "several things are a singular": r"(?<![\d.,-])\b[2-9] (?:bus|branch|meter|sensor|PMU|time|trial)\b(?!s)",
    "a floor of nothing is claimed": r"under 0(?![.\d])",
    "a share is given in the words of an error": r"% (?:lower|more than|above|below)",
    "a value is not a number": r"\b(?:nan|inf|None)\b",
    "punctuation is stray": r"\.\.|, ,| ,| \.(?!\w)|\(\)|[{}]",
    "a study is titled by its file": r"(?im)^Case .*master\.dss",
}


def opening(text: str) -> list[str]:
    """The lines up to the one that says what to do next."""
    lines = text.splitlines()
    last = next(number for number, line in enumerate(lines) if line.startswith("Next: "))
    return lines[: last + 1]


def check_text(text: str) -> None:
    for fault, pattern in _FAULTS.items():
        found = re.search(pattern, text)
        assert not found, f"{fault}: {found[0]!r} in\n{text}"
    lines = opening(text)
    warnings = lines.index("") if "" in lines else 0
    # Each warning has a line of its own, however many there are.
    assert len(lines) - max(warnings - 2, 0) <= 10, f"what to do next is not in the first ten lines:\n{text}"
    for line in filter(None, lines):
        assert not line[0].islower() and line.endswith("."), f"not a sentence: {line}"
        for sentence in re.split(r"(?<=[.:]) (?=[A-Za-z])", line):
            words = re.findall(r"[A-Za-z]+", sentence)
            assert len(words) <= _MOST_WORDS_IN_A_SENTENCE, f"too long to read once: {sentence}"


def check_wording(result: Result, record: dict[str, Any]) -> None:
    """The short text and the full one are plain, and claim what the JSON claims."""
    short = result.to_text()
    full = result.to_text(verbose=True)
    check_text(short)
    check_text(full)
    assert opening(short) == opening(full)
    assert all(note in short for note in record["notes"])
    if record.get("limits_after"):
        has_table = "Surely inside" in short
        assert has_table == ("limits" in result.context.inputs) and "Surely inside" in full
    needs_no_choice = "target_error" in record and all(meter["required"] for meter in record["meters"])
    if "solver" in record and not needs_no_choice:
        assert ("Optimal, proved" in short) == record["optimal"]
    for layout in record.get("layouts", ()):
        is_called_optimal = re.search(rf"(?m)^{re.escape(layout['name'])} +\S+ +optimal ", short)
        assert bool(is_called_optimal) == layout["optimal"], short
