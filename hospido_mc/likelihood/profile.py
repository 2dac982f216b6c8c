"""The likelihood with the unit effects at their maximum for each value of theta."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import owners
from hospido_mc.failures import first_failures, no_failures, succeeded
from hospido_mc.likelihood.crossed import likelihood_of
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.blocks import Blocks
from hospido_mc.solvers.newton import Solution, maximise
from hospido_mc.solvers.roots import Root
from hospido_mc.solvers.settings import Algorithm, Solver


class Profile:
    """A profile likelihood, whose effects `alpha` stay at their maximum as theta moves."""

    def __init__(self, sample: Sample, theta: Floats, alpha: Floats, solver: Solver) -> None:
        self.sample, self.likelihood = sample, likelihood_of(sample)
        self.theta, self.alpha = theta.copy(), alpha.copy()
        # Roots in theta need a score that is smooth well below their own tolerance.
        name = Algorithm.NR if solver.dense else Algorithm.ENR
        self.solver = Solver(name, solver.tolerance / 100)
        self.panel = owners(sample.effect_start)
        self.failure = no_failures(len(theta))

    @property
    def blocks(self) -> Blocks:
        """Return the likelihood's blocks at the present theta and effects."""
        return self.likelihood.blocks

    def move(self, theta: Floats, panels: Integers) -> None:
        """Solve for these panels' effects at theta and update `blocks` and `failure`."""
        change = np.zeros_like(theta)
        change[panels] = (theta - self.theta)[panels]
        guess = np.einsum("aji,ij->ai", self.likelihood.responses(), change[self.panel])
        guess = self.alpha - np.where(np.isfinite(guess), guess, 0)
        solution = maximise(
            self.likelihood,
            theta,
            guess,
            solver=self.solver,
            failure=no_failures(len(theta)),
            pinned=None,
            only=panels,
        )
        solved = np.zeros(len(theta), dtype=bool)
        solved[panels] = succeeded(solution.failure[panels])
        self.alpha = np.where(solved[self.panel], solution.alpha, self.alpha)
        self.theta[solved], self.failure[panels] = theta[solved], solution.failure[panels]
        self.likelihood.evaluate(self.theta, self.alpha, panels)

    def slope(self, blocks: Blocks | None = None) -> Floats:
        """Return the likelihood's total derivative in theta, (panels, K).

        Given the `blocks` of another objective, return that objective's instead.
        """
        return self.where_defined(self.likelihood.profile_gradient(blocks))

    def where_defined(self, total: Floats) -> Floats:
        """Set a slope to 0 for pinned parameters, and to NaN where no effects were found."""
        total[self.sample.pinned] = 0
        total[~succeeded(self.failure)] = np.nan
        return total

    def solution(self, start: Solution, root: Root) -> Solution:
        """Return the effects, likelihood and information at a corrected theta."""
        self.move(root.theta, np.flatnonzero(succeeded(root.failure)))
        return replace(
            start,
            theta=root.theta,
            alpha=self.alpha,
            value=self.blocks.value.copy(),
            information=self.likelihood.information(),
            iterations=start.iterations + root.iterations,
            failure=first_failures(root.failure, self.failure),
        )
