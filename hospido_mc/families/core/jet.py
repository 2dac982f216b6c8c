"""Derivatives without algebra: arithmetic on truncated Taylor series.

A family writes its log density once, with these functions or with NumPy's, and the series carries
along every derivative that the estimators need: up to four in the index and two in the ancillary
parameters. Its coefficients are arrays over rows, or symbols for them, from which it is compiled.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.kernels.row_loop import RowLoop
from hospido_mc.kernels.traced import special
from hospido_mc.kernels.traced.symbols import Symbol

# A product of variables, as their sorted numbers: INDEX, or an `ancillary_variable`.
Monomial = tuple[int, ...]
INDEX = 0
_MAX_ANCILLARY_ORDER = 2


def ancillary_variable(f: int) -> int:
    """Return the number that stands for phi[f] in a monomial."""
    return 1 + f


class Jet(NDArrayOperatorsMixin):
    """A truncated Taylor series. Each coefficient has a value per row; absent ones are zero.

    NumPy's functions and the remaining operators reach a jet through the table `NUMPY`.
    """

    holds_symbols = True  # so a symbol leaves any arithmetic with a jet to the jet

    def __init__(self, terms: dict[Monomial, Any], order: int) -> None:
        self.terms, self.order = terms, order

    @classmethod
    def variable(cls, number: int, value: Floats, order: int) -> "Jet":
        """Return the variable with this number, at this value."""
        return cls({(): value, (number,): 1.0}, order)

    @property
    def value(self) -> Floats:
        """Return the function itself, in each row."""
        return self.terms[()]

    def derivative(self, monomial: Monomial) -> Any:
        """Return the derivative in the monomial's variables. (INDEX, INDEX) gives the curvature."""
        repeats = math.prod(math.factorial(monomial.count(v)) for v in set(monomial))
        return repeats * self.terms.get(monomial, 0.0)

    def map(self, function: Callable[[Any], Any]) -> "Jet":
        """Apply a linear operation to every coefficient."""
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

    def __array_ufunc__(self, function: Any, method: str, *args: Any, **keywords: Any) -> Any:
        """Apply a function such as np.exp. The `out` of `a += b` is ignored: jets never change."""
        if function.__name__ not in NUMPY or method != "__call__":
            raise TypeError(f"mcsim cannot differentiate {function.__name__}")
        return NUMPY[function.__name__](*args)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        """Apply a function such as np.where."""
        return self.__array_ufunc__(function, "__call__", *args)

    def __float__(self) -> float:
        raise TypeError("eta and phi take the functions of NumPy and scipy.special, and no others")

    def compose(self, derivative: Callable[[int], Floats]) -> "Jet":
        """Return f(self), where derivative(n) is the n-th derivative of f at self.value."""
        change = Jet({m: c for m, c in self.terms.items() if m}, self.order)
        result, power, n = Jet({(): derivative(0)}, self.order), change, 1
        while power.terms:
            result += power * (derivative(n) / math.factorial(n))
            power, n = power * change, n + 1
        return result


def _terms_of(x: Any) -> dict[Monomial, Any]:
    """Return a jet's coefficients. A number or an array has only the constant one."""
    return x.terms if isinstance(x, Jet) else {(): x}


def exp(x: Jet) -> Jet:
    """Return the exponential of a jet."""
    value = np.exp(x.value)
    return x.compose(lambda n: value)


def log(x: Jet) -> Jet:
    """Return the natural logarithm of a jet."""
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
    """Return log(1 - exp(x)), accurate for any x < 0."""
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
    """Return the function at x and its next derivatives, at least `count` values in all."""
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
    """Return the log of the gamma function, for x > 0."""
    return _compose(special.log_gamma, x)


def log_factorial(y: Floats) -> Floats:
    """Return the log of y! for an outcome y."""
    return _special(special.log_gamma, y + 1, count=1)[0]


def log_normal_cdf(x: Jet) -> Jet:
    """Return the log of the standard normal cdf."""
    return _compose(special.log_normal_cdf, x)


