import numpy as np
import pandas as pd
import pytest
from cases import CASES, ONE_INDEX, case
from fit_output import fit_json
from helpers import differences, estimate, random_panel, read_rows
from numpy.testing import assert_allclose
from scipy import integrate, stats

import hospido_mc
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.random.classes import Mixture
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.families import get_family
from hospido_mc.integration.quadrature import Quadrature
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.integration.rules import DISTRIBUTIONS
from hospido_mc.integration.simulation import Sampling, Simulation


def recovered(result, truth):
    """Within 3.5 standard errors, where those are small enough for that to mean something."""
    table = result.coefficients.loc[list(truth)]
    assert (np.abs(table.estimate - pd.Series(truth)) < 3.5 * table.std_error).all(), table
    assert table.std_error.max() < 0.15


@pytest.mark.parametrize("key", ONE_INDEX)
def test_every_family_recovers_the_truth(key):
    family, values, _ = case(key)
    panel = random_panel(3, n=250, T=8, k=1, gaps=0.1, family=family, ancillary=values)
    data = {"unit": panel.unit, "x": panel.x[0], "y": panel.y}
    options = {"family": key, "draws": 200, "starts": 2, "nodes": 12, **CASES[key][0]}
    fits = hospido_mc.fit("y ~ x | unit", data, estimator="pooled,RE,CRE,RP,LC", **options)
    for name in ("RE", "CRE", "RP"):
        recovered(
            fits[name],
            {"(Intercept)": 0, "x": 0.5, "sd(Intercept)": 0.5} if key != "frontier" else {"x": 0.5},
        )
    assert fits["RP"].loglik == pytest.approx(fits["RE"].loglik, abs=3)
    assert fits["LC"].loglik > fits["pooled"].loglik + 1
    slope = fits["LC"].coefficients.loc["x"]
    assert abs(slope.estimate - 0.5) < 3.5 * slope.std_error


def check_derivatives(function, theta):
    _, gradient, hessian = function(theta)
    assert_allclose(gradient, differences(lambda t: function(t)[0], theta), rtol=1e-6, atol=1e-6)
    numerical = differences(lambda t: function(t)[1], theta)
    assert_allclose(np.triu(hessian), np.triu(numerical), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("key", ["probit", "ordered-probit", "weibull censored"])
def test_derivatives_match_finite_differences(key):
    family, values, _ = case(key)
    panel = random_panel(
        1, n=12, T=5, slopes=["continuous"], gaps=0.2, family=family, ancillary=values
    )
    model = Regression(Problem(panel, family))
    check_derivatives(
        Quadrature(model, RandomTerms.of(family, panel.with_common_slopes()), 9),
        np.r_[model.start, 0.6],
    )
    terms = RandomTerms.of(family, panel, correlated=True)
    simulation = Simulation(model, terms, Sampling(20, (1,), ar1=True))
    check_derivatives(simulation, np.r_[model.start, 0.5, 0.2, 0.4, 0.3, -0.6])
    mixture = Mixture(model, np.vstack([np.ones(12), np.arange(12) / 10]), 3)
    check_derivatives(
        mixture, np.r_[model.start, model.start * 1.1, model.start * 0.8, 0.1, 0.2, -0.3, 0.4]
    )


def test_quadrature_matches_direct_integration_for_long_units():
    panel = random_panel(2, n=12, T=150, k=1, family="poisson")
    result = estimate("RE", panel, "poisson", nodes=9)
    intercept, beta, sd = result.theta[0]

    def likelihood(v, rows):
        mean = np.exp(intercept + beta * panel.x[0, rows] + sd * v)
        return np.exp(stats.poisson.logpmf(panel.y[rows], mean).sum()) * stats.norm.pdf(v)

    grid = np.linspace(-5, 5, 601)
    total = sum(
        np.log(integrate.trapezoid([likelihood(v, panel.unit == i) for v in grid], grid))
        for i in range(12)
    )
    assert result.loglik[0] == pytest.approx(total, abs=1e-6)


def frame(n, T, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"unit": np.repeat(np.arange(n), T), "period": np.tile(np.arange(T), n)})
    return rng, data.assign(
        x=rng.normal(size=n * T), w=np.repeat(rng.normal(size=n), T), e=rng.normal(size=n * T)
    )


