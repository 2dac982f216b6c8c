"""HK: the one-step correction of Hahn and Kuersteiner (2011), from observed derivatives.

Their estimate of the score's bias is the slope of the Arellano-Hahn penalty at the MLE. So HK is
the first Newton step towards AH-concentrated, and applies wherever that does.
"""

from typing import Any

import numpy as np

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.arellano_hahn.analytical_margins import ANALYTICAL_MARGINS
from hospido_mc.estimators.fixed.arellano_hahn.concentrated import PenalisedProfile
from hospido_mc.estimators.fixed.arellano_hahn.lags import OPTIONS, has_bandwidth
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.reporting import summarise, unless_impossible
from hospido_mc.estimators.fixed.three_sets import misses_three_way_bias
from hospido_mc.failures import succeeded
from hospido_mc.likelihood.profile import Profile
from hospido_mc.solvers.matrices import invert
from hospido_mc.solvers.roots import Root


def estimate(problem: Problem, **options: Any) -> Estimates:
    """Return the MLE less its estimated bias. Ancillary parameters are corrected as reported."""
    (sample, mle), family = shared_mle(problem), problem.family
    profile, k = Profile(sample, mle.theta, mle.alpha, problem.solver), sample.k
    solved = np.flatnonzero(succeeded(mle.failure))
    slope = PenalisedProfile(problem, profile, **options).slope(mle.theta, solved)
    step = (invert(profile.likelihood.information()) * slope[:, None]).sum(axis=2)
    theta = mle.theta + step
    reported, per_step = family.natural(mle.theta[:, k:])
    theta[:, k:] = family.internal(reported + per_step * step[:, k:])
    failure = unless_impossible(family, theta[:, k:], mle.failure)
    one_step = Root(theta, iterations=np.ones(len(theta), dtype=int), failure=failure)
    return summarise(problem, sample, profile.solution(mle, one_step))


HK = Estimator(
    "Hahn-Kuersteiner one-step correction, for every family",
    estimate,
    OPTIONS,
    cost=5,
    links_periods=has_bandwidth,
    corrects_mle=True,
    caveat=misses_three_way_bias,
    margins=ANALYTICAL_MARGINS,
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
)
