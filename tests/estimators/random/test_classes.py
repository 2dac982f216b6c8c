"""Classes with common parameters, EC and NP-mixture; and the bundled study of all such models."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import cli, differences, estimate, random_panel, read_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import hospido_mc
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.random import nonparametric
from hospido_mc.estimators.random.classes import Mixture, Vary
from hospido_mc.estimators.random.classification import rounds
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.families import get_family


def linear_panel(seed, n, T=5):
    return random_panel(seed, n=n, T=T, k=1, family="gaussian", ancillary=(0.5,))


@pytest.mark.parametrize("vary", [Vary.INTERCEPT, Vary.COEFFICIENTS])
def test_derivatives_with_common_parameters(vary):
    model = Regression(Problem(linear_panel(1, 12), get_family("gaussian")))
    mixture = Mixture(model, np.vstack([np.ones(12), np.arange(12) / 10]), 3, vary)
    theta = np.random.default_rng(0).normal(size=len(mixture.metric)) / 3
    _, gradient, hessian = mixture(theta)
    numerical = differences(lambda t: np.r_[mixture(t)[:2]], theta)
    assert_allclose(np.c_[gradient, hessian], numerical, rtol=1e-6, atol=1e-6)


def test_heckman_singer_is_the_maximum_and_below_freer_classes():
    panel = linear_panel(2, 60)

    def minus_loglik(v):
        rows = stats.norm.logpdf(panel.y, v[:2, None] + v[3] * panel.x[0], np.sqrt(abs(v[4])))
        units = rows.reshape(2, -1, 5).sum(axis=2) + special.log_expit([[-v[2]], [v[2]]])
        return -special.logsumexp(units, axis=0).sum()

    brute = optimize.minimize(minus_loglik, [-0.4, 0.4, 0, 0.5, 0.6], method="SLSQP", tol=1e-12)
    fits = [estimate("LC", panel, "gaussian", vary=vary, starts=3) for vary in reversed(Vary)]
    assert fits[0].names[2:] == ("odds(class2):(Intercept)", "(Intercept)", "x0", "sigma2")
    assert_allclose(np.delete(fits[0].theta[0], 3), brute.x, atol=1e-4)
    assert -brute.fun == pytest.approx(fits[0].loglik[0])
    assert fits[0].loglik < fits[1].loglik < fits[2].loglik


@pytest.mark.parametrize("name", ["LC", "EC"])
def test_one_class_is_pooled(name):
    panel = random_panel(3)
    ours, pooled = (
        estimate(name, panel, classes=1, vary="intercept", starts=1),
        estimate("pooled", panel),
    )
    assert_allclose(ours.theta[0, 1:], pooled.theta[0], rtol=1e-6)
    assert_allclose(ours.std_error[0, 1:], pooled.std_error[0], rtol=1e-5)


def test_ec_finds_the_best_of_all_assignments():
    panel, best = linear_panel(4, 10), -np.inf
    x = np.c_[np.ones(50), panel.x[0]]
    for member in itertools.product([False, True], repeat=9):
        second = np.r_[False, member][panel.unit]
        squares = np.linalg.lstsq(np.c_[x, x * second[:, None]], panel.y)[1]
        if len(squares):
            best = max(best, -25 * (np.log(2 * np.pi * squares[0] / 50) + 1))
    result = estimate("EC", panel, "gaussian", vary="coefficients")
    assert result.loglik[0] == pytest.approx(best)
    assert "wrong class" in result.cautions[0]


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from(Vary))
def test_ecs_objective_never_falls(seed, vary):
    model = Regression(Problem(linear_panel(seed, 40), get_family("gaussian")))
    mixture = Mixture(model, np.ones((1, 40)), 2, vary)
    values = [
        fit.value for fit in rounds(mixture, model.start, np.arange(40) % 2) if not fit.failure
    ]
    assert (np.diff(values) > 0).all()


def test_moments_are_averages_over_distinct_periods():
    panel, ends = linear_panel(5, 6).where(np.arange(30) % 7 > 0), np.array([-0.3, 0.4])
    moments, weights = nonparametric.Moments(panel, ends, panel.y[None]), 1.0 + np.arange(6)
    marks, pairs, triples = np.eye(3)[np.digitize(panel.y, ends)], [], []
    for rows in np.split(np.arange(panel.n_rows), panel.unit_start[1:-1]):
        t, s, r = np.array(list(itertools.permutations(rows, 3))).T
        pairs.append(marks[t].T @ marks[s] / len(t))
        triples.append(marks[t].T * panel.y[r] @ marks[s] / len(t))
    counted = weights * np.diff(panel.unit_start)
    assert_allclose(moments.pairs(weights), np.average(pairs, 0, counted), atol=1e-12)
    assert_allclose(moments.triples(weights)[-1], np.average(triples, 0, counted), atol=1e-12)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 4))
def test_population_moments_return_the_classes(seed, classes):
    rng = np.random.default_rng(seed)
    shares, bins = rng.dirichlet(np.full(classes, 5)), rng.dirichlet(np.ones(7), classes)
    means = np.sort(rng.normal(size=classes))
    triples = [bins.T * (shares * f) @ bins for f in (*bins.cumsum(axis=1).T[:-1], means)]
    found = nonparametric.solve(bins.T * shares @ bins, np.array(triples), 6, classes)
    assert_allclose(found, np.c_[shares, means], atol=1e-7)


def np_mixture(y, **options):
    data = pd.DataFrame({"unit": np.arange(y.size) // y.shape[1], "y": y.ravel()})
    options = {"family": "gaussian", "estimator": "NP-mixture"} | options
    return next(iter(hospido_mc.fit("y ~ 1 | unit", data, **options).values()))


def test_np_mixture_with_one_class_is_the_samples_distribution():
    y = np.random.default_rng(1).normal(size=(200, 3))
    found = np_mixture(y, classes=1, at=[0.5]).coefficients.estimate
    assert_allclose(found, [1, y.mean(), (y <= 0.5).mean()])


def test_np_mixture_of_three_binary_periods_is_lc():
    rng = np.random.default_rng(2)
    y = (rng.random((500, 3)) < rng.choice([0.2, 0.8], (500, 1))).astype(int)
    ours, classes = (
        np_mixture(y, family="probit"),
        np_mixture(y, family="probit", estimator="LC", starts=1),
    )
    means = special.ndtr(classes.coefficients.estimate[:2])
    assert_allclose(ours.coefficients.estimate[["class1:mean", "class2:mean"]], means, rtol=1e-5)
    assert ours.coefficients.estimate["class1:share"] == pytest.approx(
        classes.details["share_of_class_1"], rel=1e-5
    )


def test_np_mixture_says_when_the_number_of_classes_is_wrong():
    rng = np.random.default_rng(3)
    noise = rng.normal(size=(400, 4))
    with pytest.raises(hospido_mc.FitError, match="show only 1 of the 2 classes"):
        np_mixture(noise)
    three = np_mixture(noise + 3 * rng.integers(3, size=(400, 1)))
    assert any("at least 3 classes" in text for text in three.warnings)


def test_the_bundled_study_recovers_the_truth(tmp_path):
    cli("run", "heterogeneity", "--reps", 6, "--jobs", 1, "--no-figures", "--out", tmp_path)
    rows = read_rows(tmp_path / "summary.csv")
    assert len({row["estimator"] for row in rows}) == 9
    for row in rows:
        assert abs(float(row["bias"])) < 4 * float(row["mean_se"]) / np.sqrt(6), row
    assert np.mean([float(row["coverage"]) for row in rows]) > 0.85


def test_np_mixture_marks_the_rows_of_the_units_that_it_kept():
    unit = np.repeat(np.arange(60), [2] * 20 + [4] * 40)
    data = {"unit": unit, "y": np.random.default_rng(0).normal(size=len(unit))}
    keys = {"family": "gaussian", "estimator": "NP-mixture", "classes": 1, "draws": 19}
    result = hospido_mc.fit("y ~ 1 | unit", data, **keys)["NP-mixture"]
    assert (result.rows_used, result.units_used) == (160, 40)
    assert (result._estimates.is_used == (unit >= 20)).all()
