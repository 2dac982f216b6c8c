"""Offsets, weights and clusters in the estimators that do not run on the MLE's engine alone."""

import functools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, ROOT, differences, dummies, estimate, random_panel
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc import fit
from hospido_mc.core.panel import Panel, group_sums
from hospido_mc.errors import InputError
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.random.classes import Mixture
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.families import get_family
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.integration.simulation import Sampling, Simulation

UNITS = 60
# id: (estimator, the kind of panel, options)
CASES = {
    "pooled": ("pooled", "probit", {}),
    "pooled tobit": ("pooled", "tobit", {}),
    "within": ("within", "gaussian", {}),
    "within-corrected": ("within-corrected", "dynamic gaussian", {}),
    "FD": ("FD", "gaussian", {}),
    "GLS": ("GLS", "gaussian", {}),
    "CML": ("CML", "logit", {}),
    "RE": ("RE", "probit", {"nodes": 9}),
    "CRE": ("CRE", "gaussian", {"nodes": 9}),
    "RP": ("RP", "probit", {"draws": 400}),
    "LC": ("LC", "gaussian", {"starts": 1}),
    "AB": ("AB", "dynamic gaussian", {"max_lags": 2}),
    "AB two-step": ("AB", "dynamic gaussian", {"max_lags": 2, "steps": 2}),
    "GMM": ("GMM", "poisson", {"form": "ratio", "predetermined": "x0", "steps": 1}),
    "system": ("AB", "dynamic gaussian", {"max_lags": 2, "system": True}),
    "GLS pooled": ("GLS", "gaussian", {"variances": "pooled"}),
    "GEE": ("GEE", "gaussian", {}),
    "GEE unstructured": ("GEE", "probit", {"correlation": "unstructured"}),
    "trimmed-LS": ("trimmed-LS", "tobit", {}),
    "PS1 closed": ("PS1", "gaussian", {}),
    "PS1 closed dynamic": ("PS1", "dynamic gaussian", {}),
    "PS2 exact dynamic": ("PS2", "dynamic probit", {}),
    "PS3 exact": ("PS3", "logit", {"normalised": True}),
    "PS1 simulated": ("PS1", "tobit", {"draws": 10}),
}
# How far copies of a unit may differ from its weight, in standard errors. They get random numbers
# of their own, and they change the degrees of freedom of GLS's variances.
SLACK = {"RP": 0.1, "PS1 simulated": 0.2, "GLS": 0.005}


@functools.cache
def panel_of(kind):
    """An unbalanced panel with up to 5 periods."""
    rng, T = np.random.default_rng(5), 6
    family, dynamic = get_family(kind.split()[-1]), kind.startswith("dynamic")
    x, effect = rng.normal(size=(2, UNITS, T)), rng.choice([-0.7, 0.9], UNITS)
    y, phi = np.zeros((UNITS, T)), np.zeros(len(family.ancillary))
    for t in range(T):
        index = effect + 0.6 * x[0, :, t] - 0.4 * x[1, :, t] + 0.4 * dynamic * y[:, t - 1]
        y[:, t] = family.draw(index, phi, family.noise(rng, (UNITS,)))
    columns = {"x0": x[0, :, 1:], "x1": x[1, :, 1:]} | ({"lag": y[:, :-1]} if dynamic else {})
    panel = Panel(
        y=y[:, 1:].ravel(),
        x=np.array([column.ravel() for column in columns.values()]),
        z=np.empty((0, UNITS * (T - 1))),
        time=np.tile(np.arange(T - 1), UNITS),
        unit_start=np.arange(UNITS + 1) * (T - 1),
        panel_start=np.array([0, UNITS]),
        x_names=tuple(columns),
        outcome_lags={"lag": 1} if dynamic else {},
    )
    return panel.where(panel.time < 3 + panel.unit % 3)


def run(case, panel=None, vcov=None, **changes):
    name, kind, options = CASES[case]
    if name == "GEE":
        pytest.importorskip("statsmodels")
    panel = replace(panel or panel_of(kind), **changes)
    result = estimate(name, panel, kind.split()[-1], vcov=vcov, **options)
    assert not result.failure.any()
    return result


def setting(case):
    """The case's panel, and whole weights for its units."""
    return panel_of(CASES[case][1]), np.random.default_rng(1).integers(1, 5, UNITS)


