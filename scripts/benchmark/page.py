"""The size of the report, and how quickly it answers a click."""

import os
import tempfile
from pathlib import Path

import numpy as np

import gridsense
from scripts.benchmark.measuring import print_table, timed

CLICKS = 40
CATALOGUE = Path(__file__).parents[2] / "cases" / "catalogue.csv"


def _row(title: str, case: str, m: int, folder: Path, **options: object) -> list[str]:
    from tests.browser import click_site, drawn_sites, figures_shown, open_browser, save_layout

    study = gridsense.Study(case, **options)
    page = folder / "report.html"
    seconds, _ = timed(study.place(m, solver="greedy").save, page)
    times = []
    differences = []
    with open_browser(folder) as browser:
        browser.get(page.as_uri())
        sites = drawn_sites(browser)
        is_a_shortlist = "shortlist of" in browser.page_source
        for site in np.random.default_rng(0).choice(sites, CLICKS).tolist():
            times.append(click_site(browser, site))
            (shown,) = figures_shown(browser)["rms"]
            differences.append(abs(shown / study.score(save_layout(browser, folder / "own.json")).rms_after - 1))
    to_the_figures, to_the_gains = np.transpose(times)
    return [
        title,
        f"{len(sites):,}" + (" (a shortlist)" if is_a_shortlist else ""),
        f"{page.stat().st_size / 1e6:.1f} MB",
        f"{seconds:.0f} s",
        f"{np.median(to_the_figures):.0f} ms; {to_the_figures.max():.0f} ms",
        f"{np.median(to_the_gains):.0f} ms",
        f"{max(differences):.0e}",
    ]


def page() -> None:
    """Set EUROPEAN_LV_MASTER to your copy of the IEEE European low-voltage feeder."""
    studies: list[tuple[str, str, int, dict[str, object]]] = []
    feeder = os.environ.get("EUROPEAN_LV_MASTER")
    if feeder:
        studies.append(("The European LV feeder, `-m 6 --preset field`", feeder, 6, {"preset": "field"}))
        studies.append(("The same with `--meter flow`", feeder, 6, {"preset": "field", "meter": "flow"}))
        studies.append(("The same with `--meter pmu`", feeder, 6, {"preset": "field", "meter": "pmu"}))
        studies.append(("The same with `cases/catalogue.csv`", feeder, 6, {"preset": "field", "meter": CATALOGUE}))
    studies.append(("`ieee118 -m 10 --meter pmu`", "ieee118", 10, {"meter": "pmu"}))
    studies.append(("`case9241pegase -m 50`", "case9241pegase", 50, {}))
    columns = [
        "Study",
        "Sites",
        "Page",
        "To write it",
        "A click: median; slowest",
        "With the gains",
        "Largest difference",
    ]
    with tempfile.TemporaryDirectory() as folder:
        rows = (_row(title, case, m, Path(folder), **options) for title, case, m, options in studies)
        print_table("The page for trying layouts", columns, rows)
