"""One suite that holds every family to the same checks."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import CASES, ONE_INDEX, case
from helpers import (
    check_blocks,
    differences,
    dummies,
    estimate,
    random_panel,
)
from numpy.testing import assert_allclose
from scipy import optimize, special

import hospido_mc
from hospido_mc.estimators.fixed.arellano_hahn.penalty import Penalised
from hospido_mc.families import get_family
from hospido_mc.likelihood.objective import Likelihood
from hospido_mc.likelihood.sample import prepare

every_family = pytest.mark.parametrize("key", CASES)


def panel_of(key, seed=1, **shape):
    family, values, _ = case(key)
    return random_panel(seed, family=family, ancillary=values, **shape)


def internal(family, values, rows):
    return np.repeat(family.internal(np.array([values], dtype=float)).T, rows, axis=1)


def test_every_family_has_a_case():
    assert set(ONE_INDEX) <= set(CASES)


@every_family
def test_density_matches_scipy(key):
    (family, values, density), panel = case(key), panel_of(key)
    ours = family.evaluate(
        family.encode(panel), panel.x[0] / 2, internal(family, values, panel.n_rows)
    )
    assert_allclose(ours[0, 0], density(panel.y, panel.x[0] / 2, *values), rtol=1e-9, atol=1e-11)


@every_family
def test_derivatives_match_finite_differences(key):
    """The penalised objective's Hessian uses every derivative up to the fourth."""
    sample = prepare(panel_of(key, n=6, T=14, slopes=["continuous"], gaps=0.1), case(key)[0])
    check_blocks(Likelihood(sample), sample)
    check_blocks(Penalised(sample, 1, "unbiased"), sample)


@every_family
@pytest.mark.parametrize("solver", ["ENR", "NR", "BHHH"])
def test_mle_matches_a_fit_with_dummies(key, solver):
    (family, values, density), panel = case(key), panel_of(key, n=3, T=90, gaps=0.1)
    design, p = np.hstack([dummies(panel), panel.x.T]), len(values)

    def loss(point):
        return -density(panel.y, design @ point[:5], *point[5:]).sum()

    ours = estimate("MLE", panel, family, solver)
    bounds = [(-2, 2)] * 3 + [(0.2, 0.8)] * 2 + [(0.8 * v, 1.2 * v) for v in values]
    near = optimize.minimize(loss, [0, 0, 0, 0.5, 0.5, *values], bounds=bounds)
    best = optimize.root(lambda point: differences(loss, point), near.x)
    assert_allclose(ours.theta[0], best.x[3:], atol=2e-6)
    assert ours.loglik[0] == pytest.approx(-loss(best.x), abs=1e-7)
    hessian = differences(lambda point: differences(loss, point, 1e-4), best.x, 1e-4)
    assert_allclose(
        ours.std_error[0], np.sqrt(np.diag(np.linalg.inv(hessian)))[-2 - p :], rtol=1e-3
    )


@every_family
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("MLE", {}),
        ("AH", {}),
        ("AH-concentrated", {}),
        ("DJ", {}),
        ("DJ", {"jackknife": "likelihood"}),
        ("PS1", {"draws": 5}),
    ],
)
def test_the_truth_is_recovered_at_large_t(key, name, options):
    family, values, _ = case(key)
    result = estimate(name, panel_of(key, n=8, T=300), family, **options)
    assert result.failure[0] == ""
    assert np.abs((result.theta - [0.5, 0.5, *values]) / result.std_error).max() < 4
    assert result.std_error[0, :2].max() < 0.06


@every_family
def test_dropped_rows_are_those_whose_likelihood_rises_for_ever(key):
    (family, values, _), panel = case(key), panel_of(key)
    y, phi = family.encode(panel), internal(family, values, panel.n_rows)
    limit = -3 if key == "inverse-gaussian censored" else -1e-4  # its survival stays below 1
    limit = -np.inf if key == "nonlinear" else limit  # a density, which need not approach 1
    for sign in (1, -1):
        near, far = (family.evaluate(y, np.full(len(y), sign * eta), phi)[0, 0] for eta in (10, 30))
        rising = (far > limit) & (far >= near - 1e-9)
        assert (rising == (family.separation_sign(y) == sign)).all()


@pytest.mark.parametrize(
    "key", [k for k in CASES if k not in ("interval", "frontier", "loglogistic") and " " not in k]
)
def test_the_response_is_the_mean_of_the_draws(key):
    (family, values, _), size = case(key), 200_000
    phi = internal(family, values, 1)
    draws = family.draw(
        np.full(size, 0.4), phi[:, 0], family.noise(np.random.default_rng(0), (size,))
    )
    response = family.response(np.array([0.4]), phi)[:, 0]
    assert response[0] == pytest.approx(draws.mean(), abs=4 * draws.std() / size**0.5)
    assert_allclose(
        differences(lambda eta: family.response(eta, phi)[:3, 0], np.array([0.4]))[0],
        response[1:],
        atol=1e-8,
    )


