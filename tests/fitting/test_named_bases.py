"""A base level that the formula names is used, or the fit is refused; and wide formulas fit."""

import numpy as np
import pandas as pd
import pytest
from helpers import parse_formula
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc import InputError, fit
from hospido_mc.formula.terms import term_name


@pytest.fixture(scope="module")
def data():
    """An event study. Units start treatment in period 3 or 4, or never."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(90), 6), "t": np.tile(np.arange(6), 90)})
    frame["treat"] = 1 * (frame.id % 3 > 0)
    frame["rel"] = np.where(frame.treat, frame.t - 2 - frame.id % 3, -99)
    frame["g"] = rng.choice(list("abc"), len(frame))
    frame["x"], noise = rng.normal(size=(2, len(frame)))
    frame["v"] = frame.x + (frame.rel >= 0) + noise
    return frame.assign(y=1 * (frame.v > 0.5), k=np.digitize(frame.v, [0, 1]))


def estimates(formula, data, estimator="within", family="gaussian"):
    found = fit(formula, data, time="t", family=family, estimator=estimator)
    return next(iter(found.values())).coefficients.estimate


def with_dummies(data, columns):
    """Least squares with dummies for the units and the periods."""
    effects = [pd.get_dummies(data[name]).to_numpy(float) for name in ("id", "t")]
    x = np.column_stack([*columns, *effects])
    return np.linalg.lstsq(x, data.v)[0][: len(columns)]


@pytest.mark.parametrize(
    "term",
    ["i(rel, ref = c(-1, -99))", "C(rel, omit = -1, omit = -99)", "C(rel, omit = c(-99, -1))"],
)
def test_several_levels_can_be_omitted(data, term):
    expected = with_dummies(data, [data.rel == level for level in (-4, -3, -2, 0, 1, 2)])
    assert_allclose(estimates(f"v ~ {term} | id + t", data), expected)


def test_several_levels_are_omitted_for_estimators_side_by_side(data):
    fits = fit("y ~ x + C(g, omit = 'a', omit = 'b'):x | id", data, estimator="MLE,pooled")
    assert [each["level"] for each in fits.to_dict()["base_levels"]] == ["a", "b"]


@pytest.mark.parametrize(
    "model",
    [
        "ib2.t#c.treat | id + t",
        "C(t, 2):treat | id + t",
        "C(t, 2):treat + C(t, 2) | id",
        "ib2.t#c.treat i.t | id",
        "ib2.t#ib0.treat | id + t",
    ],
)
def test_a_named_base_is_used_where_the_effects_absorb_the_other_factor(data, model):
    expected = with_dummies(data, [(data.t == t) * data.treat for t in (0, 1, 3, 4, 5)])
    found = estimates(f"v ~ {model}", data)
    assert_allclose(found[:5], expected)
    assert found.notna().all()


def test_a_lag_of_a_category_omits_the_named_levels(data):
    found = estimates("v ~ lag(C(g, omit = 'b')) | id", data)
    assert_allclose(found, estimates("v ~ C(lag(g), 'b') | id", data))


def test_nesting_keeps_a_slope_for_each_level(data):
    found = estimates("v ~ C(g, 'b')/x | id", data)
    assert list(found.index) == ["g[a]", "g[c]", "g[b]:x", "g[a]:x", "g[c]:x"]


@pytest.mark.parametrize(
    ("model", "estimator", "message"),
    [
        ("C(g, 'b'):x | id", "within", r"Write C\(g, 'b'\):x \+ x for differences"),
        ("C(t, 2):treat | id", "within,pooled", r"C\(t, omit = 2\):treat"),
        ("0 + C(g, 'b') | id", "pooled", "Keep the intercept"),
        ("C(rel, -99) | id", "within", "base '-99': rel.2. is collinear"),
        ("C(rel, omit = -99) | id", "MLE", "base '-99'"),
        ("lag(x) + C(t, omit = 0) | id", "within", "base '0'"),
        ("lag(x) + C(t, omit = 0) | id", "pooled", "base '0'"),
        ("C(g) + C(g, 'b') | id", "within", "base 'b'"),
        ("C(t, 2) + C(t, 2):treat | id", "pooled,within", "within cannot"),
    ],
)
def test_a_base_that_would_not_be_used_is_refused(data, model, estimator, message):
    with pytest.raises(InputError, match=message):
        estimates(f"v ~ {model}", data, estimator)


def test_a_base_that_would_not_be_used_is_refused_with_several_indices(data):
    with pytest.raises(InputError, match="base '-99'"):
        estimates("k ~ C(max(rel, -1) - 98 * (1 - treat), -99) | id", data, "MLE", "mlogit")


@pytest.mark.parametrize("model", ["t + C(t, 2)", "x + C(treat, 1)", "C(rel, -1)"])
def test_other_collinearity_leaves_the_base_in_place(data, model):
    assert estimates(f"v ~ {model} | id", data).isna().sum() <= 1


@pytest.mark.parametrize("separator", [" + ", " "])
def test_a_formula_of_500_columns_fits(separator):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(500, 800)), rng.normal(size=800)
    names = [f"a_long_name_from_a_survey_for_question_number_{j}" for j in range(500)]
    data = {**dict(zip(names, x, strict=True)), "y": y, "u": np.arange(800) // 400}
    found = fit(f"y ~ {separator.join(names)} | u", data, family="gaussian", estimator="within")
    expected = np.linalg.lstsq(np.c_[x.T, data["u"], np.ones(800)], y)[0][:500]
    assert_allclose(found["within"].coefficients.estimate, expected, atol=1e-9)
    with pytest.raises(InputError, match="at most 500 terms"):
        fit(f"y ~ {separator.join([*names, 'log(u)'])} | u", data)


@given(st.integers(1, 490), st.data())
def test_a_long_sum_keeps_its_order_its_removals_and_its_intercept(count, data):
    names = [f"x{j}" for j in range(count)]
    place = data.draw(st.integers(1, count))
    mark = data.draw(st.sampled_from(["+ 0", "- 1", "+ 1"]))
    later = "".join(f" + {name}" for name in names[place:])
    formula = parse_formula(f"y ~ {' + '.join(names[:place])} - x0 {mark}{later} | u")
    assert [term_name(term) for term in formula.terms] == names[1:]
    assert formula.intercept == (mark == "+ 1")
