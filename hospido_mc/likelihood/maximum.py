"""Maximising a sample's likelihood, and naming the parameters that run away."""

from dataclasses import replace

import numpy as np

from hospido_mc.failures import Failure, Reason, failed_by, succeeded
from hospido_mc.likelihood.crossed import CrossedLikelihood, likelihood_of
from hospido_mc.likelihood.degenerate import about_ancillary, runaway_scales
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.newton import Solution, maximise
from hospido_mc.solvers.settings import Solver


def solve(sample: Sample, solver: Solver) -> Solution:
    """Return the maximum likelihood estimates, found from the sample's start values."""
    objective, theta, alpha = likelihood_of(sample), sample.theta, sample.alpha
    exponential = sample.family.exponential_score and sample.q == 1 and solver.is_newton
    solution = maximise(
        objective,
        theta,
        alpha,
        solver=solver,
        failure=sample.failure,
        pinned=sample.pinned,
        exponential=exponential,
    )
    stuck = np.flatnonzero(succeeded(sample.failure) & ~succeeded(solution.failure))
    if solver.outer and len(stuck):
        # Outer products break down under separation before it shows. Newton steps name it.
        check = maximise(
            objective,
            theta,
            alpha,
            solver=Solver(),
            failure=sample.failure,
            pinned=sample.pinned,
            only=stuck,
        )
        separated = failed_by(check.failure, Reason.SEPARATION)
        failure = np.where(separated, check.failure, solution.failure)
        solution = replace(solution, failure=failure, runaway=check.runaway)
    if isinstance(objective, CrossedLikelihood):  # they would take long to find again
        solution = replace(solution, responses=objective.eliminated.responses)
    return name_runaways(sample, solution)


def name_runaways(sample: Sample, solution: Solution) -> Solution:
    """Return the solution with each failure naming the parameters that diverge, if any do."""
    failure, family = solution.failure.copy(), sample.family
    phi, start = solution.theta[:, sample.k :], sample.theta[:, sample.k :]
    edge = family.at_boundary(phi) | runaway_scales(family, phi, start)
    for panel in np.flatnonzero(edge.any(axis=1) & succeeded(sample.failure)):
        failure[panel] = about_ancillary(family, phi[panel], start[panel])
    names = sample.source.x_names + family.ancillary
    for panel in np.flatnonzero(failed_by(failure, Reason.SEPARATION)):
        runaway = solution.runaway[panel] & ~sample.pinned[panel]
        if runaway.any() and not failure[panel].terms:
            reason = Reason.SEPARATION if runaway[: sample.k].any() else Reason.BOUNDARY
            failure[panel] = Failure.of_terms(reason, names, runaway)
    return replace(solution, failure=failure)
