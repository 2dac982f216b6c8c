"""Formulas and conditions as people bring them from R, fixest, Stata and Python."""

import contextlib

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import parse_formula
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc import InputError, fit
from hospido_mc.fitting.data.load import load
from hospido_mc.fitting.request import read_request
from hospido_mc.study.config.study import load_study

RNG = np.random.default_rng(3)
FULL = pd.DataFrame({"unit": np.repeat(range(12), 7), "year": np.tile(range(2001, 2008), 12)})
FULL = FULL.assign(
    **{name: RNG.normal(size=84) for name in ("y", "x", "w")},
    e=RNG.uniform(1, 2, 84),
    d=RNG.integers(0, 2, 84),
    g=RNG.choice(list("abc"), 84),
    m=RNG.choice([1, 2, np.nan], 84),
)
DATA = FULL.drop(index=[3, 17, 40]).sample(frac=1, random_state=0)  # with gaps, in no order


def loaded(formula, data=DATA, time="year", **sampling):
    request = read_request(
        formula,
        time=time,
        family="gaussian",
        estimator="MLE",
        reading={"missing": ()},
        sampling={"weights": None, **sampling},
        settings={},
        options={},
    )
    return load(request, data)


def columns(terms, data=DATA):
    """The model's columns, by the labels of the data's rows."""
    model = loaded(f"y ~ {terms} | unit", data)
    return pd.DataFrame(model.model.panel.terms, index=data.index[model.rows])


def at(name, back):
    """The value so many years earlier, by a lookup."""
    series = DATA.set_index(["unit", "year"])[name]
    keys = zip(DATA.unit, DATA.year - back, strict=True)
    return pd.Series([series.get(key, np.nan) for key in keys], index=DATA.index)


x, w, e, d, g, m, year = (DATA[name] for name in ("x", "w", "e", "d", "g", "m", "year"))
MEANINGS = {
    "L.x; l(x); l(x, 1); L1.x; plm::lag(x, k = 1); c.L.x; F.L2.x": [at("x", 1)],
    "L2.x; l2.x; L.L.x; l(x, k = 2); f(x, -2)": [at("x", 2)],
    "F.x; f(x); lead(x); l(x, -1)": [at("x", -1)],
    "l(x, -2:0); F(2 1 0).x; f(x, c(2, 1, 0))": [at("x", -2), at("x", -1), x],
    "L(1/2).x; L(1 2).x; L.x L2.x; l(x, 1:2)": [at("x", 1), at("x", 2)],
    "L.(x w); L(1).(x w)": [at("x", 1), at("w", 1)],
    "D.x; d(x); diff(x); S.x": [x - at("x", 1)],
    "S2.x; d(x, 2); diff(x, lag = 2)": [x - at("x", 2)],
    "D2.x; D.D.x; d(d(x))": [x - 2 * at("x", 1) + at("x", 2)],
    "LD.x; DL.x; L.D.x; d(l(x)); l(d(x))": [at("x", 1) - at("x", 2)],
    "poly(x, 3, raw = TRUE); poly(x, degree = 3, raw = T); c.x##c.x##c.x": [x, x**2, x**3],
    "c.x#c.x; np.square(x); pow(x, 2)": [x**2],
    "c.x##c.w; (x + w)^2; (x + w)**3; x w c.x#c.w": [x, w, x * w],
    "(poly(x, 2, raw = TRUE) + w)^2": [x, x**2, w, x * w, x**2 * w],
    "i.g; as.factor(g); C(g, Treatment); C(g, Treatment()); i.(g)": [g == "b", g == "c"],
    "relevel(factor(g), ref = 'b'); C(g, Treatment(reference='b')); i(g, ref = 'b'); C(g, b)": [
        g == "a",
        g == "c",
    ],
    "ib1.d; b1.d; ib(1).d; 0.d; I(d == FALSE)": [d == 0],
    "i(g, w); i.g#c.w; g#c.w; i(g, var = w)": [w * (g == level) for level in "abc"],
    "i(g, w, 'b'); i(g, w, ref = 'b'); i(g, ref = 'b'):w": [w * (g == "a"), w * (g == "c")],
    "i(year, d, ref = c(2001, 2003:2006))": [d * (year == 2002), d * (year == 2007)],
    "d##c.x; i.d x 1.d#c.x": [d, x, d * x],
    "C(d)/x": [d, (1 - d) * x, d * x],
    "ln(e); np.log(e); log(Q('e')); log(e, exp(1))": [np.log(e)],
    "log2(e); log(e, base = 2)": [np.log2(e)],
    "ifelse(d == TRUE, w, 0); np.where(d, w, 0); cond(d ~= 0, w, 0)": [d * w],
    "g %in% c('a', 'c'); I(g in ['a', 'c']); inlist(g, “a”, “c”); I(g not in ('b', 'b'))": [
        g != "b"
    ],
    "is.na(m); I(m == .); m.isna(); I(!inrange(m, 1, 2)); I(!(m %in% 1:2))": [m.isna()],
    "I(is.na(m) | m > 1)": [m != 1],
    "I(m > 1 | d == 1)": [((m > 1) | (d == 1)).where(m.notna())],  # as in the first release
    "I(2 * year %% 4 + year %/% 4)": [2 * (year % 4) + year // 4],
}


@pytest.mark.parametrize(("spellings", "expected"), MEANINGS.items(), ids=MEANINGS)
def test_each_spelling_gives_the_columns_that_it_does_at_home(spellings, expected):
    expected = pd.concat(expected, axis=1).astype(float).dropna().sort_index()
    for terms in spellings.split("; "):
        found = columns(terms).sort_index()
        assert found.index.equals(expected.index), terms
        assert_allclose(found, expected, atol=1e-12, err_msg=terms)
        formula = loaded(f"y ~ {terms} | unit").formula
        assert str(parse_formula(str(formula))) == str(formula)  # what is printed can be typed


@pytest.mark.parametrize(
    "terms", ["(x + w + g)**2", "(x + C(d) + g)**3", "C(g)/x", "C(g, Treatment('c'))*np.log(e)"]
)
def test_the_columns_are_patsys(terms):
    ours = columns(terms).sort_index().to_numpy()
    theirs = np.asarray(patsy.dmatrix(terms, DATA.sort_index()))[:, 1:]
    assert sorted(map(tuple, ours.T.round(9))) == sorted(map(tuple, theirs.T.round(9)))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("y ~ x | unit + unit[[w]]", "y ~ x | unit[w]"),
        ("y ~ x | unit[w] + unit[[L.y]] + year", "y ~ x | unit[w, lag(y)] + year"),
        ("y ~ x | factor(unit) i.year g#i.d", "y ~ x | unit + year + g^d"),
        ("y ~ x + exposure(e) | unit", "y ~ x + offset(log(e)) | unit"),
    ],
)
def test_effects_and_offsets(typed, meant):
    assert str(loaded(typed).formula) == meant


