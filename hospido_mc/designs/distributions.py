"""The distributions that a design can draw from.

Each transforms standard random numbers, which do not depend on its arguments. So the random numbers
for all periods can be drawn at once, even when the arguments depend on earlier periods.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.formula.syntax import Node


class Distribution(NamedTuple):
    """A distribution, as a transformation of standard random numbers."""

    arguments: tuple[str, ...]
    standard_draw: str  # the method of NumPy's Generator that draws the standard random numbers
    value: Callable[..., Floats]  # transforms them, given the arguments; NaN if one is out of range


def _not_negative(value: Floats) -> Floats:
    return np.where(value >= 0, value, np.nan)


def _quantile(name: str) -> Callable[..., Floats]:
    """Return the quantile function of SciPy's distribution called `name`."""

    def value(u: Floats, *arguments: Any) -> Floats:
        from scipy import stats

        return getattr(stats, name).ppf(u, *arguments)

    return value


def _shifted(e: Floats, location: Floats, scale: Floats) -> Floats:
    return location + _not_negative(scale) * e


def _uniform(u: Floats, low: Floats, high: Floats) -> Floats:
    return _shifted(u, low, high - low)


def _lognormal(e: Floats, mean_of_log: Floats, sd_of_log: Floats) -> Floats:
    return np.exp(_shifted(e, mean_of_log, sd_of_log))


def _exponential(e: Floats, mean: Floats) -> Floats:
    return _not_negative(mean) * e


def _bernoulli(u: Floats, probability: Floats) -> Floats:
    is_probability = (probability >= 0) & (probability <= 1)
    return np.where(is_probability, u < probability, np.nan)


def _gamma(u: Floats, shape: Floats, scale: Floats) -> Floats:
    location = 0
    return _quantile("gamma")(u, shape, location, scale)


DISTRIBUTIONS = {
    "normal": Distribution(("mean", "sd"), "standard_normal", _shifted),
    "logistic": Distribution(("location", "scale"), "logistic", _shifted),
    "gumbel": Distribution(("location", "scale"), "gumbel", _shifted),
    "laplace": Distribution(("location", "scale"), "laplace", _shifted),
    "uniform": Distribution(("low", "high"), "random", _uniform),
    "lognormal": Distribution(("mean of log", "sd of log"), "standard_normal", _lognormal),
    "exponential": Distribution(("mean",), "standard_exponential", _exponential),
    "bernoulli": Distribution(("probability",), "random", _bernoulli),
    "student": Distribution(("degrees of freedom",), "random", _quantile("t")),
    "chi2": Distribution(("degrees of freedom",), "random", _quantile("chi2")),
    "gamma": Distribution(("shape", "scale"), "random", _gamma),
    "beta": Distribution(("a", "b"), "random", _quantile("beta")),
    "poisson": Distribution(("mean",), "random", _quantile("poisson")),
    "binomial": Distribution(("trials", "probability"), "random", _quantile("binom")),
}


def has_draws(node: Node | None) -> bool:
    """Return whether the expression itself draws random numbers, apart from its variables."""
    return node is not None and any(part.is_call(*DISTRIBUTIONS) for part in node.walk())
