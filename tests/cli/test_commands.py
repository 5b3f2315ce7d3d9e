import json
import os
import select
import shutil
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from gridsense.cli.main import gridsense
from tests.helpers import CASES, ROOT


def invoke(line, *more):
    return CliRunner().invoke(gridsense, [*line.split(), *map(str, more)], catch_exceptions=False)


def record(line):
    done = invoke(f"{line} --json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True, check=True)


def test_the_main_job_keeps_its_contract_and_is_silent_when_piped():
    done = python("-m", "gridsense", "place", "ieee14", "-m", "4", "--json")
    found = json.loads(done.stdout)
    assert done.stderr == ""
    assert (found["schema"], sorted(found["buses"]), found["solver"], found["optimal"]) == (
        1,
        [8, 10, 12, 14],
        "auto",
        True,
    )
    figures = found["efficacy"], found["prior_error"], found["bounds"]["eigenvalue"], found["posterior_error"]
    assert figures == pytest.approx((1.785860e-04, 4.912448e-04, 1.992336e-04, 3.126588e-04), rel=1e-6)
    assert found["gap"] == found["upper_bound"] / found["efficacy"] - 1


def test_the_other_commands_keep_theirs():
    assert (
        record("estimate ieee14")["buses"][0].items()
        >= {"bus": 1, "vm_pu": 1.06, "va_degree": 0, "vm_std_pu": 0}.items()
    )
    first, second = record("compare ieee14 8,10,12,14 2,6,7,9")["layouts"]
    assert first["efficacy"] == pytest.approx(1.785860e-04, rel=1e-6) and second["buses"] == [2, 6, 7, 9]
    assert second["posterior_error"] > first["posterior_error"]
    assert [point["m"] for point in record("sweep ieee14 --max-m 2")["points"]] == [1, 2]
    assert record("cover ieee14 --zero-injections")["count"] == 3
    assert record("validate ieee14 8,10 --trials 10")["trials"] == 10
    assert {"name": "case14", "alias": "ieee14", "bus_count": 14} in record("cases")["cases"]


def test_an_option_given_twice_adds_to_its_list():
    assert not {8, 10} & set(record("place ieee14 -m 2 --exclude 8 --exclude 10")["buses"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("place iee14 -m 4", "Did you mean ieee14"),
        ("place ieee14 -m 14", "13 candidate sites"),
        ("place ieee14 -m 4 --sigma -1", "--sigma must be"),
        ("place ieee14 -m four", "not a valid integer"),
        ("place ieee118 -m 10 --solver exhaustive", "layouts among 117 sites"),
        ("place ieee14 -m 4 --plot picture.bmp", "end its name with .png"),
        ("place ieee14 -m 4 --time-limit 1,500", "could be 1.5 or 1500"),
        ("estimate ieee14 --table flows", "needs --out"),
        ("place -m 4", "Give a case"),
        ("compare ieee14", "Give from 1 to 50 layouts"),
    ],
)
def test_wrong_input_exits_2_with_the_cause_on_stderr(line, cause):
    done = invoke(line)
    assert (done.exit_code, done.stdout) == (2, "") and cause in done.stderr


def test_an_output_cannot_replace_an_input(tmp_path):
    file = shutil.copy(CASES / "solar_history.csv", tmp_path)
    assert "would overwrite" in invoke("place -m 2 --history", file, "--out", file).stderr


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import gridsense.cli.main", "numpy"),
        ("import gridsense, numpy; gridsense.place(numpy.eye(3), 1)", "pandapower"),
        ("import gridsense; gridsense.place('ieee118', 4)", "gridsense.estimation.linear.kernels"),
    ],
)
def test_what_is_not_needed_is_not_imported(code, unwanted):
    assert python("-c", f"{code}; import sys; print({unwanted!r} in sys.modules)").stdout.strip() == "False"


@pytest.mark.skipif(os.name != "posix", reason="a closed pipe is another error elsewhere")
def test_the_files_are_written_when_nobody_reads_the_answer_or_its_notes(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    layout = tmp_path / "layout.json"
    feeder_with_a_note = CASES / "orchard" / "Master.dss"
    command = [sys.executable, "-m", "gridsense", "place", feeder_with_a_note, "-m", "1", "--out", layout]
    done = subprocess.run(command, cwd=ROOT, stdout=writing, stderr=writing, check=False)
    os.close(writing)
    assert done.returncode == 0
    assert len(json.loads(layout.read_text())["meters"]) == 1


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_the_gap_and_ctrl_c_gives_the_best_so_far():
    ours, theirs = os.openpty()
    # A test run in the background would hand down an ignored SIGINT.
    start = "import signal, gridsense.cli.main as m; signal.signal(2, signal.default_int_handler); m.main()"
    command = [
        sys.executable,
        "-c",
        start,
        "place",
        "ieee118",
        "-m",
        "30",
        "--sigma",
        "0.0001",
        "--solver",
        "exact",
        "--json",
    ]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, stderr=theirs) as process:
        shown = b""
        try:
            while b"%; sites" not in shown and select.select([ours], [], [], 120)[0]:
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            found = json.loads(process.communicate(timeout=120)[0])
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    assert b", gap " in shown and process.returncode == 0
    assert (found["stopped"], len(found["buses"]), found["optimal"]) == ("interrupted", 30, False)


@pytest.mark.parametrize("budget", ["$2400", "2,400", "2400€", "2'400.00"])
def test_numbers_are_taken_as_people_type_them(budget):
    typed = record(f"place ieee14 --budget {budget} -m 2 --voltage-sigma 0.5% --sigma 0,002")
    assert typed == record("place ieee14 --budget 2400 -m 2 --voltage-sigma 0.005 --sigma 0.002")


def test_one_table_of_an_estimate_can_be_saved(tmp_path):
    assert invoke("estimate ieee14 --table flows --out", tmp_path / "f.csv").exit_code == 0
    assert len((tmp_path / "f.csv").read_text().splitlines()) == 1 + 2 * 20
