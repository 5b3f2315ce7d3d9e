"""Scripts are data: what people write is read, and nothing else reaches the engine."""

import json
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridsense as gs
from gridsense.formats.opendss import child, engine, paths, vocabulary
from gridsense.formats.opendss.script import Script
from gridsense.formats.opendss.tokens import parameters

HEAD = "New Circuit.tiny basekv=11\nNew Line.main bus1=sourcebus bus2=end r1=2 x1=3 r0=4 x0=8 length=1\n"
LOAD = "New Load.a bus1=end.1 phases=1 kv=6.35 kw=200 kvar=50\n"
TAIL = "Set voltagebases=[11]\nCalcVoltageBases\nSolve\n"


def written(folder, text, name="master.dss"):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding="latin-1")
    return folder / name


def test_a_script_as_people_keep_it_reads_like_a_clean_one_and_writes_nothing(tmp_path):
    clean = gs.estimate(written(tmp_path, HEAD + LOAD + TAIL, "clean.dss")).to_frame()
    written(tmp_path, "1\n0.2\n", "Parts/shape.csv")
    parts = """new object=circuit.tiny
        ~basekv=11 ! Zürich
        /* New Load.old bus1=end kw=9000
        */
        n Line.main sourcebus end r1=2, x1 = 3 r0=4 x0=8 len=1 // comment
        New Loadshape.y npts=2 mult=(file=SHAPE.csv) action=dblsave
        var @power=(100 2 *)
        New Load.a bus1=end.1 phases=1 kv=6.35 kw=5 yearly=y
        New Load.a kw=@power
        load.a.kvar=50
        New Monitor.m Line.main 1
        ~ mode=1"""
    written(tmp_path, parts, "Parts/Net.dss")
    master = "Set editor=touch\ncomp (C:\\study\\parts\\NET.DSS)\nbusc lost.csv\nset mode=yearly demand=yes\nsolve\n"
    path = written(tmp_path, master + "sho volt\nexport voltages clean.dss\nsave circuit\ndoscmd touch x\n")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}, Path.cwd()
    result = gs.estimate(path)
    assert result.to_frame()["vm_pu"].to_numpy() == pytest.approx(clean["vm_pu"], abs=1e-9)
    assert ({file: file.read_bytes() for file in tmp_path.rglob("*.*")}, Path.cwd()) == before
    assert all(word in " ".join(result.notes) for word in ("lost.csv", "snapshot", "twice", "11 kV"))


def test_a_shape_of_actual_powers_sets_its_load(tmp_path):
    written(tmp_path, "kw\n30\n120\n", "kw.csv")
    shape = "New Loadshape.y npts=2 mult=(file=kw.csv header=yes) useactual=yes\nEdit Load.a pf=1 yearly=y\n"
    assert gs.estimate(written(tmp_path, HEAD + LOAD + shape + TAIL)).injections[0].p_mw == pytest.approx(0.12, 1e-4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New Upfc.i bus1=end bus2=far", "line 3: the class 'upfc' is not modelled"),
        ("New Generator.g bus1=end userm=evil.so", "line 3: usermodel would load a program"),
        ("Redirect master.dss", "line 3: master.dss redirects to itself"),
        ("Redirect gone.dss", "line 3: there is no file 'gone.dss'"),
        ("Frobnicate", "line 3: 'Frobnicate' is not a command"),
        ("Reduce", "line 3: reduce is not supported"),
        ("Edit Line.main colour=red", "line 3: line has no property 'colour'"),
        ("Edit Line.main linecode=none", "line 3: OpenDSS says"),
        ("New Load.y bus1=end.1.2.3.4 kv=11 kw=300", "the star point of load y is connected to nothing"),
    ],
)
def test_what_cannot_be_honoured_is_refused_with_its_place(line, message, tmp_path):
    with pytest.raises(gs.InputError, match=message):
        gs.load_case(written(tmp_path, f"{HEAD}{line}\n{LOAD}{TAIL}"))


def test_redirects_that_multiply_are_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "MAX_FILES", 50)
    for level in range(12):
        written(tmp_path, f"redirect {level + 1}.dss\n" * 9 * (level < 11), f"{level}.dss")
    with pytest.raises(gs.InputError, match="limit of 50 files"):
        gs.load_case(tmp_path / "0.dss")