@pytest.mark.parametrize("law", ["normal", "uniform", "tent"])
def test_correlated_random_parameters_with_covariates(law):
    rng, data = frame(700, 8)
    draw = {
        "normal": stats.norm(),
        "uniform": stats.uniform(-1, 2),
        "tent": stats.triang(0.5, -1, 2),
    }[law]
    u = DISTRIBUTIONS[law](np.linspace(0.01, 0.99, 9))
    assert_allclose(u, draw.ppf(np.linspace(0.01, 0.99, 9)) / draw.std(), atol=1e-12)
    v = np.repeat(draw.rvs((2, 700), random_state=rng) / draw.std(), 8, axis=1)
    slope = 1 + 0.3 * data.w + 0.5 * (0.6 * v[0] + 0.8 * v[1])
    data["y"] = 1 * (-0.2 * data.w + 0.8 * v[0] + slope * data.x + data.e > 0)
    options = {"distribution": law, "correlated": True, "covariates": "w", "draws": 200}
    result = hospido_mc.fit("y ~ 1 | unit[x]", data, estimator="RP", **options)["RP"]
    recovered(
        result,
        {
            "x": 1,
            "w": -0.2,
            "x:w": 0.3,
            "sd(Intercept)": 0.8,
            "sd(x)": 0.5,
            "corr(Intercept, x)": 0.6,
        },
    )


def test_an_autoregressive_random_intercept():
    rng, data = frame(500, 6)
    v = rng.multivariate_normal(
        np.zeros(6), 0.7 ** np.abs(np.subtract.outer(range(6), range(6))), 500
    )
    data["y"] = rng.poisson(np.exp(0.5 * data.x + 0.5 * v.ravel()))
    data = data.sample(frac=0.9, random_state=0)
    result = hospido_mc.fit(
        "y ~ x | unit", data, time="period", family="poisson", estimator="RP", ar1=True, draws=300
    )
    recovered(result["RP"], {"x": 0.5, "sd(Intercept)": 0.5, "rho(Intercept)": 0.7})


def test_latent_classes_with_covariates(tmp_path):
    rng, data = frame(600, 8)
    second = np.repeat(rng.logistic(size=600), 8) < 0.5 + data.w
    data["y"] = np.where(second, 1 + data.x + data.e / 2, -1 - data.x / 2 + data.e)
    options = {"family": "gaussian", "estimator": "LC", "covariates": ["w"], "starts": 3}
    fits = [hospido_mc.fit("y ~ x | unit", data, classes=c, **options)["LC"] for c in (1, 2)]
    truth = {"class1:x": -0.5, "class2:x": 1, "class1:sigma2": 1, "class2:sigma2": 0.25}
    recovered(fits[1], truth | {"odds(class2):(Intercept)": 0.5, "odds(class2):w": 1})
    assert fits[1].details["BIC"] == pytest.approx(8 * np.log(600) - 2 * fits[1].loglik)
    assert fits[1].details["BIC"] < fits[0].details["BIC"]
    again = hospido_mc.fit("y ~ x | unit", data, seed=5, **options)["LC"]
    assert_allclose(again.coefficients, fits[1].coefficients, atol=1e-7)
    data.to_csv(tmp_path / "d.csv")
    fit_json(
        tmp_path / "d.csv",
        "y ~ x | unit",
        "--family",
        "gaussian",
        "--estimator",
        "LC",
        "--unit-effects",
        tmp_path / "u.csv",
    )
    classes = [
        float(row["estimate"]) for row in read_rows(tmp_path / "u.csv") if row["effect"] == "class"
    ]
    assert (classes == second[::8] + 1).mean() > 0.99
    with pytest.raises(hospido_mc.InputError, match=r"mean\(x\)"):
        hospido_mc.fit("y ~ x | unit", data, **options | {"covariates": "x"})


