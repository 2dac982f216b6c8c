"""The distributions that a design can draw from.

Each is a function of its arguments and of basic noise that does not depend on them, so the
noise for all periods can be drawn at once even when the arguments depend on earlier periods.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hospido_mc.panel import Array


class Distribution(NamedTuple):
    arguments: tuple[str, ...]
    noise: str  # a method of numpy's Generator
    value: Callable[..., Array]


def _positive(value: Array) -> Array:
    return np.where(value >= 0, value, np.nan)


def _quantile(name: str) -> Callable[..., Array]:
    def value(u: Array, *arguments: Any) -> Array:
        from scipy import stats

        return getattr(stats, name).ppf(u, *arguments)

    return value


def _shifted(e: Array, location: Array, scale: Array) -> Array:
    return location + _positive(scale) * e


DISTRIBUTIONS = {
    "normal": Distribution(("mean", "sd"), "standard_normal", _shifted),
    "logistic": Distribution(("location", "scale"), "logistic", _shifted),
    "gumbel": Distribution(("location", "scale"), "gumbel", _shifted),
    "laplace": Distribution(("location", "scale"), "laplace", _shifted),
    "uniform": Distribution(("low", "high"), "random", lambda u, a, b: _shifted(u, a, b - a)),
    "lognormal": Distribution(
        ("mean of log", "sd of log"), "standard_normal", lambda *a: np.exp(_shifted(*a))
    ),
    "exponential": Distribution(("mean",), "standard_exponential", lambda e, m: _positive(m) * e),
    "bernoulli": Distribution(
        ("probability",), "random", lambda u, p: np.where((p >= 0) & (p <= 1), u < p, np.nan)
    ),
    "student": Distribution(("degrees of freedom",), "random", _quantile("t")),
    "chi2": Distribution(("degrees of freedom",), "random", _quantile("chi2")),
    "gamma": Distribution(
        ("shape", "scale"), "random", lambda u, shape, scale: _quantile("gamma")(u, shape, 0, scale)
    ),
    "beta": Distribution(("a", "b"), "random", _quantile("beta")),
    "poisson": Distribution(("mean",), "random", _quantile("poisson")),
    "binomial": Distribution(("trials", "probability"), "random", _quantile("binom")),
}
