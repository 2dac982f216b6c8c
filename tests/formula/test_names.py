"""What a formula's names and parts mean."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import besides_bias, cli, dynamic_frame, read_rows
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc import InputError, fit
from hospido_mc.study.config.study import load_study


@pytest.fixture
def data():
    return dynamic_frame(0)


def one(formula, data, estimator="MLE", **options):
    return fit(formula, data, time="year", estimator=estimator, jobs=1, **options)[estimator]


def numbers(*args, **options):
    return one(*args, **options).coefficients[["estimate", "std_error"]].to_numpy()


def with_lag(data, name="y", lag=1):
    return data.assign(past=data.groupby("unit")[name].shift(lag))


@pytest.mark.parametrize("estimator", ["AH", "AH-concentrated", "FV", "DJ", "PS1", "CRE"])
def test_a_ready_made_lag_is_the_lagged_outcome(data, estimator):
    cut = with_lag(data).dropna().sample(frac=1, random_state=1)  # without its first period
    expected = numbers("y ~ x + lag(y) | unit", data, estimator)
    assert_allclose(numbers("y ~ x + past | unit", cut, estimator), expected)
    assert "past equals lag(y)" in one("y ~ x + past | unit", cut, estimator).warnings[0]


@pytest.mark.parametrize("estimator", ["AB", "PS1", "within-corrected"])
def test_a_single_precision_lag_of_a_transformed_outcome(data, estimator):
    data = with_lag(data.assign(level=np.exp(data.v)), "level").astype({"past": "float32"})
    ours = numbers("log(level) ~ log(past) | unit", data, estimator, family="gaussian")
    assert_allclose(ours, numbers("v ~ lag(v) | unit", data, estimator, family="gaussian"), 1e-5)


@pytest.mark.parametrize(
    ("formula", "lag", "expected"),
    [
        ("y ~ x + past | unit", 3, {"past": 3}),
        ("y ~ x * past | unit", 1, {"past": 1, "x:past": 0}),
        ("y ~ I(x * past) | unit", 1, {"I(x * past)": 0}),
        ("y ~ I(1 - past) | unit", 1, {"I(1 - past)": 0}),
        ("y ~ lag(past) | unit", 1, {"lag(past)": 2}),
        ("y ~ x | unit[past]", 1, {"past": 1}),
        ("y ~ C(lag(y)) | unit", 1, {"lag(y)[1]": 1}),
        ("y ~ x + first:year | unit", 1, {}),
        ("y ~ lag(x) + C(year) + g | unit", 1, {}),
    ],
)
def test_what_counts_as_a_lagged_outcome(data, formula, lag, expected):
    data = with_lag(data, lag=lag).assign(first=data.groupby("unit").y.transform("first"))
    assert one(formula, data)._job.problem.panel.outcome_lags == expected


def test_a_lag_of_the_text_behind_the_outcome(data):
    data = with_lag(data.assign(status=np.where(data.y, "work", data.g)), "status")
    fits = fit("I(status == 'work') ~ past | unit", data, time="year")
    assert fits.to_dict()["lagged_outcomes"] == ["past[b]", "past[c]", "past[work]"]


@given(st.integers(0, 10**6), st.integers(3, 40), st.floats(0.03, 0.5))
def test_chance_makes_no_lag(seed, n, share):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"unit": np.repeat(np.arange(n), 5), "year": np.tile(np.arange(5), n)})
    frame["y"], frame["d"] = 1 * (rng.random((2, 5 * n)) < share)
    frame["v"] = frame.y + 1e-3 * (frame.index == 0)
    fits = fit("v ~ d + year | unit", frame, time="year", family="gaussian", estimator="within")
    assert not fits.to_dict()["lagged_outcomes"]


def test_a_lag_by_row_gets_a_warning_where_the_periods_cannot_confirm_it(data):
    data = with_lag(data)
    assert "Add --time" in fit("y ~ x + past | unit", data)["MLE"].warnings[0]
    uneven = data.assign(year=(data.year - 2000) ** 3 * 7 + data.year % 2)
    assert "in an earlier row" in one("y ~ x + past | unit", uneven).warnings[0]


def test_a_study_knows_a_lag_under_another_name():
    design = {"n": 8, "T": 6, "parameters": {"rho": 0.5}, "variables": {"past": "lag(y)"}}
    design |= {"index": "rho * past", "model": "y ~ past | unit"}
    assert load_study({"design": design, "estimators": "AH"}).cases[0].design.ready_lags == {
        "past": 1
    }
    with pytest.raises(InputError, match="at least 4 outcomes"):
        load_study({"design": design | {"family": "logit", "T": 2}, "estimators": "CML"})


def test_calibration_redraws_a_ready_made_lag(data, tmp_path):
    data.to_csv(tmp_path / "whole.csv")
    with_lag(data).dropna().to_csv(tmp_path / "cut.csv")
    for name, term in (("whole", "lag(y)"), ("cut", "past")):
        options = ["--time", "year", "--reps", 60, "--no-figures", "--out", tmp_path / name]
        options += ["--truth", "AH"]
        cli("calibrate", tmp_path / f"{name}.csv", f"y ~ x + {term} | unit", *options)
    whole, cut = (read_rows(tmp_path / name / "summary.csv")[3] for name in ("whole", "cut"))
    assert (cut["term"], cut["estimator"], cut["truth"]) == ("lag(y)", "MLE", whole["truth"])
    assert float(cut["bias"]) == pytest.approx(float(whole["bias"]), abs=0.08)
    assert float(cut["bias"]) < -0.2


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("y ~ x + lag(Y) | unit", "y ~ x + lag(y) | unit"),
        ("y ~ x + g - G | UNIT", "y ~ x | unit"),
        ("y ~ x + X:g + X | unit", "y ~ x + x:g | unit"),
        ("y ~ g + factor(G) + C(g) | unit", "y ~ g | unit"),
        ("y ~ x + C(YEAR) | unit", "y ~ x + C(year) | unit"),
        ("y ~ -1 + x | unit", "y ~ x | unit"),
    ],
)
def test_all_spellings_of_a_name_are_one_column(data, typed, meant):
    assert_allclose(numbers(typed, data, "AH"), numbers(meant, data, "AH"))
    assert not one(typed, data, "AH").dropped_terms


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + Y | unit", {}, "own regressors"),
        ("y ~ x | Year", {}, "both the unit and the period"),
        ("y ~ x - v | unit", {}, r"I\(a - v\)"),
        ("y ~ x | unit[0 + v]", {}, "every unit has an intercept"),
        ("y ~ (x + 0):g | unit", {}, "not a term"),
        ("y ~ lag(y) + C(year, 2000) | unit", {}, "cannot be the base"),
        ("y ~ 0 + x | unit", {"estimator": "LC"}, "intercepts"),
        ("y ~ 0 | unit", {"estimator": "pooled"}, "neither"),
    ],
)
def test_no_part_of_a_formula_is_ignored(data, formula, options, message):
    with pytest.raises(InputError, match=message):
        one(formula, data, **options)


def test_slopes_that_an_estimator_cannot_have_are_pointed_out(data):
    assert "common one" in one("y ~ x | unit[v]", data, "pooled").warnings[0]


@pytest.mark.parametrize("terms", ["0 + x", "x - 1", "x + g - 1", "0 + x + 1", "0 + x:g"])
def test_the_intercept_is_as_in_statsmodels(data, terms):
    ours = one(f"v ~ {terms} | unit", data, "pooled", family="gaussian").coefficients.estimate
    assert_allclose(sorted(ours.drop("sigma2")), sorted(smf.ols(f"v ~ {terms}", data).fit().params))


@pytest.mark.parametrize(
    ("name", "outcome", "family", "estimator", "options"),
    [
        ("sigma2", "v", "gaussian", "MLE", {}),
        ("size", "count", "negbin", "pooled", {}),
        ("shape", "exp(v)", "weibull", "AH", {}),
        ("cut2", "I((v > 0) + (v > 1))", "ordered-probit", "MLE", {}),
        ("(Intercept)", "v", "gaussian", "GLS", {}),
        ("sd(Intercept)", "y", "probit", "RE", {}),
        ("mean(w)", "y", "probit", "CRE", {}),
        ("class1:w", "v", "gaussian", "LC", {"starts": 1}),
        ("abs(w)", "y", "probit", "MLE", {}),
    ],
)
def test_a_column_may_have_any_name(data, name, outcome, family, estimator, options):
    options |= {"family": family}
    expected = numbers(f"{outcome} ~ x + w + abs(w) | unit", data, estimator, **options)
    renamed = data.rename(columns={"x": name})
    ours = one(f"{outcome} ~ `{name}` + w + abs(w) | unit", renamed, estimator, **options)
    assert ours.coefficients.index.is_unique and f"`{name}`" in ours.coefficients.index
    assert_allclose(ours.coefficients[["estimate", "std_error"]], expected, atol=1e-9)


def test_names_of_ours_in_a_calibration_and_a_design(data, tmp_path):
    data.rename(columns={"x": "sigma2", "w": "t"}).assign(t_=data.x**2).to_csv(tmp_path / "d.csv")
    options = ["--time", "year", "--family", "gaussian", "--reps", 30, "--no-figures"]
    cli("calibrate", tmp_path / "d.csv", "v ~ sigma2 + t + t_ | unit", *options, "--out", tmp_path)
    rows = [row for row in read_rows(tmp_path / "summary.csv") if row["estimator"] == "MLE"]
    assert len(rows) == 4 and all(abs(float(row["bias"])) < 0.05 for row in rows[:3])

    design = {"family": "poisson", "fit_family": "negbin", "n": 9, "T": 4, "parameters": {"b": 1}}
    design |= {"variables": {"size": "normal(0, 1)"}, "index": "b * size"}
    with pytest.raises(InputError, match="Rename the variable"):
        load_study({"design": design | {"model": "y ~ size | unit"}, "estimators": "MLE"})


@pytest.mark.parametrize(
    "wrong",
    [
        {"time": ["unit", "year"]},
        {"family": None},
        {"estimator": 3},
        {"estimator": [None]},
        {"formula": None},
        {"data": 3},
        {"encoding": 1252},
        {"sheet": 0},
        {"level": [0.9]},
        {"vcov": {"cluster": "g"}},
    ],
    ids=str,
)
def test_arguments_of_the_wrong_type(data, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        fit(**{"formula": "y ~ x | unit", "data": data} | wrong)


def test_a_lag_shifted_across_units_is_refused(data):
    by_year = data.sort_values(["unit", "year"], ascending=[False, True])
    with pytest.raises(InputError, match="outcome of the unit above it"):
        one("y ~ x + past | unit", by_year.assign(past=by_year.y.shift()))


def test_a_lag_that_bridges_gaps_or_is_filled_with_zeros_gets_a_warning(data):
    gappy = with_lag(data[data.year != 2003])
    assert any("80 rows after a gap" in w for w in one("y ~ x + past | unit", gappy).warnings)
    filled = with_lag(data).fillna(0)
    assert any("0 in all 80 rows" in w for w in one("y ~ x + past | unit", filled).warnings)
    assert len(besides_bias(one("y ~ x + past | unit", with_lag(data)))) == 1


def test_a_lagged_level_beside_a_differenced_outcome_is_not_exogenous(data):
    data = with_lag(data, "v").eval("change = v - past")
    fits = fit("change ~ x + past | unit", data, time="year", family="gaussian")
    assert fits.to_dict()["lagged_outcomes"] == ["past"]


def test_a_study_says_when_the_fitted_family_has_another_scale(caplog):
    load_study({"design": {"n": 20, "T": 4, "fit_family": "logit"}, "estimators": "MLE"})
    assert "another scale than the probit" in caplog.text
