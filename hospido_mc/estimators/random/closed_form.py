"""Likelihoods that integrate the heterogeneity out by hand.

Each term, a row's or a unit's, is a function of a few arguments. It is written once with jets, and
the chain rule carries its derivatives to the parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import group_sums
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.per_panel import PanelFit
from hospido_mc.estimators.random.pooled_model import fit_at
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.families.core.jet import INDEX, Jet
from hospido_mc.inference.scores import Scores
from hospido_mc.solvers.common import Maximum, maximise_one


class Argument(NamedTuple):
    """One argument of each term, and how it depends on the parameters."""

    value: Floats  # (terms,)
    positions: Integers  # of the parameters that it depends on
    slopes: Floats  # its derivatives in those, (len(positions), terms)
    # A nonlinear argument has a function that sums its second derivatives, with given weights.
    curvature: Callable[[Floats], Floats] | None = None


class ClosedForm(ABC):
    """The parameters are the regression's, then `further` ones. Calls set `scores`, (K, terms)."""

    by_unit = False  # whether a term is a whole unit's, and not a row's

    def __init__(self, model: Regression, further: tuple[str, ...] = ()) -> None:
        self.model, self.names = model, model.names + further
        self.weights = model.unit_weights if self.by_unit else row_weights(model.panel)
        self.metric = model.panel.n_rows * np.eye(len(self.names))
        self.metric[: len(model.names), : len(model.names)] = model.metric

    @abstractmethod
    def arguments(self, theta: Floats) -> list[Argument]:
        """Return the arguments of `log_likelihood` at these parameters."""

    @abstractmethod
    def log_likelihood(self, arguments: Sequence[Jet]) -> Jet:
        """Return each term's log likelihood."""

    @abstractmethod
    def natural(self, theta: Floats) -> Floats:
        """Return the parameters as reported, or fail if one is at the edge of its range."""

    def start(self) -> Floats:
        """Return start values: the pooled estimates, and zeros for the further parameters."""
        pooled = self.model.pooled_maximum().checked().theta
        return np.pad(pooled, (0, len(self.names) - len(pooled)))

    def unit_effects(self, theta: Floats) -> dict[str, Floats]:
        """Return what the model predicts of each unit's effect, by name."""
        return {}

    def index(self, theta: Floats) -> Argument:
        """Return each row's x'beta, with any offset, as an argument."""
        model = self.model
        return Argument(model.data.index(model.linear(theta)), np.arange(model.k), model.x)

    def parameter(self, theta: Floats, position: int) -> Argument:
        """Return one parameter as an argument that is the same in all terms."""
        ones = np.ones(len(self.weights))
        return Argument(theta[position] * ones, np.array([position]), ones[None])

    def unit_sum(self, theta: Floats, function: Callable[[Jet], Jet]) -> Argument:
        """Return each unit's sum over its rows of a function of the index, as an argument."""
        index, panel = self.index(theta), self.model.panel
        rows, x = function(Jet.variable(INDEX, index.value, order=2)), index.slopes
        return Argument(
            group_sums(rows.value, panel.unit_start),
            index.positions,
            group_sums(rows.derivative((INDEX,)) * x, panel.unit_start),
            lambda times: times[panel.unit] * rows.derivative((INDEX, INDEX)) * x @ x.T,
        )

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood, its gradient and its Hessian."""
        arguments = self.arguments(theta)
        variables = [Jet.variable(a, each.value, order=2) for a, each in enumerate(arguments)]
        with np.errstate(all="ignore"):  # both sides of a `where` are computed
            terms = self.log_likelihood(variables) * self.weights
        self.scores = np.zeros((len(theta), len(self.weights)))
        hessian = np.zeros((len(theta), len(theta)))
        for a, one in enumerate(arguments):
            slope = terms.derivative((a,))
            self.scores[one.positions] += slope * one.slopes
            if one.curvature:
                hessian[np.ix_(one.positions, one.positions)] += one.curvature(slope)
            for b, other in enumerate(arguments):
                cross = terms.derivative((min(a, b), max(a, b)))
                hessian[np.ix_(one.positions, other.positions)] += (
                    cross * one.slopes @ other.slopes.T
                )
        return terms.value.sum(), self.scores.sum(axis=1), hessian

    def maximise(self, start: Floats) -> Maximum:
        """Return the maximum that Newton's method reaches from `start`."""
        solver = self.model.solver
        best = maximise_one(self, start, metric=self.metric, solver=solver, names=self.names)
        return self.model.with_cause(best)

    def report(self, problem: Problem, best: Maximum) -> PanelFit:
        """Return the fit at this maximum, or raise its failure. A boundary is the better reason."""
        self.natural(best.theta)
        value, _, hessian = self(best.checked().theta)
        panel, best = problem.panel, replace(best, value=value, information=-hessian)
        scores = Scores.by_unit(panel, self.scores) if self.by_unit else Scores.by_row(self.scores)
        fit = fit_at(problem, best, scores, self.names, self.natural, coefficients=self.model.k)
        return replace(self.model.reported(fit), by_unit=self.unit_effects(best.theta))

    @classmethod
    def fit(cls, problem: Problem, **options: Any) -> PanelFit:
        """Return one panel's fit, from a single search that begins at `start`."""
        likelihood = cls(Regression(problem), **options)
        return likelihood.report(problem, likelihood.maximise(likelihood.start()))
