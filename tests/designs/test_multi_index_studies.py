"""Designs whose family has several indices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hospido_mc
from hospido_mc.designs.simulate import draw_columns, simulate
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution import replay
from hospido_mc.study.execution.batch import Batch, run_batch
from hospido_mc.study.true_margins import sample_truth

COMMON = {
    "n": 60,
    "T": 10,
    "parameters": {"b": 0.8, "g": 0.5, "h": 1, "r": 0.4, "sigma": 1.5, "rho": 0.3},
    "variables": {"a": {"unit": "normal(0, 0.3)"}, "x": "normal(0, 1)", "z": "normal(0, 1)"},
    "model": "y ~ x | unit",
}
SELECTION = COMMON | {
    "family": "selection",
    "index": "a + b * x",
    "indices": {"s": "a + g * x + h * z + r * lag(s)"},
    "equation": "s ~ x + z + lag(s)",
}
RECURSIVE = SELECTION | {
    "family": "bivariate-probit",
    "index": "a + b * x - r * s",
    "indices": {"s": "a + g * x + h * z"},
    "model": "y ~ x + s | unit",
    "equation": "s ~ x + z",
}
ZIP = SELECTION | {"family": "zip", "indices": {"zero": "h * z - g"}, "equation": "~ z"}
CHOICE = COMMON | {"family": "multinomial-logit", "indices": {2: "-g * x", 1: "a + b * x"}}
TRUTHS = [
    (SELECTION, {"x": 0.8, "s ~ x": 0.5, "s ~ z": 1, "s ~ lag(s)": 0.4, "sigma": 1.5, "rho": 0.3}),
    (RECURSIVE, {"x": 0.8, "s": -0.4, "s ~ x": 0.5, "s ~ z": 1, "rho": 0.3}),
    (ZIP, {"x": 0.8, "zero ~ (Intercept)": -0.5, "zero ~ z": 1}),
    (CHOICE, {"1 ~ x": 0.8, "2 ~ x": -0.5}),
]


def study_of(design, estimators="MLE", **more):
    return load_study({"design": design, "estimators": estimators}, **more)


def truths(design):
    return {target.term: target.truth for target in study_of(design).cases[0].design.targets}


def fits(study, replications=(1,)):
    (case,) = study.cases
    return run_batch(Batch(case.design, study.streams, replications, case.methods))


def without(design, key):
    return {name: value for name, value in design.items() if name != key}


@pytest.mark.parametrize(("design", "expected"), TRUTHS)
def test_pooled_recovers_the_truths_that_are_read_where_there_are_no_effects(design, expected):
    design = design | {"n": 1000, "variables": design["variables"] | {"a": "0"}}
    assert truths(design) == expected
    (draws,) = fits(study_of(design, "pooled"))
    assert draws.terms == tuple(expected) and draws.std_error.max() < 0.08
    assert (abs(draws.estimate - list(expected.values())) < 3.5 * draws.std_error).all()


@pytest.mark.parametrize("design", [design for design, _ in TRUTHS])
def test_a_study_gives_what_a_fit_gives_on_its_data_set(design):
    study = study_of(design | {"margins": ["x"]})
    data = pd.DataFrame(replay.data_set(study, study.cases[0], 2))
    if design is SELECTION:
        assert_array_equal(data.y.isna(), data.s == 0)
    model = {"family": design["family"], "equation": design.get("equation"), "time": "period"}
    fit = hospido_mc.fit(design["model"], data, **model)["MLE"]
    margins = fit.margins().estimate
    expected = {**fit.coefficients.estimate}
    expected |= {f"margin({name})": v for name, v in margins.items() if name.startswith("x ")}
    (draws,) = fits(study, (1, 2))
    assert dict(zip(draws.terms, draws.estimate[1], strict=True)) == pytest.approx(expected)


def test_the_model_leaves_the_data_as_they_are():
    longer = {"equation": "s ~ z + lag(s, 3)", "truth": {"s ~ lag(s, 3)": 0}}
    drawn = []
    for change in ({}, longer, {"fit_family": "gaussian"}):
        study = study_of(SELECTION | change)
        columns = draw_columns(study.cases[0].design, study.streams, [1], ["y", "s"])
        drawn.append([columns.columns[name][columns.time >= 1] for name in "ys"])
    assert_array_equal(drawn[0], drawn[1])
    assert_array_equal(drawn[0], drawn[2])


def test_a_fitted_index_takes_the_truths_of_its_own_outcome():
    alone = {"fit_family": "probit", "model": "s ~ x + z | unit"}
    assert truths(SELECTION | alone) == {"x": 0.5, "z": 1}
    assert truths(SELECTION | {"fit_family": "gaussian"}) == {"x": 0.8}
    swapped = {"model": "s ~ x | unit", "equation": "y ~ x + s"}
    assert truths(RECURSIVE | swapped) == {"x": 0.5, "y ~ x": 0.8, "y ~ s": -0.4}
    flipped = {"equation": "I(1 - s) ~ z", "truth": {"I(1 - s) ~ z": "-h"}}
    assert truths(SELECTION | flipped) == {"x": 0.8, "I(1 - s) ~ z": -1}  # and no rho


def test_true_margins_by_hand():
    study = study_of(RECURSIVE | {"margins": ["z on P(s)", "s on P(first)"]})
    design = study.cases[0].design
    simulation = simulate(design, study.streams, [1])
    columns = draw_columns(design, study.streams, [1], ["a", "x", "z"])
    a, x, z = (columns.columns[name][columns.time >= 1] for name in "axz")
    expected = [
        stats.norm.pdf(a + 0.5 * x + z).mean(),
        (stats.norm.cdf(a + 0.8 * x - 0.4) - stats.norm.cdf(a + 0.8 * x)).mean(),
    ]
    found = [sample_truth(design, margin, simulation)[0] for margin in design.margins.values()]
    assert_allclose(found, expected)


def test_a_draw_that_lacks_a_category_does_not_rename_the_others():
    (draws,) = fits(study_of(CHOICE | {"indices": {1: "b * x - 50", 2: "-g * x"}}))
    assert "1 ~ x" in draws.failure[0] and "2 ~ x" not in draws.failure[0]


def test_a_file_starts_the_second_outcome(tmp_path):
    study, path = study_of(SELECTION), tmp_path / "panel.csv"
    data = pd.DataFrame(replay.data_set(study, study.cases[0], 1))
    data.to_csv(path, index=False)
    design = without(without(SELECTION, "n"), "T") | {"data": str(path), "variables": {"a": 0}}
    study = study_of(design)
    drawn = pd.DataFrame(replay.data_set(study, study.cases[0], 1)).query("period >= 1")
    is_first, is_same = data.period.to_numpy() == 0, drawn.s.to_numpy() == data.s.to_numpy()
    assert is_same[is_first].all() and not is_same.all() and drawn.s.notna().all()
    data.assign(x=data.x.where(data.s == 1)).to_csv(path, index=False)
    with pytest.raises(hospido_mc.InputError, match="could never be selected"):
        study_of(design | {"indices": {"s": "h * z"}, "equation": "s ~ z"})


def test_plugins_draw_and_get_both_equations():
    def both(rng, n, T):
        x, z, e, v = rng.normal(size=(4, n, T))
        return {"x": x, "z": z, "s": z + e > 0, "y": np.where(z + e > 0, x + v, np.nan)}

    def shares(data, equation):
        return {"x": np.isnan(data["y"]).mean(), "s ~ z": equation["y"].mean()}

    def careless(data):
        return {}

    design = {"generator": "both", "family": "selection", "n": 30, "T": 10, "equation": "s ~ z"}
    design |= {"model": "y ~ x | unit", "truth": {"x": 1, "s ~ z": 1}}
    mle, own = fits(study_of(design, ["MLE", "shares"], plugins=[both, shares]))
    assert_allclose(mle.estimate, 1, atol=0.4)
    assert own.estimate.sum() == pytest.approx(1) and own.estimate.min() > 0.3
    with pytest.raises(hospido_mc.InputError, match="would ignore the design's equation"):
        study_of(design, "careless", plugins=[both, careless])


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (without(SELECTION, "indices"), "needs 'index' for y, and 'indices: {s: ...}'"),
        (without(SELECTION, "equation"), "needs a second equation"),
        (SELECTION | {"family": "probit"}, "has one index"),
        (SELECTION | {"indices": {"x": "z"}}, "'x' is taken"),
        (SELECTION | {"indices": {"s": "lag(y)"}}, "y is missing where s is 0"),
        (SELECTION | {"index": "b * x + s"}, "not drawn yet"),
        (SELECTION | {"equation": "s ~ q"}, "'q' is not a parameter"),
        (SELECTION | {"equation": "z ~ x"}, "second outcome must be 0 or 1"),
        (SELECTION | {"equation": "s ~ x:z"}, "coefficient of s ~ x:z is unknown"),
        (SELECTION | {"initial": "a"}, "for families with one index"),
        (SELECTION | {"parameters": COMMON["parameters"] | {"rho": 1}}, "rho is out of range"),
        (SELECTION | {"margins": ["z on the mean"]}, "in no equation"),
        (SELECTION | {"margins": ["z on P(y)"]}, "It has the mean, "),
        (SELECTION | {"margins": ["x"], "fit_family": "gaussian"}, "is unknown"),
        (RECURSIVE | {"indices": {"s": "y"}}, "neither can be drawn first"),
        (ZIP | {"indices": {"s": "z"}}, "{zero: ...}"),
        (ZIP | {"equation": "~ 1"}, r"zero ~ \(Intercept\) is unknown"),
        (CHOICE | {"indices": {1: "x"}}, "'categories' sets their number"),
        (CHOICE | {"model": "C(y, 1) ~ x | unit"}, "the base is category 0"),
        (CHOICE | {"model": "I(2 - y) ~ x | unit"}, "is unknown"),
    ],
)
def test_refused_designs(design, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        study_of(design)


@pytest.mark.parametrize("option", [{"tests": "lr"}, {"solvers": "BHHH"}, {"name": "AH"}])
def test_refused_methods(option):
    with pytest.raises(hospido_mc.InputError, match="does not apply"):
        study_of(SELECTION, {"name": "MLE"} | option)


def test_hausmans_test_is_refused():
    study = study_of(CHOICE)
    data = replay.data_set(study, study.cases[0], 1)
    with pytest.raises(hospido_mc.InputError, match="families with one index"):
        hospido_mc.fit("y ~ x | unit", data, family="multinomial-logit").hausman()