@pytest.mark.parametrize(
    "formula", ["y ~ L.y", "D.y ~ LD.y", "d(y) ~ d(l(y))", "ln(e) ~ l(log(e))"]
)
def test_a_lagged_outcome_is_known_in_any_spelling(formula):
    assert list(loaded(f"{formula} | unit").model.panel.outcome_lags.values()) == [1]


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ x^2 | unit", "I(x^2)"),
        ("y ~ (x + w - 1)^2 | unit", "a*b + a*c"),
        ("y ~ poly(x, 2) | unit", "x + I(x^2)"),
        ("y ~ poly(x, 2, raw = FALSE) | unit", "orthogonal"),
        ("y ~ g/x | unit", "g + g:x"),
        ("y ~ x %in% g | unit", "x:g"),
        ("y ~ relevel(g, 2) | unit", "position"),
        ("y ~ C(g, Sum) | unit", "other coefficients"),
        ("y ~ factor(g, levels = c('b', 'a')) | unit", "C(g, 'b')"),
        ("y ~ i(g, keep = 'a') | unit", "not supported"),
        ("y ~ i(g, w, 'z') | unit", "never 'z'"),
        ("y ~ ib(last).year | unit", "C(year, 2)"),
        ("y ~ scale(x) | unit", "numbers out"),
        ("y ~ I(x - np.mean(x)) | unit", "unit's own mean"),
        ("y ~ np.max(x, 0) | unit", "numbers out"),
        ("y ~ cosh(x) | unit", "Choose from"),
        ("y ~ x.shift(1) | unit", "lag(v)"),
        ("y ~ l(x, 1, fill = 0) | unit", "not supported"),
        ("y ~ diff(x, differences = 2) | unit", "not supported"),
        ("y ~ . | unit", "List the terms"),
        ("y ~ x* w e | unit", "wildcards"),
        ("y ~ ifelse(d = 1, x, 0) | unit", "d == 1"),
        ("y ~ csw(x, w) | unit", "one fit for each"),
        ("y ~ F.y | unit", "future outcome"),
        ("F.y ~ y | unit", "y ~ lag(y)"),
        ("y ~ x | unit[[w]]", "another model"),
        ("y ~ x | unit + g#c.x", "unit[x]"),
        ("y ~ x | unit | w ~ e", "Instrumental"),
        ("y ~ x (w = e) | unit", "Instrumental"),
        ("y ~ x + [w ~ e] | unit", "Instrumental"),
        ("y ~ x | unit | 0 | g", "--cluster"),
        ("y ~ x + (1 | unit)", "--estimator RE"),
        ("y ~ x || unit", "--estimator RE"),
        ("y ~ x + EntityEffects + TimeEffects", "| unit + year"),
        ("y ~ x if year > 2002 | unit", "--subset"),
        ("y ~ x [pw = e] | unit", "--weights"),
        ("y ~ D99.x | unit", "too many differences"),
        ("y ~ L(1/100).(L(1/100).x) | unit", "at most"),
    ],
)
def test_what_is_not_taken_gets_our_spelling(formula, remedy):
    with pytest.raises(InputError) as error:
        loaded(formula)
    assert remedy in str(error.value)


