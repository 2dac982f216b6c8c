"""A fit leaves out the few rows that a rare dummy predicts perfectly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import cli, dynamic_frame, estimate, random_panel
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc import fit
from hospido_mc.errors import FitError, InputError

OUTCOMES = {"probit": "y", "logit": "y", "poisson": "count", "tobit": "c", "ordered-logit": "o"}


@pytest.fixture(scope="module")
def data():
    frame = dynamic_frame(4, n=60, T=6)
    return frame.assign(c=frame.v.clip(0), o=np.digitize(frame.v, [-1, 1]))


def lowest_rows(data, outcome, count=3):
    """Some rows with the lowest outcome, in different units whose outcome varies."""
    varies = data.groupby("unit")[outcome].transform("std") > 0
    chosen = data[varies & (data[outcome] == 0) & (data.year > 2000)].drop_duplicates("unit")
    return data.index.isin(chosen.index[:count])


def assert_as_without(formula, frame, rows, estimator, **arguments):
    arguments |= {"estimator": estimator, "time": "year"}
    fits = fit(formula, frame, **arguments)
    without = fit(formula, frame.assign(stays=~rows), subset="stays", **arguments)
    for name, result in fits.items():
        assert result.failure is None
        pd.testing.assert_frame_equal(result.coefficients, without[name].coefficients)
        counted = {each["reason"]: each["rows"] for each in result.dropped}
        assert counted["perfectly predicted"] == rows.sum()
    return fits


@pytest.mark.parametrize("level", ["rare", "a first"])
@pytest.mark.parametrize(
    ("family", "estimator"),
    [
        ("probit", "MLE,FV,pooled"),
        ("probit", "RE"),
        ("logit", "CML"),
        ("poisson", "MLE,pooled"),
        ("tobit", "AH,pooled"),
        ("tobit", "trimmed-LS"),
        ("ordered-logit", "MLE,pooled"),
    ],
)
def test_a_rare_level_goes_with_its_rows(data, family, estimator, level):
    rows = lowest_rows(data, OUTCOMES[family])
    frame = data.assign(g=data.g.replace("a", "ab").mask(rows, level))
    fits = assert_as_without(
        f"{OUTCOMES[family]} ~ x + g | unit", frame, rows, estimator, family=family
    )
    warning = next(iter(fits.values())).warnings[0]
    assert warning.startswith(f"g[{level}] predicts") and "3 row(s)" in warning
    assert warning.endswith("The base level is now ab.") == (level == "a first")
    assert fits.to_dict()["base_levels"] == [{"variable": "g", "level": "ab"}]


@pytest.mark.parametrize(("rare", "common"), [(1, 0), (0, 1), (2, 1)])
def test_a_numeric_dummy_is_dropped_and_its_rows_still_supply_lags(data, rare, common):
    rows = lowest_rows(data, "y")
    frame = data.assign(d=np.where(rows, rare, common))
    result = assert_as_without("y ~ x + lag(y) + d | unit", frame, rows, "MLE", bootstrap=5)["MLE"]
    assert result.dropped_terms == ["d"] and result.warnings[0].startswith(f"d = {rare} predicts")
    assert result.details["bootstrap_failures"] == 0


def test_a_cell_of_an_interaction_counts_only_if_it_has_a_coefficient(data):
    rows, odd = lowest_rows(data, "y"), data.year % 2 == 1
    frame = data.assign(a=odd & ~rows, b=~odd & ~rows | (odd & ~rows & (data.w > 0)))
    result = assert_as_without("y ~ x + a*b | unit", frame, rows, "MLE,pooled")["MLE"]
    assert result.warnings[0].startswith("a = 0 & b = 0 predicts")
    frame["s"] = lowest_rows(data, "y", 4) & ~rows  # so that the search is made
    assert_as_without("y ~ x + s + a:b | unit", frame, frame.s, "MLE,pooled")


def test_one_drop_may_lead_to_another(data):
    first = lowest_rows(data, "y")
    ones = data.index.isin(data.index[(data.y == 1) & data.unit.isin(data.unit[first])][:2])
    frame = data.assign(d=first, e=ones | (data.index == data.index[first][0]))
    assert_as_without("y ~ x + e + d | unit", frame, first | ones, "pooled")


def test_effects_and_a_dummy_may_separate_together(data):
    """Unit 1 has a one only when treated. To a pooled fit the dummy is no trouble."""
    frame = data.assign(d=(data.unit == 1) & (data.year > 2002))
    frame.loc[frame.unit == 1, "y"] = [0, 0, 0, 1, 0, 1]
    assert_as_without("y ~ x + d | unit", frame, (frame.unit == 1) & ~frame.d, "MLE")
    both = fit("y ~ x + d | unit", frame, estimator="MLE,pooled")
    assert both["pooled"].rows_used == len(frame) and "d" in both["pooled"].coefficients.index
    (warning,) = both["pooled"].warnings  # that one unit is the only cluster to inform d
    assert "effective number of clusters" in warning

    frame["g"] = frame.g.replace("a", "c")
    frame.loc[(frame.unit == 1) & (frame.year == 2003), "g"] = "a"
    frame.loc[frame.unit == 2, ["y", "g"]] = [[0, "a"]] + [[0, "b"]] * 5
    with pytest.raises(InputError, match="Name a commoner base"):
        fit("y ~ x + g | unit", frame, estimator="MLE,pooled")
    with pytest.raises(InputError, match="Choose another base"):
        fit("y ~ x + C(g, 'a') | unit", frame)


@pytest.mark.parametrize("term", ["d", "C(d)"])
def test_no_prediction_contradicts_a_dropped_row(data, term):
    """Without its rare row unit 1 has only zeros, and an effect of minus infinity."""
    frame = data.assign(d=((data.unit == 1) & (data.year == 2002)).astype(int))
    frame.loc[frame.unit == 1, "y"] = frame.d
    result = fit(f"y ~ x + {term} | unit", frame)["MLE"]
    fitted = result.predict()["mean"]
    assert (fitted.isna() == (frame.d == 1)).all()
    assert_allclose(result.predict(frame)["mean"], fitted)
    assert result.predict(frame.assign(d=1))["mean"].isna().all()


@pytest.mark.parametrize("estimator", ["MLE", "pooled"])
def test_wider_separation_still_fails(data, estimator):
    few = lowest_rows(data, "y", 8)
    for frame in (
        data.assign(d=data.y),
        data.assign(d=(data.y == 1) & (data.w > 0.5)),  # a seventh of the rows
        data.assign(y=few, d=few),  # few rows, but every one of a rare outcome
    ):
        with pytest.raises(FitError, match="separation"):
            fit("y ~ x + d | unit", frame, estimator=estimator)


def test_a_lagged_outcome_and_a_study_still_fail(data):
    rare = data.assign(y=lowest_rows(data, "y", 12))
    with pytest.raises(FitError, match=r"separation: .*lag\(y\)"):
        fit("y ~ x + lag(y) | unit", rare, time="year", estimator="pooled")
    panel = random_panel(1, n=60)
    panel.x[1] = np.isin(np.arange(panel.n_rows), np.flatnonzero(panel.y)[:2])
    assert estimate("MLE", panel).failure[0] == "separation: x1"
    censored = replace(panel, y=(1 - panel.y) * np.exp(panel.x[0]))
    assert estimate("trimmed-LS", censored, "tobit").failure[0] == "separation: x1"


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_estimate_is_the_limit_of_ever_larger_coefficients(data, seed):
    rng = np.random.default_rng(seed)
    near = data.index[data.unit.isin(rng.choice(60, 2) + 1)]
    frame = data.assign(d=data.index.isin(rng.choice(near, 3)).astype(int))
    result = fit("y ~ x + d | unit", frame, family="logit")["MLE"]
    if any(each["reason"] == "perfectly predicted" for each in result.dropped):
        limits = [
            fit(f"y ~ x + offset({size} * d) | unit", frame, family="logit")["MLE"]
            for size in (-25, 25)
        ]
        best = max(limits, key=lambda each: each.loglik)
        assert result.loglik == pytest.approx(best.loglik, abs=1e-3)
        x = result.coefficients.estimate["x"]
        assert x == pytest.approx(best.coefficients.estimate["x"], abs=1e-4)


def test_a_calibration_leaves_the_rows_out_too(data, tmp_path, caplog):
    data.assign(d=lowest_rows(data, "y")).to_csv(tmp_path / "d.csv")
    arguments = ["--time", "year", "--truth", "MLE", "--estimator", "MLE", "--reps", 3, "--jobs", 1]
    out = ["--no-figures", "--out", tmp_path / "out"]
    cli("calibrate", tmp_path / "d.csv", "y ~ x + d | unit", *arguments, *out)
    assert "predicts the outcome perfectly" in caplog.text
    assert pd.read_csv(tmp_path / "out" / "panel.csv").x.isna().sum() == 3
