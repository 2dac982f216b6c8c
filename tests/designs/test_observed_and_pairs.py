"""A design's `observed` rows, and of(u, t) for data on pairs."""

import numpy as np
import pytest
from drawn_designs import GENERAL, design_of, draw, with_variables
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hospido_mc
from hospido_mc import InputError
from hospido_mc.designs.simulate import Purpose, Streams, draw_columns, draw_panel
from hospido_mc.study.config.definition import define

DYNAMIC = GENERAL | {
    "family": "gaussian",
    "n": 12,
    "parameters": {"b": 1, "rho": 0.5, "sigma2": 1},
    "index": "b * x + rho * lag(y)",
    "model": "y ~ x + lag(y) | unit",
}
PAIRS = GENERAL | {
    "family": "logit",
    "n": 7,
    "T": "n",
    "variables": {"u": {"unit": "normal(0, 1)"}, "x": "-abs(u - of(u, t))"},
    "observed": "i != t",
    "model": "y ~ x | unit + t",
    "redraw": "all",
}


def generator(design, purpose, number=1):
    return np.random.default_rng(Streams(0).entropy(design, purpose, number))


def dynamic_by_hand(design):
    """Return x and y as (units, periods from 0), and the generator of any further draws."""
    x = generator(design, Purpose.VARIABLES).standard_normal((6, 12))
    fresh = generator(design, Purpose.ERRORS)
    y = x + fresh.standard_normal((6, 12))
    for t in range(1, 6):
        y[t] += 0.5 * y[t - 1]
    return x.T, y.T, fresh


@pytest.mark.parametrize(
    ("condition", "by_hand"),
    [
        ("y > -0.5", lambda y, rng: y > -0.5),
        ("t != 3 & i > 2", lambda y, rng: (np.arange(6) != 3) & (np.arange(12) >= 2)[:, None]),
        (
            "y > mean(y) | t = 0",
            lambda y, rng: (y[:, 1:].mean(axis=1) < y.T).T | np.eye(6)[0].astype(bool),
        ),
        ("bernoulli(plogis(y))", lambda y, rng: 1 / (1 + np.exp(-y)) > rng.random((6, 12)).T),
    ],
)
def test_the_process_runs_on_and_a_lag_of_an_unseen_row_is_missing(condition, by_hand):
    design = design_of(DYNAMIC | {"observed": condition})
    x, y, fresh = dynamic_by_hand(design)
    seen = by_hand(y, fresh)
    assert_allclose(draw_columns(design, Streams(0), [1], ["y"]).columns["y"], y[seen])
    panel, fitted = draw_panel(design, Streams(0), [1]), seen[:, 1:] & seen[:, :-1]
    assert_allclose(panel.y, y[:, 1:][fitted])
    assert_allclose(panel.x, [x[:, 1:][fitted], y[:, :-1][fitted]])
    assert_array_equal(panel.time, np.nonzero(fitted)[1] + 1)
    assert panel.n_units == fitted.any(axis=1).sum()


def test_observed_takes_rows_from_the_same_draws_even_with_attrition():
    block = DYNAMIC | {"attrition": 0.2, "model": "y ~ x | unit"}
    designs = [design_of(block | {"observed": each}) for each in ("none", "y > 0", "y > 1")]
    assert designs[0].key == design_of(block).key and len({each.key for each in designs}) == 3
    every, positive, _ = (draw_panel(design, Streams(0), [1, 2]) for design in designs)
    assert_array_equal(positive.y, every.y[every.y > 0])


def test_a_replication_with_no_seen_row_is_a_failure(tmp_path):
    coin = {"by": "ceil(i / n)", "value": "bernoulli(0.9)", "redraw": "always"}
    block = DYNAMIC | {"variables": {"x": "normal(0, 1)", "coin": coin}, "observed": "coin == 0"}
    (coins,) = draw(block | {"observed": "none"}, "coin", replications=range(1, 31))
    study = {"design": block, "estimators": "MLE"}
    row = hospido_mc.run(study, tmp_path, reps=30, jobs=1, figures=False).summary[0]
    assert row["failures"] == coins[:, 0, 0].sum() and 0 < row["failures"] < 30


