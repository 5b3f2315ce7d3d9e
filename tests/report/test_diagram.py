import re
import string
from itertools import combinations

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import PathCollection, PolyCollection
from pandapower import networks

import gridsense as gs
from gridsense.report.diagram import painting
from gridsense.report.diagram.drawing import sampled
from gridsense.report.diagram.positions import node_positions
from gridsense.report.diagram.schematic import build_schematic
from gridsense.report.diagram.styles import line_styles
from gridsense.report.wording import figure
from tests.helpers import CASES, VALLEY, grid, substation_net

TWO_LOADINGS = pd.DataFrame({"scenario": ["day", "night"], "load_scale": [1, 0.4]})


def bus_points(ax, count):
    """Points along each bus as it is painted, in pixels."""
    for part in ax.collections:
        if isinstance(part, PolyCollection) and len(part.get_paths()) == count:
            ends = [(path.vertices[[0, 1]] + path.vertices[[3, 2]]) / 2 for path in part.get_paths()]
            return [ax.transData.transform(np.linspace(*pair, 41)) for pair in ends]
        if isinstance(part, PathCollection) and len(part.get_offsets()) == count:
            return [ax.transData.transform([centre]) for centre in part.get_offsets()]
    raise AssertionError("no buses are painted")


def distance(box, points):
    beyond = np.maximum(np.maximum(box.p0 - points, points - box.p1), 0)
    return np.hypot(*beyond.T).min()


def with_long_names(name):
    net = getattr(networks, name)()
    net.bus["name"] = [f"WARREN MOOR {1000 + 7 * number}" for number in range(len(net.bus))]
    return net


@pytest.mark.parametrize(
    ("case", "m", "options"),
    [
        (lambda: grid("ieee14"), 4, {}),
        (lambda: grid("ieee69"), 8, {}),
        (lambda: grid("ieee30"), 6, {"meter": "flow", "target": "flow"}),
        (lambda: with_long_names("case57"), 9, {}),
        (lambda: grid("case1354pegase"), 20, {}),
    ],
)
def test_a_label_overlaps_no_other_and_stands_nearest_to_its_own_bus(case, m, options):
    result = gs.place(case(), m, solver="greedy", **options)
    own_grid = result.context.grid
    for ax in (result.plot(), result.plot(pyplot.subplots(figsize=(4, 3))[1])):
        ax.figure.canvas.draw()
        boxes = [(text.get_text(), text.get_window_extent()) for text in ax.texts]
        assert [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)] == []
        size = painting._panel_size(ax.figure, ax)
        centres = build_schematic(own_grid, node_positions(own_grid), *size).centres
        centres = ax.transData.transform(np.c_[centres.real, centres.imag])
        buses = bus_points(ax, len(centres))
        labels = [text for text in ax.texts if text.get_path_effects() and text.get_color() != "white"]
        for label in labels:
            nearest = buses[np.argmin([distance(label.get_window_extent(), points) for points in buses])]
            bus = own_grid.bus(int(label.get_text().split()[0]))
            assert nearest.mean(axis=0) == pytest.approx(centres[own_grid.node(bus)], abs=0.5), label.get_text()


def test_no_label_hides_a_branch_that_shows_an_error():
    result = gs.place(with_long_names("case57"), 4, solver="greedy", meter="flow", target="flow")
    ax = result.plot()
    ax.figure.canvas.draw()
    own_grid = result.context.grid
    points = sampled(
        build_schematic(own_grid, node_positions(own_grid), *painting._panel_size(ax.figure, ax)).branches, 1
    )
    points = ax.transData.transform(np.c_[points.real, points.imag])
    labels = [text for text in ax.texts if text.get_path_effects() and text.get_color() != "white"]
    assert len(labels) > 20
    assert [text for text in labels if not distance(text.get_window_extent().expanded(0.8, 0.5), points)] == []


def test_the_scale_of_an_unbalance_is_named_in_full_and_of_no_phase():
    options = {"preset": "field", "target": "unbalance", "solver": "greedy", "scenarios": TWO_LOADINGS}
    picture = gs.place(grid(CASES / "orchard" / "Master.dss"), 3, sigma=0.0002, **options).plot().figure
    picture.canvas.draw()
    for bar in picture.axes[2:]:
        assert "phase" not in bar.get_xlabel()
        assert bar.xaxis.label.get_window_extent().y0 >= 0


