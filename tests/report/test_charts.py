import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats import norm

import gridsense as gs
from gridsense.cli.main import gridsense
from tests.helpers import CASES, SCENARIOS, VALLEY, grid

LONG_NAMES = [f"a site with a long name {number}" for number in range(4)]
SIGMAS = norm.ppf(0.995)


def bands(ax):
    """For each band that is drawn, the middle and the half width of its bars."""
    ends = [np.array(part.get_segments())[:, :, 1] for part in ax.collections]
    return [(own.mean(axis=1), np.ptp(own, axis=1) / 2) for own in ends]


def test_the_voltage_is_drawn_with_its_band_and_its_limits():
    study = gs.Study(grid("ieee33"), preset="field", limits="0.92,1.05")
    score = study.score([18, 33])
    ax = score.plot(kind="voltage")
    buses = [int(label.get_text()) for label in ax.get_xticklabels()]
    estimate = study.estimate().to_frame().set_index("bus").loc[buses]
    (middles, today), (_, after) = bands(ax)
    assert middles == pytest.approx(estimate["vm_pu"]) and today == pytest.approx(SIGMAS * estimate["vm_std_pu"])
    assert after == pytest.approx([SIGMAS * score.bus_errors[bus] / 100 for bus in buses])
    assert {float(line.get_ydata()[0]) for line in ax.lines[1:]} == {0.92, 1.05}
    ((_, of_the_estimate),) = bands(study.estimate().plot(kind="voltage"))
    assert of_the_estimate == pytest.approx(today)


def test_the_loading_is_drawn_in_per_cent_of_the_rating():
    study = gs.Study(grid("case30"), target="loading")
    (middles, today), _ = bands(study.score([9]).plot(kind="loading"))
    ((estimated, spreads),) = bands(study.estimate().plot(kind="loading"))
    assert estimated == pytest.approx(middles) and spreads == pytest.approx(today, rel=1e-4)
    assert today.max() == pytest.approx(SIGMAS * study.score([9]).before.target.worst)
    # A power is a current at a voltage near 1.
    (of_flows, _), _ = bands(gs.place(grid("case30"), 1, target="flow").plot(kind="loading"))
    assert of_flows == pytest.approx(middles, rel=0.1, abs=0.5)
    with pytest.raises(gs.InputError, match="no loadings to draw"):
        gs.place(VALLEY, 1).plot(kind="loading")


def test_of_several_scenarios_the_one_nearest_to_a_limit_is_drawn():
    scenarios = pd.DataFrame({"scenario": ["light", "heavy", "usual"], "load_scale": [0.5, 1.1, 1.0]})
    assert "'heavy'" in gs.place(grid("ieee33"), 1, scenarios=scenarios).plot(kind="voltage").get_title("left")


def test_the_scenario_of_a_loading_is_chosen_by_the_share_of_the_rating():
    scenarios = pd.DataFrame({"scenario": ["light", "heavy"], "load_scale": [0.3, 0.8]})
    result = gs.place(grid("case30"), 1, scenarios=scenarios, target="flow")
    peaks = {own.scenario: np.max((own.values + own.spreads) / own.high) for own in result.after.loadings}
    (middles, _), (_, spreads) = bands(result.plot(kind="loading"))
    assert np.max(middles + spreads) == pytest.approx(100 * max(peaks.values()))


def test_bad_data_is_said_on_the_chart():
    readings = pd.read_csv(CASES / "valley_measurements.csv")
    assert "BAD DATA" not in gs.estimate(VALLEY, measurements=readings).plot(kind="voltage").get_title("left")
    readings.loc[0, "value"] *= 1.2
    assert "BAD DATA" in gs.estimate(VALLEY, measurements=readings).plot(kind="voltage").get_title("left")


def test_changing_a_results_levels_does_not_reach_its_study():
    study = gs.Study(grid("ieee33"))
    first = study.score([18])
    first.after.voltages[0].values[:] = 2.0
    assert study.score([18]).after.limits == first.after.limits


@pytest.mark.parametrize(
    ("study", "kind"),
    [
        (lambda: gs.sweep(grid("ieee14"), 4), "curve"),
        (lambda: gs.compare(VALLEY, ["5,9", "13"], scenarios=SCENARIOS), "errors"),
        (lambda: gs.validate(grid("ieee14"), [8], trials=10), "errors"),
        (lambda: gs.place(CASES / "orchard" / "Master.dss", 1), "voltage"),
        (lambda: gs.place(m=1, covariance=pd.DataFrame(np.eye(4), LONG_NAMES, LONG_NAMES)), "profile"),
    ],
)
def test_a_legend_hides_nothing(study, kind):
    ax = study().plot(kind=kind)
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 <= ax.xaxis.get_tightbbox().y0
    assert 0 <= legend.x0 < legend.x1 <= ax.figure.bbox.width


def test_plot_kind_chooses_the_picture(tmp_path):
    def run(*words):
        return CliRunner().invoke(gridsense, ["estimate", "case9", *words])

    assert run("--plot", str(tmp_path / "a.svg"), "--plot-kind", "voltage").exit_code == 0
    assert "Voltage, pu" in (tmp_path / "a.svg").read_text()
    assert "needs --plot" in run("--plot-kind", "voltage").stderr
    assert "diagram, voltage" in run("--plot", str(tmp_path / "b.svg"), "--plot-kind", "curve").stderr
