"""Derivatives without algebra: arithmetic on truncated Taylor series.

A family writes its log density once, with these functions, and the series carries along every
derivative that the estimators need: up to four in the index and two in the ancillary parameters.
Its coefficients are arrays over rows, or symbols for them, which the formula is compiled from.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.kernels.traced import special
from hospido_mc.kernels.traced.loops import RowLoop
from hospido_mc.kernels.traced.symbols import Symbol

# A product of variables, as their sorted numbers: INDEX, or an `ancillary_variable`.
Monomial = tuple[int, ...]
INDEX = 0
_MAX_ANCILLARY_ORDER = 2


def ancillary_variable(f: int) -> int:
    """The number that stands for phi[f] in a monomial."""
    return 1 + f


class Jet:
    """A truncated Taylor series. Each coefficient has a value per row; absent ones are zero."""

    __array_ufunc__ = None  # so that array * jet comes here

    def __init__(self, terms: dict[Monomial, Any], order: int) -> None:
        self.terms, self.order = terms, order

    @classmethod
    def variable(cls, number: int, value: Floats, order: int) -> "Jet":
        """The variable with this number, at this value."""
        return cls({(): value, (number,): 1.0}, order)

    @property
    def value(self) -> Floats:
        """The function itself, in each row."""
        return self.terms[()]

    def derivative(self, monomial: Monomial) -> Any:
        """The derivative in the monomial's variables: (INDEX, INDEX) gives the curvature."""
        repeats = math.prod(math.factorial(monomial.count(v)) for v in set(monomial))
        return repeats * self.terms.get(monomial, 0.0)

    def map(self, function: Callable[[Any], Any]) -> "Jet":
        """A linear operation, applied to every coefficient."""
        return Jet({m: function(c) for m, c in self.terms.items()}, self.order)

    def __add__(self, other: Any) -> "Jet":
        terms = dict(self.terms)
        for m, c in _terms_of(other).items():
            terms[m] = terms[m] + c if m in terms else c
        return Jet(terms, self.order)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return self.map(lambda c: c * other)
        terms: dict[Monomial, Any] = {}
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                m = tuple(sorted(left + right))
                if len(m) <= self.order and len(m) - m.count(INDEX) <= _MAX_ANCILLARY_ORDER:
                    terms[m] = terms[m] + a * b if m in terms else a * b
        return Jet(terms, self.order)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Any) -> "Jet":
        return self + -other

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    def __truediv__(self, other: Any) -> "Jet":
        return self * (1 / other)

    def compose(self, derivative: Callable[[int], Floats]) -> "Jet":
        """f(self), where derivative(n) is the n-th derivative of f at self.value."""
        change = Jet({m: c for m, c in self.terms.items() if m}, self.order)
        result, power, n = Jet({(): derivative(0)}, self.order), change, 1
        while power.terms:
            result += power * (derivative(n) / math.factorial(n))
            power, n = power * change, n + 1
        return result


def _terms_of(x: Any) -> dict[Monomial, Any]:
    """A jet's coefficients. A number or an array has only the constant one."""
    return x.terms if isinstance(x, Jet) else {(): x}


def exp(x: Jet) -> Jet:
    """The exponential function."""
    value = np.exp(x.value)
    return x.compose(lambda n: value)


def log(x: Jet) -> Jet:
    """The natural logarithm."""
    # Dividing by the value first keeps powers of a tiny or huge one from overflowing.
    value = x.value
    inverse = 1 / value
    scaled = x.map(lambda c: c * inverse)

    def derivative(n: int) -> Any:
        if n == 0:
            return np.log(value)
        return (-1) ** (n - 1) * math.factorial(n - 1)  # of the log at 1

    return scaled.compose(derivative)


def log1mexp(x: Jet) -> Jet:
    """log(1 - exp(x)), accurate for any x < 0."""
    value = np.exp(x.value)
    complement = x.compose(lambda n: -np.expm1(x.value) if n == 0 else -value)
    result = log(complement)
    result.terms[()] = np.where(value < 0.5, np.log1p(-value), result.value)
    return result


# One of `kernels.traced.special`: from a symbol to a function of it and four derivatives.
Special = Callable[[Symbol], list[Symbol]]


@functools.cache
def _loop(function: Special, count: int) -> RowLoop:
    return RowLoop(lambda x: dict(enumerate(function(*x)[:count])), lines=[1])


def _special(function: Special, x: Any, count: int) -> Any:
    """The function at x and its next derivatives: `count` in all, or more."""
    if isinstance(x, Symbol):
        return function(x)
    values = np.asarray(x, dtype=float)
    out = np.empty((count, values.size))
    _loop(function, count)([values.reshape(1, -1)], out)
    return out.reshape(count, *values.shape)


def _compose(function: Special, x: Jet) -> Jet:
    derivatives = _special(function, x.value, count=3 if x.order <= 2 else 5)
    return x.compose(lambda n: derivatives[n])


def log_gamma(x: Jet) -> Jet:
    """The log of the gamma function, for x > 0."""
    return _compose(special.log_gamma, x)


def log_factorial(y: Floats) -> Floats:
    """log y!, of an outcome."""
    return _special(special.log_gamma, y + 1, count=1)[0]


def log_normal_cdf(x: Jet) -> Jet:
    """The log of the standard normal cdf."""
    return _compose(special.log_normal_cdf, x)


def log_logistic_cdf(x: Jet) -> Jet:
    """The log of the standard logistic cdf."""
    return _compose(special.log_logistic_cdf, x)


def where(test: Mask, a: Jet, b: Jet | float) -> Jet:
    """a in the rows that pass the test, and b in the others."""
    other = _terms_of(b)
    monomials = sorted(a.terms.keys() | other.keys())
    return Jet(
        {m: np.where(test, a.terms.get(m, 0.0), other.get(m, 0.0)) for m in monomials}, a.order
    )


def look_up(table: Floats, place: Floats) -> Floats:
    """Each row's entry of the table. A place beyond either end gets that end's."""
    if not isinstance(place, Symbol):
        return table.take(place.astype(int), mode="clip")
    entry = table[0]
    for j in range(1, len(table)):
        entry = np.where(place >= j, table[j], entry)
    return entry


def tanh(x: Jet) -> Jet:
    """The hyperbolic tangent, to the second order."""
    value = np.tanh(x.value)
    derivatives = (value, 1 - value**2, -2 * value * (1 - value**2))
    return x.compose(lambda n: derivatives[n])


def log_sum_exp(terms: list[Jet]) -> Jet:
    """The log of the sum of their exponentials, without overflow."""
    largest = functools.reduce(np.maximum, [term.value for term in terms])
    first, *others = (exp(term - largest) for term in terms)
    return log(sum(others, start=first)) + largest


def normal_cdf(x: Jet) -> Jet:
    """The standard normal cdf."""
    return _compose(special.normal_cdf, x)
