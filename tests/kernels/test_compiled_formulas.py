"""Formulas that are traced with symbols and compiled, against NumPy and high precision."""

import math
from functools import cache, partial

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln

from hospido_mc.families import FAMILIES, family_class, get_family
from hospido_mc.families.core import tracing
from hospido_mc.families.core.joint_rows import JointRows
from hospido_mc.kernels.row_loop import RowLoop
from hospido_mc.kernels.traced import special
from hospido_mc.kernels.traced.program import program_of
from hospido_mc.kernels.traced.symbols import NotTraceable, Symbol

RNG = np.random.default_rng(0)
SIZES = 10 ** np.r_[RNG.uniform(-300, 300, 3000), RNG.uniform(-4, 2.84, 9000)]
EDGES = [0, -1, -2, 1, 5e-324, 1e-310, 1.7e308, -1.7e308, np.inf, -np.inf, np.nan]


@cache
def loop_of(function):
    return RowLoop(lambda x: {0: function(x[0])}, lines=[1])


def apply(function, values):
    out = np.empty((1, len(values)))
    loop_of(function)([np.asarray(values)[None]], out)
    return out[0]


@pytest.mark.parametrize("function", [np.exp, np.expm1, np.log, np.log1p, np.tanh, np.sqrt])
def test_elementary_functions_match_numpy_over_all_doubles(function):
    values = np.r_[SIZES, -SIZES, 1 + SIZES, 1 - SIZES, EDGES]
    with np.errstate(all="ignore"):
        expected = function(values)
    assert_allclose(apply(function, values), expected, rtol=1e-15, atol=4e-308)


@pytest.mark.parametrize("function", [np.minimum, np.maximum])
def test_extremes_do_not_hide_nan(function):
    pairs = np.array([[1, 3, np.nan, 2], [2, -4, 0, np.nan]])
    out = np.empty((1, 4))
    RowLoop(lambda x: {0: function(*x)}, lines=[2])([pairs], out)
    assert_array_equal(out[0], function(*pairs))


def test_log_gamma_and_four_derivatives_match_high_precision():
    x = np.array([1e-40, 1e-5, 0.1, 0.5, 1, 1.4616, 2, 3.7, 7.999, 8, 8.001, 30, 1e5, 1e40])
    out = np.empty((5, len(x)))
    RowLoop(lambda x: dict(enumerate(special.log_gamma(x[0]))), lines=[1])([x[None]], out)
    with mpmath.workdps(40):
        assert_allclose(out[0], [float(mpmath.loggamma(v)) for v in x], rtol=1e-15, atol=1e-14)
        assert_allclose(out[1], [float(mpmath.psi(0, v)) for v in x], rtol=1e-15, atol=2e-15)
        for n in (2, 3, 4):
            assert_allclose(out[n], [float(mpmath.psi(n - 1, v)) for v in x], rtol=1e-12)
    assert np.isnan(apply(lambda x: special.log_gamma(x)[0], [0, -1.5, np.nan])).all()


def test_the_normal_cdf_and_four_derivatives_match_high_precision():
    z = np.array([-37, -9, -1.2, 0.01, 0.4, 3, 8.5])
    out = np.empty((5, len(z)))
    RowLoop(lambda x: dict(enumerate(special.normal_cdf(x[0]))), lines=[1])([z[None]], out)
    with mpmath.workdps(60):
        exact = np.array([list(mpmath.diffs(mpmath.ncdf, v, 4)) for v in z], dtype=float)
    assert_allclose(out, exact.T, rtol=2e-13, atol=1e-320)
    ends = apply(lambda x: special.normal_cdf(x)[0], [-np.inf, np.inf, np.nan])
    assert_array_equal(ends, [0, 1, np.nan])


@given(rows=st.integers(0, 70), step=st.integers(1, 3), seed=st.integers(0, 99))
def test_a_loop_writes_only_its_own_rows_whatever_their_number_and_layout(rows, step, seed):
    values = np.random.default_rng(seed).normal(size=210)
    room = np.full((3, 212), 7.0)
    own = slice(1, 1 + rows * step, step)
    loop_of(np.exp)([values[None, own]], room[1:2, own])
    expected = np.full((3, 212), 7.0)
    expected[1, own] = apply(np.exp, values)[own]
    assert_array_equal(room, expected)


@pytest.mark.parametrize(
    ("function", "fusions"),
    [
        (lambda x: x * x + 3, 1),
        (lambda x: 3 - x * x, 1),
        (lambda x: x * x - 3, 1),
        (lambda x: (x * x + 3) / (x * x), 0),  # the product is needed by itself too
    ],
)
def test_the_program_says_what_is_fused_so_that_every_lane_rounds_alike(function, fusions):
    program = program_of({0: function(Symbol("input", detail=(0, 0)))}, inputs=1)
    assert sum(step.operation.startswith("multiply_") for step in program.steps) == fusions
    values = np.linspace(2, 5, 20)
    assert_allclose(apply(function, values), function(values), rtol=1e-14)


