"""What the MLE and the jackknife need of a fitted fixed-effects model, whatever its family."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.likelihood.sample import Window
from hospido_mc.margins.moves import Move
from hospido_mc.margins.results import Correction, Margins, Target
from hospido_mc.margins.variance import Linearised, from_influence


@dataclass(frozen=True)
class FittedModel(ABC):
    """A batch of panels at the maximum of the likelihood, on all of its rows or on a window.

    Every parameter is on the scale on which it is reported.

    Attributes:
        problem: The whole batch, even if only a window of its rows was fitted.
        theta: The estimates, which are NaN for a term that was left out, (panels, K).
        unidentified: The terms that were left out, and those whose meaning depends on leaving them
            out, (panels, K).
        failure: Why a panel has no maximum, or None if it has one, (panels,).
        iterations: The number of Newton steps, (panels,).
        rows: The positions in the batch of the rows that inform the estimates.
    """

    problem: Problem
    theta: Floats
    unidentified: Mask
    failure: Objects
    iterations: Integers
    rows: Integers

    @abstractmethod
    def estimates(self) -> Estimates:
        """Return the estimates, with the kind of covariance that the problem asks for."""

    @abstractmethod
    def refit(self, window: Window) -> Self:
        """Fit the model to a window of each unit's rows, without the terms that it left out."""

    @abstractmethod
    def model_based_vcov(self) -> Floats:
        """Return the covariance that holds if the model is right, (panels, K, K)."""

    @abstractmethod
    def influence(self) -> Floats:
        """Return the bread times each used row's score, (K, rows).

        To first order, the rows' influences add up to the estimation error.
        """

    @abstractmethod
    def average_effects(self, moves: Sequence[Move], whole: "FittedModel") -> Linearised:
        """Return the moves' average effects, and the influence of each of the batch's rows.

        An effect is NaN if it depends on a term that this fit leaves out and the `whole` does not.
        """

    def as_margins(self, found: Linearised, correction: Correction) -> Margins:
        """Return average effects with the clustered covariance of their influences."""
        vcov = from_influence(self.problem.panel, found.influence, self.n_coefficients)
        margins = replace(Margins.of(found.estimate, correction), vcov=vcov)
        return replace(margins, target=Target.POPULATION, covariance=Covariance.CLUSTER)

    def likelihood_fall(self, term: int, value: float) -> Floats:
        """Return how much lower the maximum is with one term held at a value, or else NaN."""
        return np.full(len(self.theta), np.nan)

    @property
    def is_coefficient(self) -> Mask:
        """Mark the parameters that are coefficients, and not ancillary, (K,)."""
        size = self.theta.shape[1]
        return np.arange(size) < size - len(self.problem.family.ancillary)

    @property
    def n_coefficients(self) -> Integers:
        """Return the number of coefficients that were estimated in each panel, (panels,)."""
        return (self.is_coefficient & ~np.isnan(self.theta)).sum(axis=1)

    def as_scores(self, values: Floats) -> Scores:
        """Return the used rows' entries of `values`, (K, the batch's rows), as scores."""
        used = values[:, self.rows]
        return Scores(used, self.rows, absorbed=True, coefficients=self.n_coefficients)
