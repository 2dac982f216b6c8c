"""An uncorrected fit says how biased it is, and stays quiet where it is not."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

from hospido_mc import fit
from hospido_mc.estimators.bias import sampled_effects as sampling
from hospido_mc.estimators.bias.estimate import BIAS_CHECKS
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution.replay import data_set

OUTCOMES = {
    "probit": lambda rng, index: 1.0 * (index + rng.normal(size=len(index)) > 0),
    "logit": lambda rng, index: 1.0 * (index + rng.logistic(size=len(index)) > 0),
    "gaussian": lambda rng, index: index + rng.normal(size=len(index)),
    "tobit": lambda rng, index: np.maximum(index + rng.normal(size=len(index)), 0),
    "poisson": lambda rng, index: rng.poisson(np.exp(index) * rng.gamma(1, 1, len(index))),
    "exponential": lambda rng, index: np.exp(index) * rng.exponential(size=len(index)),
    "weibull": lambda rng, index: np.exp(index) * rng.weibull(1.5, len(index)),
    "mlogit": lambda rng, index: np.argmax(
        np.outer(index, [0, 1, -1]) + rng.gumbel(size=(len(index), 3)), axis=1
    ),
}


def panel(family, n, T, beta=1.0, rho=0.0, seed=0):
    rng = np.random.default_rng(seed)
    effect, y, periods = rng.normal(size=n), np.zeros(n), []
    for t in range(-30 if rho else 1, T + 1):
        x = rng.normal(size=n)
        y = OUTCOMES[family](rng, effect + beta * x + rho * y)
        periods.append(pd.DataFrame({"unit": range(n), "t": t, "x": x, "y": y}))
    return pd.concat(periods[-T - 1 :], ignore_index=True)


def fitted(formula, data, family, estimator="MLE", **options):
    return fit(formula, data, time="t", family=family, estimator=estimator, **options)[estimator]


@np.errstate(all="ignore")  # as in a fit, where effects may be infinite
def estimated_bias(result):
    biases = BIAS_CHECKS[result.estimator].estimate(result._job.problem, result._estimates)
    return {name: bias.size for name, bias in biases.items()}


def bias_warnings(result):
    return [warning for warning in result.warnings if "is biased here" in warning]


@pytest.mark.parametrize(
    ("family", "formula", "T", "truth", "tolerance"),
    [
        ("probit", "y ~ x | unit", 6, {"x": 1}, 0.25),
        ("logit", "y ~ x + lag(y) | unit", 8, {"x": 1, "lag(y)": 0.5}, 0.3),
        ("tobit", "y ~ x | unit", 6, {"sigma": 1}, 0.25),
        ("mlogit", "y ~ x | unit", 12, {"1 ~ x": 1}, 0.4),
    ],
)
def test_the_estimate_is_near_the_error_in_a_large_panel(family, formula, T, truth, tolerance):
    """With so many units the MLE's error is nearly all bias. The formula has its leading term."""
    result = fitted(formula, panel(family, 12_000, T, rho=truth.get("lag(y)", 0)), family)
    for name, value in truth.items():
        error = result.coefficients.estimate[name] - value
        assert estimated_bias(result)[name] == pytest.approx(error, rel=tolerance)


@pytest.mark.parametrize("estimator", ["MLE", "within"])
def test_the_linear_estimate_is_near_nickells_formula(estimator):
    rho, T = 0.5, 10
    share = 1 - (1 - rho**T) / (T * (1 - rho))
    nickell = -(1 + rho) / (T - 1) * share / (1 - 2 * rho * share / ((1 - rho) * (T - 1)))
    data = panel("gaussian", 3000, T, beta=0, rho=rho)
    result = fitted("y ~ lag(y) | unit", data, "gaussian", estimator)
    assert estimated_bias(result)["lag(y)"] == pytest.approx(nickell, rel=0.2)
    (warning,) = bias_warnings(result)
    assert "lag(y) is too low" in warning and "--estimator PS1" in warning