def assert_near(result, expected, slack):
    known = np.isfinite(expected.theta[0])
    gap = (result.theta - expected.theta)[0, known] / expected.std_error[0, known]
    assert np.abs(gap).max() < slack


@functools.cache
def weighted(case):
    panel, counts = setting(case)
    return run(case, weights=counts[panel.unit].astype(float))


@pytest.mark.parametrize("case", [case for case in CASES if case != "AB two-step"])
def test_whole_weights_are_copies_of_units_that_share_a_cluster(case, monkeypatch):
    panel, counts = setting(case)
    if case == "GLS":  # enough units for degrees of freedom not to matter
        panel = panel.take(np.tile(np.arange(UNITS), 50), np.array([0, 50 * UNITS]))
        counts = np.tile(counts, 50)
    if case.startswith("GEE"):  # and none in the working correlation
        model = pytest.importorskip("statsmodels.genmod.generalized_estimating_equations").GEE
        monkeypatch.setattr(model, "fit", functools.partialmethod(model.fit, ddof_scale=0))
    if case == "PS1 simulated":
        monkeypatch.setitem(CASES[case][2], "draws", 200)
    original = np.repeat(np.arange(panel.n_units), counts)
    copies = panel.take(original, np.array([0, len(original)]))
    expected = run(case, copies, clusters={"unit": original[copies.unit]})
    result = run(case, panel, weights=counts[panel.unit].astype(float))
    slack = SLACK.get(case, 1e-4)
    assert_near(result, expected, slack)
    # The named clusters' small-sample factor is a few percent, and the same for every term.
    ratio = expected.std_error[0] / result.std_error[0]
    assert_allclose(ratio, np.median(ratio), rtol=slack)
    assert 1 - slack < np.median(ratio) < 1.03 + slack
    assert_allclose(result.loglik, expected.loglik, rtol=slack / 100)
    for key in ("working_correlation", "effect_variance", "share_of_class_1"):
        if key in expected.details:
            assert_allclose(result.details[key][0], expected.details[key][0], rtol=2 * slack)


