"""HK, and the corrections of average effects, against their definitions."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from crossed_panels import all_dummies, crossed_panel
from helpers import dynamic_frame, estimate, probit_terms, random_panel
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from hospido_mc import fit
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.average_effects import margins
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import MarginRequest
from hospido_mc.families import get_family
from hospido_mc.margins.moves import column_moves
from hospido_mc.options import read_options


def effects(name, panel, family="probit", **options):
    estimator, seeds = get_estimator(name), tuple((7, p) for p in range(panel.n_panels))
    problem = Problem(panel, get_family(family), seeds=seeds)
    options = read_options(estimator.options, options, name)
    with np.errstate(all="ignore"):
        estimates = estimator.estimate(problem, **options)
        return estimates.theta, margins(
            MarginRequest(estimator, options, problem, estimates, column_moves(panel))
        )


def probit_effect(y, linear):
    if y.min() == y.max():
        return np.inf * (2 * y[0] - 1)
    return optimize.brentq(lambda a: probit_terms(y, linear + a)[1].sum(), -15, 15, xtol=1e-13)


@pytest.mark.parametrize("bandwidth", [0, 1])
def test_hk_is_hahn_and_kuersteiners_formula(bandwidth):
    panel = random_panel(1, n=50, T=8)
    theta = estimate("MLE", panel).theta[0]
    information, bias = np.zeros((2, 2)), np.zeros(2)
    for y, x in zip(panel.y.reshape(50, 8), panel.x.T.reshape(50, 8, 2), strict=True):
        if np.ptp(y):
            eta = x @ theta + probit_effect(y, x @ theta)
            _, s, h = probit_terms(y, eta)
            g = (probit_terms(y, eta + 1e-5)[2] - probit_terms(y, eta - 1e-5)[2]) / 2e-5
            x, u = x - h @ x / h.sum(), s + bandwidth * 8 / 7 * (np.r_[0, s[:-1]] + np.r_[s[1:], 0])
            information -= x.T * h @ x
            bias += -(h * u) @ x / h.sum() + g @ x * (s @ u) / (2 * h.sum() ** 2)
    expected = theta - np.linalg.solve(information, bias)
    assert_allclose(estimate("HK", panel, bandwidth=bandwidth).theta[0], expected, 1e-6)


def test_hk_corrects_a_normal_variance_as_it_is_reported():
    panel = crossed_panel(2, n=20, T=8, family="gaussian", ancillary=(2,))
    mle, hk = (estimate(name, panel, "gaussian").theta[0] for name in ("MLE", "HK"))
    assert_allclose(hk, mle * [1, 1, 1 + 1 / 20 + 1 / 8], 1e-7)


@pytest.mark.parametrize("name", ["AH", "AH-concentrated", "HK"])
@pytest.mark.parametrize("slopes", [[], ["continuous"]])
def test_the_analytical_correction_in_the_lognormal(name, slopes):
    """The index errs by a regression's fitted noise, so exp(index) by half its variance."""
    panel = crossed_panel(3, [], k=1, slopes=slopes, family="lognormal", ancillary=(0.5,))
    ((beta, sigma),), ours = effects(name, panel, "lognormal")
    dummies, log_y = all_dummies(panel), np.log(panel.y)
    hat = dummies @ np.linalg.pinv(dummies)
    residual = (np.eye(len(hat)) - hat) @ (log_y - beta * panel.x[0])
    plain = beta * np.exp(log_y - residual + sigma**2 / 2)
    foretold = np.diag(hat) * residual
    bias = plain * (hat**2 @ residual**2 / 2 + foretold) - (hat @ plain) * foretold
    assert ours.estimate[0, 0] == pytest.approx((plain - bias).mean(), rel=1e-6)
    assert (ours.correction[0, 0], ours.target) == ("analytical", "population")


@pytest.mark.parametrize("dynamic", [False, True])
def test_adjusted_effects_against_a_list_of_every_sequence(dynamic):
    n, periods = 120, 4
    panel = random_panel(4, n=n, T=periods, k=1, beta=0.8)
    y, x, first = panel.y.reshape(n, periods), panel.x.reshape(n, periods), np.arange(n) % 2
    if dynamic:
        lag = np.column_stack([first, y[:, :-1]]).ravel()
        panel = replace(
            panel, x=np.vstack([panel.x, lag]), x_names=("x", "lag"), outcome_lags={"lag": 1}
        )
    (theta,), ours = effects("PS2", panel)
    beta, rho = theta[0], theta[1] if dynamic else 0
    sequences, total = np.array(list(itertools.product((0, 1), repeat=periods))), 0
    for i in range(n):
        linear = beta * x[i] + rho * np.column_stack([np.full(16, first[i]), sequences[:, :-1]])
        alpha = np.array(list(map(probit_effect, sequences, linear)))[:, None]
        static = alpha + beta * x[i]
        by_row = [
            beta * stats.norm.pdf(alpha + linear),
            special.ndtr(static + rho) - special.ndtr(static),
        ]
        chances = special.ndtr((2 * sequences - 1) * (alpha[:, None] + linear)).prod(axis=2)
        step, observed = np.eye(16) - chances, (sequences == y[i]).all(axis=1).argmax()
        total += (np.eye(16) + step + step @ step)[observed] @ np.sum(by_row, axis=2).T
    assert_allclose(ours.estimate[0], total[: len(theta)] / panel.n_rows, 1e-6)


def test_simulated_adjustments_approach_the_listed_ones():
    panel = random_panel(5, n=150, T=4, k=1, beta=1)
    (_, exact), (_, drawn) = (
        effects("PS1", panel, method=method, draws=400) for method in ("exact", "simulated")
    )
    assert_allclose(drawn.estimate, exact.estimate, 0.01)
    assert_allclose(drawn.std_error, exact.std_error, 0.05)


def test_a_closed_form_needs_no_adjustment_of_a_mean_that_is_unbiased():
    panel = random_panel(6, k=1, family="poisson")
    theta, ours = effects("PS2", panel, "poisson")
    assert_allclose(ours.estimate, theta * panel.y.mean(), 1e-7)


@cache
def short_panels():
    return random_panel(7, n=200, T=5, k=1, beta=1, panels=60)


@pytest.mark.parametrize("name", ["PS1", "DJ", "HK"])
def test_the_errors_match_the_spread_over_samples_of_units(name):
    _, ours = effects(name, short_panels())
    assert 0.75 < ours.std_error.mean() / ours.estimate.std() < 1.3


def test_a_plug_in_never_comes_without_a_warning(caplog):
    data = dynamic_frame(0).assign(d=lambda frame: (frame.w > 0) * 1)
    fits = fit("y ~ x | unit[d]", data, time="year", estimator="AH,PS1")
    for name, correction in (("AH", "analytical"), ("PS1", "adjusted")):
        assert fits[name].margins().correction.to_dict() == {"x": correction, "d": "plug-in"}
        assert f"{name} cannot correct the average effect of d" in caplog.text


def test_the_validity_test_is_reported_and_warns():
    data = dynamic_frame(1, n=300)
    broken = data.assign(v=data.v + data.x * (data.year > 2003))
    for frame, warned in ((data, False), (broken, True)):
        fits = fit("v ~ x | unit", frame, time="year", family="gaussian", estimator="DJ")
        (test,) = fits.to_dict()["fits"][0]["tests"]
        assert (test["name"], test["df"], test["p_value"] < 0.01) == ("validity", 1, warned)
        assert bool(fits["DJ"].warnings) == warned
        assert "both halves" in fits.format() and "validity" not in fits.format("csv")
