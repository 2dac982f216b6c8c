import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import differences, estimate, probit_terms, random_panel
from numpy.testing import assert_allclose
from scipy import optimize, special

import hospido_mc
from hospido_mc import InputError
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.profile_score.adjusted import AdjustedScore
from hospido_mc.estimators.fixed.profile_score.estimator import OPTIONS
from hospido_mc.families import get_family
from hospido_mc.likelihood.sample import prepare
from hospido_mc.options import read_options
from hospido_mc.papers.dhaene_jochmans.expected_scores import TwoCounts, score_curves
from hospido_mc.study.config.study import load_study


def drawn(replications=1, **design):
    study = load_study({"design": design, "estimators": "MLE"})
    return draw_panel(study.cases[0].design, Streams(1), range(1, replications + 1))


def adjusted(panel, family, theta, order, **options):
    family = get_family(family) if isinstance(family, str) else family
    options = read_options(OPTIONS, {"method": "exact", "draws": 1} | options, "PS")
    score = AdjustedScore(
        Problem(panel, family, seeds=((1,),)), prepare(panel, family), order, options
    )
    with np.errstate(all="ignore"):
        return score(np.array([theta], dtype=float), np.array([0]))[0]


def effect(y, known):
    return optimize.brentq(lambda a: probit_terms(y, known + a)[1].sum(), -9, 9, xtol=1e-14)


def test_the_two_period_logit():
    panel = random_panel(1, n=40_000, T=2, k=1, family="logit", beta=1.0)
    mle, cml = estimate("MLE", panel, "logit"), estimate("CML", panel, "logit")
    assert_allclose(mle.theta, 2 * cml.theta, rtol=1e-8)
    assert abs(cml.theta[0, 0] - 1) < 3 * cml.std_error[0, 0] < 0.06
    normalised = estimate("PS1", panel, "logit", normalised=True)
    assert_allclose(normalised.theta, cml.theta, atol=1e-8)
    assert_allclose(
        normalised.std_error, estimate("CML", panel, "logit", vcov="cluster").std_error, rtol=1e-5
    )


def test_cml_against_a_sum_over_sequences_and_at_t_100():
    panel = random_panel(2, n=15, T=6, gaps=0.2, family="logit")

    def loglik(theta):
        total = 0
        for i in range(panel.n_units):
            y, eta = panel.y[panel.unit == i], (theta @ panel.x)[panel.unit == i]
            total += y @ eta - special.logsumexp(
                [*map(sum, itertools.combinations(eta, int(y.sum())))]
            )
        return total

    ours = estimate("CML", panel, "logit")
    assert ours.loglik[0] == pytest.approx(loglik(ours.theta[0]))
    assert_allclose(differences(loglik, ours.theta[0]), 0, atol=1e-7)
    hessian = differences(lambda t: differences(loglik, t, 1e-4), ours.theta[0], 1e-4)
    assert_allclose(ours.vcov[0], np.linalg.inv(-hessian), rtol=1e-5)
    long = estimate("CML", random_panel(2, n=50, T=100, family="logit", beta=4.0), "logit")
    assert np.abs((long.theta - 4) / long.std_error).max() < 3


@pytest.mark.parametrize("effects", ["scalar", "multiple"])
@pytest.mark.parametrize("dynamics", ["static", "dynamic"])
def test_listing_matches_a_plain_matrix_computation(dynamics, effects):
    panel = drawn(n=10, T=4, dynamics=dynamics, effects=effects, heterogeneity="constant")
    theta, expected = [0.8, 0.3][: len(panel.x)], 0
    sequences = np.array(list(itertools.product((0.0, 1.0), repeat=4)))
    for i in range(panel.n_units):
        x, second = np.vstack([panel.x, panel.z])[:, panel.unit == i]
        d = (
            np.column_stack([[second[0]] * 16, sequences[:, :-1]])
            if dynamics == "dynamic"
            else np.tile(second, (16, 1))
        )
        known = theta[0] * x + (theta[1] * d if effects == "scalar" else 0 * d)
        cell = d.astype(int) * (effects == "multiple")
        scores, matrix = np.zeros((16, len(theta))), np.zeros((16, 16))
        for s, y in enumerate(sequences):
            alpha = {}
            for c in set(cell[s]):
                own = cell[s] == c
                alpha[c] = 60 * (y[own][0] - 0.5)
                if np.ptp(y[own]):
                    alpha[c] = effect(y[own], known[s, own])
            alpha = np.array([alpha.get(c, alpha.get(1 - c)) for c in (0, 1)])
            scores[s] = (
                np.array([x, d[s]])[: len(theta)] @ probit_terms(y, known[s] + alpha[cell[s]])[1]
            )
            matrix[s] = np.exp(probit_terms(sequences, known + alpha[cell])[0].sum(axis=1))
        observed = np.flatnonzero((sequences == panel.y[panel.unit == i]).all(axis=1))[0]
        expected += np.array(
            [(np.linalg.matrix_power(np.eye(16) - matrix, j) @ scores)[observed] for j in (1, 2, 3)]
        )
    assert np.abs(expected).min() > 1e-3
    assert_allclose([adjusted(panel, "probit", theta, j) for j in (1, 2, 3)], expected, atol=1e-8)


