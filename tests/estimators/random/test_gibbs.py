"""The Gibbs sampler against exact posteriors, its prior and RE; and its diagnostics."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate, random_panel
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats

import hospido_mc
from hospido_mc.estimators.random.gibbs import chain
from hospido_mc.estimators.random.gibbs.diagnostics import effective_size, r_hat
from hospido_mc.solvers.settings import Solver


@pytest.mark.parametrize("with_offset", [False, True])
def test_a_tiny_panel_has_the_exact_posterior(with_offset):
    panel = random_panel(3, n=8, T=4, k=0)
    offset = with_offset * np.cos(np.arange(32.0))
    options = {"draws": 15_000, "prior_sd": 1, "prior_scale": 0.7}
    result = estimate("Gibbs", replace(panel, offset=offset), **options)
    mean, sd = np.meshgrid(np.linspace(-4, 4, 41), np.arange(0.02, 20, 0.04), indexing="ij")
    # A unit's likelihood is taken as constant within short steps of its intercept.
    intercepts = np.linspace(-6, 6, 241)
    edges = np.r_[-np.inf, intercepts[1:] - 0.025, np.inf]
    steps = np.diff(special.ndtr((edges - mean[..., None]) / sd[..., None]))
    rows = special.ndtr((2 * panel.y - 1) * (intercepts[:, None] + offset))
    density = (steps @ rows.reshape(-1, 8, 4).prod(axis=2)).prod(axis=2)
    density *= stats.norm.pdf(mean) * stats.t.pdf(sd / 0.7, 2)
    grid, density = np.array([mean.ravel(), sd.ravel()]), density.ravel() / density.sum()
    assert_allclose(result.theta[0], grid @ density, atol=0.01)
    assert_allclose(
        result.std_error[0] ** 2, np.diag(np.cov(grid, aweights=density, ddof=0)), rtol=0.05
    )
    cdf = density.reshape(sd.shape).sum(axis=0).cumsum()
    assert_allclose(
        np.interp(result.interval[0, 1], np.r_[0, sd[0] + 0.02], np.r_[0, cdf]),
        [0.025, 0.975],
        atol=0.005,
    )


def test_effects_that_meet_no_data_keep_their_prior():
    units, q, sweeps = 3, 3, 40_000
    x, r = np.ones((units, 1)), np.zeros((units, q))
    products = np.array([[units + 1.0]]), np.zeros((units, q, q)), np.zeros((units, q, 1))
    data = chain.Data(
        np.ones(units), np.zeros(units), x, r, np.arange(units + 1), *products, 1.0, 0.5
    )
    random = chain.seeded(np.random.SeedSequence(1))
    state = chain.State(random, np.zeros(1), np.ones((units, q)), np.eye(q), np.ones(q))
    precisions = np.empty((sweeps, q, q))
    chain.sweep(data, state, chain.Scratch.of(data), np.empty((sweeps, 1)), precisions)
    covariance = np.linalg.inv(precisions)
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    for a in range(q):
        assert stats.kstest(sd[:, a], lambda v: 2 * stats.t.cdf(v, 2) - 1).statistic < 0.02
        correlation = covariance[:, a, a - 1] / (sd[:, a] * sd[:, a - 1])
        assert stats.kstest(correlation, stats.uniform(-1, 2).cdf).statistic < 0.02


def test_many_units_give_res_estimates():
    panel = random_panel(1, n=400, T=5, gaps=0.1)
    panel = replace(panel, x=100 * panel.x + 2000)
    ours, theirs = estimate("Gibbs", panel, draws=600, burn_in=100), estimate("RE", panel)
    assert (np.abs(ours.theta - theirs.theta) < 0.3 * theirs.std_error).all()
    assert_allclose(ours.std_error, theirs.std_error, rtol=0.15)


def test_random_slopes_give_rps_estimates():
    panel, rng = random_panel(2, n=200, T=8, k=1, slopes=["continuous"]), np.random.default_rng(2)
    a, c = rng.normal(size=(2, 200))[:, panel.unit]
    latent = a + panel.x[0] / 2 + (0.5 + 0.4 * a + 0.6 * c) * panel.z[0] + rng.normal(size=1600)
    panel = replace(panel, y=1.0 * (latent > 0), z=3 * panel.z)
    ours = estimate("Gibbs", panel, draws=600, burn_in=100)
    theirs = estimate("RP", panel, correlated=True, draws=300)
    assert ours.names == theirs.names
    assert (np.abs(ours.theta - theirs.theta) < 0.5 * theirs.std_error).all()
    assert_allclose(ours.std_error, theirs.std_error, rtol=0.2)


def test_results_depend_on_the_seed_and_not_on_threads():
    panel = random_panel(4, n=30, T=4).repeated(2)
    one, two = (estimate("Gibbs", panel, solver=Solver(threads=n), draws=300) for n in (1, 2))
    assert_array_equal(one.theta, two.theta)
    assert (one.theta[0] != one.theta[1]).all()


def test_short_chains_warn_and_shorter_ones_fail():
    panel = random_panel(5, n=100, T=5)
    data = {"unit": panel.unit, "x": panel.x[0], "y": panel.y}
    with pytest.raises(hospido_mc.FitError, match="not-mixed"):
        hospido_mc.fit("y ~ x | unit", data, estimator="Gibbs", draws=20, burn_in=0)
    result = hospido_mc.fit("y ~ x | unit", data, estimator="Gibbs", draws=250)["Gibbs"]
    assert any("may not have mixed" in text for text in result.warnings)


def test_diagnostics_on_autoregressions():
    noise = np.random.default_rng(0).normal(size=(4, 5000, 1))
    draws = np.concatenate(
        [signal.lfilter([1], [1, -rho], noise, axis=1) for rho in (0, 0.8)], axis=2
    )
    assert_allclose(effective_size(draws), [20_000, 20_000 * 0.2 / 1.8], rtol=0.15)
    assert (r_hat(draws) < 1.005).all()
    last = (np.arange(4) == 3)[:, None, None]
    for faulty in (
        noise + 2 * last,
        noise * (1 + 4 * last),
        noise + np.linspace(0, 3, 5000)[:, None],
    ):
        assert r_hat(faulty) > 1.1


def test_a_difference_in_the_last_bits_does_not_grow():
    """Such as two processors make. Unrounded, these chains part within 500 sweeps."""
    panel = random_panel(1, n=30, T=6, k=1)
    nudged = replace(panel, x=panel.x * (1 + 1e-15 * np.cos(np.arange(panel.n_rows))))
    assert (nudged.x != panel.x).any()
    first, second = (estimate("Gibbs", each, draws=2000).theta for each in (panel, nudged))
    assert_allclose(first, second, rtol=1e-9, equal_nan=False)
