"""The answer, how good it is and what to do next come first, in plain words."""

import pandas as pd
import pytest

import gridsense as gs
from gridsense.outcomes import Certificate, Scope
from gridsense.report import proofs
from gridsense.report.pages import report_html
from tests.cli.test_commands import invoke
from tests.helpers import CASES, CATALOGUE, VALLEY, grid
from tests.joints.wording import check_text, check_wording, opening

ORCHARD = CASES / "orchard" / "Master.dss"
GOOD = "Place 2 meters, at buses 1, 2.\nNext: sign it."


@pytest.mark.parametrize(
    "text",
    [
        f"The layout layout 1 is best.\n{GOOD}",
        f"The back-test skips 1 times.\n{GOOD}",
        f"No layout can bring it under 0 %.\n{GOOD}",
        f"It could be up to 0.0033 % lower.\n{GOOD}",
        f"{GOOD}\nCase  Master.dss: 3 buses",
        "It is so.\n" * 9 + GOOD,
    ],
)
def test_the_rules_of_wording_catch_each_fault(text):
    check_text(GOOD)
    with pytest.raises(AssertionError):
        check_text(text)


def test_the_limits_take_one_line_unless_they_are_asked_for():
    short, verbose, asked = (invoke(f"place ieee14 -m 4 {flags}").stdout for flags in ("", "--verbose", "--limits 5%"))
    (line,) = [line for line in short.splitlines() if "limit" in line]
    assert "Bus 8 is at 1.090 pu, above its limit of 1.06 pu" in line
    assert set(short.splitlines()) < set(verbose.splitlines())
    for text in (verbose, asked, report_html(gs.place(grid("ieee14"), 4))):
        assert "Surely inside" in text and "an operator must keep 1.82 %" in text


@pytest.mark.parametrize(
    ("floor", "words"),
    [
        (0.49998, "Nearly optimal: no 4 PMUs of σ 0.2 % can bring the RMS error under 0.499 %."),
        (0.4, "A better one may exist, but no 4 PMUs of σ 0.2 % can bring the RMS error under 0.400 %."),
        (1e-9, "this is the best layout found. A better one may exist."),
        (0.0, "this is the best layout found. A better one may exist."),
    ],
)
def test_a_gap_is_told_in_the_unit_of_the_errors(floor, words):
    context = gs.place(grid("ieee14"), 1).context
    certificate = Certificate(Scope(4, None, [("pmu", 0.002)]), 0.5, 0.5, floor, False, False)
    assert proofs.proof(context, certificate, 3).endswith(words)


def test_a_gap_too_small_to_matter_gets_no_warning_box():
    result = gs.place(grid("ieee14"), 3, solver="greedy")
    for share, box in ((0.9999, "sure"), (0.9, "open")):
        certificate = result.certificate._replace(floor=share * result.rms_after, best_is_optimal=False)
        unproved = gs.Placement(**vars(result) | {"certificate": certificate})
        assert f'verdict {box}"' in report_html(unproved)
        assert ("--solver exact" in opening(repr(unproved))[-1]) == (box == "open")


def test_only_the_best_layouts_row_is_called_optimal():
    result = gs.compare(grid("ieee14"), [[2, 6, 7, 9], [8, 10, 12, 14]])
    check_wording(result, result.to_dict())
    assert [layout["optimal"] for layout in result.to_dict()["layouts"]] == [False, True]
    alone = gs.compare(grid("ieee14"), [[2, 6, 7, 9]])
    assert repr(alone).startswith("With layout 1, the RMS error falls") and "Optimal, proved" not in repr(alone)


@pytest.mark.parametrize("objective", ["worst", "loss"])
def test_the_tables_and_the_chart_show_the_objective(objective, tmp_path):
    study = gs.Study(grid(VALLEY), preset="field", objective=objective)
    placed = study.place(3)
    so_far = [study.score(placed.buses[:count]).to_dict() for count in (1, 2, 3)]
    figures = [record["worst_after" if objective == "worst" else "rms_after_loss"] for record in so_far]
    assert list(placed.to_frame()["objective_after"]) == pytest.approx(figures)
    rows = repr(placed).partition("In the order to install")[2].splitlines()[3:6]
    assert all(f"{figure:.3f} %" in row for figure, row in zip(figures, rows, strict=True))
    assert f"{figures[-1]:.4f}" in repr(study.sweep(3))
    placed.save(tmp_path / "layout.csv")
    compared = study.compare([tmp_path / "layout.csv"])
    assert [text.get_text() for text in compared.plot().texts] == [f"{figures[-1]:.3f}"] and not compared.notes


def test_a_sweep_shows_the_meters_of_each_row():
    assert repr(gs.sweep(grid("ieee14"), 4)).count("8, 10, 14") == 2
    assert "precise:8" in repr(gs.sweep(grid(VALLEY), budget=1800, meter=CATALOGUE, preset="field", solver="swap"))


def test_a_study_is_titled_by_its_circuit():
    result = gs.place(ORCHARD, 2, preset="field")
    assert "Master" not in repr(result) and "<title>Meters for orchard</title>" in report_html(result)
    assert result.plot().figure.get_suptitle() == "orchard"
    assert result.plot(kind="profile").get_title("left").startswith("orchard: ")
    assert result.to_dict()["title"] == "orchard" and result.to_dict()["case"].endswith("Master.dss")


def test_with_a_catalogue_the_opening_says_what_to_buy_and_what_is_not_proved():
    study = gs.Study(grid("ieee14"), meter=pd.DataFrame({"device": ["a", "b"], "kind": "voltage", "cost": [5, 9]}))
    poor = study.place(budget=5)
    assert "With a:8, the RMS error falls" in repr(poor) and "Try a larger --budget" in repr(poor)
    assert "--meter" not in repr(poor) and "add --cheapest" in repr(study.place(target_error=0.55))


def test_no_more_is_claimed_than_holds_for_a_tie_or_a_required_meter():
    study = gs.Study(grid("ieee14"), objective="loss")
    assert opening(repr(study.compare(["12", "pmu:9"])))[0].endswith("after losing one meter, and so does pmu:9.")
    assert "ask for two meters or more" in repr(study.place(1))
    needless = repr(study.place(target_error=5, require=[4]))
    assert "within 5 % already" in needless and "Fewest possible" not in needless
