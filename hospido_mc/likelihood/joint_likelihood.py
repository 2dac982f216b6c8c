"""A multi-index model's log likelihood as an objective for the solvers, and its maximum."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import INTERCEPT, group_sums, owners
from hospido_mc.failures import no_failures
from hospido_mc.families.core.joint import FAR
from hospido_mc.families.core.joint_rows import JointDerivatives
from hospido_mc.likelihood.elimination import responses
from hospido_mc.likelihood.joint_model import JointModel
from hospido_mc.solvers.blocks import empty_blocks
from hospido_mc.solvers.common import Maximum
from hospido_mc.solvers.matrices import inverse
from hospido_mc.solvers.newton import maximise
from hospido_mc.solvers.segments import END_ROW, END_UNIT, FIRST_ROW, FIRST_UNIT, cut_segments
from hospido_mc.solvers.settings import Solver
from hospido_mc.solvers.steps import make_concave

SEGMENT_ROWS = 8192
LONGEST_STEP = 10  # of an effect, where its index has no unit of measurement


class JointLikelihood:
    """One panel's log likelihood, with an effect for each unit and index or with none at all."""

    def __init__(self, model: JointModel) -> None:
        self.model, self.metric, parts = model, model.metric[None], model.parts
        p, units = len(model.family.ancillary), len(model.units)
        self.q = len(parts) if model.has_effects else 0
        self.free = np.array([part.free[model.units] for part in parts])[: self.q]
        self.damped = np.flatnonzero([not part.has_units for part in parts[: self.q]])
        self.panel_start = np.array([0, units])
        self.dispersion: Floats = np.ones(1)
        self.blocks = empty_blocks(panels=1, units=units, q=self.q, common=len(model.names))
        self.segments = cut_segments(model.unit_start, self.panel_start, SEGMENT_ROWS)
        # Each parameter moves one variable, an index or one of phi, by its column.
        ones = np.ones((p, len(model.rows)))
        self.columns = np.vstack([*(part.x[:, model.rows] for part in parts), ones])
        self.bounds = np.r_[model.bounds, model.bounds[-1] + 1 + np.arange(p)]
        self.variable = owners(self.bounds)

    def evaluate(self, theta: Floats, alpha: Floats, panels: Integers, outer: bool = False) -> None:
        """Update `blocks` by the chain rule."""
        blocks, q = self.blocks, self.q
        blocks.value[:], blocks.gradient[:], blocks.hessian[:] = 0, 0, 0
        for units, rows, d in self._by_segment(theta[0], alpha):
            columns, start = self.columns[:, rows], self._start(units)
            blocks.value[0] += d.value.sum()
            blocks.gradient[0] += (columns * d.gradient[self.variable]).sum(axis=1)
            for b in range(len(d.gradient)):
                own, crossed = slice(*self.bounds[b : b + 2]), columns * d.hessian[self.variable, b]
                blocks.hessian[0, :, own] += crossed @ columns[own].T
                if b < q:
                    blocks.unit_hessian[b, q:, units] = group_sums(crossed, start)
            blocks.unit_gradient[:, units] = group_sums(d.gradient[:q], start)
            blocks.unit_hessian[:, :q, units] = group_sums(d.hessian[:q, :q], start)
        # An effect that is not free has no slope and no curvature, and so stays where it is.
        blocks.unit_gradient[:] *= self.free
        blocks.unit_hessian[:] *= self.free[:, None]
        blocks.unit_hessian[:, :q] *= self.free
        # Among many units, some would step so far that their likelihood is flat there. This holds
        # them back, and vanishes with the gradient.
        damping = np.abs(blocks.unit_gradient[self.damped]).sum(axis=0) / LONGEST_STEP
        blocks.unit_hessian[self.damped, self.damped] -= damping

    def eliminate(self) -> None:
        """Return None: the units' effects do not interact, so the solver eliminates them."""

    def profile_scores(self, theta: Floats, alpha: Floats) -> Floats:
        """Return each row's derivative in theta when the effects follow theta, (K, rows)."""
        only = np.array([0])
        self.evaluate(theta[None], alpha, only)
        make_concave(only, self.panel_start, self.blocks.unit_hessian, np.empty((self.q, self.q)))
        following, scores = responses(self.blocks), np.empty(self.columns.shape)
        for units, rows, d in self._by_segment(theta, alpha):
            by_row = np.repeat(following[:, :, units], np.diff(self._start(units)), axis=2)
            through_effects = (by_row * d.gradient[: self.q, None]).sum(axis=0)
            scores[:, rows] = self.columns[:, rows] * d.gradient[self.variable] - through_effects
        return scores

    def linear(self, theta: Floats, alpha: Floats) -> Floats:
        """Return the parameters' part of every row's indices, (indices, rows)."""
        return self._linear(theta, alpha, slice(0, len(self.model.units)), slice(None))

    def _linear(self, theta: Floats, alpha: Floats, units: slice, rows: slice) -> Floats:
        ends = self.model.bounds[1:]
        pairs = zip(np.split(theta, ends)[:-1], np.split(self.columns[:, rows], ends), strict=False)
        linear = np.array([coefficients @ x for coefficients, x in pairs])
        linear[: self.q] += np.repeat(alpha[:, units], np.diff(self._start(units)), axis=1)
        return linear

    def _start(self, units: slice) -> Integers:
        start = self.model.unit_start[units.start : units.stop + 1]
        return start - start[0]

    def _by_segment(
        self, theta: Floats, alpha: Floats
    ) -> Iterator[tuple[slice, slice, JointDerivatives]]:
        for segment in self.segments:
            units = slice(segment[FIRST_UNIT], segment[END_UNIT])
            rows = slice(segment[FIRST_ROW], segment[END_ROW])
            linear, phi = self._linear(theta, alpha, units, rows), theta[self.model.bounds[-1] :]
            yield units, rows, self.model.data.take(rows).derivatives(linear, phi)


