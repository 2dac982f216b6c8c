"""Two-way and weighted corrections, against R's stored output and their definitions."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from crossed_panels import all_dummies, crossed_panel
from helpers import DATA, besides_bias, differences, estimate, probit_terms
from numpy.testing import assert_allclose
from scipy import stats

from hospido_mc import InputError, fit
from hospido_mc.families import get_family
from hospido_mc.likelihood.sample import prepare

PEERS = {case["id"]: case for case in json.loads((DATA / "twoway_peers.json").read_text())}
TABLE = pd.read_csv(DATA / "twoway_balanced.csv")
CORRECTIONS = ["FV", "AH-concentrated", "DJ"]


def fit_like(case, **options):
    model = case["model"]
    terms = [name.replace("ylag", f"lag({model['outcome']})") for name in model["regressors"]]
    terms += [f"offset({model['offset']})"] if "offset" in model else []
    formula = f"{model['outcome']} ~ {' + '.join(terms)} | {' + '.join(model['effects'])}"
    name = "FV" if "correction" in model["estimator"] else "MLE"
    options |= {"family": model["family"], "weights": model.get("weights"), "estimator": name}
    return fit(formula, TABLE, time="period", **options)[name]


def values(mapping):
    return list(mapping.values())


@pytest.mark.parametrize(
    "name", [name for name in PEERS if name.startswith(("twoway", "cluster", "weighted_glm"))]
)
def test_against_alpaca_and_fixest(name):
    case = PEERS[name]
    ours, sample = fit_like(case, vcov="expected"), case["sample"]
    assert_allclose(ours.coefficients.estimate, values(case["coefficients"]), atol=1e-7)
    assert_allclose(ours.coefficients.std_error, values(case["standard_errors"][0]["values"]), 1e-6)
    assert (ours.rows_used, ours.units_used) == (sample["rows_used"], sample["units_used"])
    if "periods_used" in sample:
        assert ours.details["levels used: period"] == sample["periods_used"]
    if case["loglik"]:
        assert ours.loglik == pytest.approx(case["loglik"], abs=1e-7)
    if ape := case.get("extra", {}).get("ape"):
        expected = ape.get("values_same_count", ape["values"])
        assert_allclose(ours.partial_effects().estimate, values(expected), atol=1e-7)
        assert_allclose(ours.partial_effects().std_error, values(ape["se"]), 1e-6)


@pytest.mark.parametrize("name", ["cluster_coarse_a", "cluster_twoway_a"])
def test_clustered_errors_against_fixest(name):
    _, by_unit, _, named = (values(each["values"]) for each in PEERS[name]["standard_errors"])
    assert_allclose(fit_like(PEERS[name], vcov="cluster").coefficients.std_error, by_unit, 1e-6)
    ours = fit_like(PEERS[name], cluster=PEERS[name]["model"]["cluster"])
    assert_allclose(ours.coefficients.std_error, named, 1e-6)


def test_weighted_clustered_errors_against_fixest():
    case = PEERS["weighted_glm_a"]
    ours = fit_like(case, cluster="unit", vcov="expected").coefficients.std_error
    factor = 72 / 71 * 863 / (864 - 3)
    assert_allclose(ours / np.sqrt(factor), values(case["standard_errors"][1]["values"]), 1e-6)


def informative(panel):
    return panel.where(np.isin(np.arange(panel.n_rows), prepare(panel, get_family("probit")).rows))


def index_at(panel, theta):
    """With the effects that maximise the weighted likelihood, by dense Newton steps."""
    dummies, eta = all_dummies(panel), theta @ panel.x
    for _ in range(20):
        _, score, curvature = weights_of(panel) * probit_terms(panel.y, eta)
        inverse = np.linalg.pinv(-dummies.T * curvature @ dummies, rcond=1e-12, hermitian=True)
        eta = eta + dummies @ (inverse @ (dummies.T @ score))
    return eta


def weights_of(panel):
    return np.ones(panel.n_rows) if panel.weights is None else panel.weights


@pytest.mark.parametrize("sets", [["period"], ["island"], ["period", "firm"]])
def test_fv_in_unbalanced_and_disconnected_panels(sets):
    panel = informative(crossed_panel(1, sets, n=45, T=12, gaps=0.2))
    theta, dummies = estimate("MLE", panel).theta[0], all_dummies(panel)
    eta = index_at(panel, theta)
    w = stats.norm.pdf(eta) ** 2 / (stats.norm.cdf(eta) * stats.norm.sf(eta))
    root = np.sqrt(w)[:, None]
    x = panel.x.T - dummies @ np.linalg.lstsq(root * dummies, root * panel.x.T)[0]
    bias = (dummies.T @ (x * (-eta * w)[:, None])) / np.maximum(dummies.T @ w, 1e-99)[:, None]
    expected = theta + np.linalg.solve(x.T * w @ x, bias.sum(axis=0) / 2)
    assert_allclose(estimate("FV", panel).theta[0], expected, 1e-7)


@pytest.mark.parametrize("slopes", [[], ["continuous"]])
def test_ah_maximises_its_weighted_two_way_objective(slopes):
    panel = crossed_panel(2, ["island"], weights=True, n=36, T=16, gaps=0.15, slopes=slopes)
    panel = informative(panel)
    z = np.vstack([np.ones(panel.n_rows), panel.z])

    def objective(theta):
        value, s, h = panel.weights * probit_terms(panel.y, index_at(panel, theta))
        total = value.sum()
        for codes, basis in ((panel.unit, z), (panel.groups["island"], z[:1])):
            for level in np.unique(codes):
                own = basis * (codes == level)
                total += np.trace(np.linalg.solve(own * h @ own.T, own * s**2 @ own.T)) / 2
        return total

    assert_allclose(
        differences(objective, estimate("AH-concentrated", panel).theta[0]), 0, atol=1e-4
    )


def test_the_two_way_correction_of_a_normal_variance():
    panel = crossed_panel(3, n=20, T=8, k=0, family="gaussian", ancillary=(2,))
    mle, ah = (estimate(name, panel, "gaussian").theta[0] for name in ("MLE", "AH-concentrated"))
    assert_allclose(ah, mle * (1 + 1 / 20 + 1 / 8), 1e-7)


def test_the_two_way_jackknife_is_three_times_the_mle_less_both_means():
    panel = crossed_panel(4, n=60, T=16)

    def mean_of_halves(first):
        return sum(estimate("MLE", panel.where(rows)).theta[0] for rows in (first, ~first)) / 2

    rng = np.random.default_rng((7, 0))
    by_unit = np.mean([mean_of_halves((rng.permutation(60) < 30)[panel.unit]) for _ in range(5)], 0)
    expected = 3 * estimate("MLE", panel).theta[0] - mean_of_halves(panel.time < 8) - by_unit
    assert_allclose(estimate("DJ", panel).theta[0], expected, 1e-6)


@pytest.mark.parametrize("name", CORRECTIONS)
def test_a_set_that_adds_no_effect_adds_no_correction(name):
    panel = crossed_panel(5, ["island"], n=120, T=14)
    redundant = {"state": panel.unit % 3, "period": panel.time, **panel.groups}
    wider = replace(panel, groups=redundant | {"again": panel.groups["island"]})
    assert_allclose(estimate(name, wider).theta, estimate(name, panel).theta, 1e-6)


@pytest.mark.parametrize("name", ["FV", "AH-concentrated"])
def test_a_set_within_the_units_replaces_them(name):
    panel = crossed_panel(6, [], n=40, T=16)
    finer = replace(panel, groups={"spell": panel.unit * 2 + panel.time // 8})
    spells = replace(panel, unit_start=np.arange(81) * 8, panel_start=np.array([0, 80]))
    ours, expected = (estimate(name, each, bandwidth=0).theta for each in (finer, spells))
    assert_allclose(ours, expected, 1e-6)


@pytest.mark.parametrize("name", ["AH", "AH-intercept", *CORRECTIONS])
def test_neither_the_weights_unit_nor_an_offset_of_a_regressor_matters(name):
    sets = ["period"] if name in CORRECTIONS else []
    panel = crossed_panel(7, sets, weights=True, n=60, T=14, gaps=0.1)
    plain = estimate(name, panel, vcov=None)
    for scale in (1e-7, 1e7):
        other = replace(panel, weights=scale * panel.weights, offset=3 * panel.x[0])
        moved = estimate(name, other, vcov=None)
        assert_allclose(moved.theta[0] + [3, 0], plain.theta[0], 1e-6)
        assert_allclose(moved.std_error, plain.std_error, 1e-4)


def test_corrections_remove_most_of_the_bias_with_weights_in_an_unbalanced_panel():
    batch = crossed_panel(8, n=36, T=24, k=1, beta=0.8, gaps=0.2, panels=150)
    weights = np.random.default_rng(0).lognormal(sigma=0.5, size=batch.n_rows)
    batch = replace(batch, weights=weights)
    mle = estimate("MLE", batch).theta.mean() - 0.8
    assert mle > 0.09
    for name in CORRECTIONS:
        assert abs(estimate(name, batch).theta.mean() - 0.8) < mle / 2, name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "AH"}, "AH-concentrated"),
        ({"estimator": "PS2"}, "no effects but the units'"),
        ({"estimator": "RE"}, "no effects but the units'"),
        ({"solver": "NR"}, "Use ENR"),
    ],
)
def test_what_cannot_take_further_effects_refuses(options, message):
    with pytest.raises(InputError, match=message):
        fit("y ~ x | unit + period", TABLE, time="period", **options)


def test_a_correction_says_that_it_passes_over_period_dummies():
    few = TABLE[TABLE.unit <= 40]
    fits = fit("y ~ x + C(period) | unit", few, time="period", estimator="MLE,FV")
    assert not besides_bias(fits["MLE"])
    assert "11 period dummies leave a bias about 28%" in fits["FV"].warnings[0]
