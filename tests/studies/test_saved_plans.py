"""A saved plan knows its grids by name, place and content; a resumed rollout knows all that it depends on."""

import json
import os
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest

import gridsense as gs
from gridsense.rollouts import store
from gridsense.rollouts.points import Request, Task, work_on
from tests.helpers import CASES, DATA, Here, rollout

DISTRICT = CASES / "district"
QUICK = {"preset": "field", "solver": "greedy"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(grid, path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(DISTRICT / f"{grid}.m", path)
    return path


def edit(path):
    Path(path).write_text(Path(path).read_text().replace("1.02", "1.01"))


def saved(grids, m, path="plan.json"):
    """A plan with meters at the far buses, which a free choice would not repeat."""
    plan = rollout(grids, m, candidates="2,3", **QUICK)
    plan.save(path)
    return plan


def required_in(grids, plan="plan.json", m=2):
    """By grid: whether it keeps the plan's two meters, and what is said of it."""
    found = rollout(grids, m, require=plan, **QUICK)
    assert not found.failed
    return {own.name: ({2, 3} <= set(own.buses), " ".join([*own.cautions, *own.notes])) for own in found.grids}


@pytest.mark.parametrize("plan", ["plan.json", "plan.csv", "plan.xlsx"])
@pytest.mark.parametrize("as_given", [lambda folder: [f"{folder}/net.m"], lambda folder: folder])
def test_a_new_grid_does_not_take_the_meters_of_one_with_its_file_name(as_given, plan):
    put("school", "north/net.m")
    put("mill_road", "south/net.m")
    saved(as_given("north"), 2, plan)
    is_kept, said = required_in(as_given("south"), plan)["net"]
    assert not is_kept and "no such grid" in said
    with pytest.raises(gs.InputError, match=f"none of its grids.*{plan}#net"):
        gs.compare("south/net.m", [plan])
    assert gs.compare("north/net.m", [plan], **QUICK).layouts[0].buses in ([2, 3], [3, 2])


def test_a_plan_that_was_made_within_a_folder_is_not_taken_for_the_next_folder(monkeypatch):
    put("school", "north/net.m")
    put("mill_road", "south/net.m")
    monkeypatch.chdir("north")
    saved(["net.m"], 2, "../plan.json")
    monkeypatch.chdir("../south")
    assert not required_in(["net.m"], "../plan.json")["net"][0]


def test_a_copy_of_a_planned_grid_is_a_new_grid():
    saved([put("school", "north/net.m")], 2)
    found = required_in([put("school", "south/net.m"), "north/net.m"])
    assert found["north/net.m"][0] and not found["south/net.m"][0]


def test_a_grid_is_known_by_its_content_when_moved_and_by_its_place_when_changed():
    saved([put("school", "a/school.m"), put("mill_road", "a/mill.m")], 4)
    Path("a/school.m").rename("renamed.m")
    edit("a/mill.m")
    found = required_in(["renamed.m", "a/mill.m"], m=4)
    assert found["renamed"][0] and "knows it as school" in found["renamed"][1]
    assert found["mill"][0] and "is not as the grid mill" in found["mill"][1]
    assert set(gs.Study("renamed.m").score("plan.json").buses) == {2, 3}


def test_feeders_with_the_same_master_differ_by_what_it_includes():
    for name, scale in (("north", 1), ("south", 0.5)):
        master = shutil.copytree(CASES / "orchard", f"{name}/feeder") + "/Master.dss"
        Path(master).write_text(Path(master).read_text() + "\nRedirect more.dss\n")
        Path(master).with_name("more.dss").write_text(f"Set loadmult={scale}\n")
    rollout(["north/feeder/Master.dss"], 1, candidates="village", **QUICK).save("plan.json")
    with pytest.raises(gs.InputError, match="none of its grids"):
        gs.compare("south/feeder/Master.dss", ["plan.json"])


def test_names_go_first_and_a_grid_that_failed_starts_afresh():
    put("school", "typical.m")
    Path("broken.m").write_text("mpc.bus = [")
    table = pd.DataFrame({"case": ["typical.m", "typical.m", "broken.m"], "name": ["East", "West", "Mill"]})
    first = rollout(table.assign(candidates=["2,3", "4", None]), 3, **QUICK)
    first.save("plan.xlsx")
    put("mill_road", "broken.m")
    second = rollout(table, 4, require="plan.xlsx", **QUICK)
    buses = {grid.name: set(grid.buses) for grid in second.grids}
    assert not second.failed and buses["East"] >= {2, 3} and 4 in buses["West"] and 2 not in buses["West"]
    assert "It failed in the plan" in second.to_text()


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_a_plan_of_the_first_release_still_opens(suffix):
    plan = DATA / f"plan_v1.{suffix}"
    grids = {own["name"]: own for own in json.loads((DATA / "plan_v1.json").read_text())["grids"]}
    for name, case in (("Valley", CASES / "valley.m"), ("High Street", DISTRICT / "high_street.m")):
        assert gs.Study(case, preset="field").score(plan).buses == grids[name]["buses"]
    again = rollout(CASES / "district.csv", 8, require=plan, **QUICK)
    assert all(set(grid.buses) >= set(grids[grid.name]["buses"]) for grid in again.grids)
    with pytest.raises(gs.InputError, match="none of its grids"):
        gs.compare(put("school", "elsewhere/high_street.m"), [plan])


def test_a_resume_folder_of_the_first_release_is_computed_again():
    case = put("school", "school.m")
    fresh = rollout([case], 1, resume="kept", **QUICK)
    (path,) = Path("kept").glob("*.json")
    shutil.copy(DATA / "resume_v1.json", path)
    assert rollout([case], 1, resume="kept", **QUICK).to_dict() == fresh.to_dict()


def test_a_layout_says_when_it_is_for_another_file_of_the_same_name():
    gs.place(put("school", "north/net.m"), 1).save("layout.json")
    assert any("another net.m" in note for note in gs.Study(put("mill_road", "south/net.m")).score("layout.json").notes)
    assert not any("was made for" in note for note in gs.Study("north/net.m").score("layout.json").notes)


def resumed(grids, m=1, **options):
    """The number of tasks that it took, once the answer is seen to be that without the folder."""
    executor = Here()
    options |= QUICK
    kept = Path.cwd().parent / "kept" if Path.cwd().name in ("a", "b") else "kept"
    assert (
        rollout(grids, m, resume=kept, executor=executor, **options).to_dict() == rollout(grids, m, **options).to_dict()
    )
    return len(executor.tasks)


def test_a_file_that_was_missed_counts_when_it_is_supplied():
    master = Path(shutil.copytree(CASES / "orchard", "orchard"), "Master.dss")
    master.write_text(master.read_text() + "\nLatLongCoords places.csv\n")
    assert resumed([master], candidates="village")
    assert not resumed([master], candidates="village")
    master.with_name("PLACES.CSV").write_text("village,48.5,7.9\n")
    assert resumed([master], candidates="village")


def test_a_plan_of_the_same_name_in_another_folder_is_another_plan(monkeypatch):
    case = Path(put("school", "school.m")).absolute()
    for folder, site in (("a", "2"), ("b", "3")):
        (case.parent / folder).mkdir()
        monkeypatch.chdir(case.parent / folder)
        rollout({"S": case}, 1, candidates=site, **QUICK).save("p.json")
        assert resumed([case], require="p.json#S")


def test_a_kept_value_that_was_changed_and_another_library_are_noticed(monkeypatch):
    case = put("school", "school.m")
    resumed([case])
    (path,) = Path("kept").glob("*.json")
    record = json.loads(path.read_text())
    record["points"][0]["value"] /= 2
    path.write_text(json.dumps(record))
    assert resumed([case]) and not resumed([case])
    monkeypatch.setattr(store, "_software_digest", store._software_digest.__wrapped__)
    monkeypatch.setattr(store.metadata, "version", lambda name: "0.0")
    assert resumed([case])


def test_every_task_has_the_one_deadline_and_none_searches_after_it():
    executor = Here()
    rollout([CASES / "valley.m"] * 2, 14, preset="field", gap=0.05, time_limit=10_000, executor=executor)
    assert len({task.deadline for task in executor.tasks if any(own.depth for own in task.requests)}) == 1
    late = Task({"case": "no such case"}, "exact", False, [Request(3, depth=2)], False, time.time() - 1)
    assert work_on(late) is None


@pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")
def test_what_cannot_be_read_in_a_folder_is_named_and_passed_over(monkeypatch):
    put("school", "grids/school.m")
    Path("grids/a").symlink_to("b")
    Path("grids/b").symlink_to("a")
    Path("grids/up").symlink_to("..")
    os.mkfifo("grids/pipe.json")
    os.mkfifo("grids/pipe.dss")
    Path("grids/shut").mkdir()
    iterdir = Path.iterdir

    def listed(folder):
        if folder.name == "shut":
            raise PermissionError(13, "Permission denied")
        return iterdir(folder)

    monkeypatch.setattr(Path, "iterdir", listed)
    plan = rollout("grids", 1, **QUICK)
    assert [grid.name for grid in plan.grids] == ["school"] and not plan.failed
    assert all(name in plan.notes[0] for name in ("a (a link", "pipe.json (not an", "shut (Permission denied)"))
