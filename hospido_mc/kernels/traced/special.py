"""The normal and logistic cdfs and the gamma function, as arithmetic on symbols.

Each returns the function and its first four derivatives. Derivatives that go unused are not
compiled.
"""

import math

import numpy as np

from hospido_mc.kernels.traced import elementary, symbols
from hospido_mc.kernels.traced.elementary import (
    exp_of_negative,
    log1p_of_finite,
    log_of_positive,
    polynomial,
)
from hospido_mc.kernels.traced.symbols import Symbol, where

ROOT_2_PI = math.sqrt(2 * math.pi)

# Printed by tools/derive_hazard_polynomial.py. Highest power first.
HAZARD_EXCESS = (
    4.861118831737671e-08,
    -5.758154730748812e-07,
    -4.325850106203624e-08,
    5.552337172428697e-06,
    -2.8963738589122534e-06,
    -2.811684666836474e-05,
    2.6866094168557687e-05,
    0.0001016056039574222,
    -0.00015108724827217072,
    -0.0002872814143784525,
    0.0006658013546922561,
    0.0005940270115250867,
    -0.002485874442278416,
    -0.0003733595953788336,
    0.007961425277866013,
    -0.004488629246346234,
    -0.020800455752336886,
    0.03165653153985306,
    0.03370366772968806,
    -0.1382244916950516,
    0.0675179279211914,
    0.40195670381075316,
    -1.1822045015192741,
    1.804857155915753,
)

# The Bernoulli numbers B2, B4 and so on, for Stirling's series. It is exact from 8 upwards.
BERNOULLI = (
    1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510, 43867 / 798,
    -174611 / 330,
)  # fmt: skip
STIRLING_FROM = 8
# Outside this range the gamma function is not computed, and NaN stands for it.
GAMMA_RANGE = (1e-300, 1e300)


def _normal_hazard(z: Symbol) -> tuple[Symbol, Symbol, Symbol]:
    """Return the normal density at z, the hazard at |z|, and that hazard's excess over |z|.

    The hazard is pdf / (1 - cdf). Unlike the cdf, it keeps its digits in either tail.
    """
    size = abs(z)
    scale = 1 / (size + 4)
    excess = polynomial(HAZARD_EXCESS, (size - 4) * scale) * scale
    return exp_of_negative(-0.5 * (z * z)) / ROOT_2_PI, size + excess, excess


def normal_cdf(z: Symbol) -> list[Symbol]:
    """Return the standard normal cdf at z and its first four derivatives."""
    density, hazard, _ = _normal_hazard(z)
    tail = where(density == 0, 0.0, density / hazard)  # the hazard has no value at infinity
    value = where(z >= 0, 1 - tail, tail)
    return [value, density, -z * density, (z * z - 1) * density, z * (3 - z * z) * density]


def log_normal_cdf(z: Symbol) -> list[Symbol]:
    """Return the log of the standard normal cdf at z and its first four derivatives."""
    density, hazard, excess = _normal_hazard(z)
    # The tail beyond |z| is density / hazard, so 1 / cdf(|z|) is 1 + odds.
    odds = density / (hazard - density)

    above = z >= 0
    value = where(above, 0.0, -0.5 * (z * z))
    value = value - log1p_of_finite(where(above, odds, hazard * ROOT_2_PI - 1))
    mills = where(above, hazard * odds, hazard)
    gap = where(above, mills + z, excess)  # mills + z, without cancellation
    weight = mills * gap
    bend = gap * gap + weight - 1
    third = mills * bend
    fourth = mills * (2 * gap * (1 - weight) - third) - weight * bend
    return [value, mills, -weight, third, fourth]


def log_logistic_cdf(z: Symbol) -> list[Symbol]:
    """Return the log of the standard logistic cdf at z and its first four derivatives."""
    odds = exp_of_negative(-abs(z))
    likelier = 1 / (1 + odds)
    rarer = odds * likelier

    above = z >= 0
    value = where(above, 0.0, z) - log1p_of_finite(odds)
    tail = where(above, rarer, likelier)
    second = -(rarer * likelier)
    return [value, tail, second, second * (2 * tail - 1), second * (1 + 6 * second)]


def log_gamma(x: Symbol) -> list[Symbol]:
    """Return the log of the gamma function at x > 0 and its first four derivatives.

    A small x is moved up to where Stirling's series is exact, by gamma(x) = gamma(x + m) / (x (x +
    1) ... (x + m - 1)).
    """
    small = x < STIRLING_FROM
    derivatives = _stirling(where(small, x + STIRLING_FROM, x))
    of_product = _log_rising(x)
    lowest, highest = GAMMA_RANGE
    inside = (x >= lowest) & (x <= highest)
    return [
        where(inside, whole - where(small, part, 0.0), math.nan)
        for whole, part in zip(derivatives, of_product, strict=True)
    ]


def _log_rising(x: Symbol) -> list[Symbol]:
    """Return the log of x (x + 1) ... (x + m - 1) and its first four derivatives.

    They follow from the product's own derivatives as cumulants follow from moments.
    """
    rising = np.poly(-np.arange(STIRLING_FROM))
    product = polynomial(rising, x)
    inverse = 1 / product
    m1, m2, m3, m4 = (polynomial(np.polyder(rising, n), x) * inverse for n in range(1, 5))
    second = m2 - m1 * m1
    third = m3 - m1 * m2 - 2 * m1 * second
    fourth = m4 - m1 * m3 - 3 * m2 * second - 3 * m1 * third
    return [log_of_positive(product), m1, second, third, fourth]


def _stirling(x: Symbol) -> list[Symbol]:
    """Return Stirling's series for the log of the gamma function, and its first four derivatives.

    The series is (x - 1/2) log x - x + log sqrt(2 pi), plus the sum over k of B2k / (2k (2k - 1)
    x^(2k - 1)).
    """
    log_x, inverse = log_of_positive(x), 1 / x
    leading = [(x - 0.5) * log_x - x + math.log(ROOT_2_PI), log_x - 0.5 * inverse]
    for n in range(2, 5):
        leading.append((_log_factor(n - 1) - 0.5 * _log_factor(n) * inverse) * inverse ** (n - 1))

    derivatives = []
    for n, lead in enumerate(leading):
        # Differentiating x^(1 - 2k) n times brings down n factors.
        series = [
            (-1) ** n * bernoulli * math.factorial(2 * k + n - 2) / math.factorial(2 * k)
            for k, bernoulli in enumerate(BERNOULLI, 1)
        ]
        derivatives.append(lead + polynomial(series[::-1], inverse * inverse) * inverse ** (n + 1))
    return derivatives


def _log_factor(n: int) -> int:
    """Return the n-th derivative of log x at x = 1."""
    return (-1) ** (n - 1) * math.factorial(n - 1)


# These stand in for the functions of NumPy and SciPy that have the same names.
symbols.STAND_INS |= {
    "add": symbols.add,
    "subtract": symbols.subtract,
    "multiply": symbols.multiply,
    "divide": symbols.divide,
    "where": where,
    "absolute": abs,
    "negative": lambda x: -x,
    "square": lambda x: x * x,
    "sqrt": lambda x: Symbol("sqrt", symbols.number(x)),
    "exp": elementary.exp,
    "expm1": elementary.expm1,
    "log": elementary.log,
    "log1p": elementary.log1p,
    "tanh": elementary.tanh,
    "minimum": elementary.minimum,
    "maximum": elementary.maximum,
    "gammaln": lambda x: log_gamma(symbols.number(x))[0],
}