def test_re_is_biased_by_correlated_effects_and_cre_is_not(tmp_path):
    design = {"n": 200, "T": 4, "heterogeneity": ["normal", "correlated"], "redraw": "all"}
    config = {"design": design, "estimators": ["RE", "CRE", "pooled"], "replications": 40}
    rows = hospido_mc.run(config, tmp_path, jobs=1, figures=False).summary
    bias = {(r["heterogeneity"], r["estimator"]): r["bias"] for r in rows if r["term"] == "x"}
    assert bias["correlated", "RE"] > 0.1
    assert (
        max(abs(bias[key]) for key in [("normal", "RE"), ("normal", "CRE"), ("correlated", "CRE")])
        < 0.06
    )
    assert bias["normal", "pooled"] == pytest.approx(0.5**0.5 - 1, abs=0.04)
    assert "population-averaged" in (tmp_path / "tables.txt").read_text()


def test_cre_handles_the_initial_condition(tmp_path):
    design = {"n": 3000, "T": 4, "dynamics": "dynamic", "burn_in": 10}
    config = {"design": design, "estimators": ["RE", "CRE"], "replications": 4}
    *_, plain, conditioned = hospido_mc.run(config, tmp_path, jobs=1, figures=False).summary
    assert abs(conditioned["bias"]) < 0.06 < 0.1 < plain["bias"]


def test_no_heterogeneity_gives_a_spread_of_zero_and_no_failure():
    batch = random_panel(1, n=60, T=5, panels=30)
    batch.y[:] = batch.x[0] + np.random.default_rng(0).normal(size=batch.n_rows) > 0
    result = estimate("RE", batch, get_family("probit"))
    assert not result.failure.any() and 5 < (result.theta[:, -1] < 1e-6).sum() < 30


def with_spread(spread, family, T):
    rng, unit = np.random.default_rng(1), np.repeat(np.arange(200), T)
    x = rng.normal(size=len(unit))
    latent = x / 2 + spread * rng.normal(size=200)[unit] + rng.normal(size=len(unit))
    return {"unit": unit, "x": x, "y": latent if family == "gaussian" else 1 * (latent > 0)}


@pytest.mark.parametrize(
    ("family", "spread", "estimator", "points", "is_enough"),
    [
        ("probit", 1, "RP", {}, True),
        ("probit", 0, "RP", {}, True),
        ("gaussian", 10, "RP", {}, False),
        ("gaussian", 10, "RP", {"draws": 100}, False),
        ("gaussian", 10, "RE", {}, True),
        ("probit", 3, "RE", {}, True),
        ("probit", 6, "RE", {}, True),
        ("logit", 10, "RE", {"nodes": 9}, False),
    ],
)
def test_too_few_points_get_a_warning(family, spread, estimator, points, is_enough):
    data = with_spread(spread, family, T=20)

    def fitted(name, **options):
        keys = {"family": family, "estimator": name, **options}
        return hospido_mc.fit("y ~ x | unit", data, **keys)[name]

    exact, own = fitted("RE", nodes=150).coefficients, fitted(estimator, **points)
    gap = np.abs(own.coefficients.estimate - exact.estimate) / exact.std_error
    assert (gap.max() < 0.5) == is_enough
    assert any("are too few" in warning for warning in own.warnings) != is_enough


def test_draws_that_miss_an_outlying_unit_get_a_warning():
    data = with_spread(1, "gaussian", T=8)
    data["y"][data["unit"] < 2] += 8
    fits = hospido_mc.fit("y ~ x | unit", data, family="gaussian", estimator="RE,RP")
    exact, simulated = (fits[name].coefficients.loc["sd(Intercept)"] for name in ("RE", "RP"))
    assert abs(simulated.estimate - exact.estimate) > exact.std_error
    assert not fits["RE"].warnings and "500 draws are too few" in fits["RP"].warnings[0]


def test_very_large_counts_converge_on_a_retry():
    rng, data = frame(60, 5)
    effects = 2 * rng.normal(size=60)
    data["y"] = rng.poisson(np.exp(10 + data.x / 2 + np.repeat(effects, 5)))
    result = hospido_mc.fit("y ~ x | unit", data, family="poisson", estimator="RE")["RE"]
    seen = [10 + effects.mean(), 0.5, effects.std()]  # such counts reveal the effects
    assert_allclose(result.coefficients.estimate, seen, atol=0.01)
