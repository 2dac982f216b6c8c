"""Margins in families with several indices, against differences of their written-out means."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, differences
from numpy.testing import assert_allclose
from scipy import special, stats

from hospido_mc import fit

TWO = pd.read_csv(DATA / "two_equations_balanced.csv")
COUNTS = pd.read_csv(DATA / "zip_balanced.csv")
CHOICES = pd.read_csv(DATA / "multinomial_3.csv")


def index(values, data, label=""):
    """From the coefficients and effects whose names begin with the label."""
    own = {n.removeprefix(label): v for n, v in values.items() if n.startswith(label)}
    own = {name: value for name, value in own.items() if "~" not in name}
    columns = {"(Intercept)": 1, "I(x^2)": data.x**2} | dict(data)
    return sum(value * columns[name] for name, value in own.items() if name in columns)


def selection(values, data):
    mean, s = index(values, data), index(values, data, "s ~ ")
    shifted = mean + values["rho"] * values["sigma"] * stats.norm.pdf(s) / special.ndtr(s)
    seen = data.s == 1
    return {"the mean": mean[seen], "the mean if selected": shifted[seen], "P(s)": special.ndtr(s)}


def two_probits(values, data):
    h, k = index(values, data), index(values, data, "y2 ~ ")
    rho, (nodes, weights) = values["rho"], np.polynomial.legendre.leggauss(20)
    both = special.ndtr(h) * special.ndtr(k)
    for r, weight in zip(rho * (nodes + 1) / 2, rho * weights / 2, strict=True):
        both += weight * stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).pdf(np.c_[h, k])
    return {"P(first)": special.ndtr(h), "P(y2)": special.ndtr(k), "P(both)": both}


def counts(values, data):
    return {
        "the mean": np.exp(index(values, data)) * special.expit(-index(values, data, "zero ~ "))
    }


def choices(values, data):
    chances = special.softmax(
        [0 * data.x, index(values, data, "1 ~ "), index(values, data, "2 ~ ")], 0
    )
    return {f"P({j})": chances[j] for j in range(3)}


MODELS = {
    "selection": (
        selection,
        TWO.assign(d=TWO.d.where(TWO.s == 1)),
        "y ~ x + d",
        "s ~ x + I(x^2) + z",
    ),
    "bivariate-probit": (two_probits, TWO, "s ~ x + z", "y2 ~ x + d"),
    "zip": (counts, COUNTS, "y ~ x + d", "~ x + z"),
    "multinomial-logit": (choices, CHOICES, "y ~ x + I(x^2) + d", None),
}


def by_hand(family, values, terms):
    means, data, *_ = MODELS[family]
    found = []
    for term in terms:
        name, _, quantity = term.partition(" on ")
        ends = (0, 1) if name == "d" else (data[name] - 1e-4, data[name] + 1e-4)
        low, high = (means(values, data.assign(**{name: end}))[quantity] for end in ends)
        found.append(np.mean(high - low) / (1 if name == "d" else 2e-4))
    return np.array(found)


def fitted(family, estimator, data=None):
    _, table, formula, equation = MODELS[family]
    keys = {"family": family, "equation": equation, "estimator": estimator, "time": "period"}
    return fit(f"{formula} | unit", table if data is None else data, **keys)[estimator]


@pytest.mark.parametrize("family", MODELS)
def test_pooled_margins_and_their_errors(family):
    result = fitted(family, "pooled")
    ours, theta = result.margins(), result.coefficients.estimate

    def at(values):
        return by_hand(family, dict(zip(theta.index, values, strict=True)), ours.index)

    slopes = differences(at, theta.to_numpy(), 1e-4)
    assert_allclose(ours.estimate, at(theta), atol=1e-7)
    assert_allclose(ours.std_error, np.sqrt(np.diag(slopes.T @ result.vcov.values @ slopes)), 1e-4)


@pytest.mark.parametrize("family", ["selection", "bivariate-probit", "zip"])
def test_margins_at_the_estimated_effects(family):
    result, data = fitted(family, "MLE"), MODELS[family][1]
    effects = result.unit_effects().pivot(index="unit", columns="effect", values="estimate")
    values = dict(result.coefficients.estimate)
    values |= {name: effects[name].loc[data.unit].to_numpy() for name in effects}
    ours = result.margins()
    assert_allclose(ours.estimate, by_hand(family, values, ours.index), atol=1e-7)
    if family == "selection":  # z is not in the outcome's equation, nor d in the selection's
        assert not {"z on the mean", "d on P(s)"} & set(ours.index)


@pytest.mark.parametrize("estimator", ["MLE", "DJ"])
def test_two_categories_have_a_logits_margins(estimator):
    keys = {"time": "period", "estimator": estimator, "vcov": "cluster"}
    data = TWO.assign(s=TWO.s.where(TWO.unit > 2, 0))
    ours = fit("s ~ x*d | unit", data, family="mlogit", **keys)[estimator].margins()
    logit = fit("s ~ x*d | unit", data, family="logit", **keys)[estimator].margins()
    figures = ["estimate", "std_error"]
    assert_allclose(ours[ours.outcome == "P(1)"][figures], logit[figures], 1e-4)


def test_the_choices_probabilities_add_up_and_a_constant_has_no_margin():
    data = CHOICES.assign(d=CHOICES.unit % 2)
    ours = fitted("multinomial-logit", "MLE", data).margins()
    assert list(ours.index) == ["x on P(0)", "x on P(1)", "x on P(2)"]
    assert ours.estimate.sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("estimator", "slope"), [("RE", ""), ("RP", "[d]")])
def test_random_terms_are_integrated_out_as_in_closed_form(estimator, slope):
    """With normal terms in its index, a count's mean has a factor exp(variance / 2)."""
    rng, unit = np.random.default_rng(0), np.arange(480) // 6
    x, d, (a, b, c) = rng.normal(size=480), rng.integers(2, size=480), rng.normal(size=(3, 80)) / 2
    y, y2 = rng.poisson(np.exp([1 + a[unit] + x / 3 + c[unit] * d, (a + b)[unit] - x / 3]))
    data = pd.DataFrame({"unit": unit, "x": x, "d": d, "y": y, "y2": y2})
    keys = {"family": "bivariate-poisson", "equation": "y2 ~ x", "estimator": estimator}
    keys |= {"draws": 60} if slope else {}
    result = fit(f"y ~ x + d | unit{slope}", data, **keys)[estimator]
    ours, theta = result.margins(), result.coefficients.estimate

    def mean(values, frame):
        variance = values["sd(Intercept)"] ** 2 + values.get("sd(d)", 0) ** 2 * frame.d
        return np.exp(index(values, frame) + variance / 2).mean()

    def at(point):
        values = dict(zip(theta.index, point, strict=True))
        on, off = (mean(values, data.assign(d=level)) for level in (1, 0))
        return np.array([values["x"] * mean(values, data), on - off])

    ours, slopes = ours[ours.outcome == ours.outcome.iloc[0]], differences(at, theta.to_numpy())
    assert_allclose(ours.estimate, at(theta), 1e-6)
    assert_allclose(ours.std_error, np.sqrt(np.diag(slopes.T @ result.vcov.values @ slopes)), 1e-4)
