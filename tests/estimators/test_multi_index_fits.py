"""Families with several indices, against R's stored output and likelihoods written out in full."""

import numpy as np
import pytest
from helpers import differences
from multi_index_fits import MODELS, PEERS, TWO, one, table_of
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from hospido_mc import FitError, InputError, fit
from hospido_mc.families import get_family
from hospido_mc.families.core.correlated import log_bivariate_cdf
from hospido_mc.families.core.joint_rows import JointRows


@pytest.mark.parametrize("name", [name for name in PEERS if "conditional" not in name])
def test_against_r(name):
    case, (model, kind, _) = PEERS[name], name.split("_")
    main = f"{MODELS[model][1].split()[0]}:"
    terms = [term.removeprefix(main).replace(":", " ~ ") for term in case["coefficients"]]
    for errors in case["standard_errors"]:
        vcov = "cluster" if errors["kind"].startswith("cluster") else "observed"
        ours = one(model, table_of(model), {"fe": "MLE"}.get(kind, kind), vcov=vcov)
        table = ours.coefficients.loc[terms]
        assert len(table) == len(ours.coefficients)
        assert_allclose(table.estimate, list(case["coefficients"].values()), atol=2e-6)
        assert_allclose(table.std_error, list(errors["values"].values()), rtol=2e-5)
    assert ours.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert ours.rows_used == case["sample"]["rows_used"]


def test_the_bivariate_cdf_keeps_its_digits_in_the_tails():
    points = np.random.default_rng(0).uniform([-9, -9, -0.98], [4, 4, 0.98], (60, 3))
    for h, k, rho in [*points, (0, 0, 0.5), (0, -1, -0.5), (1000, -2, 0.3), (-6, -6, 0.99)]:
        low, high = min(h, k), max(h, k)

        def log_integrand(t, high=high, rho=rho):
            return -t * t / 2 + special.log_ndtr((high - rho * t) / np.sqrt(1 - rho**2))

        t = low - np.linspace(4, 0, 20001) ** 2
        logs = log_integrand(t)
        expected = np.log(integrate.simpson(np.exp(logs - logs.max()), x=t)) + logs.max()
        ours = log_bivariate_cdf(*np.array([[h], [k], [rho]], dtype=float))[0]
        assert ours + np.log(2 * np.pi) / 2 == pytest.approx(expected, abs=1e-7), (h, k, rho)


@pytest.mark.parametrize("model", MODELS)
def test_derivatives_match_differences_and_draws_have_a_score_of_zero(model):
    family, rng = get_family(MODELS[model][0]), np.random.default_rng(1)
    indices, rows = 3 if family.nominal else 2, 20_000
    point = np.array([0.4, -0.3, 0.7, 0.5])[: indices + len(family.ancillary)]
    eta, phi = point[:indices, None] * np.ones(rows), point[indices:]
    y = np.nan_to_num(family.draw_jointly(list(eta), phi, family.noise(rng, (rows,))))
    data = JointRows(family, y, np.zeros((indices, rows)))

    def at(values):
        return data.derivatives(values[:indices, None] * np.ones(rows), values[indices:])

    d = at(point)
    assert_allclose(d.gradient, differences(lambda v: at(v).value, point), atol=1e-6)
    assert_allclose(d.hessian, differences(lambda v: at(v).gradient, point), atol=1e-6)
    assert (np.abs(d.gradient.mean(axis=1)) < 4 * d.gradient.std(axis=1) / rows**0.5).all()


def brute_force(loglik, start):
    best = optimize.minimize(lambda v: -loglik(v), start, method="BFGS", options={"gtol": 1e-6})
    return best.x, -best.fun


def test_always_selected_units_stay_and_never_selected_ones_go():
    data = TWO[TWO.unit <= 8].copy()
    data.loc[data.unit == 1, ["s", "y"]] = np.column_stack([np.ones(20), np.sin(np.arange(20))])
    data.loc[data.unit == 2, ["s", "y", "d"]] = 0, np.nan, np.nan
    ours, data = one("selection", data), data[data.unit != 2]
    unit = np.unique(data.unit, return_inverse=True)[1]

    def loglik(v):
        error = (data.y - v[0] * data.x - v[1] * data.d - v[6:13][unit]) / np.exp(v[4])
        index, rho = v[2] * data.x + v[3] * data.z + np.r_[np.inf, v[13:]][unit], np.tanh(v[5])
        seen = stats.norm.logpdf(error) - v[4]
        seen += stats.norm.logcdf((index + rho * error) / np.sqrt(1 - rho**2))
        return np.where(data.s == 1, seen, stats.norm.logsf(index)).sum()

    v, value = brute_force(loglik, np.zeros(19))
    assert_allclose(ours.coefficients.estimate, [*v[:4], np.exp(v[4]), np.tanh(v[5])], atol=1e-4)
    assert (ours.loglik, ours.units_used) == (pytest.approx(value), 7)
    effects = ours.unit_effects().set_index(["effect", "unit"]).estimate
    assert_allclose(effects["(Intercept)"].dropna(), v[6:13], atol=1e-4)
    assert_allclose(effects["s ~ (Intercept)"], [np.inf, -np.inf, *v[13:]], atol=1e-4)


