"""RE-gamma, Pitt-Lee, RC-probit, mixture-probit and Swamy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import differences, estimate, random_panel
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import hospido_mc
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.random.gamma_effects import GammaEffects
from hospido_mc.estimators.random.mixture_probit import NormalMixture
from hospido_mc.estimators.random.pitt_lee import PittLee
from hospido_mc.estimators.random.random_probit import RandomSlopes
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.families import get_family

ORDERED = get_family("ordered-probit", {"categories": 4})
COSTS = get_family("frontier", {"cost": True})


def regression(family, ancillary=(), seed=1, weighted=False, **shape):
    family = get_family(family) if isinstance(family, str) else family
    panel = random_panel(seed, n=8, T=4, gaps=0.2, family=family, ancillary=ancillary, **shape)
    panel = replace(panel, offset=np.cos(np.arange(panel.n_rows)) / 3)
    return Regression(
        Problem(replace(panel, weights=1.0 + panel.unit) if weighted else panel, family)
    )


def frame(seed, n, T):
    """Regressors, a normal draw for each row, and two for each unit."""
    rng = np.random.default_rng(seed)
    x, w, e = rng.normal(size=(3, n * T))
    a, c = np.repeat(rng.normal(size=(2, n)), T, axis=1)
    columns = {"unit": np.arange(n * T) // T, "x": x, "w": w, "e": e, "a": a, "c": c}
    return pd.DataFrame(columns | {"d": rng.integers(2, size=n * T)}), rng


def fit(name, formula, data, **options):
    return hospido_mc.fit(formula, data, estimator=name, **options)[name]


@settings(max_examples=3)
@given(st.integers(0, 999))
def test_derivatives_match_finite_differences(seed):
    slopes = {"slopes": ["continuous"] * 2}
    for likelihood in (
        GammaEffects(regression("poisson", weighted=True)),
        PittLee(regression("frontier", (1, 2), weighted=True)),
        RandomSlopes(regression("probit", weighted=True, **slopes), correlated=False),
        RandomSlopes(regression(ORDERED, (0.5, 1), **slopes), correlated=True),
        NormalMixture(regression("probit", weighted=True), 2),
    ):
        start = likelihood.model.start
        theta = np.r_[
            start, np.random.default_rng(seed).normal(size=len(likelihood.names) - len(start))
        ]
        _, gradient, hessian = likelihood(theta)
        numerical = differences(lambda t, f=likelihood: np.r_[f(t)[:2]], theta)
        assert_allclose(np.c_[gradient, hessian], numerical, rtol=1e-5, atol=1e-6)


def integrated(model, theta, density, prior):
    """The log likelihood and each unit's posterior mean, over an effect above 0."""
    index, effect = model.data.index(model.linear(theta)), np.linspace(0, 25, 20001)[:, None]
    rows = density(model.panel.y, index, effect)
    joint = np.multiply.reduceat(rows, model.panel.unit_start[:-1], axis=1) * prior.pdf(effect)
    mass, moment = (
        integrate.simpson(each, x=effect[:, 0], axis=0) for each in (joint, joint * effect)
    )
    return np.log(mass).sum(), moment / mass


def test_gamma_effects_match_integration():
    model = regression("poisson")
    theta, likelihood = np.r_[model.start, np.log(3)], GammaEffects(model)
    value, means = integrated(
        model,
        theta,
        lambda y, index, u: stats.poisson.pmf(y, u * np.exp(index)),
        stats.gamma(3, scale=1 / 3),
    )
    assert likelihood(theta)[0] == pytest.approx(value)
    assert_allclose(likelihood.unit_effects(theta)["multiplier"], means, rtol=1e-6)


@pytest.mark.parametrize(("family", "sign"), [("frontier", -1), (COSTS, 1)])
def test_pitt_lee_matches_integration(family, sign):
    model = regression(family, (1, 2))
    theta, likelihood = np.r_[model.start[:-2], np.log([1.0, 0.8 / 0.6])], PittLee(model)
    value, means = integrated(
        model,
        theta,
        lambda y, index, u: stats.norm.pdf(y, index + sign * u, 0.6),
        stats.halfnorm(scale=0.8),
    )
    assert likelihood(theta)[0] == pytest.approx(value)
    assert_allclose(likelihood.unit_effects(theta)["inefficiency"], means, rtol=1e-6)


@pytest.mark.parametrize(("family", "cuts"), [("probit", ()), (ORDERED, (0.5, 1))])
def test_random_slopes_match_integration_and_without_spread_are_pooled(family, cuts):
    model = regression(family, cuts, slopes=["continuous"])
    likelihood, (nodes, weights) = RandomSlopes(model, False), special.roots_hermitenorm(60)
    shift = 0.7 * model.panel.z[:, :, None] * nodes
    rows = np.exp(model.at_points(model.start, slice(None), shift)[0]).T
    expected = np.log(np.average(rows, axis=0, weights=weights)).sum()
    assert likelihood(np.r_[model.start, 0.7])[0] == pytest.approx(expected)
    assert likelihood(np.r_[model.start, 0])[0] == pytest.approx(
        model.densities(model.start)[0].sum()
    )


