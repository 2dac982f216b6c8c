"""A fit's default standard errors: clustered in a Poisson model, and unbiased in a linear one."""

import numpy as np
import pandas as pd
import pytest
from helpers import dynamic_frame, estimate, random_panel
from numpy.testing import assert_allclose

from hospido_mc import fit


@pytest.fixture(scope="module")
def data():
    return dynamic_frame(5, n=60, T=4)


def one(formula, data, family, estimator="MLE", **keys):
    return fit(formula, data, family=family, estimator=estimator, time="year", **keys)[estimator]


@pytest.mark.parametrize(
    "estimator", ["MLE", "AH", "HK", "DJ", "RE", "CRE", "RE-gamma", "LC", "pooled"]
)
def test_poisson_fits_are_clustered_by_default(data, estimator):
    default = one("count ~ x | unit", data, "poisson", estimator)
    asked = one("count ~ x | unit", data, "poisson", estimator, vcov="cluster")
    assert default.vcov_type == "cluster"
    assert_allclose(default.vcov, asked.vcov)
    if default.has_margins:
        assert_allclose(default.margins().std_error, asked.margins().std_error)
    assert (
        one("count ~ x | unit", data, "poisson", estimator, vcov="observed").vcov_type == "observed"
    )


def test_poisson_standard_errors_do_not_depend_on_the_outcomes_unit(data):
    fits = [one(f"I(count * {unit}) ~ x | unit", data, "poisson") for unit in (1, 1000, 0.001)]
    for other in fits[1:]:
        assert_allclose(other.coefficients, fits[0].coefficients, rtol=1e-6)
    assert_allclose(fits[0].partial_effects().std_error, fits[0].margins().std_error)


def test_the_parametric_bootstrap_warns_of_overdispersion(data):
    def warnings(frame, **options):
        return " ".join(
            one("count ~ x | unit", frame, "poisson", "PB", draws=99, **options).warnings
        )

    pure = data.assign(count=np.random.default_rng(0).poisson(np.exp(1 + data.x / 2)))
    assert "varies more than the model allows" in warnings(data)
    assert not warnings(pure) and not warnings(data, interval="studentised")


def regression_with_dummies(data, effects):
    """The covariance of least squares on x, w and these columns."""
    x = np.column_stack([data.x, data.w, effects])
    residual = data.v - x @ np.linalg.lstsq(x, data.v)[0]
    return np.linalg.pinv(x.T @ x) * (residual @ residual) / (len(x) - np.linalg.matrix_rank(x))


@pytest.mark.parametrize("effects", ["unit", "unit + year", "unit[year]"])
def test_gaussian_standard_errors_are_those_of_least_squares(data, effects):
    units, years = (pd.get_dummies(data[name]).to_numpy(float) for name in ("unit", "year"))
    trends = units * (data.year.to_numpy()[:, None] - 2000)
    columns = {"unit": [units], "unit + year": [units, years], "unit[year]": [units, trends]}
    wanted = np.sqrt(np.diag(regression_with_dummies(data, np.hstack(columns[effects])))[:2])
    result = one(f"v ~ x + w | {effects}", data, "gaussian")
    assert_allclose(result.coefficients.std_error[:2], wanted, rtol=1e-6)
    assert_allclose(result.margins().std_error[["x", "w"]], wanted, rtol=1e-6)
    assert_allclose(result.partial_effects().std_error, wanted, rtol=1e-6)


def test_the_effects_standard_errors_count_the_degrees_of_freedom_too(data):
    vcov = regression_with_dummies(data, pd.get_dummies(data.unit).to_numpy(float))
    found = one("v ~ x + w | unit", data, "gaussian").unit_effects().std_error
    assert_allclose(found, np.sqrt(np.diag(vcov))[2:], rtol=1e-6)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [("AH", {}), ("AH-concentrated", {}), ("HK", {}), ("DJ", {"covariance": "full"})],
)
def test_a_corrected_variance_is_not_corrected_twice(data, estimator, options):
    wanted = one("v ~ x | unit", data, "gaussian", "within").coefficients.std_error["x"]
    found = one("v ~ x | unit", data, "gaussian", estimator, **options).coefficients.std_error["x"]
    assert found == pytest.approx(wanted, rel=1e-3)


def test_studies_keep_the_textbook_defaults_unless_they_ask_for_those_of_fits():
    counts = random_panel(0, family="poisson")
    assert estimate("MLE", counts, "poisson", vcov=None).covariance == "observed"
    assert estimate("MLE", counts, "poisson", vcov="fit").covariance == "cluster"
    linear = random_panel(0, n=25, T=4, k=2, family="gaussian", ancillary=[1], panels=3)
    plain, as_fit = (estimate("MLE", linear, "gaussian", vcov=vcov) for vcov in (None, "fit"))
    assert_allclose(as_fit.vcov, plain.vcov * 100 / (100 - 25 - 2), rtol=1e-4)
