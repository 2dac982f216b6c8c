"""A fit that succeeds without standard errors says why."""

from dataclasses import replace

import numpy as np
from helpers import DATA

from hospido_mc import fit
from hospido_mc.fitting.diagnostics.cautions import about_fit

FOLDER = DATA / "no_standard_errors"


def test_a_root_that_is_no_maximum_is_named():
    formula = "y ~ x + lag(y) | u[z]"
    result = fit(formula, FOLDER / "gamma.csv", time="t", family="gamma", estimator="PS2")["PS2"]
    assert result.coefficients.std_error.isna().all()
    assert "does not fall in every direction" in result.warnings[0]


def test_a_half_panel_without_an_mle_is_named_and_the_remedy_works():
    def jackknifed(**options):
        formula, data = "y ~ x + d | u[z]", FOLDER / "probit.csv"
        return fit(formula, data, time="t", estimator="DJ", jackknife="likelihood", **options)["DJ"]

    assert jackknifed().coefficients.std_error.isna().all()
    assert "a half-panel has no MLE" in jackknifed().warnings[0]
    remedied = jackknifed(covariance="full")
    assert remedied.coefficients.std_error.notna().all() and not remedied.warnings


def test_any_other_missing_standard_error_gets_a_warning():
    result = fit("y ~ x + d | u", FOLDER / "probit.csv", estimator="pooled")["pooled"]
    assert not about_fit(result._job, result._estimates)
    vcov = result._estimates.vcov.copy()
    place = result._estimates.names.index("d")
    vcov[0, place, place] = np.nan
    (warning,) = about_fit(result._job, replace(result._estimates, vcov=vcov))
    assert "no standard error for d," in warning
