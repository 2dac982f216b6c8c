"""Our fits of synthetic panels against R's, which tools/fit_with_r.R stores with their calls."""

import json

import pandas as pd
import pytest
from fit_output import column, fit_json
from helpers import DATA, read_rows
from scipy.interpolate import BarycentricInterpolator
from scipy.special import expit

FOLDER = DATA / "r"
FITS = json.loads((FOLDER / "fits.json").read_text())["fits"]

# Least squares and GMM have closed forms, so only rounding parts the two.
CLOSED_FORM = 1e-10
# R stops when the deviance, some hundreds in size, no longer changes in double precision. It is
# quadratic at its minimum, so this places a parameter to about sqrt(1e-16 * 1e3) = 3e-7.
ITERATED = 1e-6
# lme4 and flexmix take the Hessian by finite differences. lme4's step is 1e-4, so rounding of 1e-12
# in the deviance is 1e-4 in curvatures of 10 and more. flexmix's is 1e-3, with an error of that
# squared times a fourth derivative.
DIFFERENCED = 1e-5

STATIC = "kids + d + log(income) + age + I(age^2)"
DYNAMIC = f"lag(y) + {STATIC}"
COUNTS = "period + x + I(period * treated) | unit"


def our_fit(name, formula, family, estimator, *flags):
    path = FOLDER / FITS[name]["data"]
    model = ["--time", "period", "--family", family, "--estimator", estimator]
    (fit,) = fit_json(path, formula, *model, *flags)
    return fit


def close(values, tolerance=ITERATED):
    return pytest.approx(list(values.values()), abs=tolerance)


def check(fit, name, vcov, tolerance=ITERATED, error_tolerance=None, period_dummies=0):
    """Compare the sample, coefficients, standard errors and, where R has one, log likelihood."""
    theirs = FITS[name]
    assert (fit["rows_used"], fit["units_used"]) == (theirs["rows_used"], theirs["units_used"])
    rows = fit["coefficients"][: len(fit["coefficients"]) - period_dummies]
    assert column(rows) == close(theirs["coefficients"], tolerance)
    if vcov:
        errors = theirs["std_errors"][vcov]  # R gives none for ancillary parameters on our scale
        ours = column(rows, "std_error")[: len(errors)]
        assert ours == close(errors, error_tolerance or tolerance)
    if "loglik" in theirs:
        assert fit["loglik"] == pytest.approx(theirs["loglik"], abs=tolerance)


def check_partial_effects(fit, name):
    effects, theirs = fit["partial_effects"], FITS[name]
    assert column(effects) == close(theirs["partial_effects"])
    assert column(effects, "std_error") == close(theirs["partial_effect_errors"])


@pytest.mark.parametrize(
    ("name", "terms", "family"),
    [
        ("probit_mle", STATIC, "probit"),
        ("logit_mle", STATIC, "logit"),
        ("dynamic_probit_mle", DYNAMIC, "probit"),
        ("probit_period_dummies", f"{STATIC} + C(period)", "probit"),
    ],
)
def test_binary_mle_against_bife(name, terms, family, tmp_path):
    flags = ["--vcov", "expected", "--partial-effects", "--unit-effects", tmp_path / "effects.csv"]
    fit = our_fit(name, f"y ~ {terms} | unit", family, "MLE", *flags)
    check(fit, name, "expected")
    check_partial_effects(fit, name)
    ours = {row["unit"]: row["estimate"] for row in read_rows(tmp_path / "effects.csv")}
    theirs = FITS[name]["unit_effects"]
    assert [float(ours[unit]) for unit in theirs] == close(theirs)


@pytest.mark.parametrize(
    ("name", "terms", "family"),
    [
        ("probit_corrected", STATIC, "probit"),
        ("logit_corrected", STATIC, "logit"),
        ("dynamic_probit_corrected", DYNAMIC, "probit"),
    ],
)
def test_fv_against_bife(name, terms, family):
    flags = ["--vcov", "expected", "--partial-effects"]
    fit = our_fit(name, f"y ~ {terms} | unit", family, "FV", *flags)
    check(fit, name, "expected")
    check_partial_effects(fit, name)


@pytest.mark.parametrize(
    ("name", "terms"), [("probit_jackknife", STATIC), ("dynamic_probit_jackknife", DYNAMIC)]
)
def test_dj_against_bifes_fits_of_the_halves(name, terms):
    check(our_fit(name, f"y ~ {terms} | unit", "probit", "DJ"), name, vcov=None)


@pytest.mark.parametrize("name", ["probit_unit_slopes", "probit_finite_unit_slopes"])
def test_unit_slopes_against_bife_and_glm(name):
    formula = "y ~ kids + log(income) + age | unit[d]"
    check(our_fit(name, formula, "probit", "MLE", "--vcov", "expected"), name, "expected")


def test_cml_against_clogit():
    name = "conditional_logit"
    check(our_fit(name, f"y ~ {STATIC} | unit", "logit", "CML"), name, "observed")


