"""Pitt-Lee: a frontier whose half-normal inefficiency is drawn once for each unit.

y_it = x_it'beta + v_it - u_i, or + u_i for costs. Given the residuals, u_i is a normal truncated
at 0, and z below is that normal's mean over its standard deviation.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import INTERCEPT
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.random.closed_form import Argument, ClosedForm
from hospido_mc.estimators.random.pooled_model import fit_panels
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.frontier import Frontier


class PittLee(ClosedForm):
    """The parameters are the frontier family's: beta, and the logs of sigma and lambda."""

    by_unit = True

    def __init__(self, model: Regression) -> None:
        super().__init__(model)
        assert isinstance(model.family, Frontier)
        self.sign, self.periods = model.family.sign, np.diff(model.panel.unit_start)

    def arguments(self, theta: Floats) -> list[Argument]:
        y, k = self.model.data.y, self.model.k
        return [
            self.unit_sum(theta, lambda index: y - index),
            self.unit_sum(theta, lambda index: (y - index) * (y - index)),
            self.parameter(theta, k),
            self.parameter(theta, k + 1),
        ]

    def log_likelihood(self, arguments: Sequence[Jet]) -> Jet:
        residuals, squares, log_sigma, log_lambda = arguments
        lambda_squared = jet.exp(2 * log_lambda)
        log_sd_v = log_sigma - jet.log(1 + lambda_squared) / 2
        log_root = jet.log(1 + self.periods * lambda_squared) / 2
        z = self.sign * residuals * jet.exp(log_lambda - log_sd_v - log_root)
        normal = -self.periods * (log_sd_v + math.log(2 * math.pi) / 2)
        # The textbook form has z^2 less all the squares, which cancel badly if lambda is large.
        between = residuals * residuals / self.periods
        unexplained = squares - between + between * jet.exp(-2 * log_root)
        normal -= unexplained * jet.exp(-2 * log_sd_v) / 2
        return normal + math.log(2) - log_root + jet.log_normal_cdf(z)

    def natural(self, theta: Floats) -> Floats:
        return self.model.natural(theta)

    def start(self) -> Floats:
        """Return least squares, with u's scale from the spread of the units' mean residuals."""
        model, theta = self.model, self.model.start.copy()
        residuals, squares, _, _ = (each.value for each in self.arguments(theta))
        total = squares.sum() / model.panel.n_rows
        between = (residuals**2 - squares).sum() / max(self.periods @ (self.periods - 1), 1)
        between = np.clip(between, 0.3 * total, 0.95 * total)
        sd_u, sd_v = np.sqrt(between / (1 - 2 / math.pi)), np.sqrt(total - between)
        if model.terms[0] == INTERCEPT:
            theta[0] -= self.sign * sd_u * math.sqrt(2 / math.pi)
        theta[model.k :] = np.log([np.hypot(sd_u, sd_v), sd_u / sd_v])
        return theta

    def unit_effects(self, theta: Floats) -> dict[str, Floats]:
        """Return each unit's expected u, given its residuals."""
        sigma, ratio = np.exp(theta[self.model.k :])
        sd_v = sigma / np.hypot(1, ratio)
        spread = ratio * sd_v / np.sqrt(1 + self.periods * ratio**2)
        z = self.sign * self.arguments(theta)[0].value * spread / sd_v**2
        inverse_mills = math.sqrt(2 / math.pi) / special.erfcx(-z / math.sqrt(2))
        return {"inefficiency": spread * (z + inverse_mills)}


def estimate(problem: Problem) -> Estimates:
    """Return the maximum of the integrated likelihood."""
    return fit_panels(problem, PittLee.fit, within_units=True)


def _objection(setting: Setting, options: Options) -> str | None:
    return None if isinstance(setting.family, Frontier) else "it is for the frontier family."


PITT_LEE = Estimator(
    "frontier with one inefficiency for each unit",
    estimate,
    objection=_objection,
    cost=80,
    solvers=False,
    kind=Effects.RANDOM,
    takes=Feature.BY_UNIT,
)
