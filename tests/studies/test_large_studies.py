"""The leaner ways of a large study give what the plain ways do, and a study says its size before it starts."""

import os
import pty
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.cli import progress_line
from gridsense.estimation.kalman import error_space, window
from gridsense.model import errors, point, size
from gridsense.model.sparse_form import SparseForm
from gridsense.model.window_form import WindowForm
from gridsense.placement import work
from gridsense.placement.bounds.relaxation import relaxed_efficacy
from gridsense.placement.problem.root_form import RootForm
from gridsense.progress import expect, expecting
from scripts.fit_work import fitted
from tests.helpers import CASES, command, grid, meshed_net, model_of
from tests.joints.enumeration import Enumeration

ORCHARD = CASES / "orchard" / "Master.dss"
LATE = {"preset": "field", "persistence": "2h", "window": 2, "delay": "10min", "meter_bias": 0.3}


def assert_is_solved_and_bounded(case, options, kind):
    model = model_of(case, **options)
    assert all(isinstance(own.form, kind) for own in model.points)
    truth = Enumeration(model)
    least = model.rms_of(min(map(truth.total, truth.layouts(2, None))))
    for solver in ("swap", "exact"):
        placed = gs.place(case, 2, solver=solver, jobs=1, **options)
        assert placed.rms_floor <= least * (1 + 1e-7) and placed.rms_after >= least * (1 - 1e-7)
    assert placed.optimal and placed.rms_after == pytest.approx(least, rel=1e-6)
    return model


@pytest.fixture
def with_no_room_for_roots(monkeypatch):
    monkeypatch.setattr(window, "_MOST_TO_FACTOR", 1)
    monkeypatch.setattr(error_space.ErrorSpace, "has_room_for", lambda self, roots: False)


@pytest.mark.parametrize("more", [{}, {"meter": "flow", "target": "flow", "candidates": "loads"}])
def test_a_filter_that_holds_no_roots_agrees_with_enumeration(more, with_no_room_for_roots):
    assert_is_solved_and_bounded(grid(ORCHARD), LATE | more, WindowForm)


def test_its_tangent_at_a_few_readings_is_above_every_layout(with_no_room_for_roots, monkeypatch):
    model = model_of(grid(ORCHARD), **LATE)
    problem = model.problem(2)
    shares = np.random.default_rng(0).random(len(problem.costs)) / 5
    whole, _ = relaxed_efficacy(problem, shares)
    monkeypatch.setattr(work, "MOST_READINGS_IN_A_TANGENT", 7)
    value, gradient = relaxed_efficacy(problem, shares)
    assert value > whole > 0
    truth = Enumeration(model)
    for layout in truth.layouts(2, None):
        assert truth.total(()) - truth.total(layout) <= value - gradient @ shares + gradient[list(layout)].sum()


def test_its_worst_bus_is_that_of_the_plain_way(request):
    expected = gs.place(grid(ORCHARD), 2, objective="worst", **LATE).objective_after
    request.getfixturevalue("with_no_room_for_roots")
    assert gs.place(grid(ORCHARD), 2, objective="worst", **LATE).objective_after == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("meter", "kind"), [("pmu", RootForm), ("flow", RootForm), ("voltage", SparseForm)])
def test_many_outages_take_a_leaner_form(meter, kind, monkeypatch):
    monkeypatch.setattr(point, "_ENTRIES_WORTH_ROOTS", 0)
    monkeypatch.setattr(point, "_MOST_DENSE_ENTRIES_OF_A_STUDY", 0)
    assert_is_solved_and_bounded(gs.load_case(meshed_net()), {"outages": "all", "meter": meter}, kind)


def foreseen(case, **options):
    heard = []
    with expecting(lambda *forecast: heard.append(forecast)):
        model_of(grid(case), **options)
    (forecast,) = heard
    return forecast


def test_the_forecast_grows_with_the_study_and_names_the_option_to_blame():
    plain, _ = foreseen("ieee30")
    by_option = {
        "candidates": foreseen("ieee30", meter="pmu"),
        "outages": foreseen("ieee30", outages="1-2,2-4,2-6,4-6"),
        "scenarios": foreseen("ieee30", scenarios=pd.DataFrame({"scenario": list("abcd")})),
        "window": foreseen("ieee30", persistence="2h", window=3),
    }
    assert plain < progress_line.LONG_SECONDS
    for option, (seconds, mend) in by_option.items():
        assert seconds > plain and f"`{option}`" in mend


def test_the_forecast_counts_the_times_at_which_the_existing_meters_report():
    live = pd.DataFrame({"kind": "v", "bus": [10, 18], "sigma": 0.002})
    late = live.assign(delay=["0", "3h"])
    with_live, with_late = (
        foreseen("ieee33", persistence="2h", measurements=[own, "feeder"])[0] for own in (live, late)
    )
    assert with_late > with_live


def test_a_long_study_says_so_first_and_once(monkeypatch):
    assert "will take" not in command("place", "ieee33", "-m", 1).stderr
    monkeypatch.setattr(size, "SECONDS", size.SECONDS._replace(start=170))
    first, *rest = command("place", "ieee33", "-m", 1).stderr.splitlines()
    assert first.startswith("Note: This study will take about 3 minutes.") and "--solver greedy" in first
    assert "will take" not in " ".join(rest)


def test_a_terminal_gets_a_bar_with_the_time_left(monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with os.fdopen(terminal, "w", encoding="utf-8") as stream, monkeypatch.context() as patches:
        patches.setattr(sys, "stderr", stream)
        with progress_line.showing_progress(lambda text: None):
            expect(600, "fewer `trials`")
        shown = os.read(screen, 100_000).decode()
    os.close(screen)
    assert "about 10 minutes left" in shown


def test_a_study_that_would_not_fit_is_refused_before_any_covariance(monkeypatch):
    monkeypatch.setattr(size.psutil, "virtual_memory", lambda: SimpleNamespace(total=1e8))
    monkeypatch.setattr(errors, "model_point", None)
    with pytest.raises(gs.InputError, match=r"would need about .* GB of memory.*fewer outages"):
        gs.place(grid("ieee30"), 1, outages="1-2,2-4,2-6,4-6")


def test_the_refit_finds_the_coefficients_of_exact_timings():
    terms = [[1, n**2, n**3] for n in (10, 30, 100, 300, 1000)]
    coefficients, miss = fitted(terms, np.dot(terms, [1e-4, 0, 2e-10]))
    assert coefficients == pytest.approx([1e-4, 0, 2e-10], abs=1e-14) and miss == pytest.approx(1)
