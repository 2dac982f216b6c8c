"""Poisson with mean exp(eta). As a quasi-likelihood it serves any outcome that is not negative."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.exponential_family import ExponentialFamily
from hospido_mc.families.core.jet import Jet

_LARGE_COUNT = 39  # from this count on, SciPy's quantile function is used


class Count(ExponentialFamily):
    """A family whose outcome is 0 or more, with mean exp(eta)."""

    support = "0 or more"
    extremes = (0, np.inf)

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.exp(eta)

    def accepts(self, y: Floats) -> Mask:
        return y >= 0

    def separation_sign(self, y: Floats) -> Floats:
        return (y == 0) * -1.0

    def working(self, y: Floats) -> Floats:
        return np.log(y + 0.4 * (y == 0))


def count_quantile(
    u: Floats,
    *,
    at_zero: Floats,
    growth: Callable[[int], Floats],
    scipy_name: str,
    scipy_arguments: tuple[Floats, ...],
) -> Floats:
    """Return the count whose cdf first reaches u, if P(0) = at_zero, P(j) = P(j - 1) growth(j).

    Summing is far quicker than scipy's distribution, which takes over for large counts.
    """
    probability = cdf = at_zero
    count = np.zeros(np.broadcast(u, at_zero).shape)
    for j in range(1, _LARGE_COUNT + 1):
        count += cdf < u  # one more wherever the cdf still falls short
        probability = probability * growth(j)
        cdf = cdf + probability
    large = count == _LARGE_COUNT
    if large.any():
        from scipy import stats

        arguments = [
            np.broadcast_to(values, count.shape)[large] for values in (u, *scipy_arguments)
        ]
        count[large] = getattr(stats, scipy_name).ppf(*arguments)
    return count


class Poisson(Count):
    """Counts whose variance equals their mean."""

    name = "poisson"
    summary = "counts, or any outcome of 0 or more, with mean exp(index)"
    glm = ("Poisson", "Log")
    exponential_score = True
    equidispersed = True

    @classmethod
    def for_outcome(cls, y: Floats, settings: Mapping[str, Any]) -> Family:
        family = cls(**settings)
        if (y != np.floor(y)).any():  # for non-counts, only sandwich standard errors are valid
            family.default_vcov = "cluster"
        return family

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return y * eta - jet.exp(eta) - jet.log_factorial(y)

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        mean = np.exp(eta)
        return count_quantile(
            noise,
            at_zero=np.exp(-mean),
            growth=lambda j: mean / j,
            scipy_name="poisson",
            scipy_arguments=(mean,),
        )

    def score_bias(self, phi: Floats, rows: Integers, effects: Integers) -> Floats | None:
        return np.zeros_like(phi) if (effects == 1).all() else None
