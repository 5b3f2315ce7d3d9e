"""The commands and the code in the README, the docs and the notebooks."""

import doctest
import re
import runpy
import shlex
import shutil

import nbformat
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient

import gridsense as gs
from gridsense import api, study
from gridsense.cli.main import gridsense
from scripts.check_references import disagreement
from scripts.paper_figures import random_averages
from tests.helpers import CASES, ROOT

PAGES = [ROOT / "README.md", CASES / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(CASES, tmp_path / "cases")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def output_of(line):
    done = CliRunner().invoke(gridsense, shlex.split(line, comments=True)[1:], catch_exceptions=False)
    assert done.exit_code == 0, (line, done.stderr)
    return done.stdout


COMMAND_BLOCKS = [block for page in PAGES for block in blocks(page, "sh") if block.startswith("gridsense ")]


@pytest.mark.parametrize("block", COMMAND_BLOCKS, ids=lambda block: block.split("\n")[0][10:60])
def test_the_commands_run(block, scratch):
    assert all(output_of(line) for line in block.replace("\\\n", "").splitlines())


def test_the_readme_shows_the_real_output():
    (shown,) = blocks(ROOT / "README.md", "text")
    assert output_of("gridsense place ieee14 -m 4") == shown


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_examples_run(page, scratch):
    (scratch / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert "gs" in runpy.run_path("example.py")


@pytest.mark.parametrize("module", [api, study])
def test_the_docstring_examples_run(module):
    results = doctest.testmod(module)
    assert results.attempted and not results.failed


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_option_and_public_name_is_in_the_manual():
    commands, python = ((ROOT / "docs" / name).read_text("utf-8") for name in ("commands.md", "python.md"))
    flags = {flag for command in gridsense.commands.values() for option in command.params for flag in option.opts}
    assert [flag for flag in flags if flag.startswith("-") and f"`{flag}" not in commands] == []
    assert [name for name in gs.__all__ if f"`{name}" not in python or not hasattr(gs, name)] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_with_its_figures(path, scratch, monkeypatch):
    def figures():
        return sum(
            "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
        )

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    stored = figures()
    (scratch / "notebooks").mkdir()
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": "notebooks"}}).execute()
    assert figures() == stored > 0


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
