"""Run every command as a user would, and check what must always hold between their answers."""

import json
import logging
import math
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from click.testing import CliRunner
from scipy.linalg import null_space

from gridsense.api import rollout
from gridsense.cli import running
from gridsense.cli.main import gridsense
from gridsense.estimation.existing.sets import network_constraints
from gridsense.estimation.kalman.window import STATIC
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.parts import BranchEnd
from gridsense.meters.meter import Meter
from gridsense.meters.readings import meter_readings
from gridsense.model.errors import ErrorModel
from gridsense.model.sites.programmes import flush_c_streams
from gridsense.model.subject import read_grid_subject
from gridsense.question.questions import StudyQuestion
from gridsense.results import Score
from gridsense.studies.settings import settings_of
from gridsense.study import Study
from tests.joints.combinations import Combination
from tests.joints.enumeration import Enumeration
from tests.joints.inputs import BUDGET, LIMITS
from tests.joints.stages import ROUNDING, rounding_of
from tests.joints.wording import check_text, check_wording

Options = dict[str, Any]

#: More would buy five of the cheapest meter, in too many ways to try.
MOST_ENUMERATED_COST = 2000


class Refused(AssertionError):
    """The command ended with one of gridsense's own errors."""


def flags(options: Options) -> list[str]:
    words = []
    for name, value in options.items():
        if isinstance(value, list):
            words += [word for item in value for word in flags({name: item})]
        elif value is not None and value is not False:
            words.append("-m" if name == "m" else f"--{name.replace('_', '-')}")
            if value is not True:
                words.append(str(value))
    return words


@contextmanager
def _nothing_from_libraries() -> Iterator[None]:
    """No warning, no line of a log, and nothing that compiled code prints."""
    logged: list[logging.LogRecord] = []
    listener = logging.Handler(logging.WARNING)
    listener.emit = logged.append
    with tempfile.TemporaryFile() as printed, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        logging.root.addHandler(listener)
        sys.__stdout__.flush()
        original = os.dup(1)
        os.dup2(printed.fileno(), 1)
        try:
            yield
        finally:
            flush_c_streams()
            os.dup2(original, 1)
            os.close(original)
            logging.root.removeHandler(listener)
        printed.seek(0)
        assert not printed.read()
    assert not logged, logged[0].getMessage()
    assert not warned, f"{warned[0].filename}:{warned[0].lineno}: {warned[0].message}"


def _no_constant(name: str) -> None:
    raise AssertionError(f"{name} is not JSON")


def run(command: str, options: Options, *layouts: object) -> dict[str, Any]:
    """The command's JSON, with the text that it would have printed under the key "text"."""
    options = dict(options)
    words = [command, str(options.pop("case")), *map(str, layouts), *flags(options), "--json"]
    with _nothing_from_libraries(), patch.object(running, "_print", wraps=running._print) as printing:
        done = CliRunner().invoke(gridsense, words, catch_exceptions=False)
        if done.exit_code:
            raise Refused(f"gridsense {' '.join(words)}\n{done.stderr}")
        result = printing.call_args.args[0]
        record = json.loads(done.stdout, parse_constant=_no_constant)
        check_wording(result, record)
    assert all(line.startswith("Note: ") for line in done.stderr.splitlines()), done.stderr
    return record | {"text": result.to_text()}


def check_the_page(score: Score, is_noiseless: bool) -> None:
    """The roots that a page holds give the layout's error, by plain algebra."""
    model = score.what_if(1e7)
    (sites,) = model.layouts
    total = 0.0
    for point in model.points:
        readings = np.concatenate([np.arange(point.starts[site], point.starts[site + 1]) for site in sites])
        whitened = point.roots[point.reading_roots[readings]] / np.sqrt(point.noise[readings])[:, None]
        factor = np.linalg.qr(np.vstack([whitened, np.eye(whitened.shape[1])]), mode="r")
        left = np.linalg.solve(factor.T, point.roots[point.target_roots].T)
        total += point.target_weights @ (point.unseen + np.sum(left**2, axis=0))
    # A factor of K loses digits where a meter is a thousand times finer than what it reads. The page prints three.
    share = 1e-3 if model.is_delicate else 1e-4
    if is_noiseless:  # rounding then decides the smallest errors, as the manual says
        share = 2e-2
    _assert_close(total, score.posterior_error, score.prior_error, share)