def test_first_differences_are_biased_however_long_the_panel():
    rho = 0.5
    data = panel("gaussian", 100, 60, beta=0, rho=rho)
    result = fitted("y ~ lag(y) | unit", data, "gaussian", "FD")
    assert estimated_bias(result)["lag(y)"] == pytest.approx(-(1 + rho) / 2, rel=0.1)
    assert bias_warnings(result)


@pytest.mark.parametrize("by_period", [0, 1])
def test_period_effects_add_their_own_bias(by_period):
    """The Fernández-Val correction finds the same leading term by other code."""
    rng, (unit, t) = np.random.default_rng(0), np.divmod(np.arange(3600), 60)
    x = by_period * rng.normal(size=60)[t] + 0.4 * rng.normal(size=3600)
    data = {"unit": unit, "t": t, "x": x, "y": OUTCOMES["probit"](rng, x)}
    fits = fit("y ~ x | unit + t", data, estimator="MLE,FV")
    correction = fits["MLE"].coefficients.estimate["x"] - fits["FV"].coefficients.estimate["x"]
    assert estimated_bias(fits["MLE"])["x"] == pytest.approx(correction, rel=0.1)


def test_a_sample_of_the_units_gives_nearly_the_bias_of_all(monkeypatch):
    result = fitted("y ~ x + lag(y) | unit", panel("probit", 5000, 6, rho=0.5), "probit")
    from_sample = estimated_bias(result)
    monkeypatch.setattr(sampling, "SAMPLED_ROWS", 10**9)
    assert from_sample != estimated_bias(result)
    assert from_sample == pytest.approx(estimated_bias(result), rel=0.1)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(-100, 100), st.integers(1, 4))
def test_the_bias_follows_the_regressors_unit_and_ignores_a_common_weight(power, origin, weight):
    data = panel("probit", 100, 6)
    plain = estimated_bias(fitted("y ~ x | unit", data, "probit"))["x"]
    data = data.assign(x=(data.x + origin) * 10**power, w=weight)
    moved = estimated_bias(fitted("y ~ x | unit", data, "probit", weights="w"))["x"]
    assert moved * 10**power == pytest.approx(plain, rel=1e-5)


@pytest.mark.parametrize(
    ("family", "n", "T", "beta", "estimator"),
    [
        ("poisson", 2000, 3, 0.5, "MLE"),
        ("exponential", 2000, 3, 1, "MLE"),
        ("gaussian", 2000, 3, 1, "MLE"),
        ("gaussian", 2000, 3, 1, "within"),
        ("gaussian", 2000, 3, 1, "FD"),
        ("probit", 10, 400, 1, "MLE"),
        ("probit", 2000, 5, 0, "MLE"),  # the bias is a share of the coefficient, which is 0
    ],
)
def test_there_is_no_warning_without_a_bias(family, n, T, beta, estimator):
    for seed in range(5):
        data = panel(family, n, T, beta, seed=seed)
        assert not fitted("y ~ x | unit", data, family, estimator).warnings


def test_a_weibulls_warning_is_of_its_shape_alone():
    (warning,) = bias_warnings(fitted("y ~ x | unit", panel("weibull", 500, 4), "weibull"))
    assert "shape is too high" in warning and "x is" not in warning


@pytest.mark.parametrize(
    "label", ["short dynamic probit", "persistent probit", "rare outcome", "many instruments"]
)
def test_default_fits_of_hard_designs_warn(label):
    study = load_study(DATA / "unwarned.yaml")
    (case,) = (each for each in study.cases if each.design.settings["label"] == label)
    formula = "y ~ x | unit" if label == "rare outcome" else "y ~ x + lag(y) | unit"
    for replication in range(1, 6):
        data = data_set(study, case, replication)
        assert bias_warnings(
            fit(formula, data, time="period", family=case.design.family.name)["MLE"]
        )
