"""The true margins under a design's own errors, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hospido_mc.designs.simulate import Streams, simulate
from hospido_mc.study import true_margins
from hospido_mc.study.config.study import load_study
from hospido_mc.study.true_margins import sample_truth, truth_seeds, with_population_truths

BASE = {
    "n": 300,
    "T": 5,
    "parameters": {"b": 0.8, "c": 0.5},
    "variables": {"x": "normal(0, 1)", "d": "bernoulli(0.5)", "a": {"unit": "normal(0, 1)"}},
    "index": "a + b * x + c * d",
    "model": "y ~ x + d | unit",
    "margins": ["x", "d"],
    "redraw": "all",
}


def design_of(**keys):
    variables = BASE["variables"] | keys.pop("variables", {})
    design = BASE | keys | {"variables": variables}
    return load_study({"design": design, "estimators": "MLE"}).cases[0].design


def truths(design, replications=(1,)):
    """Return each margin's truth in each panel, and a function that gives a variable's rows."""
    drawn = simulate(design, Streams(0), replications)
    seeds = truth_seeds(design, Streams(0), replications)
    found = [sample_truth(design, margin, drawn, seeds) for margin in design.margins.values()]

    def rows(name, lag=0):
        return drawn.process.rows(np.roll(drawn.process.scope.values[name], lag, axis=0))

    return np.array(found), rows


def mixture(z, v):
    return 0.3 * stats.norm.cdf(z - 1) + 0.7 * stats.norm.cdf(z + 1)


# The errors, and P(y = 1) given the index z and a function v that gives the variables.
LAWS = {
    "logistic(0, 1)": lambda z, v: stats.logistic.cdf(z),
    "student(3)": lambda z, v: stats.t.cdf(z, 3),
    "exponential(1) - 1": lambda z, v: stats.expon.sf(1 - z),
    "gumbel(0, 2)": lambda z, v: stats.gumbel_r.sf(-z, 0, 2),
    "normal(0, 1) + normal(0, 1)": lambda z, v: stats.norm.cdf(z / 2**0.5),
    "where(bernoulli(0.3), normal(-1, 1), normal(1, 1))": mixture,
    "normal(0, exp(x / 2 + d))": lambda z, v: stats.norm.cdf(z / np.exp(v("x") / 2 + v("d"))),
    "0.6 * lag(errors) + normal(0, 0.8)": lambda z, v: stats.norm.cdf(
        z, -0.6 * v("errors", 1), 0.8
    ),
    "(u + u) / 2 + lag(u)": lambda z, v: stats.laplace.cdf(z + v("u", 1)),
}


@pytest.mark.parametrize("errors", LAWS)
def test_a_samples_truth_agrees_with_the_errors_distribution_function(errors):
    design = design_of(errors=errors, variables={"u": "laplace(0, 1)"}, truth={"x": 1, "d": 1})
    found, rows = truths(design)

    def chance(**changed):
        def v(name, lag=0):
            return changed[name] if name in changed else rows(name, lag)

        return LAWS[errors](v("a") + 0.8 * v("x") + 0.5 * v("d"), v).mean()

    derivative = (chance(x=rows("x") + 1e-5) - chance(x=rows("x") - 1e-5)) / 2e-5
    assert_allclose(found[0], derivative, atol=0.006)  # some three simulation errors
    assert_allclose(found[1], chance(d=1) - chance(d=0), atol=0.0015)


@pytest.mark.parametrize(
    ("family", "further", "margins"),
    [
        ("gaussian", {"sigma2": 4}, ["x", "d", "x on P(y > 1)"]),
        ("tobit", {"sigma": 2}, ["x", "d", "d on P(y > 0)"]),
        ("lognormal", {"sigma": 0.5}, ["x", "d"]),
        ({"name": "interval", "cuts": [-1, 1]}, {"sigma": 2}, ["x", "d"]),
        ("oprobit", {"cut2": 1}, ["x on P(2)", "d on P(2)"]),
    ],
)
def test_the_familys_own_law_gives_the_familys_own_margins(family, further, margins):
    design = design_of(family=family, parameters=BASE["parameters"] | further, margins=margins)
    own = design_of(
        family=family, parameters=design.parameters, margins=margins, errors="normal(0, 1)"
    )
    drawn = simulate(own, Streams(0), [1])
    for term, margin in own.margins.items():
        exact = sample_truth(design, design.margins[term], drawn)
        assert_allclose(sample_truth(own, margin, drawn), exact, rtol=0.005, atol=0.004)


def test_the_populations_truth_is_within_its_stated_error_of_the_closed_form(monkeypatch):
    monkeypatch.setattr(true_margins, "MOST_PANELS", 300)
    design = design_of(n=60, errors="normal(0, 2)", fit_family="logit", truth={"x": 1, "d": 1})
    *_, of_x, of_d = with_population_truths(design, Streams(0), 10).targets
    latent = stats.norm(0, np.sqrt(4 + 1 + 0.8**2))
    exact = [0.4 * (latent.pdf(0) + latent.pdf(0.5)), latent.cdf(0.5) - 0.5]
    for target, value in zip((of_x, of_d), exact, strict=True):
        assert abs(target.truth - value) < 3 * target.truth_error < 0.03 * value


def test_the_stated_error_of_a_samples_truth_is_its_distance_from_the_closed_form(monkeypatch):
    monkeypatch.setattr(true_margins, "MOST_PANELS", 2)
    design = design_of(n=40, errors="logistic(0, 1)", margins="x", truth={"x": 1, "d": 1})
    found, rows = truths(design, range(1, 101))
    slopes = 0.8 * stats.logistic.pdf(rows("a") + 0.8 * rows("x") + 0.5 * rows("d"))
    distance = np.sqrt(np.mean((found[0] - slopes.reshape(100, -1).mean(axis=1)) ** 2))
    stated = with_population_truths(design, Streams(0), 2).targets[-1].sample_truth_error
    assert stated == pytest.approx(distance, rel=0.45)  # some three errors of these two estimates


def test_a_panels_truth_does_not_depend_on_its_batch():
    design = design_of(n=30, errors="normal(0, exp(x))", truth={"x": 1, "d": 1})
    assert (truths(design, (1, 2, 3))[0][:, 1] == truths(design, (2,))[0][:, 0]).all()
