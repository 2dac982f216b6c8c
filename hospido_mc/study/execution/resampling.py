"""Standard errors from the bootstrap, in each replication of a study."""

from dataclasses import replace

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.failures import succeeded
from hospido_mc.panel import Panel
from hospido_mc.postestimation.bootstrap import Seeds, bootstrap_objection, resampled_estimates
from hospido_mc.postestimation.covariance import Covariance, from_resamples
from hospido_mc.study.config.methods import Method


def with_bootstrap(
    method: Method, problem: Problem, estimates: Estimates, seeds: Seeds
) -> Estimates:
    """The estimates, with their covariance over resamples of each panel, as a fit would have it."""

    def refit(resamples: Panel, own_seeds: Seeds) -> list[Floats]:
        again = method.estimate(Problem(resamples, problem.family, problem.solver, seeds=own_seeds))
        return [np.where(succeeded(again.failure)[:, None], again.theta, np.nan)]

    vcov = np.full(estimates.vcov.shape, np.nan)
    for p in np.flatnonzero(succeeded(estimates.failure)).tolist():
        panel = problem.panel.single(p)
        if objection := bootstrap_objection(panel):
            raise InputError(f"the bootstrap does not apply to some replications: {objection}")
        seed = int(np.random.default_rng(seeds[p]).integers(2**63))
        (draws,) = resampled_estimates(panel, refit, draws=method.bootstrap, seed=seed, jobs=1)
        vcov[p], _ = from_resamples(estimates.theta[p], draws)
    return replace(estimates, vcov=vcov, covariance=Covariance.BOOTSTRAP)
