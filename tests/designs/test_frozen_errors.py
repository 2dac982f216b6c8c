"""Errors with a past, variables that are always redrawn, and designs that freeze their errors."""

import numpy as np
import pytest
from drawn_designs import design_of, draw
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hospido_mc import InputError
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.study.config.study import load_study

AR = "0.6 * lag(u) + normal(0, 0.8)"


def linear(variables=(), **keys):
    """A design whose outcome is its error, unless `keys` give it another index."""
    return {
        "family": "gaussian",
        "n": 20,
        "T": 5,
        "parameters": {"b": 0, "sigma2": 1},
        "variables": {"x": "normal(0, 1)", **dict(variables)},
        "index": "b * x",
        "model": "y ~ x | unit",
        "truth": {"sigma2": "skip"},
    } | keys


def test_lagged_errors_have_the_autocovariances_of_their_process():
    design = linear(n=20_000, burn_in=20, errors="0.6 * lag(errors) + normal(0, 0.8)")
    (y,) = draw(design, "y")
    periods = np.arange(y.shape[1])
    assert_allclose(np.cov(y.T), 0.6 ** np.abs(periods - periods[:, None]), atol=0.04)


def test_lagged_errors_follow_their_recursion_from_zero():
    (y,) = draw(linear(errors="lag(errors) / 2 + t + 0 * normal(0, 1)"), "y")
    assert_allclose(y[0], [0, 1, 2.5, 4.25, 6.125, 8.0625])


def test_the_lag_of_the_errors_is_not_that_of_the_outcome():
    errors = "lag(errors, 2) + 1 + 0 * normal(0, 1)"
    (y,) = draw(linear(errors=errors, index="100 + b * x"), "y")
    assert_allclose(y[0, 2:] - y[0, :-2], 1)


@pytest.mark.parametrize(
    "form",
    [
        {"row": AR},
        {"unit": "normal(0, 1)"},
        {"period": "normal(0, 1)"},
        {"by": "ceil(i / 5)", "value": "normal(0, 1)"},
        {"by": "sign(x)", "value": "normal(0, 1)"},
    ],
)
def test_a_variable_that_is_always_redrawn_changes_while_the_others_stay(form):
    variables = {"u": form | {"redraw": "always"}, "w": "u + normal(0, 1)"}
    x, u, w = draw(linear(variables), "x", "u", "w", replications=(1, 2))
    assert_array_equal(x[0], x[1])
    assert (u[0] != u[1]).all()
    assert_allclose(w[0] - u[0], w[1] - u[1], atol=1e-12)


MIXED = linear(
    {
        "u": {"row": AR, "redraw": "always"},
        "a": {"unit": "mean(u) + normal(0, 1)"},
        "w": "lag(w) / 2 + u + normal(0, 1)",
        "v": {"row": "lag(y) / 4 + normal(0, 1)", "redraw": "always"},
    },
    index="a + b * x + w + v",
    errors="0.5 * lag(errors) + u + normal(0, 1)",
)


@given(st.lists(st.integers(1, 50), min_size=2, max_size=4, unique=True), st.integers(1, 3))
def test_redrawn_parts_do_not_depend_on_the_batch(numbers, design_draws):
    design, streams = design_of(MIXED), Streams(1, design_draws)
    in_batch = draw_panel(design, streams, numbers).single(len(numbers) - 1)
    assert_array_equal(in_batch.y, draw_panel(design, streams, numbers[-1:]).y)


def test_the_lags_of_the_model_leave_redrawn_parts_alone():
    short, long = (
        design_of(
            MIXED
            | {
                "model": f"y ~ x + lag(x, {k}) | unit",
                "truth": {"sigma2": "skip", f"lag(x, {k})" if k > 1 else "lag(x)": 0},
            }
        )
        for k in (1, 4)
    )
    assert_array_equal(draw_panel(short, Streams(0), [3]).y, draw_panel(long, Streams(0), [3]).y)


def test_a_variable_may_still_be_called_errors():
    design = linear({"errors": "normal(0, 1)"}, errors="lag(errors)", redraw="all")
    y, variable = draw(design, "y", "errors")
    assert_array_equal(y[:, 1:], variable[:, :-1])


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (linear({"u": AR}, errors="u"), "copies of the same data. Give u 'redraw: always'"),
        (linear({"u": AR, "v": "2 * u"}, errors="v"), "Give u 'redraw: always'"),
        (linear(errors="lag(errors) + 1"), "Put a draw under 'errors'"),
        (linear({"u": {"row": AR, "redraw": "always"}}, errors="x"), "copies of the same data"),
        (linear(errors="errors + normal(0, 1)"), r"Did you mean lag\(errors\)"),
        (linear(index="b * x + lag(errors)"), "only the key 'errors' can use"),
        (linear({"u": {"row": AR, "redraw": "all"}}), "can only be 'always'"),
        (linear({"u": {"row": "2 * x", "redraw": "always"}}), "no draw of its own"),
    ],
)
def test_refusals(design, message):
    with pytest.raises(InputError, match=message):
        design_of(design)


def warnings_of(design, **top):
    return load_study({"design": design, "estimators": "MLE"} | top).cases[0].warnings


@pytest.mark.parametrize(
    "design",
    [
        linear({"u": AR}, errors="u + normal(0, 1)"),
        linear({"u": AR}, errors="normal(u, 1)", redraw="errors"),
        linear({"u": AR}, errors="u", attrition=0.1),
        linear({"u": AR, "v": {"row": "u + normal(0, 1)", "redraw": "always"}}, errors="v"),
        linear({"u": {"period": "normal(0, 1)"}}, errors="u + normal(0, 1)"),
        linear({"u": AR}, index="b * x + u"),
    ],
)
def test_a_frozen_part_of_the_error_gets_a_warning(design):
    (warning,) = warnings_of(design)
    assert "frozen" in warning and "u is drawn once" in warning and "redraw: always" in warning


@pytest.mark.parametrize(
    "design",
    [
        linear(errors="0.5 * lag(errors) + normal(0, 1)"),
        linear({"u": {"row": AR, "redraw": "always"}}, errors="u"),
        linear({"u": AR}, errors="u", redraw="all"),
        linear({"s": "uniform(1, 2)"}, errors="s * normal(0, 1)"),
        linear({"s": "uniform(1, 2)"}, errors="normal(0, s)"),
        linear({"a": {"unit": "normal(0, 1)"}}, index="a + b * x"),
        linear({"u": AR}, index="b * x + u", redraw="errors"),
    ],
)
def test_errors_that_are_new_in_each_replication_get_none(design):
    assert warnings_of(design) == ()