@pytest.mark.parametrize(
    ("family", "terms", "vcov", "flags"),
    [
        ("poisson", COUNTS, "observed", []),
        ("negbin", COUNTS, "expected", []),
        ("weibull", "x | unit", "observed", ["--option", "event=ended"]),
        ("tobit", "x + grant | unit", "observed", []),
    ],
)
def test_other_families_against_fits_with_unit_dummies(family, terms, vcov, flags):
    check(our_fit(family, f"y ~ {terms}", family, "MLE", "--vcov", vcov, *flags), family, vcov)


def test_a_poisson_fit_of_fractions_has_sandwichs_clustered_errors():
    fit = our_fit("poisson", f"I(y / 2) ~ {COUNTS}", "poisson", "MLE")
    assert fit["vcov_type"] == "cluster"
    errors = FITS["poisson"]["std_errors"]["cluster"]
    assert column(fit["coefficients"], "std_error") == close(errors)


@pytest.mark.parametrize("vcov", ["observed", "cluster"])
@pytest.mark.parametrize("data", ["long", "wide"])
@pytest.mark.parametrize(
    ("model", "estimator"),
    [("pooling", "pooled"), ("within", "within"), ("fd", "FD"), ("random", "GLS")],
)
def test_linear_models_against_plm(model, estimator, data, vcov):
    name = f"{data}_{model}"
    fit = our_fit(name, "y ~ x + d | unit", "gaussian", estimator, "--vcov", vcov)
    fit["coefficients"] = [row for row in fit["coefficients"] if row["term"] != "sigma2"]
    check(fit, name, vcov, CLOSED_FORM)


@pytest.mark.parametrize(("model", "steps"), [("onestep", 1), ("twosteps", 2)])
@pytest.mark.parametrize(
    ("order", "terms", "period_dummies"),
    [
        ("ar1", "lag(y)", 0),
        ("ar2", "lag(y, 1:2) + lag(wage, 0:1) + capital + lag(output, 0:1) + C(period)", 6),
    ],
)
def test_ab_against_pgmm(order, terms, period_dummies, model, steps):
    name = f"{order}_{model}"
    command = [name, f"y ~ {terms} | unit", "gaussian", "AB", "--option", f"steps={steps}"]
    fit, details = our_fit(*command), FITS[name]["details"]
    check(fit, name, "cluster", CLOSED_FORM, period_dummies=period_dummies)
    assert [fit["details"][key] for key in details] == close(details, CLOSED_FORM)
    if steps == 2:
        classical = our_fit(*command, "--vcov", "observed")
        check(classical, name, "observed", CLOSED_FORM, period_dummies=period_dummies)


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_re_against_lme4(family):
    name = f"random_{family}"
    fit = our_fit(name, "y ~ period + smoke | unit", family, "RE", "--option", "nodes=50")
    check(fit, name, "observed", error_tolerance=DIFFERENCED)


def test_lc_against_flexmix():
    name = "latent_class_poisson"
    fit, theirs = (
        our_fit(name, "y ~ x + w | unit", "poisson", "LC", "--vcov", "observed"),
        FITS[name],
    )
    by_term = {row["term"]: row for row in fit["coefficients"]}
    fit["coefficients"] = [by_term[term] for term in theirs["coefficients"]]
    check(fit, name, "observed", error_tolerance=DIFFERENCED)
    assert [fit["details"][key] for key in theirs["details"]] == close(theirs["details"])


def adjacent_correlation(file, coefficients):
    """The correlation of the logit's Pearson residuals in adjacent periods."""
    data = pd.read_csv(FOLDER / file)
    intercept, trend, smoking = coefficients
    p = expit(intercept + trend * data.period + smoking * data.smoke)
    residual = (data.y - p) / (p * (1 - p)) ** 0.5
    return (residual * residual.groupby(data.unit).shift()).mean() / (residual**2).mean()


@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
def test_gee_against_geepack(structure):
    """The packages estimate the working correlation differently, and agree once it is given."""
    name = f"gee_{structure}"
    option = f"correlation={structure}"
    fit = our_fit(name, "y ~ period + smoke | unit", "logit", "GEE", "--option", option)
    theirs, correlation = FITS[name], fit["details"]["working_correlation"]
    assert (fit["rows_used"], fit["units_used"]) == (theirs["rows_used"], theirs["units_used"])
    # geepack fits the AR(1) to pairs at every distance, and we to adjacent ones. Otherwise only
    # the degrees of freedom differ, by 3 coefficients in 600 pairs or more.
    if structure == "ar1":
        expected = adjacent_correlation(theirs["data"], column(fit["coefficients"]))
    else:
        expected = theirs["correlation"]
    assert correlation == pytest.approx(expected, rel=3 / 600)
    points = column(theirs["held"], "correlation")
    for key, their_key in (("estimate", "coefficients"), ("std_error", "std_errors")):
        values = [list(held[their_key].values()) for held in theirs["held"]]
        at_ours = BarycentricInterpolator(points, values)(correlation)
        assert column(fit["coefficients"], key) == pytest.approx(at_ours, abs=ITERATED)
