"""Record the JSON of many commands, and later check that a change to the code has kept every answer.

python -m scripts.answers record FILE
python -m scripts.answers check FILE [WORD ...]

Run it from the clone's root, on one machine: another processor may break a tie the other way.
"""

import json
import shlex
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from click.testing import CliRunner

from gridsense.cli.main import gridsense
from tests.differences import differences
from tests.joints.combinations import sample
from tests.joints.commands import flags
from tests.joints.inputs import write_inputs

_COMMANDS = """
place ieee14 -m 4
place ieee14 -m 3 --meter pmu --target flow --require 4 --exclude 7,8
place ieee14 -m 3 --target angle --free-angles --meter pmu --solver dp
place ieee14 --target-error 0.5
place ieee14 --target-error 0.75 --objective worst
place ieee14 --target-error 0.55 --objective loss
place ieee14 --target-error 0.3
place ieee30 -m 5 --sigma 0.001 --solver npath --limits 0.95,1.05
place ieee57 -m 6 --sigma 0.001 --solver exact --gap 1%
place ieee57 -m 5 --objective worst --gap 2%
place ieee118 -m 10 --sigma 0.001 --solver swap
place ieee300 -m 10
place case2869pegase -m 20
place case2869pegase -m 6 --objective worst --solver swap
place case1354pegase -m 5 --meter pmu --solver greedy
place ieee33 -m 4 --meter flow
place ieee33 --target-error 0.15 --sigma 0.002
place ieee33 -m 3 --meter current --solver foas --source-sigma 0.002
place ieee69 -m 4
place ieee69 -m 3 --preset field --objective worst --limits 0.95,1.05
place ieee69 -m 3 --preset field --objective loss
place case141 -m 3 --meter pmu --sigma 0 --target load --solver greedy
place {valley} --preset field --measurements cases/own_meters.csv --measurements forecasts --target-error 0.2
place {valley} --preset field --meter cases/catalogue.csv --budget 2400 --scenarios cases/scenarios.csv
place {valley} -m 3 --measurements cases/valley_measurements.csv --weights cases/weights.csv
place {valley} -m 2 --measurements cases/own_meters.csv --fill-gaps
place {valley} -m 2 --measurements cases/own_meters.csv
place {valley} -m 3 --preset field --profiles cases/valley_profiles.csv --profile-times 3
place {orchard} -m 4 --preset field --limits 0.95,1.05
place {orchard} -m 2 --meter flow --target unbalance --solver swap
place --history cases/solar_history.csv -m 4 --sigma 10
sweep ieee14 --max-m 6
sweep ieee33 --max-m 3 --objective worst
sweep {valley} --meter cases/catalogue.csv --budget 2400 --solver greedy
compare ieee14 8,10,12,14 pmu:2,flow:4-7 cover --solver swap
compare ieee14 2,3 8,9 --candidates 2,3,4 --objective loss
compare {valley} cases/layouts/feeder_ends.csv monitor:2-3 --meter cases/catalogue.csv --solver greedy
compare {valley} 11,18,20 3,4,5 --profiles cases/valley_profiles.csv --sigma 0.002
compare --history cases/solar_history.csv town_1,hill_1 --sigma 10
validate ieee14 8,10,12,14 --trials 50
validate {valley} -m 2 --scenarios cases/scenarios.csv --trials 20 --meter pmu
validate {valley} -m 3 --sigma 0.002 --profiles cases/valley_profiles.csv
validate {orchard} cross,house --target unbalance --trials 20
validate --history cases/solar_history.csv -m 4 --sigma 10
cover ieee57 --zero-injections
cover ieee30 --twice --exclude 3
cover {valley} --measurements cases/own_meters.csv --zero-injections --meter flow
cover {orchard} --zero-injections
estimate ieee14
estimate {valley} --measurements cases/valley_measurements.csv
estimate {valley} --profiles cases/valley_profiles.csv
estimate {orchard}
"""
_JOINT_COMBINATIONS = 16


def _commands(folder: Path) -> Iterator[list[str]]:
    for line in _COMMANDS.format(valley="cases/valley.m", orchard="cases/orchard/Master.dss").strip().splitlines():
        yield shlex.split(line)
    for combination in sample(_JOINT_COMBINATIONS):
        count, budget = combination.allowance()
        options = combination.study_options(folder) | combination.site_options()
        options |= {"m": count, "budget": budget, "solver": combination.solver}
        yield ["place", str(options.pop("case")), *flags(options)]


def _answers(words: list[str]) -> Iterator[tuple[str, Any]]:
    """Of the commands that hold all the words. A refusal is an answer too."""
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        for command in _commands(Path(folder)):
            name = shlex.join(command).replace(folder, "")
            if all(word in name for word in words):
                done = CliRunner().invoke(gridsense, [*command, "--json"], catch_exceptions=False)
                text = json.dumps({"error": done.stderr}) if done.exit_code else done.stdout
                yield name, json.loads(text.replace(folder, ""))


def main(action: str, file: str, *words: str) -> int:
    if action == "record":
        Path(file).write_text(json.dumps(dict(_answers(list(words)))), "utf-8")
        return 0
    recorded = json.loads(Path(file).read_text("utf-8"))
    changed = checked = 0
    for name, answer in _answers(list(words)):
        if name not in recorded:  # a new option changes the joint sample
            print(name, "was not recorded.")
            continue
        found = list(differences(recorded[name], answer))
        checked += 1
        changed += bool(found)
        if found:
            print(name, *found[:6], sep="\n    ", flush=True)
    print(f"{checked - changed} answers are the same, and {changed} have changed.")
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
