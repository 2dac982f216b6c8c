"""The fixed-effects maximum likelihood estimator, from which the corrections start."""

from dataclasses import replace

import numpy as np

from hospido_mc import failures
from hospido_mc.estimators.base import Estimates, Estimator, Problem
from hospido_mc.estimators.fixed.inference import summarise
from hospido_mc.fixed_effects.likelihood import Likelihood
from hospido_mc.fixed_effects.sample import Sample, prepare
from hospido_mc.solvers.newton import Solution, Solver, maximise


def solve(sample: Sample, solver: Solver) -> Solution:
    objective, start = Likelihood(sample), (sample.theta, sample.alpha)
    solution = maximise(objective, *start, solver, sample.failure, sample.pinned)
    stuck = solution.failure != sample.failure
    if solver.name == "BHHH" and stuck.any():
        # Outer products break down under separation before it shows. Newton steps name it.
        check = maximise(
            objective, *start, Solver(), np.where(stuck, "", "skip").astype(object), sample.pinned
        )
        failure = np.where(check.failure == failures.SEPARATION, check.failure, solution.failure)
        solution = replace(solution, failure=failure, runaway=check.runaway)
    return name_runaways(sample, solution)


def name_runaways(sample: Sample, solution: Solution) -> Solution:
    """Say which parameters diverge, where any do."""
    failure = solution.failure.copy()
    names = np.array(sample.source.x_names + sample.family.ancillary)
    edge = sample.family.at_boundary(solution.theta[:, sample.k :])
    for panel in np.flatnonzero(edge.any(axis=1) & (sample.failure == "")):
        failure[panel] = f"{failures.BOUNDARY}: {', '.join(names[sample.k :][edge[panel]])}"
    for panel in np.flatnonzero(failure == failures.SEPARATION):
        runaway = solution.runaway[panel] & ~sample.pinned[panel]
        reason = failures.SEPARATION if runaway[: sample.k].any() else failures.BOUNDARY
        if runaway.any():
            failure[panel] = f"{reason}: {', '.join(names[runaway])}"
    return replace(solution, failure=failure)


def shared_mle(problem: Problem) -> tuple[Sample, Solution]:
    def compute() -> tuple[Sample, Solution]:
        sample = prepare(problem.panel, problem.family, threads=problem.solver.threads)
        return sample, solve(sample, problem.solver)

    return problem.shared("MLE", compute)


def estimate(problem: Problem) -> Estimates:
    return summarise(problem, *shared_mle(problem))


MLE = Estimator("maximum likelihood with unit effects", estimate, cost=1)
