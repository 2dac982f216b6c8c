"""The quick way to the adjusted score, against the general one and against the exact sum."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import differences, estimate, random_panel
from numpy.testing import assert_allclose, assert_array_equal

from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.profile_score import adjusted, root
from hospido_mc.estimators.fixed.profile_score.estimator import OPTIONS
from hospido_mc.estimators.fixed.profile_score.tiled import drawn, tile
from hospido_mc.likelihood.sample import prepare
from hospido_mc.options import read_options
from hospido_mc.solvers import segments
from hospido_mc.solvers.settings import Solver
from hospido_mc.study.config.study import load_study

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as estimators run
ONLY = np.array([0])
VARIABLES = {"x": "normal(0, 1)", "d": "normal(0, 1) > 0", "a": {"unit": "normal(0, 1)"}}


def case(model, family="probit", ancillary=(), n=30, T=5, gaps=0.0, panels=1):
    """A batch and its family. The outcome is dynamic, whatever the model says."""
    design = {"family": family, "n": n, "T": T, "variables": VARIABLES, "model": model}
    design["index"] = "a + b * x + c * d + rho * lag(y) + second * lag(y, 2)"
    design["parameters"] = {"b": 0.7, "c": 0.1, "rho": -0.2, "second": -0.1, **dict(ancillary)}
    design = load_study({"design": design, "estimators": "MLE"}).cases[0].design
    panel = draw_panel(design, Streams(1), range(1, panels + 1))
    return panel.where(np.random.default_rng(0).random(panel.n_rows) >= gaps), design.fitted


def score_of(panel, family, order, seed=1, **options):
    problem, options = Problem(panel, family, seeds=((seed,),)), read_options(OPTIONS, options, "")
    return adjusted.AdjustedScore(problem, prepare(panel, family), order, options)


def some_theta(panel, family):
    return np.array([[0.7, -0.2, 0.1][: len(panel.x)] + [0.6, 1.5][: len(family.ancillary)]])


@pytest.mark.parametrize(
    ("model", "family", "ancillary"),
    [
        ("y ~ x + d | unit", "logit", {}),
        ("y ~ x | unit[d]", "cloglog", {}),
        ("y ~ x + lag(y) | unit", "probit", {}),
        ("y ~ x + lag(y) | unit[d]", "probit", {}),
        ("y ~ x | unit[lag(y)]", "logit", {}),
        ("y ~ x + lag(y) | unit[d]", "ordered-probit", {"cut2": 1}),
    ],
)
def test_listing_in_tiles_equals_the_general_listing(model, family, ancillary, monkeypatch):
    panel, family = case(model, family, ancillary, T=6, gaps=0.15)
    panel = replace(panel, offset=np.random.default_rng(1).normal(size=panel.n_rows))
    theta = some_theta(panel, family)
    for order in (1, 3):
        tiled = score_of(panel, family, order, method="exact")
        with monkeypatch.context() as patch:
            patch.setattr(adjusted, "can_tile", lambda panel, family: False)
            general = score_of(panel, family, order, method="exact")
        assert tiled.listed and not general.listed
        for factor in (1, 3, 0.1):  # each search starts far from the last one's end
            at = theta * factor
            assert_allclose(tiled.by_unit(at, ONLY), general.by_unit(at, ONLY), atol=2e-6)


@pytest.mark.parametrize(
    ("model", "family", "ancillary"),
    [
        ("y ~ x + lag(y, 1:2) | unit", "probit", {}),
        ("y ~ x + lag(y, 2) | unit[lag(y)]", "logit", {}),
        ("y ~ x + lag(y) | unit[d]", "tobit", {"sigma": 1}),
        ("y ~ x + d | unit", "negbin", {"size": 2}),
        ("y ~ x + d | unit", {"name": "weibull", "limit": 2}, {"shape": 1.5}),
    ],
)
def test_the_control_variate_keeps_the_mean_and_lowers_the_noise(model, family, ancillary):
    panel, family = case(model, family, ancillary, T=8, gaps=0.1)
    theta, means, variances = some_theta(panel, family), [], []
    for control in (True, False):
        options = {"method": "simulated", "draws": 40, "control_variate": control}
        values = [score_of(panel, family, 2, s, **options).by_unit(theta, ONLY) for s in range(8)]
        means.append(np.mean(values, axis=0))
        variances.append(np.var(values, axis=0, ddof=1) / len(values))
    gap, variance = means[0] - means[1], variances[0] + variances[1]
    assert np.abs(gap.sum(axis=1) / np.sqrt(variance.sum(axis=1))).max() < 3.5
    assert (gap**2).sum() < 2 * variance.sum()  # unit by unit too
    assert (variances[0].sum(axis=1) < 0.8 * variances[1].sum(axis=1)).all()


@pytest.mark.parametrize("model", ["y ~ x + lag(y) | unit", "y ~ x | unit[lag(y)]"])
def test_the_default_draws_are_nearer_the_exact_sum_than_50_plain_ones(model):
    panel, family = case(model, n=40, T=9)
    theta = some_theta(panel, family)
    exact = score_of(panel, family, 2, method="exact").by_unit(theta, ONLY)

    def squared_error(**options):
        values = [score_of(panel, family, 2, s, **options).by_unit(theta, ONLY) for s in range(12)]
        return ((np.array(values) - exact) ** 2).mean(axis=(0, 2))

    assert (squared_error() < squared_error(control_variate=False)).all()


@pytest.mark.parametrize("near", [root.NEAR_ROOT, 0.05])  # the second stops far too early
def test_the_listed_estimate_is_a_root_and_its_errors_rest_on_the_slope_there(near, monkeypatch):
    monkeypatch.setattr(root, "NEAR_ROOT", near)
    panel, family = case("y ~ x + lag(y) | unit", n=80)
    result, score = estimate("PS2", panel, family), score_of(panel, family, 2)
    by_unit = score.by_unit(result.theta, ONLY)
    slope = differences(lambda theta: score(theta[None], ONLY)[0], result.theta[0], 1e-4)
    assert_allclose(by_unit.sum(axis=1), 0, atol=2e-6)
    factors = result.std_error[0] / np.linalg.norm(np.linalg.solve(slope.T, by_unit), axis=1)
    assert np.ptp(factors) < 1e-5 and 1 <= factors[0] < 1.03  # for the degrees of freedom


@pytest.mark.parametrize("model", ["y ~ x + lag(y) | unit", "y ~ x | unit[d]"])
def test_batches_threads_and_kept_numbers_change_nothing(model, monkeypatch):
    monkeypatch.setattr(tile, "TILE_ROWS", 2000)
    monkeypatch.setattr(segments, "THREAD_ROWS", 1000)
    batch, family = case(model, n=40, T=9, gaps=0.3, panels=3)
    seeds = ((5, 1), (5, 2), (5, 3))
    options = read_options(OPTIONS, {"max_sequences": 32}, "")
    problem = Problem(batch, family, seeds=seeds)
    together = get_estimator("PS2").estimate(problem, **options)
    assert set(together.computed) == {"exact and simulated"}
    monkeypatch.setattr(drawn, "KEPT_NUMBERS", 0)
    for p in range(3):
        own = replace(problem.part(p, p + 1), solver=Solver(threads=2))
        alone = get_estimator("PS2").estimate(own, **options)
        assert_array_equal(alone.theta[0], together.theta[p])
        assert_array_equal(alone.vcov[0], together.vcov[p])


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_the_regressors_origin_and_unit_and_a_redundant_one_change_nothing(method):
    panel = random_panel(3, n=60, T=5)
    plain = estimate("PS2", panel, method=method)
    x = np.vstack([1e4 + 1e-2 * panel.x, panel.unit])
    moved = estimate("PS2", replace(panel, x=x, x_names=(*panel.x_names, "c")), method=method)
    assert_allclose(moved.theta[:, :2] * 1e-2, plain.theta, rtol=1e-5)
    assert_allclose(moved.std_error[:, :2] * 1e-2, plain.std_error, rtol=1e-4)
    assert np.isnan(moved.theta[0, 2])
