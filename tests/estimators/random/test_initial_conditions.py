"""CRE conditions on the start of every function of past outcomes, in every run of rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hospido_mc import fit

RHO = 0.5


def probit_panel(seed, n, T=6, missing=0.0, burn_in=20, lag=1):
    rng = np.random.default_rng(seed)
    effect, (x, y) = 1.5 * rng.normal(size=n), rng.normal(size=(2, burn_in + lag + T, n))
    x += effect / 3
    y[:lag] = y[:lag] > 0
    for t in range(lag, len(y)):
        y[t] = y[t] + effect + RHO * y[t - lag] + x[t] / 2 > 0.25
    x[rng.random(x.shape) < missing] = np.nan
    place = {"unit": np.repeat(np.arange(n), lag + T), "t": np.tile(np.arange(lag + T), n)}
    frame = pd.DataFrame({**place, "x": x[burn_in:].T.ravel(), "y": y[burn_in:].T.ravel()})
    return frame.assign(d=rng.integers(0, 2, len(frame)))


def cre(terms, data, **options):
    return fit(f"y ~ {terms} | unit", data, time="t", estimator="CRE", jobs=1, **options)["CRE"]


def written_out(data):
    """The fitted rows, with their runs, and the columns that CRE should add."""
    rows = data.assign(past=data.groupby("unit").y.shift()).dropna()
    rows["run"] = ((rows.unit.diff() != 0) | (rows.t.diff() != 1)).cumsum()
    return rows.assign(
        start=rows.groupby("run").past.transform("first"),
        mean_x=rows.groupby("unit").x.transform("mean"),
        later=1 * (rows.run > rows.groupby("unit").run.transform("first")),
    )


@pytest.mark.parametrize(
    ("family", "term", "start"),
    [
        ("poisson", "log1p(lag(y))", "log1p(y0)"),
        ("oprobit", "C(lag(y))", "C(y0)"),
        ("poisson", "I(lag(y) > 0):C(d)", "I(y0 > 0):C(d0)"),
    ],
)
def test_a_function_of_the_lag_has_its_initial_value(family, term, start):
    data = probit_panel(0, 200)
    data["y"] *= 1 + (data.x > 0)
    first, second = (data[data.t == t].set_index("unit") for t in (0, 1))
    data = data.assign(y0=data.unit.map(first.y), d0=data.unit.map(second.d))
    by_hand = fit(f"y ~ {term} + {start} | unit", data, time="t", family=family, estimator="RE")
    expected = by_hand["RE"].coefficients.to_numpy()
    assert_allclose(cre(term, data, family=family).coefficients, expected, atol=1e-6)


@pytest.mark.parametrize(("missing", "later"), [(0.02, ""), (0.3, "+ later + later:start")])
def test_each_run_is_a_unit_of_its_own_and_units_are_the_clusters(missing, later):
    data = probit_panel(1, 200, missing=missing)
    rows, ours = written_out(data), cre("lag(y) + x", data, cluster="unit")
    formula = f"y ~ past + x + start + mean_x {later} | run"
    expected = fit(formula, rows, estimator="RE", cluster="unit")["RE"]
    assert_allclose(ours.coefficients, expected.coefficients, atol=1e-6)
    assert ours.details == {"later_runs": rows.run.nunique() - rows.unit.nunique()}
    assert (ours.rows_used, ours.units_used) == (len(rows), rows.unit.nunique())
    by_default = cre("lag(y) + x", data)
    assert by_default.vcov_type == "cluster"
    assert_allclose(by_default.coefficients.std_error, ours.coefficients.std_error, rtol=0.01)
    assert np.isfinite(by_default.margins().std_error).all()


@pytest.mark.parametrize("burn_in", [0, 20])
def test_holes_do_not_bias_the_lag(burn_in):
    """One initial condition for each unit gives a bias of about 0.18, or 4 standard errors."""
    found = cre("lag(y) + x", probit_panel(2, 4000, missing=0.3, burn_in=burn_in), nodes=15)
    lag = found.coefficients.loc["lag(y)"]
    assert abs(lag.estimate - RHO) < 2 * lag.std_error < 0.11


def test_a_second_lag_alone_has_two_initial_values():
    data = probit_panel(3, 200, lag=2)
    start = {f"y{t}": data.unit.map(data[data.t == t].set_index("unit").y) for t in (0, 1)}
    expected = fit("y ~ lag(y, 2) + y0 + y1 | unit", data.assign(**start), time="t", estimator="RE")
    assert_allclose(cre("lag(y, 2)", data).coefficients, expected["RE"].coefficients, atol=1e-6)
    assert not cre("lag(y, 1:2)", data).coefficients.index.str.endswith("), 2)").any()


def test_a_static_model_keeps_its_units_whole():
    found = cre("x", probit_panel(4, 100, missing=0.3))
    assert (found.vcov_type, found.details) == ("observed", {})


def test_later_runs_that_all_have_one_outcome_share_the_first_runs_terms():
    data = probit_panel(5, 200)
    has_hole = data.unit < 40
    data.loc[has_hole & (data.t == 5), "x"] = np.nan
    data.loc[has_hole & (data.t == 6), "y"] = 0
    found = cre("lag(y) + x", data)
    assert (found.rows_used, found.details) == (1160, {"later_runs": 40})
    assert "later run" not in found.coefficients.index


@pytest.mark.parametrize("options", [{"bootstrap": 9}, {"vcov": "jackknife", "cluster": "state"}])
def test_resamples_have_the_terms_of_the_fit_however_few_their_later_runs(options):
    data = probit_panel(6, 120).assign(state=lambda frame: frame.unit % 5)
    data.loc[(data.unit < 30) & (data.t == 3), "x"] = np.nan
    found = cre("lag(y) + x", data, nodes=10, **options)
    assert found.coefficients.std_error.loc[["lag(y)", "later run"]].notna().all()
    assert not found.details.get("bootstrap_failures")