@pytest.mark.parametrize(("name", "m"), [("ieee14", 4), ("ieee33", 4), ("case1354pegase", 20)])
def test_every_metered_bus_is_labelled_or_listed(name, m):
    result = gs.place(grid(name), m, solver="greedy")
    texts = [text.get_text().replace("\xa0", " ") for text in result.plot().texts]
    for letter, bus in zip(string.ascii_uppercase, result.buses, strict=False):
        assert str(bus) in texts or re.search(rf"\b{letter} at {bus}\b", texts[-1])


def test_the_list_says_where_to_find_a_mark_that_another_hides():
    table = pd.DataFrame({"bus": range(1, 70), "x": np.arange(69) % 9.0, "y": np.arange(69) // 9.0})
    table.loc[20:29, ["x", "y"]] = np.c_[np.linspace(4.5, 4.51, 10), np.full(10, 3.5)]
    result = gs.place(grid("ieee69"), 2, require=[24, 25], coordinates=table)
    texts = [text.get_text().replace("\xa0", " ") for text in result.plot().texts]
    assert "A" in texts and "B" not in texts
    assert f"B at {result.buses[1]} (by A)" in texts[-1]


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


def test_the_error_that_is_left_has_a_scale_of_its_own():
    result = gs.place(grid("ieee33"), 4, sigma=0.0002)
    assert result.rms_after < result.rms_before / 3
    _, after, *bars = result.plot().figure.axes
    (buses,) = (part for part in after.collections if isinstance(part, PolyCollection) and len(part.get_paths()) == 33)
    assert np.ptp(buses.get_facecolor()[:, 0]) > 0.8
    tops = {bar.get_title("left"): bar.get_xlim()[1] for bar in bars}
    assert tops == pytest.approx({"Before": result.before.target.worst, "After": result.after.target.worst})
    assert "its own scale" in after.get_title("left")


def test_errors_that_can_be_told_apart_share_one_scale():
    result = gs.place(grid("ieee14"), 4)
    _, after, _ = result.plot().figure.axes
    (buses,) = (part for part in after.collections if isinstance(part, PolyCollection) and len(part.get_paths()) == 14)
    worst = result.after.target.worst / result.before.target.worst
    assert buses.get_facecolor()[-1] == pytest.approx(pyplot.get_cmap("viridis")(worst), abs=0.01)


@pytest.mark.parametrize("target", ["flow", "loading", "angle", "load"])
def test_the_pictures_are_of_the_target(target):
    result = gs.place(grid("case30"), 6, target=target, meter="pmu", sigma=0.0002, solver="greedy")
    before, after, *bars = result.plot().figure.axes
    assert f"RMS {target} error {figure(result.rms_after)}" in after.get_title("left")
    assert max(bar.get_xlim()[1] for bar in bars) == pytest.approx(result.before.target.worst)
    assert all(bar.get_xlabel().lower().startswith(target) for bar in bars)
    has_coloured_branches = any(len(part.get_edgecolor()) == 41 for part in before.collections)
    assert has_coloured_branches == (target in ("flow", "loading"))
    profile = result.plot(kind="profile")
    assert profile.get_ylabel().lower().startswith(target)
    assert max(profile.lines[0].get_ydata()) == pytest.approx(result.before.target.worst)


def test_the_key_has_only_the_phases_that_the_feeder_has():
    net = networks.ieee_european_lv_asymmetric()
    key = [style.name for style in line_styles(gs.load_case(net, three_phase=True))]
    assert key == ["three phases"]
    orchard = grid(CASES / "orchard" / "Master.dss")
    far_ends = {style.name: list(orchard.terminals.to_bus[own]) for style, own in line_styles(orchard).items()}
    assert (far_ends["two phases"], far_ends["split-phase service"]) == (["fork"], ["house"])


@pytest.mark.parametrize(("unplaced_length", "is_a_map"), [(0, True), (40, False)])
def test_a_feeder_is_drawn_on_its_map_if_only_the_houses_lack_coordinates(unplaced_length, is_a_map):
    net = pp.create_empty_network()
    poles = [pp.create_bus(net, 20, geodata=(pole, pole % 7)) for pole in range(50)]
    onwards = list(pp.create_buses(net, unplaced_length, 20))
    houses = list(pp.create_buses(net, 200, 20))
    trunk = poles + onwards
    pp.create_lines(net, trunk[:-1] + 4 * poles, trunk[1:] + houses, 0.1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, houses, 0.005)
    pp.create_ext_grid(net, poles[0])
    positions = node_positions(gs.load_case(net))
    assert (positions.parents is None) == is_a_map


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
