"""RE with several indices: correlated intercepts, by adaptive product Gauss-Hermite quadrature."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import group_sums, owners
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Options, Setting
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.estimators.random.accuracy import about_nodes
from hospido_mc.estimators.random.integral import maximise_adapting
from hospido_mc.estimators.several.integral import JointIntegral
from hospido_mc.estimators.several.random_terms import (
    MixedModel,
    RandomTerms,
    about_single_rows,
    reported_names,
)
from hospido_mc.failures import Failure, Reason
from hospido_mc.families.core.joint import Joint
from hospido_mc.inference.covariance import Covariance
from hospido_mc.solvers.common import maximise_one
from hospido_mc.solvers.matrices import inverse

MAX_DIMENSIONS, MAX_POINTS = 4, 20_000
FEWEST_NODES = 3  # in a dimension
FURTHER_NODES = 2  # in a dimension, of the grid that checks the fit's
ROUGH_NODES, ROUGH_STEPS = 4, 20  # on the way to the maximum


class JointQuadrature(JointIntegral):
    """`adapt` centres each unit's grid on its posterior mode of v, and shapes it to the curvature
    there."""

    def __init__(self, model: MixedModel, nodes: int) -> None:
        """With so many nodes in each dimension."""
        q, units = len(model.terms.index), model.pooled.panel.n_units
        super().__init__(model, nodes**q)
        line, weights = special.roots_hermitenorm(nodes)
        grid = np.array(list(itertools.product(range(nodes), repeat=q))).T
        self.nodes = line[grid]
        self.log_weight = (np.log(weights / weights.sum()) + line**2 / 2)[grid].sum(axis=0)
        self.mode: Floats = np.zeros((units, q))
        self.root: Floats = np.tile(np.eye(q), (units, 1, 1))  # of each posterior's variance

    def points(self, units: slice) -> tuple[Floats, Floats]:
        root = self.root[units]
        v = (self.mode[units, :, None] + root @ self.nodes).swapaxes(0, 1)
        volume = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return v, self.log_weight + volume[:, None] - (v**2).sum(axis=0) / 2

    def adapt(self, theta: Floats) -> None:
        """Find each unit's mode by Newton's method, halving the steps that do not climb."""
        parameters = self.model.split(theta)
        factor, length = parameters[-1], np.ones(len(self.mode))
        value, slope, variance = self._posterior(parameters, self.mode)
        for _ in range(100):
            step = (variance @ slope[:, :, None])[:, :, 0]
            if not (length * (step * slope).sum(axis=1) > 1e-8).any():
                break
            move = np.abs(step @ factor.T / self.model.scale).max(axis=1)
            trial = self.mode + step * (length / np.maximum(move / 2, 1))[:, None]
            found = self._posterior(parameters, trial)
            better = found[0] >= value
            for kept, new in zip((self.mode, value, slope, variance), (trial, *found), strict=True):
                kept[better] = new[better]
            length = np.where(better, 1, length / 2)
        self.root = np.linalg.cholesky(variance)

    def _posterior(
        self, parameters: tuple[Floats, Floats, Floats], v: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each unit's log posterior at its v, (units, q); its slope; and the variance of a normal
        law with that curvature. Where the likelihood is convex, its curvature is turned round."""
        (linear, phi, factor), index = parameters, self.model.terms.index
        value, slope = -(v**2).sum(axis=1) / 2, -v
        curvature = np.empty((len(v), *factor.shape))
        for units, rows, start in self.chunks(1):
            d = self.densities(linear, phi, (factor @ v[units].T)[:, owners(start), None], rows)
            value[units] += group_sums(d.value[:, 0], start)
            slope[units] += group_sums(d.gradient[index, :, 0], start).T @ factor
            in_effects = group_sums(d.hessian[index[:, None], index, :, 0], start).T
            curvature[units] = factor.T @ in_effects @ factor
        finite = np.isfinite(curvature.sum(axis=(1, 2)))
        sizes, axes = np.linalg.eigh(np.where(finite[:, None, None], curvature, 0))
        precision = 1 + np.minimum(np.abs(sizes), 1e12)
        return np.where(finite, value, -np.inf), slope, axes / precision[:, None] @ axes.mT


def nodes_in_each(nodes: int, dimensions: int) -> int:
    """The option `nodes` is shared out among the dimensions."""
    return max(math.ceil(nodes / dimensions), FEWEST_NODES)


def _approach(model: MixedModel) -> tuple[Floats, Floats, int]:
    """Parameters near the maximum, the units' modes there, and the number of steps taken.

    Few nodes make these steps cheap. They follow every trial, so that a step can be long even
    where the posteriors are narrow.
    """
    rough, theta = JointQuadrature(model, ROUGH_NODES), model.start()
    one_step = replace(model.problem.solver, max_iterations=1)
    last: dict[bytes, tuple[float, Floats, Floats]] = {}

    def following(theta: Floats) -> tuple[float, Floats, Floats]:
        if theta.tobytes() not in last:  # each step begins where the one before it ended
            rough.adapt(theta)
            last.clear()
            last[theta.tobytes()] = rough(theta)
        return last[theta.tobytes()]

    for steps in range(ROUGH_STEPS):
        best = maximise_one(following, theta, metric=model.metric, solver=one_step)
        if best.failure not in (None, Failure(Reason.ITERATION_LIMIT)):
            return theta, np.zeros_like(rough.mode), steps
        theta, gradient = best.theta, rough.scores.sum(axis=0)
        if abs(gradient @ inverse(best.information) @ gradient) < 0.3:
            break
    return theta, rough.mode, steps + 1


def _fit(problem: Problem, nodes: int) -> PanelFit:
    model = MixedModel(problem)
    in_each = nodes_in_each(nodes, len(model.terms.index))
    integral = JointQuadrature(model, in_each)
    theta, integral.mode, steps = _approach(model)
    best = maximise_adapting(integral, theta, problem.solver, model.names)
    fit = model.as_fit(replace(best, iterations=steps + best.iterations), integral.scores)
    if not problem.is_checked:
        return fit
    finer = JointQuadrature(model, in_each + FURTHER_NODES)
    finer.mode = integral.mode
    finer.adapt(best.theta)
    return fit.with_caution(about_nodes(finer, best, nodes))


def estimate(problem: Problem, nodes: int) -> Estimates:
    """The maximum of the integrated likelihood."""
    names, kind = reported_names(problem), problem.covariance(Covariance.OBSERVED)
    return each_panel(problem, partial(_fit, nodes=nodes), names=names, kind=kind)


def objection(setting: Setting, options: Options) -> str | None:
    """The grid grows as a power of the number of intercepts."""
    assert isinstance(setting.family, Joint)
    q = len(RandomTerms.of(setting.family, setting.panel).index)
    if q > MAX_DIMENSIONS:
        return f"it takes at most {MAX_DIMENSIONS} random intercepts, and here are {q}. Use RP."
    if (points := nodes_in_each(options["nodes"], q) ** q) > MAX_POINTS:
        return (
            f"its grid would have {points:,} points, and the limit is {MAX_POINTS:,}. Give fewer "
            "nodes."
        )
    return about_single_rows(setting)
