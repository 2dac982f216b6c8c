"""The search for a GMM estimate where the residuals are not linear in the coefficients."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.moments.conditions import Conditions, Step, Weight
from hospido_mc.estimators.moments.residuals import RESIDUALS, Data, Form, Mean
from hospido_mc.failures import Failed, Reason
from hospido_mc.likelihood.basis import Basis
from hospido_mc.solvers.common import maximise_one

NUDGE = 1e-5  # of the index, for the residuals' second derivatives


class Nonlinear(Conditions):
    """The moment conditions of one form and mean.

    Each search begins at all of `starts`, (m, k), and leaves its estimate as the next one's only
    start.
    """

    def __init__(
        self,
        problem: Problem,
        data: Data,
        z: Floats,
        *,
        form: Form,
        mean: Mean,
        offset: Floats,
        names: tuple[str, ...],
        basis: Basis,
        starts: Floats,
    ) -> None:
        self.root = np.sqrt(row_weights(problem.panel)[data.rows])
        z *= self.root
        super().__init__(problem.panel, data.rows, z, terms=len(names))
        self.data, self.form, self.mean, self.offset = data, form, mean, offset
        self.basis = basis
        self.solver, self.names, self.starts, self.iterations = problem.solver, names, starts, 0

    def residuals(self, beta: Floats) -> tuple[Floats, Floats]:
        """Return the weighted residuals, and minus their derivatives."""
        residual, x = RESIDUALS[self.form](self.data, self.mean, beta @ self.data.x + self.offset)
        return residual * self.root, x * self.root

    def first_weight(self) -> Weight:
        """Return (Z'Z)^-1, scaled so that the objective is about chi-squared in any units of y."""
        variance = min(np.mean(self.residuals(beta)[0] ** 2) for beta in self.starts)
        if not np.isfinite(variance):
            raise Failed(Reason.NOT_FINITE)
        return Weight.inverse_of(self.z @ self.z.T * (variance or 1.0))

    def solve(self, weight: Weight) -> Step:
        beta: Floats
        if self.mean is Mean.LINEAR:
            residual, x = self.residuals(np.zeros(len(self.names)))
            beta = self.linearised(x, weight)[1] @ (self.z @ residual)
        else:
            beta = self._search(weight)
        residual, x = self.residuals(beta)
        return Step(beta, residual, x, weight, *self.linearised(x, weight))

    def _search(self, weight: Weight) -> Floats:
        metric = self.data.x @ self.data.x.T / len(self.data.y)
        nudges = NUDGE / np.sqrt(np.diag(metric))

        def objective(beta: Floats) -> tuple[float, Floats, Floats]:
            residual, x = self.residuals(beta)
            moments, slopes = self.z @ residual, x @ self.z.T
            multipliers = moments @ weight.matrix @ self.z
            gradient = x @ multipliers
            nudged = [self.residuals(beta + step)[1] @ multipliers for step in np.diag(nudges)]
            bend = (np.array(nudged) - gradient) / nudges[:, None]
            hessian = (bend + bend.T) / 2 - slopes @ weight.matrix @ slopes.T
            return -float(multipliers @ residual) / 2, gradient, hessian

        self.linearised(self.residuals(self.starts[0])[1], weight)  # names a lack of instruments
        ends = [
            maximise_one(objective, start, metric=metric, solver=self.solver, names=self.names)
            for start in self.starts
        ]
        found = [end for end in ends if not end.failure] or ends[:1]
        best = self.basis.naming_terms(max(found, key=lambda end: end.value), self.names).checked()
        self.starts, self.iterations = best.theta[None], self.iterations + best.iterations
        return best.theta
