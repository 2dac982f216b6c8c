"""A row's prediction is the fit's own, whatever other rows come with it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import dynamic_frame
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc import InputError, fit

DATA = dynamic_frame(1).assign(
    arm=lambda d: np.where(d.w > 0, "T", "C"),
    quarter=lambda d: [f"{2001 + (t - 2000) // 4}Q{t % 4 + 1}" for t in d.year],
    origin=lambda d: d.unit % 3,
)


def linear(terms, data=DATA, time="year", estimator="MLE"):
    return fit(f"v ~ {terms}", data, time=time, family="gaussian", estimator=estimator)[estimator]


@given(
    st.sampled_from(
        [
            "I(x - mean(x)) + x:mean(w) | unit",
            "arm * x + I(g == 'a') | unit[w]",
            "C(year, 2003) + C(g, 'c') | unit",
            "x + quarter + I(year == '2002'):w | unit",
            "x + origin | unit",
        ]
    ),
    st.lists(st.integers(0, len(DATA) - 1), min_size=1, max_size=6),
)
def test_any_selection_of_rows(terms, rows):
    result = linear(terms, time="quarter")
    chosen = DATA.iloc[rows].drop(columns="v")
    pd.testing.assert_frame_equal(result.predict(chosen), result.predict().iloc[rows])


def test_the_callers_index_is_kept():
    frame = DATA.sample(frac=0.9, random_state=0).set_index(["unit", "year"])
    result = linear("x | unit", frame)
    for predicted in (result.predict(), result.predict(frame)):
        assert (frame.v - predicted["mean"]).groupby("unit").mean().abs().max() < 1e-9
    assert list(result.predict(pl.from_pandas(DATA)).index) == list(range(len(DATA)))


def test_counterfactuals_move_by_the_coefficient():
    result = linear("x + arm + I(x - mean(x)):w | unit")
    beta = result.coefficients.estimate
    treated, control = (result.predict(DATA.assign(arm=arm))["mean"] for arm in "TC")
    assert_allclose(treated - control, beta["arm[T]"])
    moved = result.predict(DATA.assign(x=DATA.x + 1))["mean"] - result.predict()["mean"]
    assert_allclose(moved, beta["x"] + beta.iloc[2] * DATA.w)
    with pytest.raises(InputError, match="is not a number"):
        result.predict(DATA.assign(x="high"))


def test_lags_keep_the_fits_step_and_serve_a_grid(caplog):
    result = linear("x + lag(v) | unit")
    assert result.predict(DATA[DATA.year % 2 == 0])["mean"].isna().all()
    assert "include the earlier periods" in caplog.text
    grid = pd.DataFrame({"unit": 1, "year": [2007, 2008, 2008], "x": [0, 0, 1], "v": [2, 0, 1]})
    beta, effect = result.coefficients.estimate, result.unit_effects().estimate[0]
    expected = effect + 2 * beta["lag(v)"] + np.array([np.nan, 0, beta["x"]])
    assert_allclose(result.predict(grid)["mean"], expected)
    with pytest.raises(InputError, match="ambiguous"):
        result.predict(pd.concat([grid, grid[:1].assign(year=2009)]))


def test_what_the_fit_cannot_know_is_not_predicted(caplog):
    result = linear("x + origin + I(2 * x + unit) | unit")
    assert_allclose(
        result.predict(DATA.assign(x=0))["mean"],
        linear("x | unit").predict(DATA.assign(x=0))["mean"],
    )
    changed = result.predict(DATA.assign(origin=0))["mean"]
    assert list(changed.isna()) == list(DATA.origin != 0) and "change origin" in caplog.text
    assert result.predict(DATA.assign(unit=-1))["mean"].isna().all()
    assert "unit was not fitted" in caplog.text


def test_a_level_without_a_coefficient_is_not_the_base():
    data = DATA.assign(v=DATA.v.mask(DATA.g == "b"))
    assert list(linear("g | unit", data).predict(data)["mean"].isna()) == list(data.g == "b")


def test_uncorrected_terms_are_refitted_beside_the_corrected_ones():
    rng = np.random.default_rng(2)
    data = DATA.assign(age=DATA.year - 2000 + DATA.unit % 7 + (rng.random(len(DATA)) < 0.1))
    result = fit("y ~ x + age + C(year) | unit", data, time="year", family="logit", estimator="DJ")
    assert "do not belong together" in result["DJ"].warnings[0]
    # In a logit, the score of a year's dummy is that year's mean residual.
    residual = data.y - result["DJ"].predict()["mean"]
    assert_allclose(residual.groupby(data.year).mean(), 0, atol=1e-7)


@pytest.fixture
def two_way():
    data = dynamic_frame(3).assign(e=lambda frame: np.exp(frame.w / 3))
    return data.assign(area=np.where(data.unit <= 40, "north", "south"))


def test_predictions_with_further_effects_and_an_offset_match_dummies(two_way):
    gappy, options = two_way.sample(frac=0.8, random_state=0), {"family": "poisson", "time": "year"}
    ours = fit("count ~ x + offset(log(e)) | unit + year + g", gappy, **options)["MLE"]
    theirs = fit("count ~ x + offset(log(e)) + C(year) + g | unit", gappy, **options)["MLE"]
    assert_allclose(ours.predict(), theirs.predict(), atol=1e-7)
    assert_allclose(ours.predict(gappy), ours.predict(), atol=1e-7)
    new = two_way.assign(e=2 * two_way.e, g="b")
    assert_allclose(ours.predict(new), theirs.predict(new), atol=1e-7)
    effects = ours.unit_effects().set_index(["effect", "unit"]).estimate
    assert effects["g", "a"] == effects["year", "2000"] == 0
    assert effects["year", "2005"] == pytest.approx(theirs.coefficients.estimate["year[2005]"])
    assert_allclose(effects["(Intercept)"], theirs.unit_effects().estimate, atol=1e-7)


def test_no_prediction_across_disconnected_parts_or_for_a_new_level(two_way, caplog):
    ours = fit("v ~ x | unit + area^year", two_way, time="year", family="gaussian")["MLE"]
    new = pd.DataFrame(
        {"unit": 1, "x": 0, "area": ["north", "south", "north"], "year": [2003, 2003, 2030]}
    )
    assert ours.predict(new)["mean"].isna().tolist() == [False, True, True]
    assert "2 row(s) have no prediction" in caplog.text


def test_no_prediction_for_a_change_in_what_two_sets_absorb(two_way):
    data = two_way.assign(age=two_way.year - 1950 + two_way.unit % 9)
    ours = fit("v ~ age + x | unit + year", data, time="year", family="gaussian")["MLE"]
    assert_allclose(ours.predict(data), ours.predict(), atol=1e-7)
    assert ours.predict(data.assign(age=data.age + 1))["mean"].isna().all()


def test_a_period_whose_outcome_never_varies_is_counted_and_predicted(two_way):
    data = two_way.assign(y=two_way.y.where(two_way.year != 2004, 1))
    ours = fit("y ~ x | unit + year", data, time="year")["MLE"]
    assert (ours.details["levels used: year"], ours.details["levels dropped: year"]) == (7, 1)
    assert set(ours.predict(data)["mean"][data.year == 2004].dropna()) == {1}


def test_errors_of_effects_and_predictions_are_those_of_the_whole_hessian():
    data = dynamic_frame(4, n=12, T=14).assign(spell=lambda frame: np.exp(frame.v / 3))
    ours = fit("spell ~ x | unit[w]", data, family="lognormal")["MLE"]
    own = np.eye(12)[data.unit - 1]
    design = np.column_stack(
        [data.x, np.stack([own, own * data.w.values[:, None]], 2).reshape(-1, 24)]
    )
    sigma, rows = ours.coefficients.estimate["sigma"], len(data)
    dense, covariance = sigma**2 * np.linalg.inv(design.T @ design), ours.effect_covariance()
    linear = covariance.drop(index=("", "sigma"), columns=("", "sigma"))
    assert_allclose(linear, dense, atol=1e-8)
    assert covariance.loc[("", "sigma"), ("", "sigma")] == pytest.approx(sigma**2 / (2 * rows))
    some = ours.effect_covariance([7, "3"])
    assert some.loc[(7, "w"), (3, "(Intercept)")] == covariance.loc[(7, "w"), (3, "(Intercept)")]

    variance = (design @ dense * design).sum(axis=1)
    for table in (None, data):
        found = ours.predict(table, std_errors=True)
        assert_allclose(found.index_std_error**2, variance, 1e-6)
        relative = variance + sigma**4 / (2 * rows)  # the mean is exp(index + sigma^2 / 2)
        assert_allclose(found.mean_std_error, found["mean"] * np.sqrt(relative), 1e-6)