def test_both_are_in_the_definition():
    definition = define(design_of(PAIRS))
    assert (definition["observed"], definition["variables.x"]) == ("i != t", "-abs(u - of(u, t))")
    assert "observed" not in define(design_of(PAIRS | {"observed": "none"}))


def test_pairs_are_as_drawn_by_hand():
    design = design_of(PAIRS)
    batch = draw_panel(design, Streams(0), [1, 2])
    for p, number in enumerate([1, 2]):
        u = generator(design, Purpose.VARIABLES, number).standard_normal(7)
        errors = generator(design, Purpose.ERRORS, number).logistic(size=(8, 7))[1:].T
        x, others = -np.abs(u[:, None] - u), ~np.eye(7, dtype=bool)
        assert_array_equal(batch.single(p).x[0], x[others])
        assert_array_equal(batch.single(p).y, (x + errors > 0)[others])


@settings(max_examples=10)
@given(st.integers(2, 9), st.booleans())
def test_of_takes_any_units_number_in_a_recursive_design_too(n, is_dynamic):
    block = with_variables(
        u={"unit": "normal(0, 1)", "redraw": "always"},
        partner="ceil(uniform(0, n))",
        w="of(u, partner) + 0 * lag(y)" if is_dynamic else "of(u, partner)",
    )
    u, partner, w = draw(block | {"n": n}, "u", "partner", "w", replications=(1, 2))
    for r in range(2):
        assert_array_equal(w[r], u[r, :, 0][partner[r].astype(int) - 1])


def test_a_gravity_design_needs_no_unit_for_period_0_and_keeps_all_its_units(tmp_path):
    variables = {
        "size": {"unit": "lognormal(0, 1)"},
        "place": {"unit": "uniform(0, 3)"},
        "x": "where(i == t, 0, log(abs(place - of(place, t))))",
    }
    block = PAIRS | {"family": "poisson", "n": 12, "variables": variables, "margins": "x"}
    block |= {"index": "b * x + log(size) + log(of(size, t))", "parameters": {"b": -0.5}}
    study = {"design": block, "estimators": "MLE"}
    results = hospido_mc.run(study, tmp_path, reps=20, jobs=1, figures=False)
    assert len(results.summary) == 2
    for row in results.summary:
        assert row["successes"] == 20 and abs(row["bias"]) < 4 * row["bias_mcse"]
    assert design_of(PAIRS | {"n": 201}).T == 201  # more units than a trial draw usually has


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": 0.8}, r"write bernoulli\(0.8\)"),
        ({"observed": "y > 1"}, "no row is left to fit. Check 'observed'"),
        ({"observed": "z > 0"}, "'z' is not a parameter"),
        ({"observed": "log(y) < 0"}, "undefined or infinite"),
        ({"T": 8}, "from 1 to n = 7"),
        ({"index": "b * x + of(u, i / 2)"}, "whole number"),
        ({"index": "b * x + lag(x)"}, "no value before period 1"),
        ({"index": "b * x + of(x, t)"}, "needs one value for each unit"),
        ({"index": "b * x + of(lag(y), t)"}, "needs one value for each unit"),
        ({"index": "b * x + of(u)"}, r"write of\(u, t\)"),
        ({"model": "y ~ x + of(u, t) | unit"}, r"'model' cannot use of\(\)"),
        ({"subset": "of(u, t) > 0"}, r"'subset' cannot use of\(\)"),
    ],
)
def test_faults_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        design_of(PAIRS | change)


def test_a_slope_that_depends_on_which_rows_are_seen_needs_its_truth():
    block = with_variables(w="bernoulli(0.5)") | {"n": 20, "index": "b * x + b * w * x"}
    with pytest.raises(InputError, match="true coefficient of x is unknown"):
        design_of(block | {"observed": "w == 1"})