def test_a_unit_that_is_constant_in_one_outcome_is_a_probit_in_the_other():
    data = TWO.assign(s=TWO.s.where(TWO.unit <= 12, 1))
    ours, varied = one("biprobit", data), one("biprobit", data[data.unit <= 12])
    rest = fit("y2 ~ x + d | unit", data[data.unit > 12])["MLE"]
    assert ours.units_used == 24
    assert varied.loglik + rest.loglik - 4 < ours.loglik < varied.loglik + rest.loglik
    # The second part's own estimates pull the pooled ones, in proportion to their information.
    terms, own = ["y2 ~ x", "y2 ~ d"], rest.coefficients.estimate.to_numpy()
    first, second = np.linalg.inv(varied.vcov.loc[terms, terms]), np.linalg.inv(rest.vcov)
    mixed = first @ varied.coefficients.estimate[terms] + second @ own
    assert_allclose(ours.coefficients.estimate[terms], np.linalg.solve(first + second, mixed), 0.02)


@pytest.mark.parametrize("estimator", ["MLE", "DJ", "pooled"])
@pytest.mark.parametrize("errors", [{}, {"weights": "w", "cluster": "period"}])
def test_two_categories_are_a_logit(estimator, errors):
    data = TWO[TWO.period < 20].assign(w=lambda t: 1 + t.z**2)
    data["word"] = np.where(data.s == 1, "work", "home")
    formula, keys = "{} ~ x + z + C(period > 15) | unit", {"time": "period", "estimator": estimator}
    ours = fit(formula.format("word"), data, family="mlogit", **keys, **errors)[estimator]
    logit = fit(formula.format("s"), data, family="logit", **keys, **errors)[estimator]
    assert_allclose(ours.coefficients, logit.coefficients, rtol=1e-4, atol=1e-7)
    assert list(ours.coefficients.index) == [f"work ~ {t}" for t in logit.coefficients.index]
    assert [t.statistic for t in ours.tests] == pytest.approx(
        [t.statistic for t in logit.tests], 1e-4
    )


def test_the_base_category_changes_only_what_is_compared():
    data = table_of("mlogit")
    plain = one("mlogit", data).coefficients.estimate
    other = one("mlogit", data, formula="C(y, 2) ~ x + d | unit").coefficients.estimate
    assert other["0 ~ x"] == pytest.approx(-plain["2 ~ x"])
    assert other["1 ~ d"] == pytest.approx(plain["1 ~ d"] - plain["2 ~ d"])


def test_offsets_in_either_equation_shift_a_coefficient_by_one():
    formula, equation = "y ~ x + d + offset(x) | unit", "s ~ x + z + offset(2 * z)"
    moved = one("selection", TWO, formula=formula, equation=equation).coefficients.estimate
    assert_allclose(moved + [1, 0, 0, 2, 0, 0], one("selection", TWO).coefficients.estimate, 1e-7)


def test_counts_without_further_zeros_are_at_the_boundary():
    data = table_of("zip")
    with pytest.raises(FitError, match=r"boundary: zero ~ \(Intercept\)"):
        one("zip", data.assign(y=data.y + 1))


def test_what_an_unselected_row_lacks_does_not_matter():
    holed = TWO.assign(d=TWO.d.where(TWO.s == 1), y=TWO.y.fillna(99))
    holed.loc[holed.index[holed.s == 1][:3], "y"] = np.nan
    ours = one("selection", holed)
    assert ours.dropped == [{"reason": "missing values", "rows": 3, "units": 0}]
    assert_allclose(ours.coefficients, one("selection", TWO[holed.y.notna()]).coefficients)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"equation": None}, "needs a second equation"),
        ({"equation": "~ z"}, "is written s ~ x"),
        ({"equation": "s ~ y"}, "may not use y"),
        ({"equation": "z ~ x"}, "second outcome must be 0 or 1"),
        ({"equation": "s ~ z | unit + period"}, "no other effect"),
        ({"formula": "y ~ x | unit[d]"}, "no other effects"),
        ({"family": "gaussian"}, "has no second equation"),
        ({"estimator": "AH"}, "families with one index"),
        ({"solver": "BHHH"}, "Use ENR"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        one("selection", TWO, **options)


def test_the_jackknifes_clustered_standard_errors_follow_a_regressors_unit():
    """The index of the excess zeros has no effects, and is fitted in an orthonormal basis."""
    data, keys = table_of("zip"), {"equation": "~ w", "vcov": "cluster"}
    plain = one("zip", data.assign(w=data.x), "DJ", **keys).coefficients
    scaled = one("zip", data.assign(w=100 * data.x), "DJ", **keys).coefficients
    factor = np.where(plain.index == "zero ~ w", 100, 1)
    assert_allclose(scaled.estimate * factor, plain.estimate, rtol=1e-6)
    assert_allclose(scaled.std_error * factor, plain.std_error, rtol=1e-6)


def test_the_jackknife_corrects_a_term_whose_double_is_dropped():
    data = table_of("mlogit").assign(twice=lambda t: 2 * t.x)
    doubled = one("mlogit", data, "DJ", formula="y ~ x + twice + d | unit")
    assert not doubled.uncorrected_terms
    assert_allclose(doubled.coefficients, one("mlogit", data, "DJ").coefficients, rtol=1e-6)
