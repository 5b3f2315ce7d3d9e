"""A seeded sample of the joint test. `python -m tests.joints` runs the whole."""

import pytest

from tests.joints.checking import check
from tests.joints.combinations import CROSSED, DRAWN, Combination, sample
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
