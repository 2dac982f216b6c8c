"""Targets that are functions of the parameters, against the delta method done by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import differences
from numpy.testing import assert_allclose

import hospido_mc
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.formula.combinations import combine
from hospido_mc.formula.syntax import parse
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution.batch import Batch, run_batch

LINEAR = {
    "family": "gaussian",
    "n": 30,
    "T": 4,
    "parameters": {"b": 2, "c": 0.5, "sigma2": 4},
    "variables": {"x": "normal(0, 1)", "w": "x + normal(0, 1)"},
    "index": "b * x - c * w",
    "model": "y ~ x + w | unit",
    "targets": {"ratio": "c / b"},
}


def case_of(design, estimators="MLE", plugins=()):
    return load_study({"design": design, "estimators": estimators}, plugins=plugins).cases[0]


def results(case, replications=(1, 2, 3)):
    return run_batch(Batch(case.design, Streams(0), replications, case.methods))


@pytest.mark.parametrize("seed", range(3))
def test_the_delta_method_agrees_with_finite_differences(seed):
    rng = np.random.default_rng(seed)
    theta, root = rng.uniform(0.2, 0.8, 4), rng.normal(size=(4, 4))
    vcov = root @ root.T
    gradient = differences(lambda t: np.exp(t[0]) / (1 - t[2]) + t[1] ** t[0], theta)
    expected = np.sqrt(gradient @ vcov @ gradient)
    vcov[3] = vcov[:, 3] = np.nan
    found = combine(parse("exp(a) / (1 - c) + b^a"), "abcd", theta[None], vcov[None])
    assert_allclose(found.std_error, expected, rtol=1e-7)


@pytest.mark.parametrize("inference", [{}, {"vcov": "jackknife"}, {"bootstrap": 9}])
def test_a_sum_has_the_standard_error_of_the_model_that_estimates_it_directly(inference):
    method = {"name": "within", **inference}
    (ours,) = results(case_of(LINEAR | {"targets": {"total": "b - c"}}, method))
    direct = {"model": "y ~ x + I(w - x) | unit", "truth": {"x": 1.5, "I(w - x)": "skip"}}
    (theirs,) = results(case_of(LINEAR | direct | {"targets": {}}, method))
    assert ours.terms == ("x", "w", "total")
    assert_allclose(ours.estimate[:, 2], theirs.estimate[:, 0])
    assert_allclose(ours.std_error[:, 2], theirs.std_error[:, 0])


def test_truths_nulls_and_skipped_terms():
    targets = {"ratio": "c / b", "by_term": "w / x", "size": "b / sqrt(sigma2) * T"}
    design = LINEAR | {"targets": targets, "truth": {"x": "skip"}, "null": {"ratio": 0}}
    config = {"design": design, "estimators": "MLE"}
    rows = {
        row["parameter"]: row
        for row in hospido_mc.run(config, reps=8, jobs=1, figures=False).summary
    }
    assert [rows[name]["truth"] for name in targets] == [0.25, -0.25, 4]
    assert rows["ratio"]["null"] == 0 and "b" not in rows
    assert rows["ratio"]["bias"] == pytest.approx(-rows["by_term"]["bias"])


def test_an_edited_target_has_the_same_data_and_another_key():
    targets = [{}, {"ratio": "c / b"}, {"ratio": "b / c"}]
    designs = [case_of(LINEAR | {"targets": each}).design for each in targets]
    assert len({design.key for design in designs}) == 3
    assert len({draw_panel(design, Streams(0), [1]).y.tobytes() for design in designs}) == 1


def test_an_estimator_without_the_parameter_leaves_the_target_out():
    case = case_of(LINEAR | {"targets": {"size": "b / sqrt(sigma2)"}}, ["MLE", "FD"])
    assert ["size" in draws.terms for draws in results(case)] == [True, False]


def test_a_target_that_is_left_out_gets_a_warning(caplog):
    config = {"design": LINEAR | {"targets": {"size": "b / sqrt(sigma2)"}}, "estimators": "FD"}
    hospido_mc.run(config, reps=2, jobs=1, figures=False)
    assert "FD has no size" in caplog.text


def test_only_a_function_that_is_free_of_scale_is_marked_so():
    design = case_of(LINEAR | {"targets": {"ratio": "c / b", "long_run": "b / (1 - c)"}}).design
    assert [each.is_free_of_scale for each in design.functions.values()] == [True, False]


def test_an_undefined_value_is_a_named_failure():
    case = case_of(LINEAR | {"targets": {"root": "sqrt(b - 1.999)"}})
    assert set(results(case, tuple(range(1, 13)))[0].failure) == {"", "undefined: root"}


def test_a_plugin_has_standard_errors_if_it_gives_a_covariance():
    def mine(data, form):
        vcov = {
            "matrix": [[4, 1], [1, 9]],
            "frame": pd.DataFrame([[9, 1], [1, 4]], ["x", "w"], ["x", "w"]),
            "wrong": [[4, 1], [2, 9]],
        }
        return {"w": (-1, 2), "x": (2, 3)} | ({"vcov": vcov[form]} if form in vcov else {})

    forms = ["plain", "matrix", "frame", "wrong"]
    methods = [{"name": "mine", "label": form, "form": form} for form in forms]
    design = LINEAR | {"targets": {"total": "x + w"}, "truth": {"sigma2": "skip"}}
    *found, wrong = results(case_of(design, methods, [mine]), (1,))
    assert_allclose([each.estimate[0, 2] for each in found], 1)
    assert_allclose([each.std_error[0, 2] for each in found], [np.nan, 15**0.5, 15**0.5])
    assert "not symmetric" in wrong.failure[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"targets": "c / b"}, "gives each function a name"),
        ({"targets": {"b": "c / b"}}, "another name"),
        ({"targets": {"r": "c / beta"}}, "neither a parameter nor a term"),
        ({"targets": {"r": "margin(x) / b"}}, "is neither"),
        ({"targets": {"r": "b > 0"}}, "smooth"),
        ({"targets": {"r": "cosh(b)"}}, "unknown function"),
        ({"targets": {"r": "2 * T"}}, "no estimated parameter"),
        ({"targets": {"r": "c / (b - 2)"}}, "undefined at the true"),
        ({"model": "y ~ x | unit"}, "no term of the model estimates c"),
        ({"index": "b * x + b * w + c", "targets": {"r": "b^2"}}, "estimated apart"),
        ({"errors": "student(3)", "targets": {"r": "x / sigma2"}}, "true coefficient is unknown"),
    ],
)
def test_a_faulty_target_is_refused(change, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        case_of(LINEAR | change)


def test_the_warning_of_scale_advises_a_ratio_and_spares_it():
    def warnings(**keys):
        return " ".join(case_of({"n": 30, "T": 4, "errors": "normal(0, 2)", **keys}).warnings)

    ratio, skip = {"ratio": "theta2 / theta1"}, {"x": "skip", "d": "skip"}
    assert "'targets: {ratio: theta2 / theta1}'" in warnings()
    assert "does not affect ratio" in warnings(targets=ratio)
    assert not warnings(targets=ratio, truth=skip)
    assert "bias of total includes" in warnings(targets={"total": "theta1 + theta2"}, truth=skip)
