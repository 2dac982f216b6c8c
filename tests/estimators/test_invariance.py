"""No result depends on a column's origin or unit, in any estimator or family."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from every_model import SHAPES, Model, family_options, model_for
from numpy.testing import assert_allclose

import hospido_mc
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.description import Estimand
from hospido_mc.families import FAMILIES, get_family

DYNAMIC = SHAPES[1]
AS_DRAWN = {"x": 1, "w": 1}
VARIANTS = [
    Model("MLE", "poisson"),
    Model("MLE", "gaussian", "x + I(w^2) | unit[w]"),
    Model("MLE", "selection"),
    Model("pooled", "selection"),
    Model("pooled", "multinomial-logit"),
    Model("CML", "multinomial-logit"),
    Model("RE", "gaussian"),
    Model("RP", "gaussian", "w + I(w^2) | unit[x]", {"correlated": True}),
    Model("AB", "gaussian", DYNAMIC, {"steps": 2}),
    Model("AB", "gaussian", DYNAMIC, {"system": True}),
    Model("GMM", "poisson"),
    Model("GMM", "poisson", options={"form": "additive"}),
]


def has_a_unit(name):
    """Categories have none, and in another unit a negative binomial would be another model."""
    family = get_family(name, family_options(name))
    if family.multi_index:
        return family.has_units
    return family.has_units or not (family.outcomes or name == "negbin")


SCALE_FAMILIES = [name for name in FAMILIES if has_a_unit(name)]


def results(model, fit, units=AS_DRAWN):
    """Return by name what neither x's nor w's origin should change, in their original units.

    Each is a value and the scale on which to judge it, or else text.
    """
    coefficients = fit.coefficients
    found = {"dropped": str(fit.dropped_terms), "rows": str(fit.rows_used)}
    for term, row in coefficients.iterrows():
        if re.search(r"Intercept\)$|\bw\)?$|^shift|^corr", term) and not is_intercept_sd(
            model, term
        ):
            continue  # these describe the index at the origin
        unit = units["w"] ** 2 if "w^2" in term else units["x"] if re.search(r"x\)?$", term) else 1
        found[term] = row.estimate * unit, row.std_error * unit
    if fit.has_margins and "x" in model.shape:
        for term, row in fit.margins().iterrows():
            unit = units.get(term.split()[0], 1)
            found[f"margin of {term}"] = row.estimate * unit, row.std_error * unit
    tests = fit.tests
    # PB corrects each coefficient by its own median, and a median of sums is no sum of medians.
    if "w" in coefficients.index and not corrects_by_medians(model):
        tests.append(fit.wald("w = 0", "I(w^2) = 0"))
    found |= {test.name: (np.sqrt(test.statistic), 1) for test in tests}
    if fit.loglik is not None and not corrects_by_medians(model):
        found["log likelihood"] = fit.loglik, 1
    return found


def is_intercept_sd(model, term):
    """Whether this is the spread of an intercept that has no random slope on x or w beside it."""
    return term == "sd(Intercept)" and model.estimator != "Swamy" and "[x]" not in model.shape


def corrects_by_medians(model):
    return model.estimator == "PB"


def in_one_order(found):
    """Classes are numbered by their intercepts, so another origin may swap their labels."""
    if "class1:x" not in found or found["class1:x"] < found["class2:x"]:
        return found
    swapped = {"class1": "class2", "class2": "class1"}
    return {re.sub(r"class[12]", lambda m: swapped[m[0]], k): v for k, v in found.items()}


def assert_same(before, after, tolerance):
    assert before.keys() == after.keys()
    for name, expected in before.items():
        if isinstance(expected, str):
            assert after[name] == expected
        else:
            assert_allclose(
                after[name], expected, rtol=0, atol=tolerance * expected[1], err_msg=name
            )


def moved(data, seed):
    """Return the data with w as a year and x far from 0, both in other units, and those units."""
    rng = np.random.default_rng(seed)
    units = {"x": 10 ** rng.uniform(-9, 9), "w": 10 ** rng.uniform(-4, 4)}
    x, w = data.x + rng.choice([-1e5, 1e5]), data.w + 2017
    return data.assign(x=x * units["x"], w=w * units["w"]), units


def check_regressors(model):
    data, units = moved(model.data(), seed=list(model.estimator.encode()))
    fit = model.fit(data)
    if get_estimator(model.estimator).estimand is Estimand.DIRECTION:
        before, after = model.plain_fit.coefficients.estimate, fit.coefficients.estimate
        ratio = after["I(w^2)"] * units["w"] ** 2 / (after["x"] * units["x"])
        assert ratio == pytest.approx(before["I(w^2)"] / before["x"], rel=1e-6)
        return
    before = in_one_order(results(model, model.plain_fit))
    after = in_one_order(results(model, fit, units))
    # Rounding error sends a Markov chain another way, so it agrees only within Monte Carlo error.
    assert_same(before, after, tolerance=0.3 if model.estimator == "Gibbs" else 1e-4)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_regressors_in_every_estimator(name):
    model = model_for(name)
    assert model is not None, "add a model that this estimator applies to in every_model.py"
    check_regressors(model)


@pytest.mark.parametrize("model", VARIANTS, ids=str)
def test_regressors_in_further_models(model):
    check_regressors(model)


def z_statistics(fit):
    """Return those of the coefficients that the outcome's unit at most multiplies."""
    table = fit.coefficients.filter(regex=r"x$|w\^2|class\d:share", axis=0)
    assert len(table)
    return table.estimate / table.std_error


