"""The exponential, the logarithm and related functions, as arithmetic on symbols.

A call to the C library would take one number at a time. These are polynomials without branches, so
they take a vector at once. They are good to a few units in the last place.
"""

import math
from collections.abc import Iterable
from typing import Any

from hospido_mc.kernels.traced.symbols import Symbol, number, where

# Highest power first: (exp(r) - 1 - r) / r^2 in r, and 2 atanh(s) / s in s^2.
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(9, -1, -1))

LOG_2 = math.log(2)
LOG_2_HEAD = math.floor(LOG_2 * 2**32) / 2**32  # its products with exponents are exact
LOG_2_TAIL = 1.9082149292705877e-10
ROUNDER = 1.5 * 2**52  # a sum with it has no digits after the point
LOWEST_EXPONENT, HIGHEST_EXPONENT = -708, 709.4  # beyond them exp is taken as 0 and infinity
SMALLEST_NORMAL = 2.0**-1022


def polynomial(coefficients: Iterable[float], u: Any) -> Any:
    """Return the polynomial at u, given its coefficients from the highest power down.

    Estrin's scheme is used, since the processor can run its steps side by side.
    """
    terms = list(coefficients)
    while len(terms) > 1:
        # Neighbours pair up, from the lowest power, into the coefficients of a polynomial in u^2.
        unpaired = len(terms) % 2
        pairs = zip(terms[unpaired::2], terms[unpaired + 1 :: 2], strict=True)
        terms = terms[:unpaired] + [high * u + low for high, low in pairs]
        u = u * u
    return terms[0]


def _reduce(x: Symbol) -> tuple[Symbol, Symbol]:
    """Return 2^n and exp(r) - 1, where x = n log 2 + r and r is as small as it can be."""
    n = (x * (1 / LOG_2) + ROUNDER) - ROUNDER
    r = (x - n * LOG_2_HEAD) - n * LOG_2_TAIL
    return Symbol("power_of_two", n), r + r * r * polynomial(EXP_SERIES, r)


def exp_of_negative(x: Symbol) -> Symbol:
    """Return exp(x) for x <= 0, where it cannot overflow."""
    scale, excess = _reduce(x)
    return where(x < LOWEST_EXPONENT, 0.0, scale * excess + scale)


def exp(x: Symbol) -> Symbol:
    """Return exp(x)."""
    return where(x > HIGHEST_EXPONENT, math.inf, exp_of_negative(x))


def expm1(x: Symbol) -> Symbol:
    """Return exp(x) - 1, which stays accurate near 0."""
    scale, excess = _reduce(x)
    value = where(x < LOWEST_EXPONENT, -1.0, scale * excess + (scale - 1))
    return where(x > HIGHEST_EXPONENT, math.inf, value)


def _split(x: Symbol) -> tuple[Symbol, Symbol]:
    """Return n and m such that x = m 2^n, with m as near to 1 as it can be."""
    n, m = Symbol("exponent", x), Symbol("mantissa", x)
    high = m > math.sqrt(2)
    return where(high, n + 1, n), where(high, m * 0.5, m)


def _log_from(n: Symbol, m: Symbol, m_less_1: Symbol) -> Symbol:
    """Return log(m 2^n), by the series for log m = 2 atanh((m - 1) / (m + 1))."""
    s = m_less_1 / (m + 1)
    return n * LOG_2 + s * polynomial(ATANH_SERIES, s * s)


def log_of_positive(x: Symbol) -> Symbol:
    """Return log(x), for an x that is known to be finite and at least SMALLEST_NORMAL."""
    n, m = _split(x)
    return _log_from(n, m, m - 1)


def log1p_of_finite(x: Symbol) -> Symbol:
    """Return log(1 + x), for an x that is known to be finite and above -1."""
    n, m = _split(1 + x)
    return _log_from(n, m, where(n == 0, x, m - 1))  # x itself has the digits that 1 + x loses


def _with_edges(x: Symbol, inside: Symbol) -> Symbol:
    """Return log(x) for any x, given its value `inside` where x is positive and finite."""
    outside = where(x == 0, -math.inf, where(x == math.inf, math.inf, math.nan))
    return where((x > 0) & (x < math.inf), inside, outside)


def log(x: Symbol) -> Symbol:
    """Return the natural logarithm of x."""
    tiny = x < SMALLEST_NORMAL
    n, m = _split(where(tiny, x * 2.0**54, x))
    return _with_edges(x, _log_from(where(tiny, n - 54, n), m, m - 1))


def log1p(x: Symbol) -> Symbol:
    """Return log(1 + x), which stays accurate near 0."""
    return _with_edges(1 + x, log1p_of_finite(x))


def tanh(x: Symbol) -> Symbol:
    """Return the hyperbolic tangent of x."""
    fall = expm1(-2 * abs(x))
    size = -fall / (fall + 2)
    return where(x < 0, -size, size)


def minimum(a: Any, b: Any) -> Symbol:
    """Return the smaller of a and b, or NaN if either is NaN."""
    a, b = number(a), number(b)
    return where((a < b) | (a != a), a, b)


def maximum(a: Any, b: Any) -> Symbol:
    """Return the larger of a and b, or NaN if either is NaN."""
    return -minimum(-a, -b)
