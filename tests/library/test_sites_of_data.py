"""The covariance of a grid; and with no grid, a sigma and a cost for each site, catalogues, and estimates."""

import logging
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CASES, VALLEY, grid, random_covariance
from tests.joints.wording import check_text

COVARIANCE = random_covariance(5, 7)
NAMES = list("abcdefg")
FRAME = pd.DataFrame(COVARIANCE, NAMES, NAMES)
SIGMAS = np.array([0.1, 3, 0.5, 1, 0, 2, 0.3])
COSTS = np.array([4, 1, 2, 1, 5, 1, 3.0])


def removed(sites, sigmas):
    sites = list(sites)
    observed = COVARIANCE[np.ix_(sites, sites)] + np.diag(np.square(sigmas))
    return np.trace(COVARIANCE[:, sites] @ np.linalg.solve(observed, COVARIANCE[sites]))


@pytest.mark.parametrize(
    ("case", "options"), [("ieee14", {}), (VALLEY, {"preset": "field", "impedance_uncertainty": 0.1})]
)
def test_the_covariance_is_that_of_a_placement(case, options):
    covariance = gs.covariance(grid(case), **options)
    assert list(covariance.index) == list(covariance.columns) == grid(case).buses
    on_the_grid = gs.place(grid(case), 3, sigma=0.002, **options)
    bare = gs.place(covariance=covariance, m=3, sigma=0.002)
    assert bare.buses == on_the_grid.buses
    assert gs.paper.efficacy(covariance, bare.buses, 0.002) == pytest.approx(on_the_grid.efficacy)
    some = gs.covariance(grid(case), buses=[5, 3], **options)
    assert np.allclose(some, covariance.loc[[5, 3], [5, 3]], rtol=1e-7, atol=0)


def test_the_covariance_keeps_its_doubts_and_its_phases(caplog):
    with caplog.at_level(logging.WARNING):
        covariance = gs.covariance(grid("case9"), tap_sigma=0.01)
    assert caplog.messages and caplog.messages == gs.estimate(grid("case9"), tap_sigma=0.01).to_dict()["cautions"]
    assert set(caplog.messages) <= set(covariance.attrs["notes"])
    phases = gs.covariance(grid(CASES / "orchard" / "Master.dss"))
    assert gs.paper.greedy(phases, 1, 0.001)[0] in phases.index


@pytest.mark.parametrize("limit", [{"m": 3}, {"budget": 4}, {"m": 2, "budget": 7}])
def test_a_sigma_and_a_cost_for_each_site_give_the_enumerated_optimum(limit):
    sets = [list(own) for size in range(1, limit.get("m", 7) + 1) for own in combinations(range(7), size)]
    best = max(
        (own for own in sets if COSTS[own].sum() <= limit.get("budget", 99)), key=lambda s: removed(s, SIGMAS[s])
    )
    result = gs.place(COVARIANCE, sigma=SIGMAS, costs=list(COSTS), **limit)
    assert (sorted(result.buses), result.optimal, result.cost) == (best, True, COSTS[best].sum())
    assert result.efficacy == pytest.approx(removed(best, SIGMAS[best]))
    backwards = pd.Series(SIGMAS, NAMES)[::-1]
    named = gs.place(covariance=FRAME, sigma=backwards, costs=dict(zip(NAMES, COSTS, strict=True)), **limit)
    assert named.buses == [NAMES[site] for site in result.buses]
    check_text(named.to_text(verbose=True))


def test_a_sigma_for_each_site_serves_every_command(tmp_path):
    study = gs.Study(COVARIANCE, sigma=SIGMAS)
    best = study.place(2)
    assert sorted(best.buses) == gs.paper.exhaustive(COVARIANCE, 2, SIGMAS) and best.cost is None
    assert "σ by site, from 0 to 3" in best.to_text()
    (poor,) = study.compare([[1, 5]]).layouts
    assert poor.efficacy == pytest.approx(removed([1, 5], [3, 2])) and poor.best_efficacy == pytest.approx(
        best.efficacy
    )
    best.save(tmp_path / "a.json")
    assert study.score(tmp_path / "a.json").efficacy == pytest.approx(best.efficacy)
    for result in (best, study.compare([[1, 5]]), study.sweep(2), study.place(1), study.score([1])):
        check_text(result.to_text(verbose=True))
    history = np.random.default_rng(0).multivariate_normal(np.zeros(7), COVARIANCE, 4000)
    assert gs.validate(history=history, m=2, sigma=SIGMAS).to_dict()["observed_rms"] == pytest.approx(
        best.rms_after, 0.1
    )


