"""The commands and the code in the README, the docs and the notebooks."""

import doctest
import re
import runpy
import shutil

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import gridsense as gs
from scripts.check_references import disagreement
from scripts.manual import opening_of, output_of, with_real_outputs
from scripts.paper_figures import random_averages
from scripts.reference import WRITERS
from scripts.reference.api import public_objects
from tests.helpers import CASES, ROOT

GUIDE = ROOT / "docs" / "guide.md"
PAGES = [ROOT / "README.md", CASES / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(CASES, tmp_path / "cases")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


SHELL_BLOCKS = [block for page in PAGES if page != GUIDE for block in blocks(page, "sh")]
COMMAND_BLOCKS = [block for block in SHELL_BLOCKS if block.startswith("gridsense ")]


@pytest.mark.parametrize("block", COMMAND_BLOCKS, ids=lambda block: block.split("\n")[0][10:60])
def test_the_commands_run(block, scratch):
    assert all(output_of(line) for line in block.replace("\\\n", "").splitlines())


def test_the_readmes_first_screen_is_short_and_shows_the_real_output():
    first_screen = (ROOT / "README.md").read_text("utf-8").partition("\n## ")[0]
    assert len(first_screen.splitlines()) <= 25 and "![" in first_screen
    assert f"```text\n{opening_of('gridsense place ieee14 -m 4')}```" in first_screen


def test_the_guide_runs_in_order_and_shows_the_real_outputs(scratch):
    guide = GUIDE.read_text("utf-8")
    assert with_real_outputs(guide) == guide
    pictures = set(re.findall(r"images/(\w+\.png)", guide))
    assert pictures - {path.name for path in scratch.glob("*.png")} == {"guide_report.png"}
    assert "Place 3 meters" in (scratch / "layout.html").read_text("utf-8")
    ours, theirs = gs.compare(
        "cases/valley.m",
        ["layout.xlsx", "5,9,13"],
        preset="field",
        measurements=["cases/own_meters.csv", "forecasts"],
        scenarios="cases/scenarios.csv",
    ).layouts
    assert ours.rms_after < 0.14 < theirs.rms_after


def test_the_tables_in_the_manual_are_from_the_examples():
    examples = [path.read_text("utf-8") for path in CASES.glob("*.csv")]
    shown = [block for page in PAGES for block in blocks(page, "csv")]
    assert shown and all(any(example.startswith(block) for example in examples) for block in shown)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_examples_run(page, scratch):
    (scratch / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert "gs" in runpy.run_path("example.py")


@pytest.mark.parametrize("name", public_objects())
def test_the_docstring_examples_run(name):
    tests = doctest.DocTestFinder().find(public_objects()[name], name, globs={"gs": gs, "np": np})
    runs = [doctest.DocTestRunner().run(test) for test in tests]
    assert not any(run.failed for run in runs)
    assert any(run.attempted for run in runs) or name.endswith("Error")


@pytest.mark.parametrize("path", WRITERS)
def test_the_references_are_those_of_the_code(path):
    assert (ROOT / path).read_text("utf-8") == WRITERS[path](), "run python -m scripts.reference"


def test_a_result_shows_only_what_is_documented():
    layout = gs.place(np.eye(2), 1)
    assert {"buses", "optimal", "save", "estimate"} < set(dir(layout)) and "find_alternatives" not in dir(layout)
    assert all(hasattr(result, name) for result in (layout, gs.Study(np.eye(2)).score([0])) for name in dir(result))


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def figures_in(cells):
    return sum("image/png" in output.get("data", {}) for cell in cells for output in cell.get("outputs", []))


@pytest.mark.parametrize("half", [0, 1])
def test_the_notebooks_run_and_are_stored_with_their_figures(half, scratch, monkeypatch):
    """Several share a kernel, which is slow to start. Each begins with no variables."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    paths = sorted((ROOT / "notebooks").glob("*.ipynb"))[half::2]
    notebooks = {path.name: nbformat.read(path, as_version=4) for path in paths}
    stored = {name: figures_in(own.cells) for name, own in notebooks.items()}
    joined = nbformat.v4.new_notebook()
    for own in notebooks.values():
        joined.cells += [nbformat.v4.new_code_cell("%reset -f"), *own.cells]
    for cell in joined.cells:
        cell.get("outputs", []).clear()
    (scratch / "notebooks").mkdir()
    NotebookClient(joined, timeout=300, resources={"metadata": {"path": "notebooks"}}).execute()
    assert {name: figures_in(own.cells) for name, own in notebooks.items()} == stored and all(stored.values())


def test_the_reference_checker_sees_a_small_difference(scratch):
    table = gs.estimate("case9").to_frame()
    table.to_csv("case9.csv")
    assert disagreement(scratch / "case9.csv") == ""
    table.assign(vm_pu=table["vm_pu"] + 2e-6).to_csv("case9.csv")
    assert "off by" in disagreement(scratch / "case9.csv")


def test_the_papers_curves_are_in_order():
    table = random_averages(10, realisations=2) * [1, 1, 1 + 1e-9, 1, 1 + 2e-6, 1 + 4e-6]
    assert (table["greedy"] <= table["npath"]).all() and (table.idxmax(axis=1) == "Theorem 1").all()
    assert (table.drop(columns="Theorem 1").idxmax(axis=1) == "optimal").all()
