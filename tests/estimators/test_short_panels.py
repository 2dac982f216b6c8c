"""The dynamic conditional logit, maximum score, and the options of GLS, within and GEE."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import dummies, dynamic_frame, estimate, random_panel
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import hospido_mc
from hospido_mc.estimators.moments.maximum_score import Pairs
from hospido_mc.study.config.study import load_study


def dynamic_cml(data, **options):
    model = {"time": "year", "family": "logit", "estimator": "CML"}
    return hospido_mc.fit("y ~ lag(y) | unit", data, **model, **options)["CML"]


def test_four_outcomes_give_a_log_odds():
    data = dynamic_frame(1, n=400, T=4)
    count = data.groupby("unit").y.agg(lambda y: "".join(map(str, y))).value_counts()
    stay, switch = count["1100"] + count["0011"], count["1010"] + count["0101"]
    fit = dynamic_cml(data)
    expected = [np.log(stay / switch), np.sqrt(1 / stay + 1 / switch)]
    assert_allclose(fit.coefficients.iloc[0, :2], expected)
    assert fit.units_used == stay + switch
    for extreme in (data.year > 2001, data.year % 2):
        with pytest.raises(hospido_mc.FitError):
            dynamic_cml(data.assign(y=1 * extreme))
    with pytest.raises(hospido_mc.InputError, match="at least 4 outcomes"):
        dynamic_cml(data[data.year < 2003])


def test_longer_spells_and_gaps_against_listing_every_sequence():
    data = dynamic_frame(2, n=40, T=9)
    data = data[(data.unit % 3 > 0) | (data.year != 2004)]
    spells = data.groupby(["unit", (data.unit % 3 == 0) & (data.year > 2004)]).y

    def repeats(y):
        return np.dot(y[1:], y[:-1])

    listed = []
    for y in (spell.to_numpy() for _, spell in spells):
        others = ([y[0], *middle, y[-1]] for middle in itertools.product((0, 1), repeat=len(y) - 2))
        listed.append((repeats(y), np.array([repeats(s) for s in others if sum(s) == y.sum()])))

    listed = [(own, others) for own, others in listed if np.ptp(others)]

    def loglik(gamma):
        return sum(gamma * own - special.logsumexp(gamma * others) for own, others in listed)

    best, fit = optimize.minimize_scalar(lambda gamma: -loglik(gamma)), dynamic_cml(data)
    assert_allclose([fit.coefficients.estimate.iloc[0], fit.loglik], [best.x, -best.fun], rtol=1e-6)
    tested = estimate("CML", fit._job.problem.panel, "logit", null={"lag(y)": 1.0})
    expected = special.chdtrc(1, 2 * (loglik(best.x) - loglik(1.0)))
    assert tested.p_values["lr"][0, 0] == pytest.approx(expected, rel=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 60), st.booleans())
def test_no_direction_beats_the_best_of_two_terms(seed, size, ties):
    rng = np.random.default_rng(seed)
    x = rng.normal(0.3, 1, (2, size))
    pairs = Pairs(np.round(x) if ties else x, rng.random(size))
    angles = rng.uniform(0, 2 * np.pi, 3000)
    scores = np.sign(np.stack([np.cos(angles), np.sin(angles)]).T @ pairs.x) @ pairs.weight
    assert pairs.score(pairs.best(rng)) >= scores.max() - 1e-9


def test_the_search_over_three_terms_comes_near_the_best_of_a_fine_grid():
    rng = np.random.default_rng(0)
    grid = rng.normal(size=(20_000, 3))
    for _ in range(5):
        pairs = Pairs(rng.normal(0.4, 1, (3, 150)), np.ones(150))
        assert pairs.score(pairs.best(rng)) >= np.sign(grid @ pairs.x).sum(axis=1).max() - 2


def test_maximum_score_needs_no_distribution():
    rng, unit = np.random.default_rng(1), np.repeat(np.arange(3000), 3)
    effect = rng.normal(size=3000)[unit]
    x, w = rng.normal(size=(2, 9000)) + effect
    error = (rng.exponential(size=9000) - 1) * np.exp(effect / 2)
    data = {"unit": unit, "x": x, "w": w, "y": effect + 1.2 * x - 1.6 * w + error > 0}
    found = hospido_mc.fit("y ~ x + w | unit", data, estimator="max-score")[
        "max-score"
    ].coefficients
    assert np.linalg.norm(found.estimate) == pytest.approx(1)
    assert ((found.conf_low < [0.6, -0.8]) & (found.conf_high > [0.6, -0.8])).all()
    assert (found.conf_high - found.conf_low < 0.25).all() and (found.p_value < 0.01).all()
    with pytest.raises(hospido_mc.FitError, match="different amounts"):
        hospido_mc.fit("y ~ I(x > 0) + I(w > 0) | unit", data, estimator="max-score")
    with pytest.raises(hospido_mc.InputError, match="Leave out --bootstrap"):
        hospido_mc.fit("y ~ x + w | unit", data, estimator="max-score", bootstrap=50)
    with pytest.raises(hospido_mc.InputError, match="draws of its own"):
        load_study({"design": {"n": 50, "T": 4}, "estimators": "max-score", "bootstrap": 50})


def test_gls_from_pooled_residuals():
    panel = random_panel(1, n=60, gaps=0.2, family="gaussian", ancillary=[1])
    x, same = sm.add_constant(panel.x.T), panel.unit[:, None] == panel.unit
    u, own = sm.OLS(panel.y, x).fit().resid, np.eye(panel.n_rows, dtype=bool)
    effect = np.outer(u, u)[same & ~own].mean()
    peer = sm.GLS(panel.y, x, sigma=effect * same + (np.mean(u**2) - effect) * own).fit()
    ours = estimate("GLS", panel, "gaussian", variances="pooled")
    assert effect > 0
    assert_allclose([ours.theta[0], ours.std_error[0]], [peer.params, peer.bse])
    large = random_panel(2, n=5000, family="gaussian", ancillary=[1])
    ours, usual = (estimate("GLS", large, "gaussian", variances=c) for c in ("pooled", None))
    assert (abs(ours.theta - usual.theta) < usual.std_error / 20).all()


def test_row_wise_white_errors():
    panel = random_panel(1, gaps=0.2, family="gaussian", ancillary=[1])
    peer = sm.OLS(panel.y, np.hstack([panel.x.T, dummies(panel)])).fit(cov_type="HC0")
    assert_allclose(estimate("within", panel, "gaussian", white=True).std_error[0], peer.bse[:2])
    large = random_panel(2, n=8000, T=3, family="gaussian", ancillary=[1])
    white, usual = (estimate("within", large, "gaussian", white=w).std_error for w in (True, False))
    assert_allclose((white / usual) ** 2, 2 / 3, rtol=0.06)


def test_banded_gee_lies_between_independent_and_unstructured():
    panel = random_panel(1, n=60, T=4, k=1, gaps=0.1, family="gaussian", ancillary=[1])

    def gee(data=panel, **options):
        result = estimate("GEE", data, "gaussian", vcov=None, **options)
        return np.r_[result.theta[0], result.std_error[0]]

    independent, unstructured = gee(correlation="independent"), gee(correlation="unstructured")
    assert_allclose(gee(correlation="banded", band=0), independent, atol=1e-7)
    assert_allclose(gee(correlation="banded", band=3), unstructured, atol=1e-7)
    assert (
        min(abs(gee(correlation="banded") - each).max() for each in (independent, unstructured))
        > 1e-4
    )
    apart = replace(panel, time=2 * panel.time)
    assert_allclose(gee(apart, correlation="banded"), independent, atol=1e-7)


def test_banded_gee_fails_where_strong_effects_leave_no_valid_correlations():
    panel = random_panel(1, n=30, T=4, k=1, family="gaussian", ancillary=[1])
    panel = replace(panel, y=panel.y + 3 * (-1) ** panel.unit)
    assert (
        "not positive definite"
        in estimate("GEE", panel, "gaussian", correlation="banded").failure[0]
    )