def test_a_catalogue_offers_several_sensors_at_each_site():
    rows = {"device": ["coarse", "fine", "fine"], "sigma": [1, 0.1, None], "cost": [1, 3, 2], "site": [None, None, "c"]}
    offers = [(site, 1, 1) for site in range(7)] + [(site, 0.1, 2 if site == 2 else 3) for site in range(7)]
    sets = (own for size in range(1, 6) for own in combinations(offers, size) if sum(cost for *_, cost in own) <= 5)
    best = max(removed(*list(zip(*own, strict=True))[:2]) for own in sets)
    result = gs.place(covariance=FRAME, meter=pd.DataFrame(rows), budget=5)
    assert result.efficacy == pytest.approx(best) and result.optimal
    assert gs.compare(covariance=FRAME, layouts=["fine:c"], meter=pd.DataFrame(rows)).layouts[0].cost == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": [1, 2]}, "2 figures, and the covariance has 7 sites"),
        ({"sigma": [-1] * 7}, "at site 0 must be 0 or more"),
        ({"sigma": np.ones((7, 7))}, "one for each site"),
        ({"costs": [np.nan] * 7}, "finite"),
        ({"costs": {0: 1}}, "no figure for 1, 2"),
        ({"costs": {9: 1}}, "no site '9'"),
        ({"meter": "pmu"}, "the only kind is sensor"),
        ({"meter": gs.MeterKind.named("flow")}, "needs a grid"),
        ({"meter": pd.DataFrame({"cost": [1]}), "costs": COSTS}, "no effect"),
        ({"meter": pd.DataFrame({"cost": [1]})}, "sigma is empty"),
        ({"case": "ieee14", "sigma": [0.1] * 14}, "On a grid, give"),
    ],
)
def test_wrong_figures_are_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.place(**{"case": COVARIANCE, "m": 2} | options)


def test_estimates_err_as_their_deviations_say():
    random = np.random.default_rng(1)
    truth = pd.DataFrame(random.multivariate_normal(np.arange(7) * 10, COVARIANCE, 20_000), columns=NAMES)
    layout = gs.place(history=truth, m=3, sigma=SIGMAS)
    readings = truth + random.normal(size=truth.shape) * SIGMAS
    readings.loc[10_000:, layout.buses[0]] = np.nan
    values, deviations = layout.estimate(readings)
    for rows in (slice(0, 9_999), slice(10_000, None)):
        errors = np.sqrt(((values - truth).loc[rows] ** 2).mean())
        assert errors.to_numpy() == pytest.approx(deviations.loc[rows].mean().to_numpy(), rel=0.04, abs=1e-5)
    assert (deviations.loc[0] ** 2).sum() == pytest.approx(layout.posterior_error)
    one = layout.estimate(readings.loc[0, layout.buses].tolist())
    assert one.values.to_numpy() == pytest.approx(values.loc[0].to_numpy())


def test_an_estimate_is_the_papers_and_refuses_what_it_cannot_match():
    layout = gs.Study(COVARIANCE, sigma=0.5).score([4, 1])
    expected = 7 + gs.paper.estimate(COVARIANCE, [4, 1], 0.5, [1, -2])
    assert layout.estimate({1: 5, 4: 8}, mean=[7] * 7).values.to_numpy() == pytest.approx(expected)
    for readings, message in (([1, 2, 3], "for 4, 1 in that order"), ({4: 1}, "nothing for 1"), (["a", 1], "numbers")):
        with pytest.raises(gs.InputError, match=message):
            layout.estimate(readings)
    with pytest.raises(gs.InputError, match=r"gridsense.estimate\(\)"):
        gs.place(grid("ieee14"), 1).estimate([1.0])
