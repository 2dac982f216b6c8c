"""Likelihood-ratio tests, against direct maximisation with dummies and against closed forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import dummies, estimate, probit_terms, random_panel
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.families import get_family

NULL = {"x1": 0.3}
TESTING = [name for name in ESTIMATORS if get_estimator(name).likelihood_ratio]


def statistic(result, term):
    return stats.chi2.isf(result.p_values["lr"][:, result.names.index(term)], 1)


def ratio(objective, start):
    """Of a function whose first two arguments are the coefficients of x0 and x1."""
    free = optimize.minimize(lambda v: -objective(v), start)
    held = optimize.minimize(
        lambda v: -objective(np.insert(v, 1, NULL["x1"])), np.delete(free.x, 1)
    )
    return 2 * (held.fun - free.fun)


def small_probit(two_way):
    panel = random_panel(3, n=12, T=10)
    y = panel.y.reshape(12, 10).copy()
    y[range(12), np.arange(12) % 10], y[range(12), np.arange(1, 13) % 10] = 0, 1  # none is dropped
    panel = replace(panel, y=y.ravel(), offset=np.cos(np.arange(panel.n_rows)) / 3)
    sets = [dummies(panel)]
    if two_way:
        panel = replace(panel, groups={"period": panel.time})
        sets.append(np.eye(10)[panel.time])
    assert all((panel.y @ each > 0).all() and ((1 - panel.y) @ each > 0).all() for each in sets)
    return panel, sets


def penalty(score, curvature, sets):
    return sum(((score**2 @ each) / (curvature @ each)).sum() / 2 for each in sets)


@pytest.mark.parametrize("two_way", [False, True])
@pytest.mark.parametrize("name", ["MLE", "AH-concentrated"])
def test_profiled_objectives(name, two_way):
    panel, sets = small_probit(two_way)
    design = np.hstack(sets)

    def objective(beta):
        eta = beta @ panel.x + panel.offset
        for _ in range(12):
            value, score, curvature = probit_terms(panel.y, eta)
            eta = eta - design @ np.linalg.lstsq(design.T * curvature @ design, score @ design)[0]
        return value.sum() + (0 if name == "MLE" else penalty(score, curvature, sets))

    expected = ratio(objective, np.zeros(2))
    assert_allclose(statistic(estimate(name, panel, null=NULL), "x1"), expected, rtol=1e-5)
    if name != "MLE" and not two_way:
        same = estimate("AH-intercept", panel, null=NULL)
        assert_allclose(statistic(same, "x1"), expected, rtol=1e-5)


def test_joint_corrected_likelihood():
    panel, sets = small_probit(two_way=False)

    def objective(v):
        value, *slopes = probit_terms(panel.y, v[:2] @ panel.x + sets[0] @ v[2:] + panel.offset)
        return value.sum() + penalty(*slopes, sets)

    found = statistic(estimate("AH", panel, null=NULL), "x1")
    assert_allclose(found, ratio(objective, np.zeros(14)), rtol=1e-5)


def test_conditional_logit():
    panel = random_panel(1, n=40, T=4, family="logit")
    y, x = panel.y.reshape(40, 4), panel.x.reshape(2, 40, 4)
    sequences = np.array(list(itertools.product([0, 1], repeat=4)))
    alike = y.sum(axis=1)[:, None] == sequences.sum(axis=1)

    def objective(beta):
        eta = np.tensordot(beta, x, 1)
        return (y * eta).sum() - special.logsumexp(eta @ sequences.T, b=alike, axis=1).sum()

    found = statistic(estimate("CML", panel, "logit", null=NULL), "x1")
    assert_allclose(found, ratio(objective, np.zeros(2)), rtol=1e-5)


def test_normal_variance_on_its_reported_scale():
    panel = random_panel(2, k=0, panels=3, family="gaussian", ancillary=[2.0])
    (term,) = get_family("gaussian").ancillary
    result = estimate("MLE", panel, "gaussian", null={term: 1.7})
    share = result.theta[:, 0] / 1.7
    assert_allclose(statistic(result, term), 250 * (share - np.log(share) - 1), rtol=1e-6)
    assert np.isnan(estimate("MLE", panel, "gaussian", null={term: -1}).p_values["lr"]).all()


def test_a_cut_may_be_tested_beyond_its_neighbour():
    family = get_family("ordered-probit", {"categories": 4})
    panel = random_panel(4, family=family, ancillary=[0.5, 0.6])
    first, second = estimate("MLE", panel, family).theta[0, 2:]
    values = [first, (first + second) / 2, second + 0.05]
    term = family.ancillary[0]
    found = [statistic(estimate("MLE", panel, family, null={term: v}), term)[0] for v in values]
    assert found[0] < 1e-6 < found[1] < found[2]


@pytest.mark.parametrize("name", TESTING)
def test_a_batch_is_its_panels_and_the_estimates_stay(name):
    batch = random_panel(5, panels=3, family="logit")
    options = {"DJ": {"jackknife": "likelihood"}, "PB": {"draws": 49}}.get(name, {})
    plain = estimate(name, batch, "logit", **options)
    tested = estimate(name, batch, "logit", null=NULL, **options)
    assert "lr" not in plain.p_values
    assert_allclose(tested.theta, plain.theta, rtol=0)
    assert_allclose(tested.vcov, plain.vcov, rtol=0)
    assert (np.isfinite(tested.p_values["lr"]) == (np.array(tested.names) == "x1")).all()
    alone = estimate(name, batch.single(0), "logit", null=NULL, **options)
    assert_allclose(alone.p_values["lr"][0], tested.p_values["lr"][0], rtol=1e-6)


def test_no_test_with_weights_or_clusters_or_of_a_dropped_term():
    panel = random_panel(6)
    for other in (
        replace(panel, weights=1.0 + panel.unit % 2),
        replace(panel, clusters={"pair": panel.unit // 2}),
        replace(panel, x=panel.x[[0, 0]]),
    ):
        assert np.isnan(estimate("MLE", other, null=NULL).p_values["lr"]).all()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_jackknifed_likelihood(family):
    """Both have their effects, and the gaussian its variance, profiled out in closed form."""
    panel = random_panel(7, T=8, family=family, ancillary=[1] if family == "gaussian" else [])
    y, x = panel.y.reshape(25, 8), panel.x.reshape(2, 25, 8)

    def profile(beta, periods):
        own, eta = y[:, periods], np.tensordot(beta, x, 1)[:, periods]
        if family == "gaussian":
            return -own.size / 2 * np.log((own - eta).var(axis=1).mean())
        return (own * special.log_softmax(eta, axis=1)).sum()

    def objective(beta):
        return 2 * profile(beta, slice(8)) - profile(beta, slice(4)) - profile(beta, slice(4, 8))

    found = estimate("DJ", panel, family, null=NULL, jackknife="likelihood")
    assert_allclose(statistic(found, "x1"), ratio(objective, np.zeros(2)), rtol=1e-5)
    assert np.isnan(estimate("DJ", panel, family, null=NULL).p_values["lr"]).all()
