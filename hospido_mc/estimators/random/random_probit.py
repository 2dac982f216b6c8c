"""RC-probit: a binary or ordered probit with normal slopes, fitted row by row.

The slopes in `unit[...]` have the covariance Gamma Gamma', so a row's error has the variance
1 + |Gamma'z|^2. A random intercept cannot be told from the error, and is part of it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimand, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.margin_rules import OverRows
from hospido_mc.estimators.random.closed_form import Argument, ClosedForm
from hospido_mc.estimators.random.pooled_model import fit_panels
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.laws import NORMAL
from hospido_mc.inference.covariance import Covariance
from hospido_mc.integration.spreads import Spread, spread_names
from hospido_mc.margins.common_model import Evaluation
from hospido_mc.margins.row_effects import Response, jet_response
from hospido_mc.options import Option

FAMILIES = ("probit", "ordered-probit")
MAX_SLOPES = 8
# The range of the standard deviation that one slope adds to a typical row's error.
LEAST_SPREAD, MOST_SPREAD = 1e-3, 1e3


class RandomSlopes(ClosedForm):
    """The further parameters are the entries of Gamma: its diagonal, or its lower triangle."""

    def __init__(self, model: Regression, correlated: bool) -> None:
        panel, family = model.panel, model.family
        model.require(panel.z_names)
        super().__init__(model, spread_names(panel.z_names, correlated))
        self.z, self.correlated = panel.z, correlated
        self.spread = Spread(panel.z_names, len(self.z) if correlated else 1)
        self.size = np.sqrt((self.z**2).mean(axis=1))
        self.own = np.arange(len(model.names), len(self.names))
        self.rows, self.columns = self.spread.entries
        self.metric[self.own, self.own] *= self.size[self.rows] ** 2
        self.category = model.data.y - family.lowest
        self.cuts = np.arange(1, 1 + len(family.ancillary))  # the first cut, at 0, is number 0

    def arguments(self, theta: Floats) -> list[Argument]:
        """Return the ends of the error's interval, and then the entries of Gamma'z."""
        found = [self._end(theta, self.cuts[:, None] == self.category - below) for below in (1, 0)]
        for column in range(len(self.z)):
            entries = self.columns == column
            positions, z = self.own[entries], self.z[self.rows[entries]]
            found.append(Argument(theta[positions] @ z, positions, z))
        return found

    def _end(self, theta: Floats, is_cut: Mask) -> Argument:
        """Return the cut point that `is_cut` marks for each row, less the row's index."""
        index, k, size = self.index(theta), self.model.k, len(self.model.names)
        slopes = np.vstack([-index.slopes, is_cut])
        return Argument(theta[k:size] @ is_cut - index.value, np.arange(size), slopes)

    def log_likelihood(self, arguments: Sequence[Jet]) -> Jet:
        low, high, first, *others = arguments
        variance = sum((each * each for each in others), start=1 + first * first)
        scale = jet.exp(-jet.log(variance) / 2)
        return NORMAL.log_between(
            low * scale,
            high * scale,
            has_low=self.category > 0,
            has_high=self.category <= len(self.cuts),
        )

    def natural(self, theta: Floats) -> Floats:
        added = np.abs(np.diag(self.spread.factor(theta[self.own]))) * self.size
        diagonal = self.spread.names[: len(self.z)]
        if (added > MOST_SPREAD).any():
            failure = Failure.of_terms(Reason.BOUNDARY, diagonal, added > MOST_SPREAD)
            raise Failed(failure.adding("grows without limit"))
        if (added < LEAST_SPREAD).any():
            failure = Failure.of_terms(Reason.BOUNDARY, diagonal, added < LEAST_SPREAD)
            what = "goes to 0, given the earlier slopes" if self.correlated else "goes to 0"
            raise Failed(failure.adding(f"{what}; move its variable before the '|'"))
        return np.r_[self.model.natural(theta), self.spread.natural(theta[self.own])]

    def start(self) -> Floats:
        theta = super().start()
        theta[self.own] = np.diag(0.5 / self.size)[self.rows, self.columns]
        return theta


def estimate(problem: Problem, correlated: bool) -> Estimates:
    """Return the maximum of the likelihood that treats all rows as independent."""
    further = spread_names(problem.panel.z_names, correlated)
    fit = partial(RandomSlopes.fit, correlated=correlated)
    return fit_panels(problem, fit, further, vcov=Covariance.CLUSTER)


def _response(at: Evaluation) -> Response:
    """Return the response of a category's probability, with the slopes integrated out."""
    spread = Spread(at.panel.z_names, correlated=len(at.panel.z))
    factor = spread.reported_factor(dict.fromkeys(spread.names, 0.0) | dict(at.values))
    category = at.outcome - at.family.lowest if isinstance(at.outcome, int) else 1
    cuts = [0.0, *at.phi]

    def probability(variables: list[Jet], phi: list[Jet]) -> Jet:
        index, *z = variables
        first, *others = np.array(z) @ factor
        variance = sum((each * each for each in others), start=1 + first * first)
        scale = jet.exp(-jet.log(variance) / 2)
        # The probability of passing the cut below the category, less that of the cut above.
        below = jet.normal_cdf((index - cuts[category - 1]) * scale) if category else 0 * index + 1
        if category == len(cuts):
            return below
        return below - jet.normal_cdf((index - cuts[category]) * scale)

    return jet_response(probability)


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.family.name not in FAMILIES:
        return "it is for the probit and ordered-probit families. RP has random slopes in any."
    if not setting.slopes:
        return "no slope is random. Name those that are after the unit, as in '| unit[x]'."
    if len(setting.slopes) > MAX_SLOPES:
        return f"it takes at most {MAX_SLOPES} random slopes."
    if setting.outcome_lags:
        return "it takes the slopes as independent of each row's regressors, so no lagged outcome."
    return None


RC_PROBIT = Estimator(
    "probit with normal slopes, pooled in closed form",
    estimate,
    {"correlated": Option("flag", False)},
    _objection,
    cost=200,
    solvers=False,
    kind=Effects.RANDOM,
    estimand=Estimand.POPULATION_AVERAGED,
    unit_slopes=True,
    own_names=r"(sd|corr)\(.*\)",
    margins=OverRows(_response, ".*"),
    takes=Feature.BY_ROW,
)