@dataclass(frozen=True)
class JointMaximum:
    """The maximum of one panel's likelihood, with the parameters on their internal scale."""

    likelihood: JointLikelihood
    theta: Floats  # (K,)
    alpha: Floats  # (indices or 0, the units that stay)
    bread: Floats  # the inverse of the profile information
    loglik: float
    iterations: int

    @property
    def model(self) -> JointModel:
        """Return the model that was fitted."""
        return self.likelihood.model

    @property
    def jacobian(self) -> Floats:
        """Return the derivative of the parameters, as they are reported, in `theta`, (K, K)."""
        model, slopes = self.model, np.ones(len(self.theta))
        slopes[model.bounds[-1] :] = model.family.natural(self.theta[model.bounds[-1] :])[1]
        return model.to_terms(len(slopes)) * slopes


def find_maximum(model: JointModel, solver: Solver) -> JointMaximum:
    """Return the maximum of the model's likelihood, or raise `Failed` if there is none."""
    likelihood = JointLikelihood(model)
    alpha = np.array([part.alpha[model.units] for part in model.parts])[: likelihood.q]
    found = maximise(
        likelihood,
        model.start[None],
        alpha,
        solver=solver,
        failure=no_failures(1),
        pinned=np.zeros((1, len(model.names)), dtype=bool),
    )
    model.with_cause(Maximum.of(found, model.names)).checked()
    bread, iterations = inverse(found.information[0]), int(found.iterations[0])
    return JointMaximum(likelihood, found.theta[0], found.alpha, bread, found.value[0], iterations)


def unit_effects(best: JointMaximum) -> dict[str, Floats]:
    """Return each index's unit intercepts in the user's own variables, each (units,).

    They are infinite where an outcome never varies, and NaN where nothing is known of them.
    """
    model, effects = best.model, {}
    indices, coefficients = (
        model.family.indices(model.panel),
        np.split(best.theta, model.bounds[1:]),
    )
    for j, (index, part) in enumerate(zip(indices, model.parts, strict=True)):
        if part.means is not None:
            limit = np.where(part.alpha == 0, np.nan, np.copysign(np.inf, part.alpha))
            own = part.alpha.copy()
            own[model.units] = best.alpha[j]
            finite = np.isin(np.arange(len(own)), model.units) & (np.abs(part.alpha) != FAR)
            effects[index.name(INTERCEPT)] = np.where(
                finite, own - coefficients[j] @ part.means, limit
            )
    if model.family.relative:
        base = effects.pop(next(iter(effects)))
        return {name: own - base for name, own in effects.items()}
    return effects
