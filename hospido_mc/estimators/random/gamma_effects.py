"""RE-gamma: Poisson counts whose mean is multiplied by a gamma effect with mean 1.

A unit's total count is then negative binomial, and its split among the rows multinomial.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.margin_rules import OverRows
from hospido_mc.estimators.random.closed_form import Argument, ClosedForm
from hospido_mc.estimators.random.pooled_model import fit_panels
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.negbin import NegativeBinomial
from hospido_mc.families.poisson import Poisson

VARIANCE = "var(effect)"
NEGBIN = NegativeBinomial()


class GammaEffects(ClosedForm):
    """The last parameter is the log of the gamma's shape, which is 1 over its variance."""

    by_unit = True

    def __init__(self, model: Regression) -> None:
        super().__init__(model, (VARIANCE,))
        y, start = model.data.y, model.panel.unit_start
        self.total = group_sums(y, start)
        self.log_ways = special.gammaln(self.total + 1) - group_sums(special.gammaln(y + 1), start)

    def arguments(self, theta: Floats) -> list[Argument]:
        return [
            self.unit_sum(theta, jet.exp),
            self.unit_sum(theta, lambda index: index * self.model.data.y),
            self.parameter(theta, self.model.k),
        ]

    def log_likelihood(self, arguments: Sequence[Jet]) -> Jet:
        expected_total, counts_times_index, log_shape = arguments
        log_expected = jet.log(expected_total)
        split = self.log_ways + counts_times_index - self.total * log_expected
        return NEGBIN.log_density(self.total, log_expected, [log_shape]) + split

    def natural(self, theta: Floats) -> Floats:
        if NEGBIN.at_boundary(theta[-1:]).any():
            raise Failed(Failure(Reason.BOUNDARY, (VARIANCE,), "goes to 0; use pooled"))
        return np.r_[theta[:-1], np.exp(-theta[-1])]

    def unit_effects(self, theta: Floats) -> dict[str, Floats]:
        """Return each unit's expected effect, given its counts."""
        shape = np.exp(theta[-1])
        return {"multiplier": (shape + self.total) / (shape + self.unit_sum(theta, jet.exp).value)}


def estimate(problem: Problem) -> Estimates:
    """Return the maximum of the integrated likelihood."""
    return fit_panels(problem, GammaEffects.fit, (VARIANCE,), vcov=problem.family.default_vcov)


def _objection(setting: Setting, options: Options) -> str | None:
    if not isinstance(setting.family, Poisson):
        return "it is for the poisson family. RE has normal effects, in any family."
    return None


RE_GAMMA = Estimator(
    "poisson with gamma effects, in closed form",
    estimate,
    objection=_objection,
    cost=80,
    solvers=False,
    kind=Effects.RANDOM,
    own_names=r"var\(effect\)",
    margins=OverRows(parameters=".*"),  # the effects multiply the mean by 1 on average
    takes=Feature.BY_UNIT,
)
