"""Likelihood-ratio tests of one term at a time, with the other parameters free."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Mask, Objects
from hospido_mc.estimators.base import LR, Estimates, Problem
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.inference.reference import joint_p
from hospido_mc.likelihood.crossed import likelihood_of
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.newton import Objective, Solution, maximise
from hospido_mc.solvers.roots import Root, Score, find_root
from hospido_mc.solvers.settings import Solver


@dataclass(frozen=True)
class Restriction:
    """One parameter held at a value, in a batch."""

    theta: Floats  # start values that obey it, (panels, K)
    pinned: Mask  # that parameter, and the redundant ones, (panels, K)
    failure: Objects  # of the panels that cannot be tested, (panels,)

    @classmethod
    def of(cls, sample: Sample, free: Solution, term: int, value: float) -> "Restriction":
        """Hold one term at a value on the reported scale, starting from the free estimates."""
        theta, pinned, failure = free.theta.copy(), sample.pinned.copy(), free.failure.copy()
        family, k = sample.family, sample.k
        if term < k:
            theta[:, term] = value
        else:
            reported = family.natural(theta[:, k:])[0].copy()
            rescaled = family.internal(reported * value / reported[:, [term - k]])
            reported[:, term - k] = value
            phi = family.internal(reported)
            # A cut cannot pass its neighbour, so in that case all of them move in proportion.
            theta[:, k:] = np.where(np.isnan(phi).any(axis=1, keepdims=True), rescaled, phi)
        failure[pinned[:, term]] = Failure(Reason.NOT_IDENTIFIED)
        failure[np.isnan(theta).any(axis=1)] = Failure(Reason.OUT_OF_RANGE)
        pinned[:, term] = True
        return cls(np.where(succeeded(failure)[:, None], theta, free.theta), pinned, failure)

    def maximise(
        self, sample: Sample, alpha: Floats, solver: Solver, objective: Objective | None = None
    ) -> Solution:
        """Maximise the likelihood, or another objective, under the restriction, from `alpha`."""
        return maximise(
            objective or likelihood_of(sample),
            self.theta,
            alpha,
            solver=solver,
            failure=self.failure,
            pinned=self.pinned,
        )

    def find_root(self, score: Score, information: Floats, solver: Solver) -> Root:
        """Find the root of the score in the parameters that are free."""
        held = self.pinned[:, :, None] | self.pinned[:, None, :]
        return find_root(
            lambda theta, panels: np.where(self.pinned, 0, score(theta, panels)),
            self.theta,
            information=np.where(held, np.eye(held.shape[1]), information),
            solver=solver,
            failure=self.failure,
        )


def height(solution: Solution) -> Floats:
    """Return each panel's maximum of the objective, or NaN where it was not found, (panels,)."""
    return np.where(succeeded(solution.failure), solution.value, np.nan)


def tested_terms(problem: Problem, names: tuple[str, ...]) -> dict[int, float]:
    """Return the hypothesised values, by the position of their terms.

    With weights or clusters there are none, since the ratio is then not chi-squared.
    """
    if problem.panel.weights is not None or problem.panel.clusters:
        return {}
    return {j: problem.null[name] for j, name in enumerate(names) if name in problem.null}


def with_ratio_tests(
    problem: Problem, estimates: Estimates, fall: Callable[[int, float], Floats]
) -> Estimates:
    """Return the estimates, with the likelihood-ratio tests of any null hypotheses.

    fall(term, value) is how much lower the objective's maximum is under that null, (panels,).
    """
    if not problem.null:
        return estimates
    p_values = np.full(estimates.theta.shape, np.nan)
    for term, value in tested_terms(problem, estimates.names).items():
        p_values[:, term] = p_value_of(fall(term, value))
    p_values[~succeeded(estimates.failure)] = np.nan
    return replace(estimates, p_values={**estimates.p_values, LR: p_values})


def p_value_of(fall: Floats) -> Floats:
    """Return the p-value of a fall in the maximum, twice which is chi-squared with 1 df."""

    return joint_p(2 * np.maximum(fall, 0), 1)
