"""No output replaces an input, and one that cannot be written is refused before the work."""

import io
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import gridsense as gs
from gridsense import api
from gridsense.cli import running
from gridsense.cli.main import spell_out
from tests.helpers import CASES, command, rollout, substation_net


@pytest.fixture
def cases(tmp_path, monkeypatch):
    folder = shutil.copytree(CASES, tmp_path / "cases")
    monkeypatch.chdir(folder)
    return folder


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def save_a_net(path):
    import pandapower as pp

    path.parent.mkdir(exist_ok=True)
    pp.to_json(substation_net(), str(path))


def a_plan(cases):
    rollout({"Valley": "valley.m"}, 1).save("plan.xlsx")


def a_scenario(cases):
    save_a_net(cases / "nets" / "north.json")
    save_a_net(cases / "nets" / "night.json")
    (cases / "nets" / "times.csv").write_text("scenario,case\nnight,night.json\nday,\n")


def an_include(cases):
    (cases / "orchard" / "XY.csv").write_text("village,1,2\n")
    with (cases / "orchard" / "Master.dss").open("a") as master:
        master.write("\nBusCoords xy.csv\n")


@pytest.mark.parametrize(
    ("prepare", "line"),
    [
        (None, "rollout district.csv -m 3 --out own_meters.csv"),
        (a_scenario, "rollout nets -m 2 --out nets/north.json"),
        (a_plan, "compare valley.m plan.xlsx#Valley --out plan.xlsx"),
        (a_plan, "rollout district -m 9 --require plan.xlsx#Valley --out plan.xlsx"),
        (a_scenario, "place nets/north.json -m 1 --scenarios nets/times.csv --out nets/night.json"),
        (an_include, "estimate orchard/Master.dss --out orchard/XY.csv"),
        (
            lambda cases: (cases / "a.csv").symlink_to("weights.csv"),
            "place valley.m -m 1 --weights weights.csv --out a.csv",
        ),
    ],
)
def test_an_input_is_never_overwritten_however_it_is_named(prepare, line, cases):
    if prepare:
        prepare(cases)
    before = snapshot(cases)
    done = command(*line.split())
    assert (done.exit_code, done.stdout) == (2, "") and "would overwrite an input" in done.stderr
    assert snapshot(cases) == before


def test_a_result_is_not_saved_over_what_it_was_found_from(cases):
    an_include(cases)
    (cases / "mine.csv").write_text("bus\n5\n")
    loaded = gs.load_case("orchard/Master.dss")
    study = gs.Study("valley.m", weights="weights.csv")
    before = snapshot(cases)
    for result, path in (
        (gs.estimate(loaded), "orchard/XY.csv"),
        (rollout(["orchard/Master.dss"], 1, solver="greedy", candidates="village"), "orchard/XY.csv"),
        (study.place(1), "weights.csv"),
        (study.score("mine.csv"), "mine.csv"),
        (gs.place(history="solar_history.csv", m=1, solver="greedy"), "solar_history.csv"),
    ):
        with pytest.raises(gs.InputError, match="would overwrite an input"):
            result.save(path)
    assert snapshot(cases) == before


def test_an_earlier_plan_in_the_folder_is_no_input(cases):
    for _ in range(2):
        rollout("district", 1, solver="greedy").save("district/plan.json")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("kept.csv", "it is read-only"), ("shut/a.csv", "is read-only"), ("a" * 300 + ".csv", "too long")],
)
def test_a_place_that_cannot_be_written_is_refused_before_the_work(name, cause, tmp_path, monkeypatch):
    (tmp_path / "kept.csv").touch(0o444)
    (tmp_path / "shut").mkdir(0o555)
    monkeypatch.delattr(api, "answer")
    done = command("place", "ieee14", "-m", 1, "--out", tmp_path / name)
    assert done.exit_code == 2 and cause in done.stderr


@pytest.mark.parametrize(
    "line",
    [
        "place {} -m 1",
        "rollout {} -m 1",
        "rollout district -m 1 --resume {}",
        "compare ieee14 {}",
        "place --history {} -m 1",
        "place --covariance {} -m 1",
        *(f"place valley.m -m 1 --{name} {{}}" for name in ("profiles", "weights", "scenarios", "meter", "require")),
    ],
)
@pytest.mark.parametrize("suffix", ["", ".csv"])
def test_a_name_that_is_too_long_gets_a_plain_error(line, suffix, cases):
    done = command(*line.format("a" * 300 + suffix).split())
    assert done.exit_code == 2 and done.stderr.startswith("Error: ")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no full device")  # noqa: PTH110
def test_the_files_are_written_when_the_answer_cannot_be_printed(tmp_path):
    words = ["place", "--history", CASES / "solar_history.csv", "-m", "1", "--out", tmp_path / "a.csv"]
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run(
            [sys.executable, "-m", "gridsense", *words], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == running.WRONG_INPUT
    assert done.stderr == "Error: The answer cannot be printed: No space left on device. Send it to another place.\n"
    assert len(pd.read_csv(tmp_path / "a.csv")) == 1


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_the_text_is_readable_in_a_code_page(encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    spell_out(stream)
    print(gs.place("ieee14", 1).to_text(verbose=True), gs.estimate("ieee14"), file=stream, flush=True)
    text = stream.buffer.getvalue().decode(encoding)
    assert "sigma 1 %" in text and "-----" in text and "?" not in text and "\\" not in text