def test_the_engine_has_a_time_limit_and_an_install_line(tmp_path, monkeypatch):
    monkeypatch.setattr(child, "TIME_LIMIT", 1e-3)
    with pytest.raises(gs.InputError, match="did not finish"):
        gs.load_case(path := written(tmp_path, HEAD + LOAD))
    monkeypatch.setattr(child.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(gs.InputError, match=re.escape('pip install ".[opendss]"')):
        gs.load_case(path)


def test_a_test_feeders_name_says_where_it_is_published():
    with pytest.raises(gs.InputError, match="pes-testfeeders"):
        gs.load_case("ieee123")


PIECES = [*"\"'()[]{}=,!~ \t|@.", "//", " ", " ", "new ", "set ", "load.a", "loadshape.s", "kw", "mult", "file", "f"]
PIECES += ["export", "show", "action", "dblsave", "debugtrace", "usermodel", "csvfile", "yes", "1", "\n", "\x0b", "var"]
lines = st.lists(st.sampled_from(PIECES), max_size=25).map("".join)


@settings(max_examples=400, derandomize=True, deadline=None)
@given(lines)
def test_a_rebuilt_value_is_read_as_it_was(line):
    values = [item._replace(name="key") for item in parameters(line) if item.value]
    assert [item.value for item in parameters(" ".join(map(str, values)))] == [item.value for item in values]


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.sampled_from(["", "new load.a ", "new loadshape.s ", "edit regcontrol.r ", "solve "]), lines)
def test_any_script_gives_allowed_commands_or_our_own_error(tmp_path_factory, start, line):
    path = written(tmp_path_factory.getbasetemp(), HEAD + start + line, "fuzz.dss")
    try:
        commands = Script(path, "fuzz.dss").commands
    except gs.InputError as error:
        assert "fuzz.dss, line" in str(error)
        return
    for first, *rest in (parameters(command.text) for command in commands):
        assert first.value in ("new", "edit", "set", "solve", *vocabulary.PLAIN_COMMANDS)
        assert not {item.name for item in rest} & {"action", "debugtrace", "usermodel", "csvfile", "editor"}
        assert not any("=" in item.value for item in rest if item.name)