class Commands:
    def __init__(self, combination: Combination, folder: Path, model: ErrorModel, truth: Enumeration) -> None:
        self._combination = combination
        self._folder = folder
        self._model = model
        self._truth = truth
        self._study = combination.study_options(folder)
        self._sites = combination.site_options()
        self._rounding = rounding_of(model) * truth.value(())

    def check(self, scratch: Path) -> None:
        saved = scratch / "layout.json"
        placed = self._place(saved)
        self._compare(saved, placed)
        self._open_study(saved, placed)
        self._sweep()
        self._rollout(scratch)
        self._alternatives(placed)
        self._error_budget(placed)
        self._beside_the_filter(placed)
        self._target_error(placed)
        self._validate(saved, placed)
        self._track(scratch, self._estimate(placed))
        self._cover()

    def _least(self, count: int | None, budget: float | None) -> float:
        return min(map(self._truth.value, self._truth.layouts(count, budget)))

    def _hold_to(self, least: float, answer: dict[str, Any], is_optimal: bool) -> None:
        value, floor = (self._model.value_for(answer[key]) for key in ("objective_after", "objective_floor"))
        assert floor <= least + self._rounding, f"the floor {floor} is over the best layout's {least}"
        assert value >= least - self._rounding, f"{value} is under the best layout's {least}"
        if is_optimal:
            assert value <= 1.0021 * least + self._rounding, f"{value} is called optimal, but {least} exists"

    def _place(self, saved: Path) -> dict[str, Any]:
        combination = self._combination
        count, budget = combination.allowance()
        options = self._study | self._sites | {"m": count, "budget": budget, "solver": combination.solver}
        placed = run("place", options | {"out": saved, "limits": LIMITS})
        self._hold_to(self._least(count, budget), placed, placed["optimal"])
        least_total = min(map(self._truth.total, self._truth.layouts(count, budget)))
        rounding = rounding_of(self._model) * placed["prior_error"]
        assert placed["prior_error"] - placed["upper_bound"] <= least_total + rounding
        if combination.solver in ("auto", "exact", "exhaustive") or combination.limit == "one meter":
            assert placed["optimal"], "so small a search can try every layout"
        assert ("at the allowed sites" in placed["text"]) == bool(self._sites)
        return placed

    def _compare(self, saved: Path, placed: dict[str, Any]) -> None:
        options = self._study | {"exclude": self._sites.get("exclude"), "limits": LIMITS}
        if "profiles" in options:
            options |= self._combination.back_test_options()
        compared = run("compare", options, saved)
        (layout,) = compared["layouts"]
        # Exact meters may repeat what a filter knows. The nonlinear estimator then fails, and a note says so.
        has_no_back_test = self._combination.noise == "none" and "There is no back-test" in str(compared["notes"])
        if "profiles" in options and not has_no_back_test and not layout["failed_trials"]:
            for sort, counts in layout["detection"].items():
                assert counts["missed"] <= counts["events"] == compared["detection_before"][sort]["events"]
        _assert_close(compared["prior_error"], placed["prior_error"], 0.0)
        for key in ("rms_after", "worst_after", "worst_case_after", "rms_after_loss", "objective_after"):
            _assert_close(layout[key] ** 2, placed[key] ** 2, placed["worst_case_before"] ** 2)
        assert math.isclose(layout["wrong_calls_after"], placed["wrong_calls_after"], rel_tol=0.01, abs_tol=1e-3)
        assert layout["cost"] == placed["cost"]
        assert layout["limits_after"]["outside"] == placed["limits_after"]["outside"]
        if not self._sites and placed["cost"] and placed["cost"] > MOST_ENUMERATED_COST:
            assert layout["best_objective"] <= placed["objective_after"] * (1 + 1e-6)
        elif not self._sites:
            count, budget = (None, placed["cost"]) if placed["cost"] else (len(placed["meters"]), None)
            best = layout | {"objective_after": layout["best_objective"]}
            self._hold_to(self._least(count, budget), best, layout["best_is_optimal"])
        assert ("at the allowed sites" in compared["text"]) == ("exclude" in self._sites)

    def _open_study(self, saved: Path, placed: dict[str, Any]) -> None:
        """A study that stays open scores the saved layout as it was placed, and then places it again."""
        count, budget = self._combination.allowance()
        study = Study(**self._study | self._sites | {"limits": LIMITS})
        score = study.score(saved)
        scored = score.to_dict()
        check_wording(score, scored)
        for key in ("rms_after", "worst_after", "worst_case_after", "rms_after_loss", "objective_after"):
            _assert_close(scored[key] ** 2, placed[key] ** 2, placed["worst_case_before"] ** 2)
        check_the_page(score, self._combination.noise == "none")
        again = study.place(count, budget=budget, solver=self._combination.solver).to_dict()
        _assert_close(again["prior_error"], placed["prior_error"], 0.0)
        _assert_close(again["objective_after"] ** 2, placed["objective_after"] ** 2, placed["worst_case_before"] ** 2)
        assert again["notes"] == placed["notes"] or self._combination.noise == "none"

    def _sweep(self) -> None:
        count, budget = self._combination.allowance()
        points = run("sweep", self._study | self._sites | {"max_m": count, "budget": budget})["points"]
        for point in points:
            self._hold_to(self._least(point.get("m"), point.get("budget")), point, point["optimal"])

    def _rollout(self, scratch: Path) -> None:
        """A rollout of this one grid or of its areas is its placement, and what it keeps gives the same again."""
        count, budget = self._combination.allowance()
        options = (
            self._study | self._sites | {"m": count, "solver": self._combination.solver, "resume": scratch / "kept"}
        )
        if budget is not None:
            options |= {"budget": budget + 0.5, "visit_cost": 0.5}
        grids = [options.pop("case")]
        with ThreadPoolExecutor(1) as executor:
            plan, again = (rollout(grids, executor=executor, **options) for _ in range(2))
        check_text(plan.to_text(verbose=True))
        self._hold_to(self._least(count, budget), plan.to_dict(), plan.optimal)
        assert again.to_dict() == plan.to_dict()
        areas = self._folder / f"{self._combination.grid}_areas.csv"
        options = {name: value for name, value in (self._study | self._sites).items() if name != "case"}
        with ThreadPoolExecutor(1) as executor:  # in another process the form would not be the combination's
            by_area = rollout(grids[0], count, budget=budget, areas=areas, executor=executor, **options)
        check_text(by_area.to_text(verbose=True))
        self._hold_to(self._least(count, budget), by_area.to_dict(), by_area.optimal)

    def _site_of(self, record: dict[str, Any]) -> int:
        keys = [(meter.device, meter.bus, meter.to_bus, meter.circuit) for meter in self._model.candidates.meters]
        return keys.index((record["device"], record["bus"], record["to_bus"], record["circuit"]))

    def _error_budget(self, placed: dict[str, Any]) -> None:
        budget = placed["error_budget"]
        total = placed["posterior_error"]
        assert math.isclose(sum(budget.values()), 1)
        parts = self._truth.parts(tuple(map(self._site_of, placed["meters"])))
        of_regulators = parts.pop("regulator_ranges") + parts.pop("regulator_bands")
        parts["taps"] += of_regulators
        parts["forecasts"] += parts.pop("capacitors")
        for cause, part in parts.items():
            tolerance = 1e-4 * total + ROUNDING * placed["prior_error"]
            assert abs(budget[cause] * total - part) <= tolerance, f"{cause}: {budget[cause]} is not {part / total}"
        if self._combination.network == "exact" and not of_regulators:
            _assert_close(placed["rms_if_ignored"] ** 2, placed["rms_after"] ** 2, placed["rms_before"] ** 2)

    def _beside_the_filter(self, placed: dict[str, Any]) -> None:
        """The static and the biased estimator's errors are the enumeration's under those Kalman models."""
        kalman = self._model.candidates.subject.kalman
        biased = kalman._replace(reporting=kalman.reporting._replace(meter_bias=0.5))
        assert (placed["rms_static"] is None) == kalman.is_static
        assert (placed["rms_if_biased"] is None) == (self._combination.time in ("static", "late"))
        layout = tuple(map(self._site_of, placed["meters"]))
        for key, other in (("rms_static", STATIC), ("rms_if_biased", biased)):
            if placed[key] is not None and self._combination.noise != "none":
                expected = self._model.rms_of(Enumeration(self._model, kalman=other).total(layout))
                _assert_close(placed[key] ** 2, expected**2, placed["rms_before"] ** 2)

    def _alternatives(self, placed: dict[str, Any]) -> None:
        """Those listed are the moves of one meter that add under 1 % to the error, but for any on the edge."""
        meters = self._model.candidates.meters
        layout = set(map(self._site_of, placed["meters"]))
        allowed = {frozenset(own): own for own in self._truth.layouts(*self._combination.allowance())}
        most = 1.01**2 * self._model.value_for(placed["objective_after"])
        for record in placed["meters"]:
            listed = set(map(self._site_of, record["alternatives"]))
            for site in set(range(len(meters))) - layout:
                moved = allowed.get(frozenset(layout - {self._site_of(record)} | {site}))
                is_possible = moved is not None and meters[site].device == record["device"]
                value = self._truth.value(moved) if is_possible else math.inf
                if abs(value - most) > 10 * self._rounding:
                    assert (site in listed) == (value < most), f"site {site} leaves {value}, beside {most}"

    def _cheapest(self, wanted: float, fewest: dict[str, Any]) -> None:
        found = run("place", self._study | self._sites | {"target_error": wanted, "cheapest": True})
        assert found["objective_after"] <= wanted * (1 + 1e-9)
        assert found["cost"] <= (fewest["cheaper"] or fewest)["cost"]
        costs = self._model.candidates.costs
        layouts = self._truth.layouts(None, min(found["cost"], BUDGET))
        enough = [layout for layout in layouts if self._truth.value(layout) <= self._model.value_for(wanted)]
        if enough:
            assert found["least_cost"] == found["cost"] == min(costs[list(layout)].sum() for layout in enough)
        else:
            assert found["cost"] > BUDGET and found["cost"] >= found["least_cost"]
            # A filter's many reports can use up the work before the proof is done, and the output then says so.
            assert found["least_cost"] > BUDGET or (found["filter"] and "One may exist" in found["text"])

    def _target_error(self, placed: dict[str, Any]) -> None:
        """Aim a little above what was placed, so that those meters or fewer will do."""
        wanted = 1.02 * placed["objective_after"] + 0.01 * placed["rms_before"]
        found = run("place", self._study | self._sites | {"target_error": wanted})
        layouts = self._truth.layouts(len(placed["meters"]), None) if len(self._model.candidates.meters) < 20 else None
        assert found["objective_after"] <= wanted * (1 + 1e-9)
        assert found["fewest_possible"] <= len(placed["meters"])
        if self._combination.meter == "catalogue":
            self._cheapest(wanted, found)
        if layouts:
            enough = [len(layout) for layout in layouts if self._truth.value(layout) <= self._model.value_for(wanted)]
            assert found["fewest_possible"] <= min(enough) == len(found["meters"])

    def _validate(self, saved: Path, placed: dict[str, Any]) -> None:
        options = self._study | {"objective": None, "trials": 20, "limits": LIMITS}
        options |= self._combination.back_test_options()
        if "profiles" in options:  # a back-test replays the times themselves
            options |= {"scenarios": None, "outages": None, "profile_times": None}
            grid = self._model.candidates.subject.places.grid
            if any(grid.branches.ties_named(BranchEnd(own["bus"], own["to_bus"])) for own in placed["meters"]):
                return  # only a scenario closes that meter's branch
        # Exact meters, or current meters near no current, may defeat the estimator.
        is_hard = self._combination.meter == "current" or self._combination.noise == "none"
        try:
            checked = run("validate", options, saved)
        except Refused as refusal:
            if is_hard and "nonlinear estimator failed" in str(refusal):
                return
            raise
        margins = [checked["margin_all"], placed["margin_all"]]
        if "profiles" not in options:
            assert margins == [None, None]
        elif is_hard or self._combination.sees_a_capacitor_switch:  # where an estimate fails, no margin held
            assert (placed["margin_all"] is None) == ("There is no margin" in placed["text"])
        else:
            assert None not in margins
        if "profiles" not in options:
            # A placement's window also has the ages of the devices that it left out, each with a regulator's band.
            has_more_ages = self._combination.meter == "catalogue" and self._combination.time == "late"
            share = 1e-3 if has_more_ages else 1e-5
            rounding = rounding_of(self._model) * placed["prior_error"]
            assert math.isclose(checked["predicted_error"], placed["posterior_error"], rel_tol=share, abs_tol=rounding)

    def _estimate(self, placed: dict[str, Any]) -> list[dict[str, Any]]:
        buses = run("estimate", self._combination.grid_options(self._folder))["buses"]
        if self._combination.target == "voltage" and not placed["scenarios"] and not placed["filter"]:
            _assert_close(sum(bus["vm_std_pu"] ** 2 for bus in buses), placed["prior_error"], 0.0)
        return buses

    def _track(self, scratch: Path, buses: list[dict[str, Any]]) -> None:
        """Meters that read the case's own voltages find no fault, and their corrections leave those voltages."""
        rows = [buses[0], buses[len(buses) // 2], buses[-1]]
        names = ["first", "middle", "last"]
        places = {key: [row.get(key) for row in rows] for key in ("bus", "phase")}
        pd.DataFrame({"name": names, "kind": "v", "sigma": 0.005, **places}).to_csv(scratch / "meters.csv", index=False)
        values = [row["vm_pu"] for row in rows] + 1e-4 * np.random.default_rng(0).standard_normal((12, 3))
        times = pd.date_range("2025-03-04", periods=12, freq="2h", name="time")
        pd.DataFrame(values, times, names).to_csv(scratch / "readings.csv")
        options = self._combination.grid_options(self._folder)
        own = {"measurements": scratch / "meters.csv", "readings": scratch / "readings.csv", "witness": "middle"}
        tracked = run("track", options | own | {"calibrate": scratch / "corrections.json"})
        assert tracked["times"] == 12
        corrected = run("estimate", options | {"corrections": scratch / "corrections.json"})["buses"]
        if "profiles" not in options:  # with them, each time has another forecast
            assert tracked["agrees"]
            assert {meter["state"] for meter in tracked["meters"]} == {"ok"}
            assert abs(corrected[-1]["vm_pu"] - buses[-1]["vm_pu"]) < 0.005

    def _cover(self) -> None:
        options = {name: self._study.get(name) for name in ("case", "three_phase", "scenarios", "outages")}
        reading = self._folder / f"{self._combination.grid}_reading.csv"
        meter = self._study["meter"] if self._combination.meter in ("voltage+flow", "catalogue") else "pmu"
        rule = {"usual": {}, "fine": {"zero_injections": True}, "none": {"twice": True}}[self._combination.noise]
        if self._combination.sites == "loads":
            rule |= {"twice": True, "zero_injections": True}
        for more in (
            rule,
            {"measurements": reading, "meter": meter, "years": self._study["years"], "zero_injections": True},
        ):
            meters = run("cover", options | more)["meters"]
            meters = [
                Meter("", own["kind"], 0.01, 1.0, own["bus"], own.get("to_bus"), own.get("circuit")) for own in meters
            ]
            choices = [[own for own in meters if own is not lost] for lost in meters] if "twice" in more else [meters]
            subject = read_grid_subject(settings_of(StudyQuestion(**options, measurements=reading)), estimates=False)
            for _, _, grid in subject.points:
                existing = [subject.existing.laid_on(grid, True).measurements] if "measurements" in more else []
                for choice in choices:
                    assert _sees_every_voltage(grid, choice, existing, "zero_injections" in more), (more, grid.name)


def _sees_every_voltage(grid: Any, meters: list[Meter], existing: list[Measurements], with_zeros: bool) -> bool:
    """By a dense null space."""
    model = StateModel(grid)
    parts = [*existing, meter_readings(grid, grid.voltage, meters, 1.0)[0], network_constraints(grid)]
    if with_zeros:
        parts.append(Measurements.powers(grid.injections(np.flatnonzero(grid.is_passive))))
    rows = model.jacobian(Measurements.join(parts), grid.voltage).toarray()
    rows = rows[rows.any(axis=1)]
    free = null_space(rows / np.linalg.norm(rows, axis=1)[:, None], rcond=1e-12)
    voltages = model.jacobian(Measurements.of([[Quantity.V], [Quantity.VA]], grid.voltmeters()), grid.voltage)
    return not np.any(np.abs(voltages @ free) > 1e-6)


def _assert_close(found: float, expected: float, scale: float, share: float = 1e-6) -> None:
    """Two variances differ by no more than rounding, judged beside a larger `scale`."""
    assert math.isclose(found, expected, rel_tol=share, abs_tol=ROUNDING * scale), f"{found} is not {expected}"