@pytest.mark.parametrize("case", ["pooled", "pooled tobit", "CML", "RE", "LC"])
def test_the_information_takes_weights_as_counts(case):
    panel, counts = setting(case)
    copies = panel.take(np.repeat(np.arange(UNITS), counts), np.array([0, counts.sum()]))
    result = run(case, vcov="observed", weights=counts[panel.unit].astype(float))
    assert_allclose(result.std_error, run(case, copies, vcov="observed").std_error, rtol=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_the_scale_of_the_weights_does_not_matter(case):
    panel, counts = setting(case)
    for scale in (1e6, 1e-6):
        result = run(case, weights=scale * counts[panel.unit])
        assert result.covariance.is_robust
        assert_near(result, weighted(case), 1e-5)
        assert_allclose(result.std_error, weighted(case).std_error, rtol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_an_offset_of_a_regressor_lowers_its_coefficient_by_one(case):
    panel, counts = setting(case)
    result = run(case, weights=counts[panel.unit].astype(float), offset=panel.x[0])
    shift = np.array([name.split(":")[-1] == "x0" for name in result.names])
    assert_near(replace(result, theta=result.theta + shift), weighted(case), 1e-3)
    assert_allclose(result.std_error, weighted(case).std_error, rtol=1e-3)


@pytest.mark.parametrize("case", ["pooled tobit", "within", "CML", "RE", "trimmed-LS", "PS3 exact"])
def test_an_offset_at_a_regressors_estimate_leaves_the_other_estimates(case):
    panel, whole = setting(case)[0], run(case)
    pinned = whole.theta[0, whole.names.index("x1")] * panel.x[1]
    result = run(case, x=panel.x[:1], x_names=("x0",), offset=pinned)
    others = [whole.names.index(name) for name in result.names]
    assert_allclose(result.theta[0], whole.theta[0, others], atol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_naming_the_units_as_clusters_adds_only_the_factor(case):
    panel, counts = setting(case)
    named = run(case, weights=counts[panel.unit].astype(float), clusters={"unit": panel.unit})
    G, m, k = named.units_used[0], named.rows_used[0], len(panel.x)
    K = {"FD": k, "AB": k, "GMM": k, "CRE": 2 * k + 1, "LC": 2 * (k + 1)}.get(CASES[case][0], k + 1)
    if case == "system":  # it has the differences too, and an intercept
        m, K = 2 * m - G, k + 1
    assert_allclose(named.theta, weighted(case).theta, rtol=1e-12)
    factor = G / (G - 1) * (m - 1) / (m - K)
    assert_allclose(named.std_error, weighted(case).std_error * np.sqrt(factor), rtol=1e-6)


@pytest.mark.parametrize(
    "case",
    ["pooled", "within", "FD", "CML", "RE", "trimmed-LS", "PS1 closed", "PS2 exact dynamic"],
)
def test_coarse_clusters_sum_the_estimates_responses_to_their_weights(case):
    """The infinitesimal jackknife, which needs no scores."""
    panel, counts = setting(case)
    state, G = panel.unit % 4, 4

    def theta(change):
        return run(case, weights=counts[panel.unit] * (1 + change[state])).theta[0]

    result = run(case, weights=counts[panel.unit].astype(float), clusters={"state": state})
    moves, m = differences(theta, np.zeros(G), step=1e-3), result.rows_used[0]
    K = len(panel.x) + (case != "FD")
    expected = np.sqrt((moves**2).sum(axis=0) * G / (G - 1) * (m - 1) / (m - K))
    assert_allclose(result.std_error[0], expected, rtol=3e-3)


def sandwich(x, y, w, ways, K):
    """Weighted least squares on x, (rows, k), with fixest's clustered covariance."""
    bread = np.linalg.pinv(x.T * w @ x)
    beta = bread @ (x.T * w @ y)
    scores = pd.DataFrame(x * (w * (y - x @ beta))[:, None] @ bread)
    sums = [scores.groupby(by).sum().to_numpy() for by in (*ways, ways)]
    total = sum(s.T @ s for s in sums[: len(ways)]) - (len(ways) - 1) * sums[-1].T @ sums[-1]
    G = min(len(set(way)) for way in ways)
    return beta, total * G / (G - 1) * (len(y) - 1) / (len(y) - K)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([(), ("dummy",), ("continuous", "continuous")]))
def test_within_is_weighted_least_squares_with_dummies(seed, slopes):
    panel = random_panel(seed, n=12, slopes=slopes, gaps=0.1, family="gaussian", ancillary=(1,))
    w, offset = np.random.default_rng(seed).lognormal(size=(2, panel.n_rows))
    ways = [panel.unit // 2, panel.time]
    changed = replace(panel, weights=w, offset=offset, clusters=dict(zip("ab", ways, strict=True)))
    result = estimate("within", changed, "gaussian")
    K = 3 + len(slopes) * panel.n_units
    beta, vcov = sandwich(np.c_[panel.x.T, dummies(panel)], panel.y - offset, w, ways, K)
    assert_allclose(result.theta[0], beta[:2], atol=1e-9)
    assert_allclose(result.vcov[0], vcov[:2, :2], atol=1e-9)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    slopes=st.sampled_from([(), ("dummy",), ("continuous",)]),
    sets=st.integers(1, 2),
    disconnected=st.booleans(),
    has_weights=st.booleans(),
)
def test_within_with_further_effects_is_least_squares_with_dummies(
    seed, slopes, sets, disconnected, has_weights
):
    panel = random_panel(
        seed, n=14, T=8, slopes=slopes, gaps=0.2, family="gaussian", ancillary=(1,)
    )
    rng = np.random.default_rng(seed)
    year = panel.time + 8 * disconnected * (panel.unit % 2)
    groups = dict(list({"year": year, "a^b": rng.integers(20, size=panel.n_rows)}.items())[:sets])
    w = rng.lognormal(size=panel.n_rows) if has_weights else np.ones(panel.n_rows)
    panel = replace(panel, groups=groups, weights=w if has_weights else None)
    x = np.hstack([panel.x.T, dummies(panel), *(np.eye(20)[codes] for codes in groups.values())])
    x, y = x * np.sqrt(w)[:, None], panel.y * np.sqrt(w)
    solver = np.linalg.pinv(x, rcond=1e-10)
    residual = y - x @ solver @ y
    variance = residual @ residual / (len(y) - np.linalg.matrix_rank(x))
    influence = group_sums(solver[:2] * residual, panel.unit_start)
    expected = {
        "observed": variance * solver[:2] @ solver[:2].T,
        "cluster": influence @ influence.T,
    }
    for kind, vcov in expected.items():
        result = estimate("within", panel, "gaussian", vcov=kind)
        assert_allclose(result.theta[0], solver[:2] @ y, atol=1e-7)
        assert_allclose(result.vcov[0], vcov, atol=1e-7)


def test_pooled_and_first_differences_by_hand():
    panel = random_panel(3, gaps=0.15, family="gaussian", ancillary=(1,))
    w, offset = np.random.default_rng(3).lognormal(size=(2, panel.n_rows))
    ways, y = [panel.unit // 3, panel.time], panel.y - offset
    changed = replace(panel, weights=w, offset=offset, clusters=dict(zip("ab", ways, strict=True)))
    beta, vcov = sandwich(np.c_[np.ones(len(y)), panel.x.T], y, w, ways, K=3)
    result = estimate("pooled", changed, "gaussian")
    assert_allclose(result.theta[0, :3], beta, atol=1e-8)
    assert_allclose(result.vcov[0, :3, :3], vcov, atol=1e-8)

    t = 1 + np.flatnonzero((np.diff(panel.time) == 1) & (np.diff(panel.unit) == 0))
    x = (panel.x[:, t] - panel.x[:, t - 1]).T
    beta, vcov = sandwich(x, y[t] - y[t - 1], w[t], [way[t] for way in ways], K=2)
    result = estimate("FD", changed, "gaussian")
    assert_allclose(result.theta[0], beta, atol=1e-10)
    assert_allclose(result.vcov[0], vcov, atol=1e-10)


def test_within_matches_fixest():
    cases = json.loads((DATA / "twoway_peers.json").read_text())
    (case,) = (each for each in cases if each["id"] == "weighted_linear_a")
    for vcov, errors in zip(("observed", None), case["standard_errors"], strict=True):
        (result,) = fit(
            "ylin ~ x + d | unit",
            DATA / case["data"],
            family="gaussian",
            estimator="within",
            weights="w",
            vcov=vcov,
        ).values()
        assert result.coefficients.estimate.to_dict() == pytest.approx(case["coefficients"])
        assert result.coefficients.std_error.to_dict() == pytest.approx(errors["values"])


def test_the_nickell_correction_follows_weights_that_vary_within_units():
    """Half of each unit's 24 periods count next to nothing, so the bias is that of 12."""
    rng, n, T, rho = np.random.default_rng(0), 4000, 24, 0.3
    y = np.zeros((n, T + 20))
    for t in range(1, T + 20):
        y[:, t] = rho * y[:, t - 1] + rng.normal(size=n)
    panel = replace(
        random_panel(0, n=n, T=T, k=1),
        y=y[:, -T:].ravel(),
        x=y[:, -T - 1 : -1].reshape(1, -1),
        outcome_lags={"x0": 1},
    )
    late = panel.time >= 12
    result = estimate("within-corrected", replace(panel, weights=late + 1e-6), "gaussian")
    short = estimate("within-corrected", panel.where(late), "gaussian")
    assert result.theta[0, 0] == pytest.approx(short.theta[0, 0], abs=0.006)
    assert result.theta[0, 0] == pytest.approx(rho, abs=0.025)  # (1 + rho) / 24 would leave 0.06


def test_two_step_gmm_weights_the_moments_by_their_inverse_variance():
    panel, counts = setting("AB two-step")
    t = np.flatnonzero(panel.time > 0)
    x, y, lag = (panel.x[:, t] - panel.x[:, t - 1]), panel.y[t] - panel.y[t - 1], panel.x[2]
    levels = [(panel.time[t] == s) * lag[t - 1] for s in (1, 2, 3, 4)]
    levels += [(panel.time[t] == s) * lag[t - 2] for s in (2, 3, 4)]
    z = np.vstack([levels, x[:2]]) * counts[panel.unit[t]]
    errors = y - weighted("AB").theta[0] @ x
    moments = group_sums(z * errors, np.searchsorted(t, panel.unit_start))
    weight = np.linalg.inv(moments @ moments.T)
    beta = np.linalg.solve(x @ z.T @ weight @ z @ x.T, x @ z.T @ weight @ z @ y)
    result, total = weighted("AB two-step"), z @ (y - beta @ x)
    assert_allclose(result.theta[0], beta, rtol=1e-9)
    assert result.details["hansen"][0] == pytest.approx(total @ weight @ total)


def test_gmms_tests_do_not_count_copies_in_one_cluster_twice():
    panel, once = setting("AB")[0], run("AB two-step")
    original = np.repeat(np.arange(UNITS), 2)
    copies = panel.take(original, np.array([0, 2 * UNITS]))
    twice = run("AB two-step", copies, clusters={"pair": original[copies.unit]})
    assert_allclose(twice.std_error, once.std_error, rtol=0.02)
    for key in ("hansen", "m1", "m2"):
        assert twice.details[key][0] == pytest.approx(once.details[key][0], rel=0.02)
    assert np.isnan(run("AB", clusters={"state": panel.unit % 5}).details["hansen_p"][0])
    assert "hansen" not in run("AB", clusters={"a": panel.unit % 5, "b": panel.unit % 7}).details


def test_weighted_mixtures_have_the_derivatives_of_their_values():
    panel, counts = setting("pooled tobit")
    changed = replace(panel, weights=counts[panel.unit] / 7, offset=np.sin(panel.time))
    model = Regression(Problem(changed, get_family("tobit")))
    terms = RandomTerms.of(model.family, changed)
    simulation = Simulation(model, terms, Sampling(10, (0,), ar1=True))
    mixture = Mixture(model, np.vstack([np.ones(UNITS), np.cos(np.arange(UNITS))]), 2)
    for function, theta in (
        (simulation, np.r_[model.start, 0.7, 0.5]),
        (mixture, np.r_[model.start - 0.2, model.start + 0.3, 0.1, -0.4]),
    ):
        _, gradient, hessian = function(theta)
        assert_allclose(gradient, differences(lambda v, f=function: f(v)[0], theta), atol=1e-5)
        numerical = differences(lambda v, f=function: f(v)[1], theta)
        assert_allclose(np.triu(hessian), np.triu(numerical), atol=1e-5)


@pytest.mark.parametrize("case", ["within", "CML", "PS1 closed dynamic", "PS2 exact dynamic"])
def test_a_panels_weights_do_not_reach_the_rest_of_its_batch(case):
    panel, counts = setting(case)
    batch = panel.take(np.tile(np.arange(UNITS), 2), np.array([0, UNITS, 2 * UNITS]))
    result = run(case, batch, weights=np.r_[1e4 * (1 + panel.unit % 2), counts[panel.unit]])
    assert_allclose(result.theta[1], weighted(case).theta[0], rtol=1e-9)
    assert_allclose(result.vcov[1], weighted(case).vcov[0], rtol=1e-7)


@pytest.mark.parametrize("name", ["CML", "RE", "LC", "GEE", "PS2"])
def test_what_cuts_through_units_is_refused(name):
    arguments = {"data": DATA / "twoway_balanced.csv", "family": "logit", "estimator": name}
    with pytest.raises(InputError, match="vary within units"):
        fit("yame ~ x | unit", weights="w", **arguments)
    with pytest.raises(InputError, match="within one cluster"):
        fit("yame ~ x | unit", cluster="period", **arguments)


def test_the_docs_table_is_what_the_estimators_take():
    text = (ROOT / "docs" / "weights.md").read_text(encoding="utf-8")
    rows = text.split("| Further effects |")[1].split("\n\n")[0].splitlines()[2:]
    meanings = [
        {"yes": Feature.OFFSET},
        {"any": Feature.WEIGHTS, "constant within units": Feature.UNIT_WEIGHTS},
        {"any": Feature.CLUSTERS, "of whole units": Feature.NESTED_CLUSTERS},
        {"yes": Feature.FURTHER_EFFECTS},
    ]
    documented = {}
    for row in rows:
        names, *cells = (cell.strip() for cell in row.strip("|").split("|"))
        takes = Feature.NONE
        for cell, meaning in zip(cells, meanings, strict=True):
            takes |= Feature.NONE if cell == "no" else meaning[cell]
        documented |= dict.fromkeys(names.split(", "), takes)
    assert documented == {name: get_estimator(name).takes for name in ESTIMATORS}
