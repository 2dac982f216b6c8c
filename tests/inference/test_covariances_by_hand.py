"""Covariances and Wald tests against least squares with dummies, and where they must be refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hospido_mc import InputError, fit, run

UNITS, PERIODS = 24, 5
TERMS = ["x", "w", "z"]


@pytest.fixture
def data():
    rng = np.random.default_rng(4)
    unit, period = np.divmod(np.arange(UNITS * PERIODS), PERIODS)
    x, w, z, error = rng.normal(size=(4, len(unit)))
    columns = {"unit": unit, "period": period, "x": x, "w": w + x, "z": z, "region": unit % 6}
    columns["y"] = rng.normal(size=UNITS)[unit] + x + 2 * error
    return pd.DataFrame(columns | {"count": rng.integers(1, 5, len(unit))})


def linear_fit(data, **options):
    return fit("y ~ x + w + z | unit", data, family="gaussian", **options)["MLE"]


def least_squares(data):
    """Return the slopes, and their classical covariance."""
    columns = np.c_[data[TERMS], pd.get_dummies(data.unit)].astype(float)
    coefficients, (squares,), rank, _ = np.linalg.lstsq(columns, data.y)
    vcov = np.linalg.inv(columns.T @ columns) * squares / (len(data) - rank)
    return coefficients[:3], vcov[:3, :3]


@pytest.mark.parametrize("vcov", ["observed", "expected"])
@pytest.mark.parametrize("weights", [None, "count"])
def test_the_information_takes_weights_as_copies_of_rows(data, weights, vcov):
    copies = data.loc[data.index.repeat(data[weights] if weights else 1)]
    found = linear_fit(data, weights=weights, vcov=vcov)
    assert_allclose(found.vcov.loc[TERMS, TERMS], least_squares(copies)[1], rtol=1e-6)


def test_the_scale_of_the_weights_leaves_clustered_errors_as_they_are(data):
    found, scaled = (
        linear_fit(data.assign(u=scale * data["count"]), weights="u", cluster="region")
        for scale in (1, 0.01)
    )
    assert_allclose(scaled.vcov, found.vcov, rtol=1e-6)


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_a_wald_test_is_the_quadratic_form_in_any_units(data, scale):
    """The third restriction is the sum of the others, so it adds nothing."""
    slopes, vcov = least_squares(data)
    weights = np.array([[1, 2, 0], [1, -1, 3]])
    gaps = weights @ slopes - [1, 0.5]
    statistic = gaps @ np.linalg.solve(weights @ vcov @ weights.T, gaps)
    found = linear_fit(data.assign(x=scale * data.x))
    x = f"{scale:f} * x"
    test = found.wald(f"{x} + 2*w = 1", f"{x} - w + 3*z = 0.5", f"2 * {x} + w + 3*z = 1.5")
    assert (test.df, test.statistic) == (2, pytest.approx(statistic))
    assert test.p_value == pytest.approx(stats.chi2.sf(statistic, 2))
    assert found.wald(f"{x} + w = 1", f"{x} - w = 1").df == 2
    with pytest.raises(InputError, match="contradict"):
        found.wald(f"{x} + 2*w = 1", f"2 * {x} + 4*w = 2.001")


def test_a_replication_with_one_informative_cluster_has_no_standard_error(tmp_path):
    """That cluster's scores sum to zero, so the sandwich would claim that the estimate is exact."""
    design = {"n": 2, "T": 20, "parameters": {"b": 0.3}, "variables": {"x": "normal(0, 1)"}}
    # The second unit's outcome varies in about a third of the replications.
    design |= {"index": "b * x + 2.1 * (i - 1)", "model": "y ~ x | unit", "cluster": "i"}
    results = run({"design": design, "estimators": "MLE"}, tmp_path, reps=20, jobs=1, figures=False)
    fits = pd.DataFrame(results.replications()).dropna(subset="estimate")
    assert 0 < fits.std_error.isna().sum() < len(fits)
    assert fits.std_error.min() > 1e-4


def test_the_cluster_jackknife_refuses_more_refitted_rows_than_its_limit():
    x, y = np.random.default_rng(0).normal(size=(2, 63_300))
    data = {"unit": np.arange(len(x)) // 2, "x": x, "y": y}
    with pytest.raises(InputError, match="63,300 rows 31,650 times.* limit is 2,000,000,000 rows"):
        fit("y ~ x | unit", data, family="gaussian", vcov="jackknife")