@pytest.mark.parametrize(
    ("name", "family", "pooled", "ancillary"),
    [("RE-gamma", "poisson", "negbin", (2,)), ("Pitt-Lee", "frontier", "frontier", (2, 2))],
)
def test_one_period_is_the_pooled_model(name, family, pooled, ancillary):
    panel = random_panel(2, n=600, T=1, family=pooled, ancillary=ancillary)
    ours, theirs = estimate(name, panel, family), estimate("pooled", panel, pooled)
    if name == "RE-gamma":
        theirs.theta[0, -1] **= -1
    assert_allclose(ours.theta, theirs.theta, rtol=1e-5)
    assert_allclose(ours.std_error[0, :3], theirs.std_error[0, :3], rtol=1e-4)
    assert ours.loglik == pytest.approx(theirs.loglik)


def test_one_component_is_the_probit_with_its_margins():
    data, _ = frame(1, 60, 4)
    data["y"] = data.x + data.d + data.e > 0
    ours = fit("mixture-probit", "y ~ x * d + I(x^2) | unit", data, components=1)
    theirs = fit("pooled", "y ~ x * d + I(x^2) | unit", data)
    assert_allclose(ours.coefficients, theirs.coefficients, rtol=1e-5, atol=1e-9)
    assert_allclose(ours.margins().iloc[:, :2], theirs.margins().iloc[:, :2], rtol=1e-5)


def test_relabelling_keeps_a_mixtures_probabilities():
    model = Regression(Problem(random_panel(1, n=8, T=4), get_family("probit")))
    mixture = NormalMixture(model, 3)
    theta = np.r_[model.start, 1, 0.3, 0.2, -2, -0.4, 0.5]
    ordered = mixture.relabelled(theta)
    assert mixture(ordered)[0] == pytest.approx(mixture(theta)[0])
    assert (np.diff(mixture.parts(ordered)[0]) > 0).all()


def check_margin(result, term, average):
    """Against a function of the coefficients that gives the average effect."""
    table = result.coefficients.estimate
    slope = differences(lambda v: average(pd.Series(v, table.index)), table.to_numpy())
    expected = [average(table), np.sqrt(slope @ result.vcov.to_numpy() @ slope)]
    assert_allclose(result.margins().loc[term].iloc[:2].astype(float), expected, rtol=1e-4)


def test_margins_of_random_slopes_move_the_variance_too():
    data, _ = frame(2, 400, 5)
    latent = data.w + (0.5 + data.a) * data.x + (data.a + data.c) * data.d + data.e
    data["y"] = np.digitize(latent, [0, 1]) + 1
    result = fit("RC-probit", "y ~ w | unit[x, d]", data, family="ordered-probit", correlated=True)

    def middle(b, x, d):
        index = b["(Intercept)"] + b.w * data.w + b.x * x + b.d * d
        u, v = b["sd(x)"] * x, b["sd(d)"] * d
        sd = np.sqrt(1 + u**2 + v**2 + 2 * b["corr(x, d)"] * u * v)
        return (special.ndtr((b.cut2 - index) / sd) - special.ndtr(-index / sd)).mean()

    check_margin(result, "d on P(2)", lambda b: middle(b, data.x, 1) - middle(b, data.x, 0))
    check_margin(
        result,
        "x on P(2)",
        lambda b: (middle(b, data.x + 1e-3, data.d) - middle(b, data.x - 1e-3, data.d)) / 2e-3,
    )


def test_margins_of_a_mixture_of_normals():
    data, rng = frame(3, 300, 5)
    data["y"] = 3 * data.x - 2 + 4 * (rng.random(len(data)) < 0.4) + data.e > 0
    result = fit("mixture-probit", "y ~ x | unit", data, starts=3)

    def average(b):
        index, share = b["(Intercept)"] + b.x * data.x, b["share(component2)"]
        second = stats.norm.pdf(index, -b["shift(component2)"], b["sd(component2)"])
        return b.x * ((1 - share) * stats.norm.pdf(index) + share * second).mean()

    check_margin(result, "x", average)


def test_margins_with_gamma_effects_and_an_exposure():
    data, rng = frame(4, 100, 4)
    data["y"] = rng.poisson(np.exp(data.a / 2 + data.x / 2 + data.w))
    result = fit("RE-gamma", "y ~ x + offset(w) | unit", data, family="poisson")
    check_margin(
        result, "x", lambda b: b.x * np.exp(b["(Intercept)"] + b.x * data.x + data.w).mean()
    )


def test_a_variance_of_zero_is_a_named_failure():
    data, _ = frame(5, 100, 4)
    with pytest.raises(hospido_mc.FitError, match=r"boundary: var\(effect\) goes to 0"):
        fit("RE-gamma", "y ~ x | unit", data.assign(y=2 + data.d), family="poisson")
    data["y"] = data.w + data.e / (1 + data.x.abs()) > 0  # less noise where x is large
    with pytest.raises(hospido_mc.FitError, match=r"boundary: sd\(x\) goes to 0"):
        fit("RC-probit", "y ~ w | unit[x]", data)