def test_inputs_of_another_type_are_converted_and_of_another_length_refused():
    assert_array_equal(apply(np.exp, np.arange(20)), apply(np.exp, np.arange(20.0)))
    with pytest.raises(ValueError):
        loop_of(np.exp)([np.ones((1, 20))], np.empty((1, 40)))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x if x > 0 else -x,
        lambda x: x - x.mean(),
        lambda x: x * np.arange(3),
        np.sum,
        np.asarray,
        np.sin,
        len,
        math.exp,
        np.where,
        lambda x: x[::-1],
        lambda x: x % 2,
        lambda x: 2**x,
        lambda x: x**0.3,
    ],
)
def test_what_needs_the_rows_values_is_not_compiled(function):
    with pytest.raises(NotTraceable):
        loop_of(function)


@pytest.mark.parametrize(
    "function", [gammaln, np.square, np.negative, lambda x: x**2.0 + x**-3 + x**0]
)
def test_other_habits_from_numpy_are_compiled(function):
    values = np.linspace(2.5, 40, 20)
    assert_allclose(apply(function, values), function(values), rtol=1e-14)


class Scaled:
    """A stand-in for a user's family, whose formula reads an attribute that is no setting."""

    settings = {}

    def __init__(self, factor):
        self.factor = factor

    def values(self, function):
        out = np.empty((1, 3))
        formula = lambda x: {0: self.factor * function(x[0])}  # noqa: E731
        tracing.fill(self, formula, [np.array([[1.0, 2, 3]])], out, "test")
        return out[0].tolist()


def test_a_formula_that_needs_whole_arrays_falls_back_to_numpy():
    assert Scaled(2).values(np.cumsum) == [2, 6, 12]


def test_each_instance_of_a_users_family_is_traced_for_itself():
    assert [Scaled(factor).values(abs) for factor in (2, 3)] == [[2, 4, 6], [3, 6, 9]]


def test_a_fault_while_tracing_surfaces_even_if_numpy_would_run():
    def faulty(x):
        return x if isinstance(x, np.ndarray) else len(None)

    with pytest.raises(TypeError, match="NoneType"):
        Scaled(1).values(faulty)
    with pytest.raises(AttributeError, match="maen"):
        Scaled(1).values(lambda x: x.maen())


def test_a_fault_of_the_compiler_surfaces(monkeypatch):
    monkeypatch.setattr("hospido_mc.kernels.row_loop.compiler", None)
    with pytest.raises(TypeError, match="not callable"):
        Scaled(1).values(abs)


SINGLE = [
    (name, {}) for name in FAMILIES if not family_class(name).multi_index and name != "interval"
]
SINGLE += [
    ("interval", {"cuts": [-1, 0, 0.5, 2]}),
    ("tobit", {"lower": -1, "upper": 1}),
    ("ordered-logit", {"categories": 5}),
    ("weibull", {"limit": 1.5}),
    ("inverse-gaussian", {"limit": 1.5}),
]


@pytest.mark.parametrize(("name", "options"), SINGLE)
def test_every_family_is_compiled_and_gives_what_numpy_does(name, options):
    family, rng = get_family(name, options), np.random.default_rng(1)
    eta, p = rng.normal(0, 2, 300), len(family.ancillary)
    phi = np.cumsum(rng.uniform(0.1, 0.8, (p, 300)), axis=0)
    y = family.draw(eta, phi, family.noise(rng, (300,)))
    if family.censored:
        y = np.where(y < family.limit, y, -y)
    formula = partial(family._by_line, 4)
    assert tracing.compiled_loop(family, formula, [1, 1, p], ("_by_line", 5)) is not None
    lines = family.evaluate(y, eta, phi, order=4).reshape(-1, 300)
    with np.errstate(all="ignore"):
        for line, expected in formula(y[None], eta[None], phi).items():
            assert_allclose(lines[line], expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", ["probit", "ordered-logit", "negbin"])
def test_the_shorter_formulas_agree_with_the_whole(name):
    family, rng = get_family(name), np.random.default_rng(3)
    y, eta = rng.integers(2, size=50) * 1.0, rng.normal(0, 4, 50)
    phi = np.ones((len(family.ancillary), 50))
    whole, slopes, chances = family.evaluate(y, eta, phi), family.allocate(2, 50), np.empty(50)
    family.slopes(y, eta, phi, slopes)
    family.chances(y, eta, phi, chances)
    assert_allclose(chances, np.exp(whole[0, 0]), rtol=1e-13)
    slopes[0, 0] = whole[0, 0]
    assert_allclose(slopes, whole, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "indices"),
    [("selection", 2), ("zip", 2), ("multinomial-logit", 3), ("bivariate-poisson", 2)],
)
def test_so_are_families_with_several_indices(name, indices):
    family, rng = get_family(name), np.random.default_rng(2)
    eta, phi = rng.normal(size=(indices, 100)), np.full(len(family.ancillary), 0.3)
    y = np.array(family.draw_jointly(list(eta), phi, family.noise(rng, (100,))))
    rows = JointRows(family, y, np.zeros_like(eta))
    assert tracing.compiled_loop(family, rows._by_line, [len(y), indices, len(phi)], "all")
    value, gradient, hessian = rows.derivatives(eta, phi)
    with np.errstate(all="ignore"):
        expected = np.broadcast_arrays(*rows._by_line(y, eta, phi).values())
    assert_allclose(np.vstack([value, gradient, *hessian]), expected, rtol=1e-11, atol=1e-12)
