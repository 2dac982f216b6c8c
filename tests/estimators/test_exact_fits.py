"""An outcome that leaves nothing to estimate is a failure that names the cause."""

import numpy as np
import pytest
from every_model import Model, model_for

import hospido_mc
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.description import Effects
from hospido_mc.families import FAMILIES

LINEAR = ("gaussian", "tobit", "frontier", "truncated", "selection")  # their index is a mean of y
NO_VARIATION = "the outcome does not vary|no unit's outcome varies"


def is_measured(name):
    """Whether the family's outcome is a quantity, and not a category."""
    return name in LINEAR or Model("MLE", name).data().y.nunique() > 5


def with_outcome(data, y):
    """Return the data with this outcome wherever there is one."""
    return data.assign(y=data.y.where(data.y.isna(), y))


def constant(model):
    data = model.data()
    return with_outcome(data, 0 if data.y.nunique() == 2 else data.y[data.y > 0].iloc[0])


def constant_in_units(model):
    data = model.data()
    return with_outcome(data, 1 + data.unit % 7)


def computed_from_x(model):
    data = model.data()
    if model.family in LINEAR:
        return with_outcome(data, 10 + data.x / 3)
    return data.assign(y=1 + data.y.abs(), x=np.log(1 + data.y.abs()))


def assert_fails(model, data, cause):
    with pytest.raises(hospido_mc.FitError, match=cause):
        model.fit(data)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_constant_outcome_in_every_estimator(name):
    model = model_for(name)
    assert_fails(model, constant(model), NO_VARIATION)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_exact_fit_in_every_estimator(name):
    model = model_for(name, ("gaussian", "tobit", "frontier")) or model_for(name)
    if is_measured(model.family) and "x" in model.shape:
        assert_fails(model, computed_from_x(model), "exact-fit")
    elif "x" in model.shape:
        data = model.data()
        assert_fails(model, data.assign(y=data.x > 0), "separation")
    if model.family in LINEAR and get_estimator(name).kind in (Effects.FIXED, Effects.ELIMINATED):
        assert_fails(model, constant_in_units(model), "exact-fit: by the effects alone")


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family(family):
    fixed, pooled = Model("MLE", family), Model("pooled", family)
    for model in (fixed, pooled):
        # A family that needs three categories refuses such an outcome before any fit.
        refusal = "consecutive whole values|categories, but the outcome has 1"
        with pytest.raises(
            (hospido_mc.FitError, hospido_mc.InputError), match=f"{NO_VARIATION}|{refusal}"
        ):
            model.fit(constant(model))
        if is_measured(family):
            assert_fails(model, computed_from_x(model), "exact-fit")


@pytest.mark.parametrize("name", ["RE", "CRE", "RP", "GLS", "Swamy", "GEE"])
def test_errors_that_never_vary_within_units(name):
    model = Model(name, "gaussian")
    assert_fails(model, constant_in_units(model), "exact-fit: by the effects alone")


@pytest.mark.parametrize("family", ["ordered-probit", "ordered-logit", "interval"])
def test_categories_that_never_change_within_units(family):
    model = Model("MLE", family)
    data = model.data()
    data["y"] = data.unit % data.y.nunique()
    assert_fails(model, data, "exact-fit: by the effects alone")


@pytest.mark.parametrize("name", ["RE", "RP"])
def test_a_random_intercept_that_grows_without_limit(name):
    model = Model(name, "probit")
    data = model.data()
    assert_fails(model, data.assign(y=data.unit % 2), r"boundary: sd\(Intercept\) grows without")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("MLE", "sigma goes to 0"), ("pooled", "sigma goes to 0"), ("trimmed-LS", "exact-fit")],
)
def test_a_censored_outcome_without_errors(name, cause):
    model = Model(name, "tobit")
    data = model.data()
    assert_fails(model, data.assign(y=np.maximum(data.x, 0)), cause)


@pytest.mark.parametrize("name", ["MLE", "pooled", "RE", "within", "GLS"])
def test_errors_a_hundred_million_times_smaller_than_the_outcome_are_no_exact_fit(name):
    model = Model(name, "gaussian")
    data = model.data()
    fit = model.fit(data.assign(y=data.x + 1e-8 * data.y))
    expected = model.plain_fit.coefficients.std_error["x"]
    assert fit.coefficients.std_error["x"] * 1e8 == pytest.approx(expected, rel=1e-4)


def test_small_shares_are_no_constant_outcome():
    model = Model("pooled", "nonlinear", options={"mean": "logit"})
    data = Model("pooled", "gamma").data()
    fit = model.fit(data.assign(y=data.y / (20 * data.y.max())))
    assert fit.coefficients.estimate["x"] == pytest.approx(0.5, abs=0.25)


def test_a_constant_count_over_a_varying_exposure_is_fitted():
    data = Model("MLE", "exponential").data().rename(columns={"y": "spell"}).assign(y=1)
    for name in ("MLE", "pooled"):
        formula = "y ~ x + offset(log(spell)) | unit"
        hazard = hospido_mc.fit(formula, data, family="poisson", estimator=name)[name]
        mean = hospido_mc.fit("spell ~ x | unit", data, family="exponential", estimator=name)[name]
        assert hazard.coefficients.estimate["x"] == pytest.approx(-mean.coefficients.estimate["x"])
