"""mixture-probit: a probit whose error is a mixture of normals, drawn anew in each row.

    P(y = 1) = sum_j p_j Phi((x'beta + mu_j) / sigma_j)

Components are numbered by rising mu. The first has sigma = 1 and the model's intercept.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import INTERCEPT
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimand, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.margin_rules import OverRows
from hospido_mc.estimators.per_panel import PanelFit
from hospido_mc.estimators.random.classes import about_starts, best_of
from hospido_mc.estimators.random.closed_form import Argument, ClosedForm
from hospido_mc.estimators.random.pooled_model import fit_panels
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failure, Reason
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.inference.covariance import Covariance
from hospido_mc.margins.common_model import Evaluation
from hospido_mc.margins.row_effects import Response, jet_response
from hospido_mc.options import Option
from hospido_mc.solvers.common import Maximum

PARTS = ("shift", "sd", "share")  # of each component after the first
MOST_SD_RATIO, LEAST_SHARE = 50, 1e-3  # beyond these a component has become a step, or nothing


def _component_names(components: int) -> tuple[str, ...]:
    return tuple(f"{part}(component{j})" for j in range(2, components + 1) for part in PARTS)


class NormalMixture(ClosedForm):
    """Each later component has its mu less the first's, its log sigma, and its log odds."""

    def __init__(self, model: Regression, components: int) -> None:
        super().__init__(model, _component_names(components))
        self.components, self.sign = components, 2 * model.data.y - 1

    def arguments(self, theta: Floats) -> list[Argument]:
        further = range(self.model.k, len(theta))
        return [self.index(theta), *(self.parameter(theta, at) for at in further)]

    def log_likelihood(self, arguments: Sequence[Jet]) -> Jet:
        index, *further = arguments
        joint, odds = [jet.log_normal_cdf(self.sign * index)], [0 * index]
        for at in range(0, len(further), len(PARTS)):
            shift, log_sd, log_odds = further[at : at + len(PARTS)]
            standardised = (index + shift) * jet.exp(-log_sd)
            joint.append(log_odds + jet.log_normal_cdf(self.sign * standardised))
            odds.append(log_odds)
        return jet.log_sum_exp(joint) - jet.log_sum_exp(odds)

    def parts(self, theta: Floats) -> Floats:
        """Return the shifts, log sigmas and log odds of all the components, (3, components)."""
        return np.r_[np.zeros(len(PARTS)), theta[self.model.k :]].reshape(-1, len(PARTS)).T

    def natural(self, theta: Floats) -> Floats:
        shift, log_sd, log_odds = self.parts(theta)
        reported = np.c_[shift, np.exp(log_sd), special.softmax(log_odds)]
        return np.r_[theta[: self.model.k], reported[1:].ravel()]

    def relabelled(self, theta: Floats) -> Floats:
        """Return the same mixture with its components in order, on the scale of the first."""
        parts = self.parts(theta)
        parts = parts[:, np.argsort(parts[0])]
        first_shift, first_log_sd, _ = parts[:, 0]
        beta, scale = theta[: self.model.k].copy(), np.exp(first_log_sd)
        beta[0] += first_shift
        later = parts[:, 1:] - parts[:, :1]
        later[0] /= scale
        return np.r_[beta / scale, later.T.ravel()]

    def search(self, pooled: Floats, rng: np.random.Generator) -> Maximum:
        """Return the maximum reached from random components and the rescaled pooled probit."""
        later = rng.normal(scale=(2, 0.3, 0.5), size=(self.components - 1, len(PARTS)))
        shift, log_sd, log_odds = self.parts(np.r_[pooled, later.ravel()])
        share = special.softmax(log_odds)
        beta = pooled * np.sqrt(share @ (np.exp(2 * log_sd) + (shift - share @ shift) ** 2))
        beta[0] -= share @ shift
        best = self.maximise(np.r_[beta, later.ravel()])
        _, log_sd, log_odds = self.parts(best.theta)
        is_step = np.ptp(log_sd) > np.log(MOST_SD_RATIO)
        is_flat = best.failure and best.failure.reason is Reason.SEPARATION
        if is_step or is_flat or special.softmax(log_odds).min() < LEAST_SHARE:
            return replace(best, failure=Failure(Reason.BOUNDARY, detail="a component degenerates"))
        return best


def _fit(problem: Problem, components: int, starts: int) -> PanelFit:
    model, rng = Regression(problem), np.random.default_rng(problem.seeds[0])
    mixture, pooled = NormalMixture(model, components), model.pooled_maximum().checked()
    found = [mixture.search(pooled.theta, rng) for _ in range(starts if components > 1 else 1)]
    best = best_of(found, "components")
    best = replace(best, theta=mixture.relabelled(best.theta))
    fit = mixture.report(problem, best)
    loose = np.diag(fit.vcov)[model.k :] > fit.theta[model.k :] ** 2 / 4
    caution = None
    if loose.any():
        caution = (
            "some component's shift, sd or share is within 2 standard errors of 0. The "
            "coefficients' scale may then be poorly determined; margins do not depend on it."
        )
    return replace(fit, details=about_starts(found, best.value), caution=caution)


def estimate(problem: Problem, components: int, starts: int) -> Estimates:
    """Return the best of the maxima that `starts` searches reach."""
    fit = partial(_fit, components=components, starts=starts)
    return fit_panels(problem, fit, _component_names(components), vcov=Covariance.CLUSTER)


def _response(at: Evaluation) -> Response:
    """Return the response of the probability of a 1, which is a mixture of normal ones."""

    def probability(indices: list[Jet], phi: list[Jet]) -> Jet:
        total = first = jet.normal_cdf(indices[0])
        for j in range(2, 2 + len(at.values) // len(PARTS)):
            shift, sd, share = (at.values[f"{part}(component{j})"] for part in PARTS)
            total = total + (jet.normal_cdf((indices[0] + shift) / sd) - first) * share
        return total

    return jet_response(probability)


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.family.name != "probit":
        return "it is for the probit family. LC mixes whole units, in any family."
    if setting.panel.constant != INTERCEPT:
        return "its components are told apart by their intercepts. Remove the 0 or the -1."
    if not (setting.terms or setting.slopes):
        return "it needs a regressor, along which the error's distribution shows."
    return None


MIXTURE_PROBIT = Estimator(
    "pooled probit whose error is a mixture of normals",
    estimate,
    {
        "components": Option("integer", 2, low=1, high=4),
        "starts": Option("integer", 10, low=1, high=1000),
    },
    _objection,
    cost=3000,
    revision=2,
    solvers=False,
    kind=Effects.IGNORED,
    estimand=Estimand.POPULATION_AVERAGED,
    own_names=r"(shift|sd|share)\(component\d+\)",
    margins=OverRows(_response, ".*"),
    fits_error_law=True,
    takes=Feature.WEIGHTS | Feature.CLUSTERS,  # an offset would fix the scale a second time
)
