from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import PolyCollection

import gridsense as gs
from gridsense.report.diagram.positions import node_positions
from gridsense.report.diagram.schematic import build_schematic
from tests.helpers import CASES, VALLEY, grid, substation_net


def overlaps(ax):
    ax.figure.canvas.draw()
    boxes = [(text.get_text(), text.get_window_extent()) for text in ax.texts]
    return [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)]


@pytest.mark.parametrize(
    ("name", "m"), [("ieee14", 4), ("ieee33", 4), ("ieee69", 8), ("ieee118", 10), ("case1354pegase", 60)]
)
def test_labels_never_overlap_and_chosen_buses_have_one(name, m):
    result = gs.place(grid(name), m, solver="greedy")
    for ax in (result.plot(), result.plot(pyplot.subplots(figsize=(4, 3))[1])):
        assert overlaps(ax) == []
        assert {str(bus) for bus in result.buses} <= {text.get_text() for text in ax.texts}


def crossings(name):
    xy = node_positions(grid(name)).xy @ (1, 1j)
    lines = {frozenset(pair) for pair in grid(name).terminals.node.reshape(2, -1).T.tolist()}

    def separates(line, other):
        (a, b), ends = xy[list(line)], xy[list(other)]
        return np.prod(((ends - a) * np.conj(b - a)).imag) < -1e-9

    return sum(separates(a, b) and separates(b, a) for a, b in combinations(lines, 2) if not a & b)


@pytest.mark.parametrize(("name", "most"), [("ieee14", 0), ("ieee33", 0), ("ieee30", 3), ("ieee118", 20)])
def test_few_branches_cross(name, most):
    assert crossings(name) <= most


def test_the_symbols_are_those_of_the_case():
    drawing = build_schematic(grid(VALLEY), node_positions(grid(VALLEY)), 700, 350)
    assert [len(part) for part in (drawing.sources, drawing.generators, drawing.windings, drawing.ties)] == [
        1,
        3,
        2,
        1,
    ]
    assert drawing.centres.real.argmin() == grid(VALLEY).node(1)


def test_both_panels_share_one_colour_scale():
    result = gs.place(grid("ieee33"), 2, sigma=0.001)
    axes = pyplot.subplots(2)[1]
    result.plot(axes)
    before, after = (
        next(
            part for part in ax.collections if isinstance(part, PolyCollection) and len(part.get_paths()) == 33
        ).get_facecolor()
        for ax in axes
    )
    worst, viridis = (
        max(result.after.bus_std.values()) / max(result.before.bus_std.values()),
        pyplot.get_cmap("viridis"),
    )
    assert before[-1] == pytest.approx(viridis(1.0)) and after[-1] == pytest.approx(viridis(worst), abs=0.01)


def test_a_coordinates_table_places_the_buses():
    table = pd.DataFrame({"bus": range(1, 10), "x": np.arange(9) ** 2, "y": np.arange(9) % 3 * 20})
    xy = node_positions(gs.place(grid("case9"), 1, coordinates=table).context.grid).xy
    assert (xy - xy[0]) * 64 == pytest.approx(table[["x", "y"]].to_numpy())


@pytest.mark.parametrize(
    ("study", "kinds"),
    [
        (lambda: gs.place(substation_net(), 2, meter="flow"), ["diagram", "profile", "curve"]),
        (lambda: gs.place(np.diag([1.0, 2, 3]), 1), ["profile", "curve"]),
        (lambda: gs.compare(grid("ieee14"), ["8,10", "pmu:2"]), ["errors", "profile", "diagram"]),
        (lambda: gs.sweep(grid("ieee14"), 3), ["curve"]),
        (lambda: gs.validate(grid("ieee14"), [8], trials=10), ["errors"]),
        (lambda: gs.cover(grid("ieee14")), ["diagram"]),
        (lambda: gs.estimate(grid("ieee14")), ["diagram"]),
    ],
)
def test_every_result_draws_on_the_axes_given_and_shows_in_a_notebook(study, kinds):
    result = study()
    for kind in kinds:
        ax = pyplot.subplots()[1]
        assert result.plot(ax, kind) is ax and ax.has_data()
    assert len(pyplot.get_fignums()) == len(kinds)
    assert result.context.case in result._repr_html_() and len(result.to_frame())


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_a_picture_is_the_same_every_time(suffix, start, tmp_path):
    for name in "ab":
        gs.place(grid("case9"), 2).save(tmp_path / f"{name}.{suffix}")
    first, second = (file.read_bytes() for file in tmp_path.iterdir())
    assert first.startswith(start) and first == second and not pyplot.get_fignums()


@pytest.mark.parametrize("case", [VALLEY, CASES / "orchard" / "Master.dss"])
def test_a_long_key_stays_on_the_page_and_clear_of_the_scale(case):
    scenarios = pd.DataFrame({"scenario": ["low", "high"], "load_scale": [0.3, 1.0]})
    score = gs.Study(case, scenarios=scenarios, limits="0.99,1.03").score([f"pmu:{gs.load_case(case).buses[3]}"])
    figure = score.plot().figure
    figure.draw_without_rendering()
    (key,) = (legend.get_window_extent() for legend in figure.legends)
    assert key.y0 >= 0 and not any(key.overlaps(ax.get_window_extent()) for ax in figure.axes)
