"""Open every case under a folder, and sort the outcomes by cause: python -m scripts.open_cases FOLDER [SECONDS]

A case is a RAW, RAWX, zip or MATPOWER file, an OpenDSS script that makes a circuit, or a folder with an EQ profile.
Each is opened in a process of its own, which may take SECONDS (60).
"""

import multiprocessing
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

from gridsense import GridsenseError, load_case
from gridsense.notes import is_doubt

_CASE_SUFFIXES = (".raw", ".rawx", ".zip", ".m", ".mat")
_NEW_CIRCUIT = re.compile(rb"^\s*new\s+(object\s*=\s*)?.?circuit\.", re.IGNORECASE | re.MULTILINE)
_EQUIPMENT_PROFILE = re.compile(r"(^|[_. -])EQ([_. -]|$)(?!BD)", re.IGNORECASE)
_WORDS_OF_A_CAUSE = 9
_EXAMPLES_SHOWN = 3


def cases_under(folder: Path) -> Iterator[Path]:
    folders = set()
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        suffix = path.suffix.lower()
        if suffix in _CASE_SUFFIXES or (suffix in (".dss", ".txt") and _NEW_CIRCUIT.search(path.read_bytes())):
            yield path
        elif suffix == ".xml" and _EQUIPMENT_PROFILE.search(path.stem) and path.parent not in folders:
            folders.add(path.parent)
            yield path.parent


def cause_of(message: str) -> str:
    """The first words of a message, without the names and numbers that differ from file to file."""
    text = re.sub(r"^.*?, line \d+: ", "", message.splitlines()[0])
    text = re.sub(r"'[^']*'|\S*[\d/\\_]\S*|\w+\.\w+", "X", text)
    return " ".join(text.split()[:_WORDS_OF_A_CAUSE])


def outcome_of(case: Path) -> tuple[str, str]:
    """Whether the case opens, opens with a doubt, is refused or crashes, and the cause."""
    try:
        grid = load_case(case)
    except GridsenseError as error:
        return "refused", cause_of(str(error))
    except Exception as error:
        return "crashed", f"{type(error).__name__}: {cause_of(str(error) or '-')}"
    doubts = [note for note in grid.notes if is_doubt(note)]
    return ("opened with a doubt", cause_of(doubts[0])) if doubts else ("opened", "")


def _send_outcome(case: Path, connection: Connection) -> None:
    connection.send(outcome_of(case))


def _outcome_within(seconds: float, case: Path) -> tuple[str, str]:
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_send_outcome, args=(case, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else ("too slow", "")
    except EOFError:
        return "crashed", "the process ended"
    finally:
        process.kill()
        process.join()


def main(folder: str, seconds: str = "60") -> None:
    load_case("case9")  # where processes are forked, they then find the libraries loaded
    found = defaultdict(list)
    for case in cases_under(Path(folder)):
        found[_outcome_within(float(seconds), case)].append(str(case.relative_to(folder)))
    total = sum(map(len, found.values()))
    opened = sum(len(cases) for (outcome, _), cases in found.items() if outcome.startswith("opened"))
    print(f"{opened} of {total} cases open.")
    for (outcome, cause), cases in sorted(found.items(), key=lambda item: (item[0][0], -len(item[1]))):
        print(f"{len(cases):5} {outcome}  {cause}")
        if outcome != "opened":
            print(*(f"          {case}" for case in cases[:_EXAMPLES_SHOWN]), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
