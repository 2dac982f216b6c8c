"""The estimators that a message names as a remedy do what it says of them."""

import re
from contextlib import suppress

import pytest
from every_model import draw

from hospido_mc import FitError, InputError, fit, run
from hospido_mc.estimators import ESTIMATORS


def fit_of(estimator, family, formula, **options):
    data = draw(family, False, False, 0)
    fits = fit(formula, data, time="period", family=family, estimator=estimator, **options)
    return fits[estimator]


def listed(error):
    return re.search(r": ([^:]*)\.$", str(error.value))[1].split(", ")


@pytest.mark.parametrize(
    ("refused", "family", "formula", "expected"),
    [
        ("AH", "probit", "y ~ x | unit + period", "MLE AH-concentrated DJ FV HK PB"),
        ("AH", "multinomial-logit", "y ~ x | unit", "MLE DJ CML pooled RE RP"),
        ("MLE", "multinomial-logit", "y ~ x | unit[z]", "RP"),
    ],
)
def test_a_refusal_lists_the_estimators_that_take_the_model(refused, family, formula, expected):
    with pytest.raises(InputError, match="Estimators for the model as it is") as error:
        fit_of(refused, family, formula)
    assert listed(error) == expected.split()
    for name in ESTIMATORS.keys() - listed(error):
        with pytest.raises(InputError, match="does not apply"):
            fit_of(name, family, formula)
    for name in listed(error):
        with suppress(FitError):  # it applies, even if a few iterations do not end its fit
            fit_of(name, family, formula, max_iterations=1)


def test_a_study_lists_them_too(tmp_path):
    design = {"n": 20, "T": 6, "parameters": {"b": 1}, "variables": {"x": "normal(0, 1)"}}
    design |= {"index": "b * x", "model": "y ~ x | unit + t"}
    with pytest.raises(InputError, match="Estimators for the model as it is") as error:
        run({"design": design, "estimators": "RE"}, out=tmp_path)
    assert "FV" in listed(error)


def test_other_refusals_list_nothing():
    with pytest.raises(InputError, match=r"FV does not apply") as error:
        fit_of("FV", "poisson", "y ~ x | unit + period")
    assert "Estimators for" not in str(error.value)


def test_a_fit_without_unit_effects_names_those_that_predict():
    with pytest.raises(InputError, match="does not estimate unit effects") as error:
        fit_of("pooled", "poisson", "y ~ x | unit").predict()
    assert "FV" not in listed(error)  # it is for binary outcomes
    for name in listed(error)[:3]:
        assert fit_of(name, "poisson", "y ~ x | unit").predict()["mean"].notna().any()


@pytest.mark.parametrize(("family", "expected"), [("probit", "FV"), ("tobit", "HK")])
def test_period_dummies_earn_a_correction_that_takes_period_effects(family, expected):
    warnings = fit_of("AH", family, "y ~ x + C(period) | unit", subset="unit < 40").warnings
    assert any(f"takes further effects, such as {expected}." in each for each in warnings)
    assert fit_of(expected, family, "y ~ x | unit + period").failure is None
