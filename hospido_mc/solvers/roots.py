"""Roots of estimating equations in the common parameters, for a batch of panels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.solvers.settings import Solver

# (theta, panels) -> scores, (all panels, K), of which only those panels' rows are read.
Score = Callable[[Floats, Integers], Floats]


@dataclass(frozen=True)
class Root:
    """The point at which each panel's search for a root ended."""

    theta: Floats  # (panels, K)
    iterations: Integers
    failure: Objects


def find_root(
    score: Score,
    theta: Floats,
    *,
    information: Floats,
    solver: Solver,
    failure: Objects,
    only: Mask | bool = True,
) -> Root:
    """Find the root of a smooth score near theta, halving any step that enlarges the score.

    Panels that have a `failure`, or that `only` does not mark, are passed over.
    """
    search = _Search(score, theta, information, failure, only)
    for _ in range(solver.limit):
        step = search.propose(
            tolerance=max(10 * solver.tolerance, 1e-7), shortest=1e-6, damped=False
        )
        if not len(search.active):
            break
        active, (trial, new) = search.active, search.attempt(step)
        growth = np.linalg.norm(new, axis=1) / np.linalg.norm(search.value[active], axis=1)
        search.learn(step, new, growth < 10)  # a rejected step too, unless it went far astray
        search.length[active] = np.where(growth < 1, 1.0, search.length[active] / 2)
        search.accept(trial, new, growth < 1)
    return search.result(Reason.ITERATION_LIMIT)


def whitening(information: Floats, panels: Integers) -> Floats:
    """Return matrices C with C'(information)C = I for these panels, (all panels, K, K)."""
    scale = np.zeros_like(information)
    scale[panels] = np.linalg.inv(np.linalg.cholesky(information[panels])).mT
    return scale


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices * vectors[:, None, :]).sum(axis=2)


def find_crossing(
    score: Score,
    theta: Floats,
    *,
    information: Floats,
    solver: Solver,
    failure: Objects,
    only: Mask | bool = True,
) -> Root:
    """Find where a score with small jumps changes sign, to a hundredth of a standard error.

    Short steps say nothing about such a score's slope, so only long ones update it. A short
    step that overshoots halves those that follow.
    """
    search = _Search(score, theta, information, failure, only)
    for _ in range(solver.limit):
        step = search.propose(tolerance=0.01, shortest=1e-6, damped=True)
        if not len(search.active):
            break
        active, (trial, new) = search.active, search.attempt(step)
        long, usable = np.linalg.norm(step, axis=1) > 0.5, np.isfinite(new).all(axis=1)
        grew = np.linalg.norm(new, axis=1) > np.linalg.norm(search.value[active], axis=1)
        overshot = (new * search.value[active]).sum(axis=1) < 0
        search.learn(step, new, long & usable & (overshot | ~grew))
        search.length[active[~usable | (overshot & (~long | grew))]] /= 2
        search.accept(trial, new, usable & ~(long & overshot & grew))
    return search.result(Reason.NO_ROOT)


class _Search:
    """The state of Broyden's method in a batch of panels.

    Its coordinates are those in which `information`, the first guess of minus the score's Jacobian,
    is the identity. Distances there are in standard errors.
    """

    def __init__(
        self, score: Score, theta: Floats, information: Floats, failure: Objects, only: Mask | bool
    ) -> None:
        self.score, self.theta, self.failure = score, theta.copy(), failure.copy()
        self.active = active = np.flatnonzero(succeeded(failure) & only)
        self.scale = whitening(information, active)
        self.inverse = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
        self.value, self.length = np.zeros_like(theta), np.ones(len(theta))
        self.iterations = np.zeros(len(theta), dtype=int)
        self.value[active] = self._score(theta)

    def _score(self, theta: Floats) -> Floats:
        return _times(self.scale[self.active].mT, self.score(theta, self.active)[self.active])

    def propose(self, tolerance: float, shortest: float, damped: bool) -> Floats:
        """Retire the panels that are done or lost, and return the others' next steps."""
        active = self.active
        full = _times(self.inverse[active], self.value[active])
        step = full * self.length[active, None]
        size = np.linalg.norm(step if damped else full, axis=1)
        done = size < tolerance
        lost = ~done & (~np.isfinite(size) | (self.length[active] < shortest))
        self.theta[active[done]] += _times(self.scale[active[done]], step[done])
        # A step may also be short because it was halved again and again far from any root.
        far = np.linalg.norm(self.value[active], axis=1) > 1
        self.failure[active[lost | (done & far)]] = Failure(Reason.NO_ROOT)
        self.active = active[~done & ~lost]
        return step[~done & ~lost]

    def attempt(self, step: Floats) -> tuple[Floats, Floats]:
        """Return the active panels' parameters after this step, and their scores there."""
        self.iterations[self.active] += 1
        trial = self.theta.copy()
        trial[self.active] += _times(self.scale[self.active], step)
        return trial[self.active], self._score(trial)

    def learn(self, step: Floats, new: Floats, chosen: Mask) -> None:
        """Apply Broyden's update to the inverse Jacobians of the chosen active panels."""
        inverse = self.inverse[self.active]
        implied = _times(inverse, self.value[self.active] - new)
        agreement = (step * implied).sum(axis=1)
        chosen = chosen & (np.abs(agreement) > 1e-8 * (step**2).sum(axis=1))
        row = _times(inverse.mT, step)[chosen] / agreement[chosen, None]
        self.inverse[self.active[chosen]] += (step - implied)[chosen, :, None] * row[:, None, :]

    def accept(self, trial: Floats, new: Floats, chosen: Mask) -> None:
        """Move the chosen active panels to their trial points."""
        self.theta[self.active[chosen]] = trial[chosen]
        self.value[self.active[chosen]] = new[chosen]

    def result(self, unfinished: Reason) -> Root:
        """Return the roots, and fail the panels that are still active for this reason."""
        self.failure[self.active] = Failure(unfinished)
        return Root(self.theta, self.iterations, self.failure)
