"""Random effects and CML with several indices, and the families that come with them."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import differences, random_panel
from multi_index_fits import PEERS, TWO, table_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

from hospido_mc import FitError, InputError, fit
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.base import LR, Problem
from hospido_mc.estimators.random.pooled import pooled_model
from hospido_mc.families import get_family
from hospido_mc.families.core.joint_rows import JointRows
from hospido_mc.integration import integral
from hospido_mc.integration.quadrature import Quadrature
from hospido_mc.integration.random_terms import RandomTerms, fitted_factor
from hospido_mc.integration.simulation import Sampling, Simulation, UnitDraws
from hospido_mc.integration.spreads import Spread

GAMMA = np.array([[0.8, 0], [-0.4, 0.6]])
SPREAD = [0.8, np.hypot(0.4, 0.6), -0.4 / np.hypot(0.4, 0.6)]
ANCILLARY = {  # by family, as reported
    "selection": [1.5, 0.4],
    "bivariate-probit": [0.4],
    "multinomial-logit": [],
    "multinomial-probit": [],
    "zip": [],
    "bivariate-poisson": [],
    "common-shock-poisson": [0.7],
}
COEFFICIENTS = [0.7, 0.5, -0.2, 0.8]  # of 1 and x, and then of 1 and z, or of 1 and x again


def drawn(name, n, T, slope_sd=0.0):
    family, rng = get_family(name), np.random.default_rng(0)
    unit, (x, z) = np.arange(n * T) // T, rng.normal(size=(2, n * T))
    first, second = (GAMMA @ rng.normal(size=(2, n)))[:, unit]
    a, b, c, d = COEFFICIENTS
    b += slope_sd * rng.normal(size=n)[unit]
    eta = [a + b * x + first, c + d * (x if family.nominal else z) + second]
    phi = family.internal(np.array(ANCILLARY[name], dtype=float))
    ys = family.draw_jointly([0 * x] * family.nominal + eta, phi, family.noise(rng, (n * T,)))
    return pd.DataFrame({"unit": unit, "x": x, "z": z, "y": ys[0], "y2": ys[-1]})


def one(name, data, estimator="RE", formula="y ~ x | unit", **options):
    equation = None if "multinomial" in name else "~ z" if name == "zip" else "y2 ~ z"
    keys = {"family": name, "equation": equation, "estimator": estimator}
    return fit(formula, data, **keys, **options)[estimator]


def density(name, row, first, second, values):
    """Of one row, written with scipy, at indices that broadcast."""
    normal, poisson = stats.norm, stats.poisson.pmf
    if name == "selection":
        error, rho = (row.y - first) / values[0], values[1]
        seen = (
            normal.pdf(error) / values[0] * normal.cdf((second + rho * error) / (1 - rho**2) ** 0.5)
        )
        return seen if row.y2 else normal.sf(second)
    if name == "zip":
        zero = special.expit(second)
        return zero * (row.y == 0) + (1 - zero) * poisson(row.y, np.exp(first))
    if name == "multinomial-logit":
        return np.exp([0, first, second][int(row.y)]) / (1 + np.exp(first) + np.exp(second))
    return sum(
        poisson(k, sum(values))
        * poisson(row.y - k, np.exp(first))
        * poisson(row.y2 - k, np.exp(second))
        for k in range(int(min(row.y, row.y2)) + 1 if len(values) else 1)
    )


@pytest.mark.parametrize("name", [name for name in ANCILLARY if "probit" not in name])
def test_the_likelihood_is_the_integral_on_a_fine_grid(name):
    data = drawn(name, 40, 5)
    ours = one(name, data)
    estimate = ours.coefficients.estimate
    (a, b, c, d), values = estimate.iloc[:4], estimate.iloc[4:-3].to_numpy()
    sd1, sd2, rho = estimate.iloc[-3:]
    v = np.linspace(-7, 7, 71)
    first, second = sd1 * v[:, None], sd2 * (rho * v[:, None] + np.sqrt(1 - rho**2) * v)
    total = 0
    for _, rows in data.groupby("unit"):
        joint = np.outer(stats.norm.pdf(v), stats.norm.pdf(v))
        for row in rows.itertuples():
            z = row.x if "multinomial" in name else row.z
            joint *= density(name, row, a + b * row.x + first, c + d * z + second, values)
        total += np.log(integrate.trapezoid(integrate.trapezoid(joint, v), v))
    assert ours.loglik == pytest.approx(total, abs=2e-4)


@pytest.mark.parametrize("name", ANCILLARY)
def test_random_effects_recover_the_truth(name):
    table = one(name, drawn(name, 300, 6), nodes=10).coefficients
    truth = [*COEFFICIENTS, *ANCILLARY[name], *SPREAD]
    assert (np.abs(table.estimate - truth) < 3.5 * table.std_error).all(), table
    assert table.std_error.max() < 0.25


@pytest.mark.parametrize("name", ["selection", "multinomial-logit", "common-shock-poisson"])
def test_derivatives_match_differences_in_any_chunks(name, monkeypatch):
    data = drawn(name, 12, 4).iloc[3:].assign(w=lambda t: 1 + t.unit % 3)
    job = one(name, drawn(name, 60, 4).assign(w=1), "pooled", weights="w")._job
    panel = job.problem.panel.where(np.isin(np.arange(240), data.index))
    panel = replace(panel, weights=data.w.to_numpy(float))
    sloped = replace(panel, z=data.z.to_numpy()[None] ** 2, z_names=("square",))
    family, sampling = job.problem.family, Sampling(10, (1,), sampler="pseudo-random")

    def integrals():
        for each, kind, points in ((panel, Quadrature, 6), (sloped, Simulation, sampling)):
            terms = RandomTerms.of(family, each, correlated=True)
            yield kind(pooled_model(Problem(each, family)), terms, points)

    whole = list(integrals())
    monkeypatch.setattr(integral, "CHUNK", 200)
    for function, in_chunks in zip(whole, integrals(), strict=True):
        theta = 0.4 * np.cos(np.arange(len(function.metric)))
        value, gradient, hessian = function(theta)
        assert_allclose(gradient, differences(function.value, theta), atol=1e-5)
        numerical = differences(lambda t, f=function: f(t)[1], theta)
        assert_allclose(hessian, np.triu(numerical), atol=1e-5)
        assert len(in_chunks.chunks) > len(function.chunks)
        assert in_chunks(theta)[0] == pytest.approx(value, rel=1e-12)
        assert_allclose(in_chunks(theta)[2], hessian, atol=1e-10)


def test_uncorrelated_effects_give_two_fits_of_one_count():
    data = drawn("bivariate-poisson", 60, 4)
    first, second = (
        fit(f"{sides} | unit", data, family="poisson", estimator="RE")["RE"]
        for sides in ("y ~ x", "y2 ~ z")
    )
    (*b1, sd1), (*b2, sd2) = first.coefficients.estimate, second.coefficients.estimate
    model = pooled_model(one("bivariate-poisson", data, "pooled")._job.problem)
    theta = np.linalg.solve(model.to_terms(7), [*b1, *b2, sd1, 0, sd2])
    both = Quadrature(model, RandomTerms.of(model.family, model.panel), 50)
    both.adapt(theta)
    value, gradient, _ = both(theta)
    assert value == pytest.approx(first.loglik + second.loglik, abs=1e-6)
    assert_allclose(np.delete(gradient, 5), 0, atol=1e-4)
    assert gradient[5] < -1  # the true effects are negatively correlated


@pytest.mark.parametrize(
    ("estimator", "options"),
    [("RE", {}), ("RE", {"weights": "w", "cluster": "g"}), ("RP", {"draws": 20})],
)
@pytest.mark.parametrize(("link", "scale"), [("logit", 1), ("probit", np.sqrt(2))])
def test_two_categories_are_a_binary_model(estimator, options, link, scale):
    data = drawn("multinomial-logit", 60, 6, slope_sd=1)
    data = data.assign(y=(data.y == 1) * 1, w=1 + data.unit % 3, g=data.unit // 2)
    formula = "y ~ 1 | unit[x]" if estimator == "RP" else "y ~ x | unit"
    ours = one(f"multinomial-{link}", data, estimator, formula, **options)
    binary = fit(formula, data, family=link, estimator=estimator, **options)[estimator]
    columns = ["estimate", "std_error"]
    assert_allclose(ours.coefficients[columns], scale * binary.coefficients[columns], rtol=1e-4)
    assert ours.loglik == pytest.approx(binary.loglik, abs=1e-5)


def test_a_random_slope_in_the_main_equation_is_recovered():
    data = drawn("selection", 200, 8, slope_sd=0.9)
    data.loc[data.y2 == 0, "x"] = np.nan
    ours = one("selection", data, "RP", "y ~ 1 | unit[x]", draws=100)
    table, truth = ours.coefficients, [*COEFFICIENTS, 1.5, 0.4, *SPREAD[:2], 0.9, SPREAD[2]]
    assert list(table.index[-4:]) == [
        "sd(Intercept)",
        "sd(y2 ~ Intercept)",
        "sd(x)",
        "corr(Intercept, y2 ~ Intercept)",
    ]
    assert (np.abs(table.estimate - truth) < 3.5 * table.std_error).all(), table
    problem = ours._job.problem
    factor = fitted_factor(problem.family, problem.panel, table.estimate.to_dict())
    assert_allclose(
        Spread(("a", "b", "c"), 2).natural(factor[[0, 1, 1, 2], [0, 0, 1, 2]]), table.estimate[-4:]
    )


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_gamma_is_rebuilt_from_what_is_reported(rank):
    spread, factor = (
        Spread(tuple("abcd"), 4),
        np.tril(np.random.default_rng(rank).normal(size=(4, 4))),
    )
    factor[:, rank:] = 0
    values = dict(zip(spread.names, spread.natural(factor[spread.entries]), strict=True))
    rebuilt = spread.reported_factor(values)
    assert_allclose(rebuilt @ rebuilt.T, factor @ factor.T, atol=1e-9)


@pytest.mark.parametrize("sampler", ["halton", "pseudo-random"])
@pytest.mark.parametrize("antithetic", [False, True])
def test_all_draws_approach_quadrature(sampler, antithetic):
    data, options = (
        drawn("bivariate-poisson", 30, 3),
        {"sampler": sampler, "antithetic": antithetic},
    )
    for model in ({"family": "poisson"}, {"family": "bivariate-poisson", "equation": "y2 ~ z"}):
        exact = fit("y ~ x | unit", data, estimator="RE", **model)["RE"].coefficients
        few, many = (
            fit("y ~ x | unit", data, estimator="RP", draws=draws, **model, **options)["RP"]
            for draws in (10, 1000 if sampler == "halton" else 10_000)
        )
        far, near = (
            (np.abs(each.coefficients.estimate - exact.estimate) / exact.std_error).max()
            for each in (few, many)
        )
        assert near < min(0.25, far)

    draws = UnitDraws(Sampling(500, (1,), **options), dimensions=2, units=9)
    v = draws.of(slice(0, 9))
    assert_array_equal(draws.of(slice(4, 7)), v[:, 4:7])
    assert (np.abs(v.sum(axis=2)).max() < 1e-12) == antithetic
    assert len(np.unique(v)) == v.size


def test_a_perfect_correlation_has_no_standard_error():
    data = drawn("bivariate-poisson", 60, 4)
    ours = one("bivariate-poisson", data.assign(y2=data.y, z=data.x))
    table = ours.coefficients
    assert "corr(Intercept, y2 ~ Intercept) is at the edge" in " ".join(ours.warnings)
    assert table.estimate.iloc[-1] == pytest.approx(1)
    assert list(table.std_error.isna()) == [False] * 6 + [True]


@pytest.mark.parametrize("estimator", ["RE", "RP"])
def test_single_rows_show_only_the_effects_of_counts(estimator):
    for name in ("selection", "multinomial-probit"):
        with pytest.raises(InputError, match="with one row a unit"):
            one(name, drawn(name, 50, 1), estimator)
    table = one("bivariate-poisson", drawn("bivariate-poisson", 200, 1), estimator).coefficients
    assert (np.abs(table.estimate - [*COEFFICIENTS, *SPREAD]) < 3.5 * table.std_error).all()


def test_large_counts_converge():
    data, rng = drawn("bivariate-poisson", 40, 3), np.random.default_rng(1)
    effects = (2 * GAMMA @ rng.normal(size=(2, 40)))[:, data.unit]
    data["y"], data["y2"] = rng.poisson(np.exp(7 + effects))
    estimate = one("bivariate-poisson", data).coefficients.estimate
    seen = [*effects.std(axis=1), np.corrcoef(effects)[0, 1]]  # such counts reveal the effects
    assert_allclose(estimate.iloc[-3:], seen, atol=0.02)


def test_parts_that_the_data_do_not_need_are_at_the_boundary():
    data = drawn("bivariate-poisson", 40, 4)
    with pytest.raises(FitError, match="boundary: shock"):
        one("common-shock-poisson", data.assign(y2=data.y2 * (data.y == 0)), nodes=10)
    with pytest.raises(FitError, match="boundary: zero ~"):
        one("zip", data.assign(y=data.y + 1), nodes=10)


@pytest.mark.parametrize("categories", [2, 3, 8, 20])
def test_the_multinomial_probit_s_probabilities(categories):
    family, rng = get_family("mprobit", {"categories": categories}), np.random.default_rng(2)
    eta = rng.normal(size=(categories, 12)) * np.linspace(0, 4, 12)
    y = rng.integers(categories, size=12)
    rows = JointRows(family, y[None].astype(float), np.zeros(eta.shape))
    d, u = rows.derivatives(eta, np.zeros(0)), np.linspace(-25, 25, 1001)
    logs = special.log_ndtr(u - eta[:, :, None])
    logs[y, np.arange(12)] = stats.norm.logpdf(u - eta[y, np.arange(12), None])
    assert_allclose(d.value, special.logsumexp(logs.sum(axis=0), b=0.05, axis=1), atol=1e-6)

    def moved(change):
        return rows.derivatives(eta + change[:, None], np.zeros(0))

    zero = np.zeros(categories)
    assert_allclose(d.gradient, differences(lambda c: moved(c).value, zero), atol=1e-5)
    assert_allclose(d.hessian, differences(lambda c: moved(c).gradient, zero), atol=1e-5)


def test_the_multinomial_probit_s_margins_are_its_own():
    data = TWO.assign(y=TWO.s)
    for estimator in ("MLE", "pooled"):
        ours = one("multinomial-probit", data, estimator).margins()
        probit = fit("y ~ x | unit", data, estimator=estimator)[estimator].margins()
        assert_allclose(ours.estimate, [-1, 1] * probit.estimate.to_numpy(), rtol=1e-5)


def test_two_counts_with_fixed_effects():
    data = drawn("common-shock-poisson", 6, 12)
    apart = [fit(f"{sides} | unit", data, family="poisson")["MLE"] for sides in ("y ~ x", "y2 ~ z")]
    both = one("bivariate-poisson", data, "MLE")
    assert_allclose(both.coefficients, pd.concat([f.coefficients for f in apart]), rtol=1e-4)
    assert_allclose(both.margins().estimate, [f.margins().estimate.iloc[0] for f in apart], 1e-6)

    ours, k = one("common-shock-poisson", data, "MLE"), np.arange(30)[:, None]
    x, z, y, y2, unit = (data[name].to_numpy() for name in ("x", "z", "y", "y2", "unit"))

    def loss(v):
        means = np.exp(v[0] * x + v[3:9][unit]), np.exp(v[1] * z + v[9:][unit])
        terms = stats.poisson.pmf(y - k, means[0]) * stats.poisson.pmf(y2 - k, means[1])
        return -np.log((terms * stats.poisson.pmf(k, np.exp(v[2]))).sum(axis=0)).sum()

    best = optimize.minimize(loss, np.zeros(15))
    assert_allclose(ours.coefficients.estimate, [*best.x[:2], np.exp(best.x[2])], atol=1e-3)


def test_the_conditional_multinomial_logit_against_r():
    case = PEERS["mlogit_conditional_a"]
    ours = one("multinomial-logit", table_of("mlogit"), "CML", "y ~ x + d | unit")
    table = ours.coefficients.loc[[term.replace(":", " ~ ") for term in case["coefficients"]]]
    assert_allclose(table.estimate, list(case["coefficients"].values()), atol=1e-7)
    assert_allclose(table.std_error, list(case["standard_errors"][0]["values"].values()), 2e-5)
    assert ours.loglik == pytest.approx(case["loglik"], abs=1e-7)
    assert (ours.rows_used, ours.units_used) == (455, 91)


def test_the_conditional_likelihood_and_its_test_against_listed_reorderings():
    panel = random_panel(3, n=25, T=6, gaps=0.2)
    y = np.random.default_rng(3).integers(4, size=panel.n_rows)
    panel = replace(panel, y=y.astype(float), x=panel.x[:1], x_names=("x",))
    units = [slice(*ends) for ends in itertools.pairwise(panel.unit_start)]
    listed = [np.array(list(set(itertools.permutations(y[rows])))) for rows in units]

    def loss(beta):
        beta = np.r_[0, beta]
        totals = [
            special.logsumexp(beta[ys] @ panel.x[0, rows])
            for ys, rows in zip(listed, units, strict=True)
        ]
        return sum(totals) - beta[y] @ panel.x[0]

    problem = Problem(panel, get_family("mlogit", {"categories": 4}), null={"3 ~ x": 0.5})
    ours, _ = problem.timed(get_estimator("CML").estimate)
    free = optimize.minimize(loss, np.zeros(3))
    held = optimize.minimize(lambda beta: loss([*beta, 0.5]), np.zeros(2))
    assert_allclose(ours.theta[0], free.x, atol=1e-5)
    assert ours.p_values[LR][0, 2] == pytest.approx(
        stats.chi2.sf(2 * (held.fun - free.fun), 1), 1e-5
    )


@pytest.mark.parametrize("errors", [{}, {"weights": "w", "cluster": "g"}])
def test_two_categories_give_the_conditional_logit(errors):
    data = TWO[TWO.period < 6].assign(w=lambda t: 1 + t.unit % 3, g=lambda t: t.unit // 2)
    ours = one("multinomial-logit", data, "CML", "s ~ x + z | unit", **errors)
    logit = fit("s ~ x + z | unit", data, family="logit", estimator="CML", **errors)["CML"]
    assert_allclose(ours.coefficients, logit.coefficients, rtol=1e-4)
    assert ours.loglik == pytest.approx(logit.loglik)


@pytest.mark.parametrize(
    ("name", "estimator", "options", "message"),
    [
        ("multinomial-logit", "RE", {}, "at most 4 random intercepts, and here are 11. Use RP"),
        ("multinomial-logit", "RP", {"formula": "y ~ 1 | unit[x]"}, "at most 20 random terms"),
        ("multinomial-logit", "CML", {}, "multiply to 531,441"),
        ("multinomial-logit", "RE", {"formula": "I(y % 4) ~ x | unit", "nodes": 99}, "35,937"),
        ("multinomial-probit", "CML", {}, "only the logit.*Try DJ"),
        ("zip", "CRE", {}, "families with one index"),
        ("zip", "RP", {"ar1": True, "time": "period"}, "Leave out ar1"),
        ("zip", "RP", {"covariates": "unit"}, "takes no covariates"),
        ("zip", "RP", {"antithetic": True, "draws": 11}, "even number"),
        ("zip", "RP", {"formula": "y ~ x | unit + y2"}, "no other effects"),
        ("zip", "RE", {"weights": "y2"}, "vary within units"),
        ("common-shock-poisson", "RE", {"formula": "I(y * 100) ~ x | unit"}, "from 0 to 1,000"),
    ],
)
def test_refusals(name, estimator, options, message):
    data = drawn("zip", 3, 24).assign(y=np.arange(72) % 12, y2=1 + np.arange(72) % 5)
    data["period"] = np.arange(72) % 24
    with pytest.raises(InputError, match=message):
        one(name, data, estimator, **options)


def test_too_few_draws_get_a_warning():
    long_units = drawn("bivariate-poisson", n=60, T=40)
    assert not one("bivariate-poisson", long_units).warnings
    (warning,) = one("bivariate-poisson", long_units, "RP", draws=20).warnings
    assert "20 draws are too few" in warning


def test_an_unsettled_fit_is_retried_with_more_nodes(monkeypatch):
    monkeypatch.setitem(globals(), "GAMMA", 6 * GAMMA)
    data = drawn("multinomial-logit", 60, 5)
    with pytest.raises(FitError, match="iteration-limit"):  # a stated limit rules out a retry
        one("multinomial-logit", data, nodes=6, max_iterations=100)
    retried, fine = (one("multinomial-logit", data, nodes=n).coefficients for n in (6, 40))
    assert (np.abs(retried.estimate - fine.estimate) < 0.5 * fine.std_error).all()


def test_correlated_slopes_do_not_depend_on_their_variable_s_origin():
    data, options = drawn("bivariate-poisson", 50, 5, slope_sd=0.5), {"correlated": True}
    near, far = (
        one("bivariate-poisson", each, "RP", "y ~ 1 | unit[x]", draws=30, **options)
        for each in (data, data.assign(x=data.x + 10))
    )
    assert far.loglik == pytest.approx(near.loglik, abs=1e-6)
    assert_allclose(*(each.coefficients.loc[["x", "sd(x)"]] for each in (near, far)), rtol=1e-4)


def test_rp_with_one_index_gives_a_perfect_correlation_no_standard_error():
    rng, unit, x = np.random.default_rng(0), np.arange(400) // 4, np.tile([-1, -1, 1, 1], 100)
    effect, noise = rng.normal(size=(2, 100))[:, unit]
    error = noise * np.tile([1, -1], 200)  # it moves no unit's own intercept or slope
    data = {"unit": unit, "x": x, "y": effect * (1 + x / 2) + x + error}
    options = {"correlated": True}
    ours = fit("y ~ 1 | unit[x]", data, family="gaussian", estimator="RP", **options)["RP"]
    assert "corr(Intercept, x) is at the edge" in " ".join(ours.warnings)
    assert list(ours.coefficients.std_error.isna()) == [False] * 5 + [True]


@pytest.mark.parametrize("estimator", ["RE", "RP"])
@pytest.mark.parametrize("family", ["gaussian", "probit"])
def test_single_rows_are_refused_with_one_index_too(estimator, family):
    with pytest.raises(InputError, match="with one row a unit"):
        fit("y2 ~ x | unit", drawn("selection", 50, 1), family=family, estimator=estimator)


def test_categories_that_never_change_have_no_finite_spread():
    data = drawn("multinomial-logit", 30, 3)
    with pytest.raises(FitError, match="no unit's outcome varies"):
        one("multinomial-logit", data.assign(y=data.unit % 3))


def test_a_standard_deviation_of_zero_keeps_its_variance():
    spread, zero = Spread(("a", "b"), 1), np.array([0.0, -2.0])
    slopes = differences(lambda gamma: spread.natural(gamma, near=zero), zero)
    assert_allclose(np.abs(slopes), np.eye(2), atol=1e-9)