def check_outcome(model, origin=0.0):
    limits = family_options(model.family)  # these are in the outcome's unit too
    for unit in (1e-9, 1e9):
        data = model.data()
        if not get_family(model.family, limits).outcomes:
            data["y"] = (data.y + origin) * unit
        fit = model.fit(data, **{key: np.multiply(v, unit).tolist() for key, v in limits.items()})
        before = z_statistics(model.plain_fit)
        assert_allclose(z_statistics(fit), before, atol=1e-4)
        factors = (fit.coefficients.estimate / model.plain_fit.coefficients.estimate)[before.index]
        assert (np.isclose(factors, 1, rtol=1e-3) | np.isclose(factors / unit, 1, rtol=1e-3)).all()


@pytest.mark.parametrize("estimator", ["MLE", "pooled"])
@pytest.mark.parametrize("family", SCALE_FAMILIES)
def test_the_outcomes_unit_in_every_family(family, estimator):
    check_outcome(Model(estimator, family))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_outcomes_unit_and_origin_in_every_estimator(name):
    model = model_for(name, ("gaussian", "tobit", "frontier"))
    if model is None:
        assert model_for(name).family in ("probit", "logit", "poisson")  # these have no unit
        return
    # Arellano and Bond's instruments are the outcome's levels, as the next test shows.
    origin = 1e5 if model.family != "tobit" and name != "AB" else 0
    check_outcome(model, origin)


@pytest.mark.parametrize("name", ["AB", "GMM"])
def test_period_dummies_free_instruments_in_levels_from_their_origin(name):
    model = Model(name, "gaussian", "lag(y) + x + C(period) | unit", {"predetermined": "x"})
    data = model.data()
    fit = model.fit(data.assign(y=data.y + 100, x=data.x - 100))
    assert_allclose(z_statistics(fit), z_statistics(model.plain_fit), atol=1e-4)


@pytest.mark.parametrize("name", ["AH", "DJ", "GEE", "GMM"])
def test_the_outcomes_unit_in_estimators_of_an_exponential_mean(name):
    check_outcome(Model(name, "poisson"))


def test_large_counts_with_three_sets_of_effects():
    origin, destination, year = (each.ravel() for each in np.indices((8, 8, 4)))
    pair = 8 * origin + destination
    for seed in range(6):
        rng = np.random.default_rng(seed)
        treaty = year >= rng.integers(1, 7, 64)[pair]
        effects = rng.normal(size=(2, 8, 4))
        index = rng.normal(size=64)[pair] + effects[0, origin, year] + effects[1, destination, year]
        y = rng.poisson(1e9 * np.exp(index + 0.3 * treaty))
        data = {"pair": pair, "o": origin, "d": destination, "t": year, "treaty": treaty, "y": y}
        fit = hospido_mc.fit("y ~ treaty | pair + o^t + d^t", data, family="poisson")["MLE"]
        assert fit.coefficients.estimate.iloc[0] == pytest.approx(0.3, abs=1e-4)


def test_a_misspecified_inverse_gaussian_reaches_one_maximum_in_every_unit():
    model = Model("MLE", "inverse-gaussian")
    for seed in range(5):
        data = replace(model, family="exponential", seed=seed).data()
        fits = [model.fit(data.assign(y=data.y * unit)) for unit in (1, 1e-5, 1e5)]
        slopes = [fit.coefficients.estimate["x"] for fit in fits]
        assert_allclose(slopes, slopes[0], rtol=1e-6)


@pytest.mark.parametrize("name", ["RE", "pooled", "GLS", "MLE", "within"])
@pytest.mark.parametrize("vcov", [None, "cluster"])
def test_three_years_and_their_square(name, vcov):
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(100), 3)
    data = pd.DataFrame({"unit": unit, "w": np.tile([-1, 0, 1], 100), "x": rng.normal(size=300)})
    data = data.assign(period=data.w, y=data.x + rng.normal(size=100)[unit] + rng.normal(size=300))
    model = Model(name, "gaussian", options={"vcov": vcov})
    before, after = (results(model, model.fit(data.assign(w=data.w + at))) for at in (0, 2017))
    assert_same(before, after, tolerance=1e-4)


@pytest.mark.parametrize("name", ["MLE", "RE"])
def test_the_cube_of_a_year_is_dropped_with_a_remedy_that_works(name):
    model = Model(name, "gaussian", "x + w + I(w^2) + I(w^3) | unit")
    data = model.data().assign(w=lambda data: data.w + 2017)
    (warning,) = model.fit(data).warnings
    assert warning.startswith("Dropped I(w^3)") and "centre the variable" in warning
    centred = replace(model, shape="x + w + I(w^2) + I((w - 2017)^3) | unit")
    assert not centred.fit(data).warnings
