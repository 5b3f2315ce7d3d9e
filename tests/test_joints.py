"""A seeded sample of the joint test. `python -m tests.joints` runs the whole."""

import pytest

import gridsense as gs
from gridsense.model import point
from tests.joints.checking import check, model_of
from tests.joints.combinations import CROSSED, DRAWN, Combination, sample
from tests.joints.commands import check_the_page
from tests.joints.enumeration import Enumeration
from tests.joints.inputs import write_inputs


def quick(own):
    """Where the nonlinear estimator struggles, one combination takes a minute. The whole joint test has those."""
    if own.meter == "current" and own.grid == "net":
        return own._replace(grid="feeder")
    if own.noise == "none" and own.grid == "opendss":
        return own._replace(noise="usual")
    return own


SAMPLE = [quick(own) for own in sample(11, seed=26)]


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joints")
    write_inputs(folder)
    return folder


def marked(combination):
    return pytest.param(combination, id=str(combination), marks=[pytest.mark.delicate] * (combination.noise == "none"))


@pytest.mark.parametrize("combination", [marked(own) for own in SAMPLE])
def test_a_combination_holds(combination, inputs):
    tested = check(combination, inputs)
    assert not tested or {"eigenvalue", "relaxation", "enumeration"} <= tested


def test_the_sample_has_every_value_of_every_feature():
    for feature, values in (CROSSED | DRAWN).items():
        assert {getattr(own, feature) for own in SAMPLE} == set(values), feature


@pytest.mark.parametrize(("grid", "only_here"), [("feeder", {"cluster"}), ("opendss", set())])
def test_every_bound_is_reached(grid, only_here, inputs):
    plain = Combination(
        grid, "sparse", "voltage", "rms", "three meters", "one", "usual", "voltage", "all", "field", "foas"
    )
    everywhere = {"prior_error", "eigenvalue", "spectrum", "relaxation", "shifted_relaxation", "regional"}
    assert check(plain, inputs) == everywhere | {"branch_and_bound", "enumeration"} | only_here


def named(name):
    """The combination that the whole joint test prints so."""
    return Combination(*(part.replace("_", " ") for part in name.split("/")))


@pytest.mark.delicate
def test_an_exact_flow_into_an_idle_stub_tells_nothing_by_its_rounding(inputs):
    own = named("opendss/dense/station/rms/budget/profiles/none/load/loads/field/greedy/the_case's_own")
    model = model_of(own._replace(taps="read"), inputs)
    truth = Enumeration(model)
    for layout in truth.layouts(1, None):
        assert model.problem().value(layout) == pytest.approx(truth.value(layout), rel=1e-3)


def test_a_filter_goes_on_while_its_steps_shrink(inputs):
    own = named("mesh/dense/voltage+flow/rms/one_meter/profiles/fine/flow/limited/paper/foas/exported")
    options = own._replace(network="all in doubt", time="live").study_options(inputs) | {"objective": None}
    checked = gs.validate(options.pop("case"), ["1-3", "5-2"], trials=20, **options)
    assert checked.to_dict()["failed_trials"] == 0


def test_a_page_keeps_what_exact_meters_read_where_the_blocks_are_rough(inputs, monkeypatch):
    monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
    own = named("net/sparse/injection/rms/three_meters/profiles/none/angle/loads/field/foas/given/last/uncertain")
    study = gs.Study(**own._replace(outages="one out").study_options(inputs), candidates="loads")
    check_the_page(study.score([2, 3, 4]), is_noiseless=False)