def log_logistic_cdf(x: Jet) -> Jet:
    """Return the log of the standard logistic cdf."""
    return _compose(special.log_logistic_cdf, x)


def where(test: Mask, a: Any, b: Any) -> Jet:
    """Return a in the rows that pass the test, and b in the others. One at least is a jet."""
    first, second, order = _terms_of(a), _terms_of(b), (a if isinstance(a, Jet) else b).order
    monomials = sorted(first.keys() | second.keys())
    return Jet({m: np.where(test, first.get(m, 0.0), second.get(m, 0.0)) for m in monomials}, order)


def look_up(table: Floats, place: Floats) -> Floats:
    """Return each row's entry of the table. A place beyond either end gets that end's."""
    if not isinstance(place, Symbol):
        return table.take(place.astype(int), mode="clip")
    entry = table[0]
    for j in range(1, len(table)):
        entry = np.where(place >= j, table[j], entry)
    return entry


def tanh(x: Jet) -> Jet:
    """Return the hyperbolic tangent, to the second order."""
    value = np.tanh(x.value)
    derivatives = (value, 1 - value**2, -2 * value * (1 - value**2))
    return x.compose(lambda n: derivatives[n])


def log_sum_exp(terms: list[Jet]) -> Jet:
    """Return the log of the sum of the terms' exponentials, without overflow."""
    largest = functools.reduce(np.maximum, [term.value for term in terms])
    first, *others = (exp(term - largest) for term in terms)
    return log(sum(others, start=first)) + largest


def normal_cdf(x: Jet) -> Jet:
    """Return the standard normal cdf."""
    return _compose(special.normal_cdf, x)


def power(x: Any, exponent: Any) -> Jet:
    """Return x to a power. Unless that is a whole number, x must be positive."""
    if not (isinstance(exponent, int | float) and exponent % 1 == 0 and exponent != 0):
        return exp(exponent * np.log(x))
    if exponent < 0:
        inverse = 1 / x.value
        x = x.compose(lambda n: (-1) ** n * math.factorial(n) * inverse ** (n + 1))
    return functools.reduce(Jet.__mul__, [x] * abs(int(exponent)))


def _value(x: Any) -> Any:
    return _terms_of(x)[()]


def _with_value(x: Jet, value: Floats) -> Jet:
    """Return the jet with a more accurate value, and the same derivatives."""
    return Jet(x.terms | {(): value}, x.order)


# The functions of NumPy and of scipy.special that take jets, by name. Either operand may be one.
NUMPY: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: a + b if isinstance(a, Jet) else b + a,
    "multiply": lambda a, b: a * b if isinstance(a, Jet) else b * a,
    "subtract": lambda a, b: -b + a,
    "divide": lambda a, b: power(b, -1) * a if isinstance(b, Jet) else a / b,
    "negative": lambda x: -x,
    "power": power,
    "square": lambda x: x * x,
    "sqrt": lambda x: power(x, 0.5),
    "exp": exp,
    "expm1": lambda x: _with_value(exp(x), np.expm1(x.value)),
    "log": log,
    "log1p": lambda x: _with_value(log(x + 1), np.log1p(x.value)),
    "logaddexp": lambda a, b: a - log_logistic_cdf(a - b),
    "tanh": lambda x: 2 * exp(log_logistic_cdf(2 * x)) - 1,
    "less": lambda a, b: _value(a) < _value(b),
    "less_equal": lambda a, b: _value(a) <= _value(b),
    "greater": lambda a, b: _value(a) > _value(b),
    "greater_equal": lambda a, b: _value(a) >= _value(b),
    "where": where,
    "absolute": lambda x: where(x < 0, -x, x),
    "maximum": lambda a, b: where(_value(a) < _value(b), b, a),
    "minimum": lambda a, b: where(_value(a) < _value(b), a, b),
    "gammaln": log_gamma,
    "expit": lambda x: exp(log_logistic_cdf(x)),
    "log_expit": log_logistic_cdf,
    "ndtr": normal_cdf,
    "log_ndtr": log_normal_cdf,
}
