"""Any function of past outcomes is a lagged outcome, and no exogenous regressor is."""

import numpy as np
import pandas as pd
import pytest
from helpers import dynamic_frame
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc import InputError, fit
from hospido_mc.fitting.data.load import load
from hospido_mc.fitting.request import read_request


@pytest.fixture(scope="module")
def data():
    frame = dynamic_frame(0, n=120)
    rng, size = np.random.default_rng(1), len(frame)
    frame["hours"] = frame.y * rng.integers(1, 60, size)
    frame["status"] = np.where(frame.y, rng.choice(["full", "part"], size), "none")
    frame["text"] = np.where(frame.y, "work", "home")
    frame["d"], frame["a"] = rng.integers(0, 2, (2, size))
    frame["b"] = np.where(frame.y, 1, rng.integers(0, 2, size) * (1 - frame.a))
    frame["a"] = np.maximum(frame.a, frame.y)  # so that y = a b
    by_unit = frame.groupby("unit")
    past = by_unit.y.shift()

    def of_past(function):
        return past.groupby(frame.unit).transform(function)

    return frame.assign(
        past_hours=by_unit.hours.shift(),
        past_d=past * frame.d,
        past_w=(past * frame.w).astype("float32"),
        not_past_d=(1 - past) * frame.d,
        ever=of_past("cummax"),
        experience=of_past("cumsum"),
        average=of_past(lambda y: y.rolling(3).mean()).astype("float32"),
        loyalty=of_past(lambda y: y.ewm(alpha=0.3, adjust=False).mean()),
        both=past * by_unit.y.shift(2),
        past_v=by_unit.v.shift() * frame.x,
        first=by_unit.y.transform("first"),
    )


def lagged(formula, data):
    fits = fit(formula, data, time="year", family="gaussian", estimator="within", jobs=1)
    return fits["within"]._job.problem.panel.outcome_lags


@pytest.mark.parametrize(
    "model",
    [
        "y ~ lag(hours > 0)",
        "y ~ I(lag(hours) > 0)",
        "I(hours > 0) ~ lag(y)",
        "y ~ lag(text)",
        "y ~ I(past_hours > 0)",
        "y ~ lag(status != 'none')",
        "y ~ lag(a):lag(b)",
    ],
)
def test_every_spelling_of_the_lag_gives_one_fit(data, model):
    options = {"time": "year", "estimator": "FV,PS1,CRE", "jobs": 1}
    ours = fit(f"{model} + x | unit", data, **options)
    for name, plain in fit("y ~ lag(y) + x | unit", data, **options).items():
        assert_allclose(ours[name].coefficients.to_numpy(), plain.coefficients.to_numpy())


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("y ~ lag(hours)", {"lag(hours)": 0}),
        ("y ~ log1p(past_hours)", {"log1p(past_hours)": 0}),
        ("y ~ lag(hours > 30)", {"lag(hours > 30)": 0}),
        ("y ~ lag(hours > 0, 2)", {"lag(hours > 0, 2)": 2}),
        ("y ~ lag(status)", {"lag(status)[none]": 0, "lag(status)[part]": 0}),
        ("y ~ I(w * lag(hours > 0))", {"I(w * lag(hours > 0))": 0}),
        ("y ~ w:lag(hours > 0)", {"w:lag(hours > 0)": 0}),
        ("y ~ d + past_d", {"past_d": 0}),
        ("y ~ d + not_past_d", {"not_past_d": 0}),
        ("y ~ past_w", {"past_w": 0}),
        ("v ~ past_v", {"past_v": 0}),
        ("y ~ ever", {"ever": 0}),
        ("y ~ I(experience^2)", {"I(experience^2)": 0}),
        ("y ~ average", {"average": 0}),
        ("y ~ loyalty", {"loyalty": 0}),
        ("y ~ both", {"both": 0}),
        ("y ~ lag(x, 1:2) + lag(g) + lag(a) + lag(d):lag(w) + lag(count) + lead(w)", {}),
        ("y ~ first:C(year) + I(year^2) + mean(w):year", {}),
    ],
)
def test_functions_of_past_outcomes(data, model, expected):
    assert lagged(f"{model} + x | unit", data) == expected


def test_the_warning_says_how_a_term_is_linked_with_the_outcome(data):
    warnings = fit("y ~ log1p(past_hours) + x | unit", data, time="year")["MLE"].warnings
    assert "log1p(past_hours) is built from a variable that determines lag(y)" in warnings[0]


@pytest.mark.parametrize("model", ["x + offset(log1p(past_hours)) | unit", "x | unit + ever"])
def test_past_outcomes_enter_only_as_regressors(data, model):
    with pytest.raises(InputError, match="only as regressors"):
        lagged(f"y ~ {model}", data)


def test_the_periods_are_no_lag_of_an_outcome_that_starts_at_zero(data):
    grown = data.assign(v=(data.year - 2000) * np.exp(data.v), start=1 * (data.year == 2001))
    assert not lagged("v ~ x + start + C(year) | unit", grown)


def test_a_trend_is_no_sum_of_a_constant_outcome(data):
    constant = data.assign(y=1, age=data.year + data.unit)
    assert not load(read("y ~ age | unit"), constant).model.panel.outcome_lags


def test_a_lag_is_found_though_the_first_units_never_have_the_outcome(data):
    late = data.assign(y=data.y * (data.unit > 90), hours=data.hours * (data.unit > 90))
    found = lagged("y ~ lag(hours > 0) + lag(hours, 2) + I(unit > 100):x + d | unit", late)
    assert found == {"lag(hours > 0)": 1, "lag(hours, 2)": 0}


@given(st.integers(0, 10**6), st.integers(4, 150), st.integers(3, 9), st.floats(-2, 2))
def test_exogenous_regressors_raise_no_alarm(seed, n, T, intercept):
    """They share the unit's effect, are persistent, rare or staggered, and move the outcome."""
    rng = np.random.default_rng(seed)
    effect, t = rng.normal(size=(n, 1)), np.arange(T)
    start = rng.integers(0, 2 * T, (n, 1))
    columns = {
        "walk": effect + rng.normal(size=(n, T)).cumsum(axis=1),
        "treated": t >= start,
        "since": np.maximum(t - start, 0),
        "rare": rng.random((n, T)) < 0.03,
        "age": start + t,
        "kids": rng.poisson(0.3, (n, T)).cumsum(axis=1),
    }
    index = intercept + effect + columns["walk"] / 2 + columns["treated"]
    columns |= {"y": index + rng.normal(size=(n, T)) > 0, "unit": np.arange(n)[:, None], "year": t}
    frame = pd.DataFrame({k: 1.0 * np.broadcast_to(v, (n, T)).ravel() for k, v in columns.items()})
    formula = "y ~ walk + lag(walk) + treated * rare + lag(treated) + since + age + kids | unit"
    assert not load(read(formula), frame).model.panel.outcome_lags


def read(formula):
    settings = {"vcov": None, "solver": "ENR", "level": 0.95, "bootstrap": 0, "seed": 0}
    return read_request(
        formula,
        time="year",
        family="probit",
        estimator="MLE",
        reading={"encoding": None, "decimal": None, "sheet": None, "missing": ()},
        sampling={"subset": None, "weights": None, "cluster": None},
        settings=settings | {"jobs": 1, "max_iterations": None},
        options={},
    )