@every_family
def test_a_studys_bias_is_of_the_order_that_theory_gives(key, tmp_path):
    """The MLE's bias is of order 1/T, and a correction leaves one of order 1/T^2.

    Relative to the parameter, the leading term is 1/T for a normal variance and 1/T to 2/T for a
    binary model's coefficient. So 3/T and its square are allowed, and four Monte Carlo errors.
    """
    family, values, _ = case(key)
    # In half-panels of 12 rows the frontier's lambda runs to its boundary in a tenth of the draws.
    T = 50 if key == "frontier" else 25
    replications = 8 if key == "gamma censored" else 60  # its derivatives are far slower
    design = {"family": {"name": family.name, **CASES[key][0]}, "n": 40, "T": T}
    design["parameters"] = dict(zip(family.ancillary, values, strict=True)) | {"theta1": 0.5}
    design["variables"] = {"alpha1": {"unit": "normal(0, 0.3)"}}
    order = {"MLE": 1, "AH": 2, "DJ": 2}
    config = {"design": design, "estimators": list(order), "replications": replications}
    summary = hospido_mc.run(config, tmp_path, jobs=1, figures=False).summary
    assert [row["term"] for row in summary[::3]] == ["x", "d", *family.ancillary]
    for row in summary:
        allowed = abs(row["truth"]) * (3 / T) ** order[row["estimator"]] + 4 * row["bias_mcse"]
        assert row["successes"] == replications, (row["estimator"], row["failure_reasons"])
        assert abs(row["bias"]) < allowed, (row["estimator"], row["term"])


@every_family
def test_a_fit_and_its_partial_effect(key):
    family = case(key)[0]
    panel = panel_of(key, n=8, T=60, k=1)
    data = {"unit": panel.unit, "y": panel.y, "x": panel.x[0]}
    result = hospido_mc.fit("y ~ x | unit", data, family=family.name, **CASES[key][0])["MLE"]
    assert_allclose(
        result.coefficients.estimate, estimate("MLE", panel, family).theta[0], atol=1e-7
    )
    up, down = (result.predict(data | {"x": data["x"] + h})["mean"].mean() for h in (1e-5, -1e-5))
    assert result.partial_effects().estimate["x"] == pytest.approx((up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("name", ["gaussian", "tobit"])
def test_the_outcomes_units_do_not_matter(name, scale):
    panel = random_panel(2, n=50, family=name, ancillary=[1])
    before = estimate("AH", panel, name).theta[0, :2]
    panel.y[:] *= scale
    assert_allclose(estimate("AH", panel, name).theta[0, :2] / scale, before, rtol=1e-7)


@pytest.mark.parametrize("key", ["logit", "ordered-logit", "poisson", "tobit"])
def test_a_unit_that_never_moves_is_predicted_to_stay(key):
    panel = panel_of(key, k=1)
    panel.y[:10] = 0
    data = {"unit": panel.unit, "y": panel.y, "x": panel.x[0]}
    result = hospido_mc.fit("y ~ x | unit", data, family=key, **CASES[key][0])["MLE"]
    assert result.predict()[:10].to_numpy().tolist() == [[-np.inf, 0]] * 10


def test_large_counts_and_the_poisson_boundary():
    rng, family = np.random.default_rng(0), get_family("negbin")
    draws = family.draw(np.full(50_000, 4.0), np.log([3.0]), family.noise(rng, (50_000,)))
    assert (draws.mean(), draws.var()) == pytest.approx((np.e**4, np.e**4 + np.e**8 / 3), rel=0.03)
    assert (
        estimate("MLE", random_panel(1, n=200, T=4, family="poisson"), family).failure[0]
        == "boundary: size"
    )


def test_an_unused_family_is_not_imported():
    code = "import sys; from hospido_mc.study.config.study import load_study; load_study('smoke')"
    code += "; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "hospido_mc.families.probit" in loaded
    assert not {
        "hospido_mc.families.tobit",
        "pandas",
        "matplotlib",
        "scipy.stats",
        "statsmodels",
    } & set(loaded)


@pytest.mark.parametrize("level", [-3, 0, 12])
def test_poisson_effects_converge_in_few_steps_to_the_conditional_estimate(level):
    rng = np.random.default_rng(level + 3)
    x = rng.normal(size=(2000, 5))
    y = rng.poisson(np.exp(level + rng.normal(size=(2000, 1)) + x))
    data = {"y": y.ravel(), "x": x.ravel(), "unit": np.repeat(np.arange(2000), 5)}
    fit = hospido_mc.fit("y ~ x | unit", pd.DataFrame(data), family="poisson")["MLE"]

    def conditional_score(beta):
        return (y * (x - (special.softmax(beta * x, axis=1) * x).sum(axis=1)[:, None])).sum()

    assert fit.coefficients["estimate"]["x"] == pytest.approx(
        optimize.brentq(conditional_score, 0, 2), abs=1e-9
    )
    assert fit.iterations <= 7