@pytest.mark.parametrize("spread", [0.05, 1])
def test_swamy_is_gls_on_all_rows(spread):
    data, _ = frame(6, 12, 7)
    # These errors hardly move a unit's estimates, so `spread` decides whether Omega is positive.
    x = np.stack([np.ones(84), data.x], axis=1).reshape(12, 7, 2)
    e = data.e.to_numpy().reshape(12, 7, 1)
    errors = (e - 0.9 * x @ np.linalg.pinv(x) @ e).ravel() * np.exp(data.a / 4)
    data["y"] = spread * data.a + (1 + spread * data.c) * data.x + errors / 2
    data = data.drop([0, 1, 7, 8, 9, 10, 11]).assign(x=lambda f: f.x.where(f.unit != 2, 1.0))
    own = [
        (np.c_[np.ones(len(g)), g.x], g.y.to_numpy())
        for i, g in data.groupby("unit")
        if i not in (1, 2)
    ]
    fits = [np.linalg.lstsq(x, y)[:2] for x, y in own]
    variances = [squares[0] / (len(y) - 2) for (_, squares), (_, y) in zip(fits, own, strict=True)]
    raw = np.cov([b for b, _ in fits], rowvar=False)
    omega = raw - np.mean(
        [s * np.linalg.inv(x.T @ x) for s, (x, _) in zip(variances, own, strict=True)], axis=0
    )
    falls_back = np.linalg.eigvalsh(omega)[0] < 0
    omega = raw if falls_back else omega
    total = sum(
        x.T @ np.linalg.solve(x @ omega @ x.T + s * np.eye(len(y)), np.c_[x, y])
        for s, (x, y) in zip(variances, own, strict=True)
    )
    result = fit("Swamy", "y ~ x | unit", data, family="gaussian")
    expected = np.r_[np.linalg.solve(total[:, :2], total[:, 2]), np.sqrt(np.diag(omega))]
    assert_allclose(result.coefficients.estimate, expected)
    assert_allclose(result.vcov.iloc[:2, :2], np.linalg.inv(total[:, :2]))
    assert result.units_used == 10 and not result.has_margins
    assert falls_back == (spread < 1) == any("too large" in text for text in result.warnings)


def test_swamy_is_pooled_if_all_units_are_equally_precise():
    data, _ = frame(7, 20, 6)
    x, e = np.tile(data.x[:6], 20), np.tile(data.e[:6], 20)
    data = data.assign(x=x, y=data.a + data.c * x + e)
    ours, pooled = (fit(n, "y ~ x | unit", data, family="gaussian") for n in ("Swamy", "pooled"))
    assert_allclose(ours.coefficients.estimate[:2], pooled.coefficients.estimate[:2])


@pytest.mark.parametrize(
    ("name", "family"),
    [("RE-gamma", "poisson"), ("Pitt-Lee", "frontier"), ("RC-probit", "probit"), ("EC", "poisson")],
)
def test_a_whole_weight_is_so_many_copies_of_a_unit(name, family):
    data, rng = frame(8, 150, 4)
    data["y"] = {
        "poisson": rng.poisson(np.exp(data.a + data.x / 2)),
        "frontier": data.x - 2 * data.a.abs() + data.e,
        "probit": data.w + (1 + data.a) * data.x + data.e > 0,
    }[family]
    data["copies"] = 1 + data.unit % 2
    copied = pd.concat([data, data[data.copies == 2].assign(unit=lambda f: f.unit + 1000)])
    model = {"family": family, "vcov": "observed"} | ({"vary": "intercept"} if name == "EC" else {})
    weighted = fit(name, "y ~ w | unit[x]", data, weights="copies", **model)
    expected = fit(name, "y ~ w | unit[x]", copied, **model)
    assert_allclose(weighted.coefficients.iloc[:, :2], expected.coefficients.iloc[:, :2], rtol=1e-4)


@pytest.mark.parametrize(
    "name", ["RE-gamma", "Pitt-Lee", "Swamy", "RC-probit", "mixture-probit", "Gibbs"]
)
def test_another_family_is_refused(name):
    data, _ = frame(1, 10, 4)
    with pytest.raises(hospido_mc.InputError, match="does not apply: it is for the .* famil"):
        fit(name, "d ~ w | unit[x]", data, family="logit")


def test_rounding_does_not_decide_whether_pitt_lee_converges():
    """The first step overshoots to a huge lambda, where the likelihood must still be accurate."""
    panel = random_panel(2, n=600, T=1, family="frontier", ancillary=(2, 2))
    for noise in np.random.default_rng(0).normal(size=(10, 600)):
        nudged = replace(panel, y=panel.y * (1 + 1e-15 * noise))
        assert not estimate("Pitt-Lee", nudged, "frontier").failure[0]
