"""Margins with several indices in a pooled model, or over the law of any random terms."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special
from scipy.stats import qmc

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.several.mle import joint_family
from hospido_mc.estimators.several.moved import Applied, joint_effect, through_changes
from hospido_mc.integration.random_terms import RandomTerms, fitted_factor
from hospido_mc.integration.rules import DISTRIBUTIONS
from hospido_mc.likelihood.joint_model import joint_model
from hospido_mc.margins.moves import Change, Move

NORMAL = "normal"
NODES = {1: 25, 2: 15, 3: 9}  # in each dimension, by their number
SOBOL_POINTS = 1024  # for more dimensions, or another law
STEP = 1e-6  # of the differences in the reported spreads


def common_margins(
    problem: Problem,
    names: tuple[str, ...],
    theta: Floats,
    vcov_root: Floats,
    moves: Sequence[Move],
    law: str | None,
) -> tuple[Floats, Floats]:
    """One panel's margins and their variances, from its estimates as they are reported.

    `law` is that of the random terms, or None in a model without any.
    """
    kept = np.isfinite(theta)
    values = {name: value for name, value in zip(names, theta, strict=True) if np.isfinite(value)}
    model = _Integrated(problem, values, law)
    estimate, variance = np.full((2, len(moves)), np.nan)
    for j, move in enumerate(moves):
        if (found := model.margin(move)) is not None:
            estimate[j], gradient = found
            variance[j] = np.sum((gradient @ vcov_root[kept]) ** 2)
    return estimate, variance


class _Integrated:
    """The model at its estimates, with points and weights for v in the random terms Gamma v."""

    def __init__(self, problem: Problem, values: Mapping[str, float], law: str | None) -> None:
        self.family, self.panel, self.values = joint_family(problem), problem.panel, dict(values)
        self.model = joint_model(self.family, self.panel.with_common_slopes(), with_effects=False)
        parts = self.model.parts
        self.columns = [part.terms for part in parts]
        own = [np.array([values[name] for name in part.names]) for part in parts]
        linear = [beta @ x for beta, x in zip(own, self.columns, strict=True)]
        self.eta = np.array(linear) + self.model.data.offset
        self.phi = self.family.internal(np.array([[values[n] for n in self.family.ancillary]]))[0]
        self.terms = RandomTerms.of(self.family, self.panel)
        # Which index each random term joins, (indices, q).
        self.placed = np.eye(len(self.eta))[:, self.terms.index]
        self.factor: Floats = np.zeros((len(self.terms.index), 0))
        self.points: Floats = np.zeros((1, 0))
        self.weights: Floats = np.ones(1)
        if law is not None:
            self.factor = fitted_factor(self.family, self.panel, values)
            self.points, self.weights = _rule(len(self.factor), law)

    def margin(self, move: Move) -> tuple[float, Floats] | None:
        """The average effect and its gradient in the estimates, or None if it is not identified."""
        model, applied = self.model, Applied(self.model, move, self.panel)
        if not applied.is_identified:
            return None
        step, start = applied.shifts_at(self.values, model.rows)
        z_step, z_start = self._in_z(move.step), self._in_z(move.start or Change())
        value, in_factor = 0.0, np.zeros(self.factor.shape)
        in_variables = np.zeros((len(step) + len(self.phi), step.shape[1]))
        in_step = np.zeros(step.shape)
        for v, weight in zip(self.points, self.weights, strict=True):
            loading, share = self.placed * (self.factor @ v), weight * applied.share
            effect = joint_effect(
                applied.quantity,
                self.eta + loading @ self.terms.z,
                self.phi,
                step + loading @ z_step,
                None if start is None else start + loading @ z_start,
            )
            value += float(effect.value @ share)
            in_variables += effect.in_variables * share
            in_step += effect.in_step * share
            by_term = effect.in_variables[self.terms.index] * (self.terms.z + z_start)
            by_term += effect.in_step[self.terms.index] * z_step
            in_factor += np.outer(by_term @ share, v)

        in_theta = through_changes(model, applied.step, in_step)
        in_theta += through_changes(model, applied.start or [], in_variables)
        by_index = [x @ each for x, each in zip(self.columns, in_variables, strict=False)]
        in_phi = in_variables[len(step) :].sum(axis=1) / self.family.natural(self.phi)[1]
        in_theta += np.concatenate([*by_index, in_phi])
        own = dict(zip(model.names, in_theta, strict=True))
        gradient = [own[n] if n in own else self._in_spread(n, in_factor) for n in self.values]
        return value, np.array(gradient)

    def _in_z(self, change: Change) -> Floats:
        """What the change adds to each random term's variable, (q, rows)."""
        result, slopes = np.zeros(self.terms.z.shape), len(self.panel.z)
        first_slope = len(np.unique(self.terms.index))  # the intercepts come first
        for j, column in change.z.items():
            result[first_slope + j :: slopes] = column
        return result

    def _in_spread(self, name: str, in_factor: Floats) -> float:
        """The derivative in a reported standard deviation or correlation."""
        step = STEP * max(abs(self.values[name]), STEP)
        up, down = (
            fitted_factor(self.family, self.panel, self.values | {name: self.values[name] + h})
            for h in (step, -step)
        )
        return float((in_factor * (up - down)).sum() / (2 * step))


def _rule(dimensions: int, law: str) -> tuple[Floats, Floats]:
    """Points, (count, dimensions), and their weights."""
    if law == NORMAL and dimensions in NODES:
        line, weights = special.roots_hermitenorm(NODES[dimensions])
        grid = np.array(list(itertools.product(range(len(line)), repeat=dimensions)))
        return line[grid], (weights / weights.sum())[grid].prod(axis=1)
    uniform = qmc.Sobol(dimensions, seed=0).random(SOBOL_POINTS // 2)
    return DISTRIBUTIONS[law](np.vstack([uniform, 1 - uniform])), np.full(
        SOBOL_POINTS, 1 / SOBOL_POINTS
    )