@pytest.mark.parametrize(
    "design",
    [
        {"dynamics": "dynamic", "attrition": 0.1},
        {"dynamics": "dynamic", "effects": "multiple"},
        {"model": "y ~ x | unit[t]"},
        {"family": "ordered-logit", "parameters": {"cut2": 1}, "dynamics": "dynamic"},
    ],
)
def test_simulation_converges_to_listing(design):
    panel, family = drawn(n=40, T=5, **design), get_family(design.get("family", "probit"))
    theta = [0.7] * (len(panel.x) + len(family.ancillary))
    exact, plain = adjusted(panel, family, theta, 2), adjusted(panel, family, theta, 0)
    simulated = adjusted(panel, family, theta, 2, method="simulated", draws=3000)
    assert np.abs(exact - plain).max() > 1.5
    assert_allclose(simulated, exact, atol=0.5)  # about 3 simulation errors


@pytest.mark.parametrize(
    ("family", "ancillary"),
    [
        ("poisson", ()),
        ("exponential", ()),
        ("gaussian", (2,)),
        ("weibull", (1.5,)),
        ("gamma", (2,)),
    ],
)
def test_closed_forms_are_consistent_at_t_3(family, ancillary):
    panel = random_panel(4, n=20_000, T=3, gaps=0.1, family=family, ancillary=ancillary)
    mle, adjusted = estimate("MLE", panel, family), estimate("PS2", panel, family)
    assert adjusted.details["adjustment"][0] == "closed form"
    assert np.abs((adjusted.theta - [0.5, 0.5, *ancillary]) / adjusted.std_error).max() < 3.5
    if ancillary:
        assert abs(mle.theta[0, 2] - ancillary[0]) > 20 * adjusted.std_error[0, 2]
    else:  # the score is unbiased as it is
        assert_allclose(adjusted.theta, mle.theta, atol=1e-8)
        assert_allclose(
            adjusted.vcov, estimate("MLE", panel, family, vcov="cluster").vcov, rtol=1e-4
        )
    small = panel.take(np.arange(300), np.array([0, 300]))
    closed, simulated = (
        estimate("PS1", small, family, method=m, draws=300) for m in ("closed", "simulated")
    )
    assert np.abs((closed.theta - simulated.theta) / closed.std_error).max() < 0.25


@pytest.mark.parametrize("slopes", [(), ("continuous",)])
def test_the_normal_variance_gets_its_degrees_of_freedom(slopes):
    panel = random_panel(1, n=50, T=5, slopes=slopes, family="gaussian", ancillary=[2])
    factor = 5 / (4 - len(slopes))
    assert_allclose(
        estimate("PS1", panel, "gaussian").theta,
        estimate("MLE", panel, "gaussian").theta * [1, 1, factor],
    )


LINEAR = {"family": "gaussian", "variables": {"x": "normal(0, 1)", "a": {"unit": "normal(0, 1)"}}}
LINEAR["parameters"] = {"rho": 0.5, "second": -0.2, "b": 1, "sigma2": 1}


@pytest.mark.parametrize(
    ("index", "model", "truth", "T", "gaps"),
    [
        ("a + rho * lag(y) + b * x", "lag(y) + x", [0.5, 1, 1], 3, 0),
        ("a + rho * lag(y) + b * x", "lag(y) + x", [0.5, 1, 1], 5, 0.2),
        ("a + rho * lag(y) + second * lag(y, 2)", "lag(y, 1:2)", [0.5, -0.2, 1], 4, 0),
    ],
)
def test_the_autoregression_is_consistent(index, model, truth, T, gaps):
    panel = drawn(n=40_000, T=T, index=index, model=f"y ~ {model} | unit", **LINEAR)
    panel = panel.where(np.random.default_rng(0).random(panel.n_rows) >= gaps)
    mle, result = estimate("MLE", panel, "gaussian"), estimate("PS1", panel, "gaussian")
    assert np.abs((result.theta - truth) / result.std_error).max() < 3.5
    assert result.std_error.max() < 0.02 and mle.theta[0, 0] < 0.42


