"""Which variables a formula has, and how they move its columns, on batches too."""

import numpy as np
import pytest
from helpers import parse_formula
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.average_effects import margins
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import MarginRequest
from hospido_mc.families import get_family
from hospido_mc.formula import arithmetic
from hospido_mc.formula.columns import Columns, Labels
from hospido_mc.formula.derivative import derivative, is_step
from hospido_mc.formula.model import build_model
from hospido_mc.formula.syntax import Node
from hospido_mc.margins.variable_moves import variable_moves
from hospido_mc.options import read_options


def columns(seed=0, n=30, T=10, panels=1):
    rng, rows = np.random.default_rng(seed), panels * n * T
    values = {"x": rng.uniform(0.5, 2, rows), "w": rng.uniform(0.5, 2, rows)}
    values |= {"d": rng.integers(2, size=rows) * 1.0, "k": rng.integers(3, size=rows) * 1.0}
    values["y"] = 1.0 * (values["x"] + values["d"] / 2 + rng.normal(size=rows) > 1.5)
    values["g"] = Labels(rng.integers(4, size=rows) * 1.0, tuple("abce"))
    values["t"] = np.arange(rows) % T * 1.0
    return Columns(
        values, np.arange(0, rows + 1, T), np.arange(rows) % T, np.arange(panels + 1) * n
    )


def built(text, data):
    formula = parse_formula(text)
    model = build_model(formula, data)
    return model, [move for each in variable_moves(formula, data, model) for move in each.moves]


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("x + lag(x) + lag(log(x)) + lag(y) + lag(x, 2)", "x; lag(x); lag(y); lag(x, 2)"),
        ("x + mean(x) + mean(w) + I(x - mean(x)):d", "x; d"),
        ("C(k, 1)*x + k:w", "k[0]; k[2]; x; w"),
        ("I(g == 'a') + I(g == 'c')", "g[a]; g[c]"),
        ("lag(g)", "lag(g)[b]; lag(g)[c]; lag(g)[e]"),
        ("I(x > 1) + w", "I(x > 1); w"),
        ("x + x:I(x > 1) + where(w > 1, w, 0)", "x; w"),
        ("C(floor(x))", "floor(x)[1]"),
        ("I(d == 1 & g == 'b')", "d; g[b]"),
        ("x + offset(log(w))", "x; w"),
    ],
)
def test_variables(right, names):
    _, moves = built(f"y ~ {right} | unit", columns())
    assert [move.name for move in moves] == names.split("; ")


def test_lags_and_unit_means_stay_put():
    data = columns()
    model, (x, d, lagged) = built("y ~ I((x - mean(x)) * d) + lag(I(x^2)) + mean(d) | unit", data)
    assert set(x.step.x) == set(d.step.x) == {0} and set(lagged.step.x) == {1}
    assert_allclose(x.step.x[0], data.columns["d"][model.kept])
    assert_allclose(lagged.step.x[1], 2 * np.sqrt(model.panel.x[1]))


@pytest.mark.parametrize(("name", "count"), arithmetic.OPERATIONS)
@given(seed=st.integers(0, 3))
def test_every_operation_has_its_derivative(name, count, seed):
    data, x, w = columns(seed, n=2), Node("name", "x"), Node("name", "w")
    args = (x, Node("operator", "*", (x, w)), w)[:count] if count < 3 else (Node("name", "d"), x, w)
    node = Node("call" if name[0].isalpha() else "operator", name, args)

    def at(shift):
        moved = data.columns | {"x": data.columns["x"] + shift}
        return Columns(moved, data.unit_start, data.time, data.panel_start).numbers(node)

    assert_allclose(derivative(node, x, data), (at(1e-6) - at(-1e-6)) / 2e-6, atol=1e-6, rtol=1e-6)
    assert is_step(node) or derivative(node, x, data).any()


@pytest.mark.parametrize(
    ("name", "effects"),
    [
        ("MLE", "unit[d] + t"),
        ("FV", "unit + t"),
        ("DJ", "unit"),
        ("AH", "unit"),
        ("RE", "unit"),
        ("pooled", "unit"),
    ],
)
@pytest.mark.parametrize("vcov", ["observed", "cluster"])
def test_a_batch_gives_each_panel_its_own_margins(name, effects, vcov):
    data = columns(1, n=60, T=8, panels=3)
    data.columns["w"][: 60 * 8] = 1  # not identified in the first panel
    model, moves = built(f"y ~ x*d + w + g | {effects}", data)
    estimator = get_estimator(name)
    options = read_options(estimator.options, {}, name)

    def of(panel, moves):
        seeds = tuple((7, p) for p in range(panel.n_panels))
        problem = Problem(panel, get_family("probit"), vcov=vcov, seeds=seeds)
        with np.errstate(all="ignore"):
            estimates = estimator.estimate(problem, **options)
            return margins(MarginRequest(estimator, options, problem, estimates, moves))

    together = of(model.panel, moves)
    assert np.isnan(together.estimate).sum() == 1 and np.isnan(together.estimate[0, 2])
    for p in range(3):
        rows = slice(*model.panel.row_start[p : p + 2])
        alone = of(model.panel.single(p), [move.take(rows) for move in moves])
        assert_allclose(alone.estimate[0], together.estimate[p], rtol=1e-6)
        assert_allclose(alone.std_error[0], together.std_error[p], rtol=1e-6)
