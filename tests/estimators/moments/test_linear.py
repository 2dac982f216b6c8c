import importlib.util
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import dummies, estimate, random_panel
from numpy.testing import assert_allclose

import hospido_mc
from hospido_mc.study.config.study import load_study

BASE = {
    "family": "gaussian",
    "n": 3000,
    "T": 4,
    "redraw": "all",
    "model": "y ~ x | unit",
    "index": "a + b * x",
}
BASE |= {"parameters": {"b": 1, "rho": 0.5, "sigma2": 1, "sigma": 1}}
BASE["variables"] = {"a": {"unit": "normal(0, 1)"}, "x": "a / 2 + normal(0, 1)"}
DYNAMIC = BASE | {
    "index": "a + b * x + rho * lag(y)",
    "model": "y ~ lag(y) + x | unit",
    "burn_in": 20,
}


def study(tmp_path, design, *estimators, replications=60):
    config = {"design": design, "estimators": estimators, "replications": replications}
    rows = hospido_mc.run(config, tmp_path, jobs=1, figures=False).summary
    return {(row["estimator"], row["parameter"]): row for row in rows}


def consistent(row):
    """No bias beyond simulation error or a third of the spread, and honest standard errors."""
    return (
        abs(row["bias"]) < 3 * row["bias_mcse"] + row["std"] / 3 and 0.75 < row["se_ratio"] < 1.35
    )


def test_static_estimators(tmp_path):
    rows = study(
        tmp_path / "a",
        BASE | {"attrition": 0.1},
        "within",
        {"name": "FD", "vcov": "cluster"},
        "GLS",
    )
    assert consistent(rows["within", "b"]) and consistent(rows["FD", "b"])
    assert rows["GLS", "b"]["bias"] > 0.1
    random = BASE | {"variables": BASE["variables"] | {"x": "normal(0, 1)"}, "attrition": 0.1}
    rows = study(tmp_path / "b", random, "within", "GLS", "pooled")
    assert consistent(rows["GLS", "b"]) and consistent(rows["pooled", "b"])
    assert rows["GLS", "b"]["std"] < rows["pooled", "b"]["std"]


@pytest.mark.parametrize("slopes", [(), ("dummy",), ("continuous",)])
def test_within_matches_a_regression_on_dummies(slopes):
    panel = random_panel(1, slopes=slopes, gaps=0.3, family="gaussian", ancillary=[1])
    with warnings.catch_warnings(action="ignore"):  # a lone cell makes its slope redundant
        peer = sm.OLS(panel.y, np.hstack([panel.x.T, dummies(panel)])).fit()
    ours = estimate("within", panel, "gaussian")
    assert_allclose([ours.theta[0], ours.std_error[0]], [peer.params[:2], peer.bse[:2]])


def test_arellano_bond_with_feedback_and_two_lags(tmp_path):
    design = DYNAMIC | {
        "variables": BASE["variables"] | {"x": "a / 2 - 0.3 * lag(y) + lag(x) / 2 + normal(0, 1)"}
    }
    design |= {
        "index": DYNAMIC["index"] + " + g * lag(y, 2)",
        "model": "y ~ lag(y, 1:2) + x | unit",
        "T": 6,
    }
    design["parameters"] = BASE["parameters"] | {"g": -0.2}
    valid = {"name": "AB", "predetermined": "x"}
    rows = study(
        tmp_path,
        design,
        "AB",
        valid | {"label": "one"},
        valid | {"label": "two", "steps": 2, "max_lags": 2},
    )
    assert all(
        consistent(rows[label, name]) for label in ("one", "two") for name in ("b", "rho", "g")
    )
    assert not consistent(rows["AB", "b"])


def test_the_nickell_correction(tmp_path):
    design = DYNAMIC | {
        "index": "a + rho * lag(y)",
        "model": "y ~ lag(y) | unit",
        "T": 20,
        "n": 500,
    }
    rows = study(tmp_path, design, "within", "within-corrected")
    assert rows["within", "rho"]["bias"] == pytest.approx(-1.5 / 19, abs=0.005)
    assert abs(rows["within-corrected", "rho"]["bias"]) < 0.012


def test_trimmed_least_squares_is_consistent_at_t_2(tmp_path):
    design = BASE | {"family": {"name": "tobit", "lower": 0.5}, "T": 2, "n": 20_000}
    design["errors"] = "(exponential(1) - 1) * (1 + abs(a))"  # skewed, and heteroskedastic
    rows = study(tmp_path, design, "trimmed-LS", "MLE", replications=40)
    assert consistent(rows["trimmed-LS", "b"]) and rows["trimmed-LS", "b"]["std"] < 0.05
    assert not consistent(rows["MLE", "b"])


@pytest.mark.parametrize("correlation", ["independent", "exchangeable", "ar1", "unstructured"])
def test_gee_finds_the_population_averaged_coefficient(correlation):
    panel = random_panel(1, n=500, T=4, k=1, gaps=0.1)
    result = estimate("GEE", panel, vcov=None, correlation=correlation)
    assert abs(result.theta[0, 1] - 0.5 / 1.25**0.5) < 3 * result.std_error[0, 1] < 0.12
    if correlation == "independent":
        assert_allclose(result.theta, estimate("pooled", panel).theta, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("within", "gaussian"),
        ("AB", "lagged outcome"),
        ("trimmed-LS", "tobit"),
        ("CML", "logit"),
        ("GEE", r"pip install '.\[gee\]'"),
    ],
)
def test_an_estimator_that_does_not_apply_is_refused(name, message, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(hospido_mc.InputError, match=message):
        load_study({"design": {"n": 20, "T": 5}, "estimators": name})