def test_a_column_wins_over_another_meaning():
    data = DATA.assign(**{"L.x": w, "TRUE": e, "d.age": x, "net income": e})
    assert_allclose(columns("L.x + TRUE + d.age", data), columns("w + e + x"))
    assert_allclose(columns("L.d.age", data), columns("lag(x)"))
    assert not loaded("y ~ L.x | unit", data).dataset.warnings
    assert "'l_x'" in loaded("y ~ L.x | unit", DATA.assign(l_x=w)).dataset.warnings[0]
    with pytest.raises(InputError, match="`net income`"):
        loaded("y ~ x net income | unit", data)


def test_a_level_in_i_is_still_the_base():
    model = loaded("y ~ i(g, b) | unit", DATA.assign(b=w))
    assert model.model.panel.x_names == ("g[a]", "g[c]")
    assert "C(g):b" in model.dataset.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "y ~ lag(factor(g)) + log(lag(x, 1)) + C(g, 'b'):I(x^2) + lag(x, 2) | unit[d, lag(y)]",
        "y > 0 ~ 0 + I(!x > 1 & w % 2 == 0 | -e^2 < 1) + log(`a b`) + L.x + where(d, 1, x) | i",
    ],
)
def test_our_own_spelling_keeps_its_text(text):
    assert str(parse_formula(text)) == text


CONDITIONS = {
    "year = 2003 || year = 2004; year %in% 2003:2004; year.isin([2003, 2004])": year.isin(
        [2003, 2004]
    ),
    "if inrange(year, 2002, 2005); ~year > 2001 && year < 2006": year.between(2002, 2005),
    "m < .; m != .; !missing(m); !is.na(m); m.notna(); complete.cases(x, m)": m.notna(),
    "m == 1 | d == 1; !(m != 1 & d != 1)": (m == 1) | (d == 1),
    "!(m %in% c(1)); m not in [1]; d < 2 & ~inlist(m, 1)": m != 1,
    "unit <= 5; unit %in% 0:5": DATA.unit <= 5,
    "date >= '2003-06-01'": year > 2003,
    "L.x > 0": at("x", 1) > 0,
}


@pytest.mark.parametrize(("spellings", "expected"), CONDITIONS.items(), ids=CONDITIONS)
def test_conditions(spellings, expected, tmp_path):
    DATA.assign(date=year.astype(str) + "-03-31").to_csv(tmp_path / "panel.csv")
    for subset in spellings.split("; "):
        rows = loaded("y ~ x | unit", tmp_path / "panel.csv", subset=subset).rows
        assert sorted(rows) == list(np.flatnonzero(expected)), subset


@pytest.mark.parametrize(
    ("sampling", "remedy"),
    [
        ({"subset": "~(year == 2002)"}, "write ! for 'not'"),
        ({"subset": "year == 2003 | 2004"}, "inlist"),
        ({"subset": "m != NA"}, "missing"),
        ({"subset": "g > 'a'"}, "no order"),
        ({"weights": "[pw=e]"}, "'e'"),
        ({"cluster": "g year"}, "comma"),
    ],
)
def test_doubtful_sampling_is_refused(sampling, remedy):
    with pytest.raises(InputError, match=remedy):
        loaded("y ~ x | unit", **sampling)


def test_a_lead_needs_the_periods():
    with pytest.raises(InputError, match="--time"):
        loaded("y ~ F.x | unit", time=None)


def test_predictions_on_new_rows():
    data = DATA.assign(g=pd.Categorical(g, list("cab"), ordered=True))
    formula = "y ~ F.x + D.w + i(year, d, 2003) + I(g >= 'a') | unit"
    result = fit(formula, data, time="year", family="gaussian")["MLE"]
    assert_allclose(result.predict(data), result.predict())


def test_a_design_may_use_them():
    def design(index, model):
        variables = {"x": "normal(0, 1)"}
        section = {"n": 20, "T": 4, "parameters": {"b": 1}, "variables": variables}
        section |= {"index": index, "model": model}
        (only,) = load_study({"design": section, "estimators": "MLE"}).cases
        return only.design.index, only.design.model

    typed = design("b * L.y + ifelse(x > 0, TRUE, 0)", "y ~ L.y | unit i.t")
    assert typed == design("b * lag(y) + where(x > 0, 1, 0)", "y ~ lag(y) | unit + t")


PIECES = "x w g 2 -1 'a' . TRUE L. i. c. D. L(1/2). ib2. i( C( l( d( poly( c( inlist( relevel( ref="
PIECES += " Treatment( missing( ( ) ) ) [ ] , , + + - * / : ^ # ## %in% in = == < ~ | ! &"


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*PIECES.split(), " "]), min_size=1, max_size=7), st.booleans())
def test_any_text_gives_a_model_or_a_message(pieces, as_subset):
    text = "".join(pieces)
    text += ")" * (text.count("(") - text.count(")"))
    with contextlib.suppress(InputError):
        loaded("y ~ x | unit", subset=text) if as_subset else loaded(f"y ~ {text} | unit")
