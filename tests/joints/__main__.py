"""The joint test: features crossed on small grids. CI runs a sample; this runs the whole, or a part of it.

python -m tests.joints [--jobs N] [--seed N] [--first N] [--skip N] [WORD ...]
"""

import argparse
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

from tests.joints.checking import check
from tests.joints.combinations import Combination, every_combination
from tests.joints.inputs import write_inputs


def _outcome(combination: Combination, folder: Path) -> tuple[set[str], str]:
    """The bounds that were tested, and the traceback of a failure."""
    try:
        return check(combination, folder), ""
    except Exception:
        return set(), traceback.format_exc(limit=-3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the combinations whose names hold all of these")
    parser.add_argument("--jobs", type=int, default=None)
    parser.add_argument("--seed", type=int, default=0, help="decides the order, and the options that are not crossed")
    parser.add_argument("--first", type=int, default=None, help="stop after so many")
    parser.add_argument("--skip", type=int, default=0, help="leave out so many, to go on with a run that was stopped")
    given = parser.parse_args()
    wanted = [own for own in every_combination(given.seed) if all(word in str(own) for word in given.words)]
    wanted = wanted[given.skip : given.first]
    failures = 0
    bounds = Counter()
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(given.jobs) as pool:
        write_inputs(Path(folder))
        for combination, (tested, failure) in zip(
            wanted, pool.map(_outcome, wanted, repeat(Path(folder))), strict=True
        ):
            bounds.update(tested)
            failures += bool(failure)
            print(f"FAILED {combination}\n{failure}" if failure else f"ok {combination}", flush=True)
    print("Bounds tested: " + ", ".join(f"{name} {count}" for name, count in sorted(bounds.items())))
    print(f"{len(wanted) - failures} passed, {failures} failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
