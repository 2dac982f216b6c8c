"""A plugin's `variables`: the design's variables that the model leaves out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hospido_mc
from hospido_mc.designs.simulate import Streams
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution.batch import Batch, run_batch

DESIGN = {
    "family": "gaussian",
    "n": 20,
    "T": 5,
    "parameters": {"b": 2, "sigma2": 1},
    "variables": {"a": {"unit": "normal(0, 1)"}, "z": "normal(0, 1)", "x": "a + z + lag(z)"},
    "index": "a + b * x",
    "model": "y ~ x | unit",
    "truth": {"sigma2": "skip"},
    "redraw": "all",
}
ASKED = ["a", "z", "lag(z)"]


def gap(data):
    return {"x": np.abs(data["x"] - sum(data[name] for name in ASKED)).max()}


def count(data):
    return {"x": len(data)}


def gap_in_batch(problem):
    panel = problem.panel
    largest = np.abs(panel.x[0] - sum(panel.extra[name] for name in ASKED)).max()
    theta = np.full((panel.n_panels, 2), largest)
    return hospido_mc.Estimates.of(panel, problem.names, theta=theta, vcov=np.ones((2, 2, 2)))


def own_option(data, variables):
    return {"x": variables}


def draw(rng, n, T, **parameters):
    a, z = rng.normal(size=(n, 1)), rng.normal(size=(n, T + 1))
    x = a + z + np.roll(z, 1, axis=1)
    unit, period = np.indices(z.shape)
    return {"unit": unit, "period": period, "a": a + 0 * z, "z": z, "x": x, "y": x + z**2}


GENERATED = {key: DESIGN[key] for key in ("family", "n", "T", "parameters", "model")} | {
    "generator": "draw",
    "truth": {"x": 1, "sigma2": "skip"},
}
PLUGINS = [gap, count, own_option, draw, hospido_mc.Estimator("", gap_in_batch)]


def case_of(design, estimators):
    return load_study({"design": design, "estimators": estimators}, plugins=PLUGINS).cases[0]


def estimates(case):
    found = run_batch(Batch(case.design, Streams(0), (1, 2), case.methods))
    return [draws.estimate[:, 0] for draws in found]


@pytest.mark.parametrize(
    "design", [DESIGN, DESIGN | {"subset": "z > -1", "attrition": 0.1}, GENERATED]
)
def test_the_variables_line_up_with_the_rows_and_reach_no_other_estimator(design):
    asking = [{"name": name, "variables": ASKED} for name in ("gap", "gap_in_batch")]
    alone, beside = (case_of(design, ["MLE", "count", *more]) for more in ([], asking))
    found = estimates(beside)
    assert_allclose(found[2:], 0, atol=1e-12)
    assert np.array_equal(found[:2], estimates(alone))
    assert alone.design.key == beside.design.key
    assert [m.key for m in alone.methods] == [m.key for m in beside.methods[:2]]


def test_other_variables_are_stored_apart():
    entries = [{"name": "count", "label": name, "variables": name} for name in "az"]
    assert len({method.key for method in case_of(DESIGN, ["count", *entries]).methods}) == 3


def test_a_functions_own_option_of_that_name_stays_its_own():
    assert_allclose(estimates(case_of(DESIGN, [{"name": "own_option", "variables": 3}])), 3)


@pytest.mark.parametrize(
    ("design", "asked", "message"),
    [
        (DESIGN, "alpha", "asks for 'alpha', which the design lacks"),
        (DESIGN, "z + normal(0, 1)", "draw"),
        (DESIGN, "cosh(z)", "unknown function"),
        (GENERATED, "w", "must return a dict that has 'w'"),
    ],
)
def test_a_variable_that_the_design_cannot_give_is_refused(design, asked, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        case_of(design, [{"name": "gap", "variables": [asked]}])
