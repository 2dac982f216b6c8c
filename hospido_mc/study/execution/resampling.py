"""Standard errors from the bootstrap or the cluster jackknife, in each replication of a study."""

import numpy as np

from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.clusters import with_cluster_inference
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.resampling import Fitted, with_resampling
from hospido_mc.inference.bootstrap import Seeds
from hospido_mc.inference.resampling import Resampling
from hospido_mc.study.config.methods import Method


def with_standard_errors(
    method: Method, problem: Problem, estimates: Estimates, seeds: Seeds
) -> Estimates:
    """Return the estimates with the covariance and degrees of freedom that a fit would give them.

    `seeds` are those of each panel's bootstrap, if the method has one.
    """
    own_seeds = tuple(int(np.random.default_rng(seed).integers(2**63)) for seed in seeds)
    resampling = Resampling.asked(method.vcov, method.bootstrap, own_seeds)
    if resampling is None:
        return with_cluster_inference(method.estimator, problem, estimates)
    for p in range(problem.panel.n_panels):  # the config was checked on one draw only
        setting = Setting.of(problem.family, problem.panel.single(p))
        if objection := method.why_not_resampled(setting):
            raise InputError(f"{method.label} does not apply to some replications: {objection}")
    fit = Fitted(method.estimator, method.options, estimates)
    return with_resampling(problem, [fit], resampling)[0]
