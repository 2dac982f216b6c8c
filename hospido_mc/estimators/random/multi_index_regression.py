"""One panel of a multi-index family, as regressions with a common intercept in each index."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.random.pooled_model import PooledModel
from hospido_mc.failures import Failed, Reason
from hospido_mc.integration.integral import Layout
from hospido_mc.likelihood.joint_likelihood import JointLikelihood
from hospido_mc.likelihood.joint_model import joint_model
from hospido_mc.solvers.common import Maximum


class MultiIndexRegression(PooledModel):
    """The coefficients are those of each index in turn."""

    is_costly = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.joint = joint = joint_model(self.family, self.panel, with_effects=False)
        self.names, self.k = joint.names, int(joint.bounds[-1])
        self.start, self.metric = joint.start, joint.metric
        self.scales = np.ones(len(joint.parts))
        for j, index in enumerate(joint.family.indices(self.panel)):
            if index.alone and index.alone.family.has_units:
                self.scales[j] = index.alone.family.index_scale(joint.parts[j].phi)
        self.objective, self.no_effects = JointLikelihood(joint), np.zeros((0, self.panel.n_units))
        self.columns, self.variable = self.objective.columns, self.objective.variable
        count = len(joint.parts) + len(self.family.ancillary)
        gradient, hessian = np.split(1 + np.arange(count + count**2), [count])
        self.layout = Layout(gradient, hessian.reshape(count, count))

    def at_points(self, theta: Floats, rows: slice, shift: Floats) -> Floats:
        in_index = self.variable[: self.k] == np.arange(len(shift))[:, None]
        linear = (in_index * theta[: self.k]) @ self.columns[: self.k, rows]
        indices = (linear[:, :, None] + shift).reshape(len(shift), -1)
        repeated = np.repeat(np.arange(rows.start, rows.stop), shift.shape[2])
        data = replace(self.joint.data, weights=None).take(repeated)
        return data.lines(indices, theta[self.k : len(self.names)]).reshape(-1, *shift.shape[1:])

    def likelihood(self, theta: Floats) -> tuple[float, Floats, Floats]:
        self.objective.evaluate(theta[None], self.no_effects, np.array([0]))
        blocks = self.objective.blocks
        return blocks.value[0], blocks.gradient[0], blocks.hessian[0]

    def row_scores(self, theta: Floats) -> Floats:
        return self.objective.profile_scores(theta, self.no_effects)

    def with_cause(self, best: Maximum) -> Maximum:
        return self.joint.with_cause(best)

    def to_terms(self, size: int) -> Floats:
        return self.joint.to_terms(size)

    def start_with_effects(self) -> Floats:
        """Return the pooled estimates, unless the family has ancillary parameters.

        In a pooled fit those stand in for the correlated effects, and can be far out.
        """
        pooled = self.pooled_maximum()
        if pooled.failure and pooled.failure.reason is Reason.SEPARATION:
            raise Failed(pooled.failure)  # random terms would not cure it
        return self.start if pooled.failure or self.family.ancillary else pooled.theta