def test_a_continued_line_edits_the_element_that_was_named_and_saves_nothing(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(child.tempfile, "tempdir", str(tmp_path / "temporary"))
    shape = "New Loadshape.../kept npts=2 interval=1 mult=(1 2) useactual=yes\nSet class=Fuse\n~ action=dblsave\n"
    assert gs.load_case(written(tmp_path, HEAD + LOAD + TAIL + shape)).buses == ["sourcebus", "end"]
    assert not list((tmp_path / "temporary").iterdir())


@pytest.mark.parametrize(
    "lines",
    [
        "Set class=line\n~ kw=9",
        "BatchEdit Load.a pf=0.9\n~ kw=9",
        "Select Load.a\n~ kw=(18 2 /)",
        "Disable Load.*\n~ kw=9\nEnable Load.*",
        "Solve\nkw=9",
        "New Load.d like=a bus1=end.3\n~ kw=9",
        "Set allowduplicates=yes\nNew Load.a bus1=end kv=11\n~ kw=9\nEdit Load.a kw=7",
        "New Linecode.4/0 r1=1\nNew Line.x/y end p:1/2 linecode=4/0\n"
        "New Load.50% bus1=p:1/2 kv=11\nBatchEdit Load.0% kw=9",
    ],
)
def test_edits_by_full_name_do_what_the_engine_does(lines, tmp_path):
    from dss import DSS

    text = f"{HEAD}{LOAD}New Load.b bus1=end.2 phases=1 kv=6.35 kw=80\n{lines}\n{TAIL}"
    plain = DSS.NewContext()
    for line in (*text.splitlines(), "set tolerance=1e-10", "solve"):
        plain.Text.Command = line
    expected = dict(zip(plain.ActiveCircuit.AllNodeNames, plain.ActiveCircuit.AllBusVmagPu, strict=True))
    result = gs.estimate(written(tmp_path, text))
    assert {f"{row.bus}.{row.phase}": row.vm_pu for row in result.buses} == pytest.approx(expected, abs=1e-7)
    assert any("after like=" in note for note in result.notes) == ("like=" in lines)


NAMES = ["a", "../up", "..\\up", "c:\\far", "4/0"]
CLASSES = ["loadshape", "energymeter", "fuse", "relay", "generator", "regcontrol", "monitor", "storage", "tshape"]
BEGINNINGS = {
    "loadshape": "npts=2 interval=1 mult=(1 2) useactual=yes",
    "energymeter": "element=line.main",
    "fuse": "monitoredobj=line.main",
    "relay": "monitoredobj=line.main",
    "generator": "bus1=end kv=11 kw=5",
    "storage": "bus1=end kv=11",
}
SAVING = ["action=dblsave", "act=sngsave", "action=save", "action=zonedump", "debugtrace=yes", "eventlog=yes"]
SAVING += ["stddev=1,,,,dblsave", "stddev='@one.\",,,,dblsave'", "@save", "phasevoltagereport=yes"]


def generated_script(chance):
    """Elements with names like paths, ways to make another one active, and properties that would save it."""
    lines, defined = [HEAD, LOAD, 'var @one="1 " @save=dblsave'], ["load.a"]
    for _ in range(8):
        kind, name, saving = chance.choice(CLASSES), chance.choice(NAMES), chance.choice(SAVING)
        known = chance.choice(defined)
        defined.append(f"{kind}.{name}")
        moves = [f"set class={chance.choice(CLASSES)}", f"select {known}", f"set object={known}", f"open {known} 1"]
        moves += [
            f"batchedit {kind}..* enabled=yes",
            "solve",
            f"? {known}.like",
            "set demandinterval=yes diverbose=yes",
        ]
        edits = [f"~ {saving}", saving, f"edit {known} {saving}", f"{known}.{saving}", f"batchedit {kind}..* {saving}"]
        lines += [f"new {kind}.{name} {BEGINNINGS.get(kind, '')}", chance.choice(moves), chance.choice(edits)]
    return lines


def accepted_commands(lines, folder):
    """Of the script without the lines that are refused, so that no refusal hides the rest."""
    kept = []
    for line in lines:
        try:
            script = Script(written(folder, "\n".join([*kept, line])), "generated.dss")
        except gs.InputError:
            continue
        kept.append(line)
    return [command.text for command in script.commands]


RUN_ALL = """
import json, sys
from dss import DSS, DSSException
DSS.AllowEditor = DSS.AllowForms = False
for commands in json.load(sys.stdin):
    print("begun", flush=True)
    for command in ["clear", *commands, "solve"]:
        try:
            DSS.Text.Command = command
        except DSSException:
            pass
"""


def test_no_generated_script_makes_the_engine_write(tmp_path):
    def files_written_by(scripts):
        inner = tmp_path / "outer" / "inner"
        inner.mkdir(parents=True, exist_ok=True)
        while scripts:  # some nonsense crashes the engine, and the rest then get a new one
            given = json.dumps(scripts).encode()
            done = subprocess.run([sys.executable, "-c", RUN_ALL], input=given, cwd=inner, capture_output=True)
            assert b"begun" in done.stdout
            scripts = scripts[done.stdout.count(b"begun") :]
        return [path for path in (tmp_path / "outer").rglob("*") if path != inner]

    chance = random.Random(0)
    scripts = [accepted_commands(generated_script(chance), tmp_path) for _ in range(60)]
    edits = [parameters(command) for commands in scripts for command in commands if re.match("new|edit", command)]
    assert len(edits) > 500
    for _, element, *properties in edits:
        kind, _, name = element.value.partition(".")
        assert name and not re.search(r"[/\\:]", name) and all(item.name for item in properties)
        assert kind in engine.PROTECTION or "action" not in {item.name for item in properties}
    assert files_written_by(scripts) == []
    # The same engine does write when it is asked directly.
    assert files_written_by([["new circuit.c", "new loadshape.s npts=1 mult=(1) action=dblsave"]])
