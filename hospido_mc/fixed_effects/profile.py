"""The likelihood with the unit effects at their maximum for each value of theta."""

from dataclasses import replace

import numpy as np

from hospido_mc.fixed_effects.likelihood import Likelihood, responses
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.panel import Array, group_sums, owners
from hospido_mc.solvers.blocks import Blocks, symmetric
from hospido_mc.solvers.newton import Solution, Solver, maximise


class Profile:
    """Keeps the effects `alpha` at their maximum as `move` changes theta."""

    def __init__(self, sample: Sample, theta: Array, alpha: Array, solver: Solver) -> None:
        self.sample, self.likelihood = sample, Likelihood(sample)
        self.theta, self.alpha = theta.copy(), alpha.copy()
        # Roots in theta need a score that is smooth well below their own tolerance.
        name = "NR" if solver.name == "NR" else "ENR"
        self.solver = Solver(name, solver.tolerance / 100)
        self.panel = owners(sample.panel_start)
        self.failure = np.full(len(theta), "", dtype=object)

    @property
    def blocks(self) -> Blocks:
        return self.likelihood.blocks

    def move(self, theta: Array, panels: Array) -> None:
        """Solve for these panels' effects at theta and update `blocks` and `failure`."""
        skip = np.full(len(theta), "skip", dtype=object)
        skip[panels] = ""
        change = np.zeros_like(theta)
        change[panels] = (theta - self.theta)[panels]
        guess = np.einsum("aji,ij->ai", responses(self.blocks), change[self.panel])
        guess = self.alpha - np.where(np.isfinite(guess), guess, 0)
        solution = maximise(self.likelihood, theta, guess, self.solver, skip, None)
        solved = solution.failure == ""
        self.alpha = np.where(solved[self.panel], solution.alpha, self.alpha)
        self.theta[solved], self.failure[panels] = theta[solved], solution.failure[panels]
        self.likelihood.evaluate(self.theta, self.alpha, panels)

    def slope(self, blocks: Blocks) -> Array:
        """The total derivative in theta of the objective that has these blocks, (panels, K)."""
        through = np.einsum("aji,ai->ji", responses(self.blocks), blocks.unit_gradient)
        total = blocks.gradient - group_sums(through, self.sample.panel_start).T
        total[self.sample.pinned] = 0
        total[self.failure != ""] = np.nan
        return total

    def solution(
        self, start: Solution, theta: Array, iterations: Array, failure: Array
    ) -> Solution:
        """The effects, likelihood and information at a corrected theta."""
        self.move(theta, np.flatnonzero(failure == ""))
        return replace(
            start,
            theta=theta,
            alpha=self.alpha,
            value=self.blocks.value.copy(),
            information=profile_information(self.sample, self.blocks),
            iterations=start.iterations + iterations,
            failure=np.where(failure == "", self.failure, failure),
        )


def profile_information(sample: Sample, blocks: Blocks) -> Array:
    """Minus the Schur complement of the Hessian, with 1 for pinned parameters, (panels, K, K)."""
    information = -symmetric(blocks.hessian)
    response = responses(blocks)
    for j in range(information.shape[1]):
        through = (blocks.unit_hessian[:, None, sample.q + j] * response).sum(axis=0)
        information[:, j] += group_sums(through, sample.panel_start).T
    panel, term = np.nonzero(sample.pinned)
    information[panel, term, term] = 1
    return information
