"""AB and GMM warn of too many instruments, and withhold a Hansen test that cannot reject."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from hospido_mc import InputError, fit
from hospido_mc.estimators.moments import arellano_bond
from hospido_mc.estimators.moments.many_instruments import overfitting_bias

SYSTEM = {"system": True, "steps": 2}


def autoregression(seed, n, T, rho=0.8, spread=1.0):
    rng = np.random.default_rng(seed)
    effect, (x, y) = spread * rng.normal(size=n), rng.normal(size=(2, T + 41, n))
    for t in range(1, len(y)):
        y[t] += effect + x[t] + rho * y[t - 1]
    place = {"unit": np.tile(np.arange(n), T + 1), "t": np.repeat(np.arange(T + 1), n)}
    return pd.DataFrame({**place, "x": x[40:].ravel(), "y": y[40:].ravel()})


def one(data, estimator="AB", **options):
    model = {"time": "t", "family": "gaussian", "estimator": estimator, "jobs": 1}
    return fit("y ~ lag(y) + x | unit", data, **model, **options)[estimator]


def is_warned(result):
    return any("instruments are too many" in warning for warning in result.warnings)


@pytest.mark.parametrize("steps", [1, 2])
def test_more_instruments_than_units(steps):
    data = autoregression(0, 25, 14)
    many = one(data, steps=steps)
    (warning,) = (each for each in many.warnings if "instruments" in each)
    assert "92 instruments are too many for 25 units" in warning
    assert "Hansen's test is left out" in warning
    assert "collapse=true" in warning
    assert not many.tests
    assert np.isnan([many.details["hansen"], many.details["hansen_p"]]).all()
    assert not is_warned(one(data, steps=steps, collapse=True, max_lags=3))


@pytest.mark.parametrize(
    ("n", "T", "design", "options", "expected"),
    [
        (100, 14, {}, SYSTEM, True),
        (100, 14, {}, SYSTEM | {"collapse": True}, False),
        (300, 14, {}, SYSTEM, True),  # by the estimated bias alone
        (300, 14, {"rho": 0.4, "spread": 0.5}, SYSTEM, False),
        (500, 6, {}, SYSTEM, False),
        (500, 6, {}, {}, False),
    ],
)
def test_where_the_warning_comes(n, T, design, options, expected):
    for seed in range(3):
        assert is_warned(one(autoregression(seed, n, T, **design), **options)) == expected


@given(st.integers(0, 10**6), st.integers(8, 40), st.integers(3, 8), st.booleans())
def test_a_hansen_test_that_is_shown_could_have_rejected(seed, n, T, system):
    result = one(autoregression(seed, n, T), steps=2, system=system)
    df, instruments = result.details["hansen_df"], result.details["instruments"]
    assert bool(result.tests) == (instruments < n and stats.chi2.isf(0.05, df) <= n)
    assert all(test.statistic <= n for test in result.tests)
    assert result.tests or any("left out" in warning for warning in result.warnings)


def test_too_few_clusters_for_the_test_are_named():
    data = autoregression(0, 400, 6).assign(state=lambda frame: frame.unit % 12)
    warnings = one(data, steps=2, cluster="state").warnings
    assert any("to reject with so few clusters" in warning for warning in warnings)


def test_the_estimated_bias_is_near_the_true_one():
    errors, estimated = [], []
    for seed in range(25):
        job = one(autoregression(seed, 100, 10), system=True)._job
        plan = arellano_bond._instruments(job.problem.panel, job.options)
        model = arellano_bond._equations(plan, job.options)
        step = model.solve(model.first_weight())
        to_lag = model.basis.to_terms[1]
        errors.append(to_lag @ step.beta - 0.8)
        estimated.append(to_lag @ overfitting_bias(model, step))
    assert np.mean(estimated) == pytest.approx(np.mean(errors), rel=0.35)


def test_gmm_collapses_its_instruments_by_lag():
    data = autoregression(0, 60, 5)
    y, x = (data[name].to_numpy().reshape(6, -1) for name in "yx")
    padded = np.vstack([np.zeros((3, 60)), y])
    z = [padded[5 - lag : 9 - lag].ravel() for lag in range(2, 6)]
    z = np.array([*z, np.diff(x, axis=0)[1:].ravel()]).T
    change = np.diff(y, axis=0)
    regressors = np.c_[change[:-1].ravel(), z[:, -1]]
    fitted = z @ np.linalg.lstsq(z, regressors)[0]
    ours = one(data, "GMM", steps=1, exogenous="differences", collapse=True)
    assert_allclose(ours.coefficients.estimate, np.linalg.lstsq(fitted, change[1:].ravel())[0])
    assert is_warned(one(autoregression(0, 30, 8), "GMM", steps=1))


def test_the_mean_scaled_form_has_nothing_to_collapse():
    data = autoregression(0, 20, 3).assign(y=lambda frame: frame.y.abs().round())
    with pytest.raises(InputError, match="no choice of instruments"):
        fit("y ~ x | unit", data, time="t", family="poisson", estimator="GMM", collapse=True)
