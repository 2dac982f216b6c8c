"""Roots of estimating equations in the common parameters, for a batch of panels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hospido_mc import failures
from hospido_mc.panel import Array
from hospido_mc.solvers.newton import Solver

# (theta, panels) -> scores, (all panels, K), of which only those panels' rows are read.
Score = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Root:
    theta: Array  # (panels, K)
    iterations: Array
    failure: Array


def find_root(
    score: Score, theta: Array, information: Array, solver: Solver, failure: Array
) -> Root:
    """Broyden's method from theta, with step-halving on the size of the score.

    `information`, (panels, K, K), is the first guess of minus the score's Jacobian. The work is
    done in the coordinates where it is the identity, so distances are in standard errors.
    """
    theta, failure = theta.copy(), failure.copy()
    active = np.flatnonzero(failure == "")
    scale = whitening(information, active)
    inverse = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
    value, length = np.zeros_like(theta), np.ones(len(theta))
    iterations = np.zeros(len(theta), dtype=int)
    value[active] = _times(scale[active].mT, score(theta, active)[active])

    for _ in range(solver.limit):
        step = _times(inverse[active], value[active])
        size = np.linalg.norm(step, axis=1)
        done, lost = size < solver.tolerance * 10, ~np.isfinite(size) | (length[active] < 1e-6)
        theta[active[done]] += _times(scale[active[done]], step[done])
        failure[active[lost & ~done]] = failures.NO_ROOT
        active, step = active[~done & ~lost], step[~done & ~lost]
        if not len(active):
            break
        iterations[active] += 1
        step *= length[active, None]
        trial = theta.copy()
        trial[active] += _times(scale[active], step)
        new = _times(scale[active].mT, score(trial, active)[active])
        old_size, new_size = np.linalg.norm(value[active], axis=1), np.linalg.norm(new, axis=1)

        # A rejected step teaches the slope too, unless it went far astray.
        implied = _times(inverse[active], value[active] - new)
        agreement = (step * implied).sum(axis=1)
        learn = (new_size < 10 * old_size) & (np.abs(agreement) > 1e-8 * (step**2).sum(axis=1))
        row = _times(inverse[active].mT, step)[learn] / agreement[learn, None]
        inverse[active[learn]] += (step - implied)[learn, :, None] * row[:, None, :]

        better = new_size < old_size
        theta[active[better]], value[active[better]] = trial[active[better]], new[better]
        length[active] = np.where(better, 1.0, length[active] / 2)
    else:
        failure[active] = failures.ITERATION_LIMIT
    return Root(theta, iterations, failure)


def whitening(information: Array, panels: Array) -> Array:
    """Matrices C with C'(information)C = I for these panels, (all panels, K, K)."""
    scale = np.zeros_like(information)
    scale[panels] = np.linalg.inv(np.linalg.cholesky(information[panels])).mT
    return scale


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[:, None, :]).sum(axis=2)