def test_an_autoregression_without_a_local_maximum_fails():
    design = LINEAR | {"parameters": {"rho": 0.95, "sigma2": 1}, "initial": "20 * a"}
    batch = drawn(200, n=20, T=3, index="a + rho * lag(y)", model="y ~ lag(y) | unit", **design)
    result, grid = estimate("PS1", batch, "gaussian"), np.linspace(-3, 6, 90_001)
    for p in range(batch.n_panels):
        y, x = (
            v.reshape(20, 3) - v.reshape(20, 3).mean(1, keepdims=True)
            for v in (batch.single(p).y, batch.single(p).x)
        )
        squares = (y * y).sum() - 2 * grid * (x * y).sum() + grid**2 * (x * x).sum()
        value = -np.log(squares) + (2 * grid + grid**2 / 2) / 3
        peaks = grid[1:-1][(value[1:-1] > value[2:]) & (value[1:-1] > value[:-2])]
        assert result.failure[p] == ("" if len(peaks) else "no-root")
        assert not len(peaks) or result.theta[p, 0] == pytest.approx(peaks[0], abs=2e-4)
    assert 10 < (result.failure != "").sum() < 190


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_sandwich_errors_match_the_spread_and_batches_change_nothing(method):
    batch = random_panel(5, n=150, T=4, k=1, panels=200, family="logit", beta=1.0)
    result = estimate("PS2", batch, "logit", method=method, draws=5)
    assert result.std_error.mean() / result.theta.std() == pytest.approx(1, abs=0.13)
    assert (
        estimate("PS2", batch.single(0), "logit", method=method, draws=5).theta[0]
        == result.theta[0]
    )


def test_the_choice_of_method_is_stated_and_can_be_forced():
    panel = random_panel(1, n=30, T=10, gaps=0.15)
    assert estimate("PS1", panel, draws=2).details["adjustment"][0].startswith("exact, ")
    assert estimate("PS1", panel, method="exact").details["adjustment"][0] == "exact"
    with pytest.raises(InputError, match="no closed form"):
        load_study({"design": {"n": 9, "T": 4}, "estimators": {"name": "PS1", "method": "closed"}})
    assert estimate("PS2", replace(panel, y=panel.y * 0)).failure[0] == "no-information"


def test_the_likelihood_jackknife_of_the_normal_variance():
    panel = random_panel(1, n=30, T=6, k=0, family="gaussian", ancillary=[2])
    y = panel.y.reshape(30, 6)
    expected = 2 * y.var(axis=1).mean() - y.reshape(60, 3).var(axis=1).mean()
    for kind in ("likelihood", "estimate"):
        assert estimate("DJ", panel, "gaussian", jackknife=kind).theta[0, 0] == pytest.approx(
            expected
        )


def test_table_2_and_figure_1_of_dhaene_and_jochmans():
    with np.errstate(all="ignore"):
        bias = TwoCounts((0, np.log(2)), 1).score_bias()
        curves = score_curves("logit", False, np.array([1.0, 2.0]))
    assert_allclose(bias, [[0.00212, 0.1328], [0.00055, 0.0254]], rtol=0.01)
    assert_allclose(
        [curves["MLE"][1], curves["CML"][0], curves["PS1, normalised"][0]], 0, atol=1e-10
    )
    assert curves["MLE"][0] > curves["PS1"][0] > curves["PS2"][0] > curves["PS3"][0] > 0


def test_ps2_on_hospidos_hardest_static_design(tmp_path):
    """Averaged over draws of the covariates, where the papers take one."""
    design = {"n": 100, "T": 6, "effects": "multiple", "redraw": "all"}
    config = {"seed": 1114, "design": design, "estimators": ["AH", "PS2"]}
    ah, ps2 = hospido_mc.run(config, tmp_path, jobs=1, figures=False).summary
    assert (ps2["successes"], ps2["computed"]) == (1000, "exact")
    assert ps2["rmse"] <= 0.2 < 0.45 < ah["rmse"]


def test_a_replication_without_a_root_is_kept_where_the_score_is_smallest():
    design = {"family": "gaussian", "n": 40, "T": 2, "parameters": {"rho": 0.5, "sigma2": 1}}
    design |= {"variables": {"a": {"unit": "normal(0, 1)"}}, "initial_outcome": "2 * a"}
    design |= {"index": "a + rho * lag(y)", "model": "y ~ lag(y) | unit"}
    study = load_study({"design": design, "estimators": "PS1"})
    batch = draw_panel(study.cases[0].design, Streams(1), range(1, 21))
    plain, kept = (estimate("PS1", batch, "gaussian", keep_rootless=k) for k in (False, True))
    rootless = plain.failure != ""
    assert 3 < rootless.sum() < 17 and set(kept.failure) == {""}
    assert_allclose(kept.theta[~rootless], plain.theta[~rootless])
    assert np.isinf(kept.interval[rootless]).all() and np.isnan(kept.interval[~rootless]).all()
    for p in np.flatnonzero(rootless):
        one = batch.single(p)
        dy, dx = np.diff(one.y)[::2], np.diff(one.x[0])[::2]
        mle = dy @ dx / (dx @ dx)
        rho = mle + np.linspace(-1, 1, 20001) * np.linalg.norm(dy - mle * dx) / np.linalg.norm(dx)
        residual = dy - rho[:, None] * dx
        score = residual @ dx / (residual**2).sum(axis=1) + 1 / 2
        assert kept.theta[p, 0] == pytest.approx(rho[np.abs(score).argmin()], abs=1e-3)
