"""The jackknife's covariance, its validity test, and its likelihood in the linear model."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate, random_panel
from numpy.testing import assert_allclose
from scipy import optimize, stats

from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.study.config.study import load_study


def halves_of(panel, cut):
    return [panel.where(rows) for rows in (panel.time < cut, panel.time >= cut)]


def test_the_covariance_and_the_test_come_from_the_halves_own_fits():
    panel = random_panel(1, n=80, T=8)
    early, late = (estimate("MLE", half) for half in halves_of(panel, 4))
    ours, gap, both = estimate("DJ", panel), (early.theta - late.theta)[0], early.vcov + late.vcov
    assert_allclose(ours.vcov, both / 4, 1e-9)
    assert_allclose(ours.tests["validity"].statistic, gap @ np.linalg.solve(both[0], gap), 1e-8)
    assert_allclose(ours.p_values["validity"][0], stats.chi2.sf(gap**2 / np.diag(both[0]), 1), 1e-8)
    assert_allclose(estimate("DJ", panel, covariance="full").vcov, estimate("MLE", panel).vcov)


def test_unequal_halves_are_weighted_and_both_cuts_averaged():
    panel = random_panel(2, n=80, T=9)
    each = [
        (half.n_rows / panel.n_rows) ** 2 * estimate("MLE", half).vcov
        for cut in (4, 5)
        for half in halves_of(panel, cut)
    ]
    assert_allclose(estimate("DJ", panel).vcov, sum(each) / 2, 1e-9)


def test_the_linear_halves_have_their_degrees_of_freedom():
    panel = random_panel(3, n=200, T=4, family="gaussian", ancillary=(2,))
    classical = sum(estimate("within", half, "gaussian").vcov for half in halves_of(panel, 2)) / 4
    assert_allclose(estimate("DJ", panel, "gaussian").vcov[:, :2, :2], classical * 198 / 200, 1e-6)


def test_clustered_errors_allow_for_halves_that_are_the_same():
    panel = random_panel(4, n=90, T=5)
    twice = panel.take(np.repeat(np.arange(90), 2), np.array([0, 180]))
    twice = replace(
        twice,
        time=np.tile(np.arange(10), 90),
        unit_start=np.arange(91) * 10,
        panel_start=np.array([0, 90]),
    )
    ours, expected = estimate("DJ", twice, vcov="cluster"), estimate("MLE", panel, vcov="cluster")
    assert_allclose(ours.vcov, expected.vcov, 1e-6)


def test_the_linear_likelihood_has_each_variance_profiled_out():
    panel = random_panel(5, n=60, T=4, k=1, family="gaussian", ancillary=(1,))
    panel = replace(panel, y=panel.y * (1 + panel.time))

    def loglik(part, beta):
        residual = (part.y - beta * part.x[0]).reshape(60, -1)
        return -np.log(residual.var(axis=1).mean()) / 2

    def loss(beta):
        return sum(loglik(half, beta) for half in halves_of(panel, 2)) / 2 - 2 * loglik(panel, beta)

    ours = estimate("DJ", panel, "gaussian", jackknife="likelihood")
    assert ours.theta[0, 0] == pytest.approx(optimize.minimize_scalar(loss, (1, 2)).x, abs=1e-6)


@pytest.mark.parametrize("vcov", ["observed", "cluster"])
@pytest.mark.parametrize("jackknife", ["estimate", "likelihood"])
def test_intervals_cover_and_the_test_keeps_its_size(jackknife, vcov):
    design = {"n": 100, "T": 10, "redraw": "all", "parameters": {"b": 1}, "family": "logit"}
    design |= {"variables": {"a": {"unit": "normal(0, 1)"}, "x": "normal(0, 1)"}}
    design |= {"index": "a + b * x", "model": "y ~ x | unit"}
    study = load_study({"design": design, "estimators": "DJ"})
    batch = draw_panel(study.cases[0].design, Streams(1), range(1, 301))
    ours = estimate("DJ", batch, "logit", vcov=vcov, jackknife=jackknife)
    assert (np.abs(ours.theta - 1) < 1.96 * ours.std_error).mean() > 0.9
    assert 0.005 < (ours.p_values["validity"] < 0.05).mean() < 0.13


@pytest.mark.parametrize("vcov", ["observed", "cluster"])
def test_the_error_of_a_jackknifed_variance_matches_its_spread(vcov):
    batch = random_panel(6, n=60, T=8, k=1, panels=400, family="gaussian", ancillary=(2,))
    ours = estimate("DJ", batch, "gaussian", vcov=vcov)
    assert 0.9 < ours.std_error[:, -1].mean() / ours.theta[:, -1].std() < 1.15
