"""AH: the Arellano-Hahn corrected likelihood, maximised jointly in theta and the effects."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.arellano_hahn.analytical_margins import ANALYTICAL_MARGINS
from hospido_mc.estimators.fixed.arellano_hahn.lags import OPTIONS, choose_bandwidth, has_bandwidth
from hospido_mc.estimators.fixed.arellano_hahn.penalty import Penalised
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.reporting import summarise
from hospido_mc.estimators.likelihood_ratio import Restriction, height, with_ratio_tests
from hospido_mc.failures import Failure, Reason, failed_by, succeeded
from hospido_mc.likelihood.maximum import name_runaways
from hospido_mc.likelihood.objective import Likelihood
from hospido_mc.solvers.newton import maximise


def estimate(problem: Problem, bandwidth: int | None, weights: str) -> Estimates:
    """Find the local maximum of the corrected likelihood that is reached from the MLE."""
    sample, mle = shared_mle(problem)
    objective = Penalised(sample, choose_bandwidth(problem.panel, bandwidth), weights)
    solution = maximise(
        objective,
        mle.theta,
        mle.alpha,
        solver=problem.solver,
        failure=mle.failure,
        pinned=sample.pinned,
    )
    # A penalty that has lifted the objective above the likelihood's own maximum is running away.
    # How the iteration then ends is a matter of rounding.
    unfinished = failed_by(solution.failure, Reason.ITERATION_LIMIT, Reason.NO_ASCENT)
    runs_away = unfinished & succeeded(mle.failure) & ~(solution.value <= mle.value)
    solution.failure[runs_away] = Failure(Reason.UNBOUNDED)

    # The penalty's curvature would make the standard errors too small, so it is left out.
    likelihood = Likelihood(sample)
    likelihood.evaluate(solution.theta, solution.alpha, np.flatnonzero(succeeded(solution.failure)))
    reported = replace(
        name_runaways(sample, solution),
        information=likelihood.information(),
        iterations=mle.iterations + solution.iterations,
        value=np.full(len(mle.value), np.nan),  # the penalised objective is not a likelihood
    )

    def fall(term: int, value: float) -> Floats:
        null = Restriction.of(sample, mle, term, value)
        start = null.maximise(sample, mle.alpha, problem.solver)  # the MLE under the hypothesis
        null = replace(null, theta=start.theta, failure=start.failure)
        held = null.maximise(sample, start.alpha, problem.solver, objective)
        return solution.value - height(held)

    return with_ratio_tests(problem, summarise(problem, sample, reported), fall)


AH = Estimator(
    "Arellano-Hahn corrected likelihood, maximised jointly",
    estimate,
    OPTIONS,
    revision=2,
    takes=Feature.BY_ROW,
    likelihood_ratio=True,
    links_periods=has_bandwidth,
    margins=ANALYTICAL_MARGINS,
    corrects_mle=True,
)
