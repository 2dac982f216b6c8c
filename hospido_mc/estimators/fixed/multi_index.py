"""The fitted model of a multi-index family, whose panels are fitted one at a time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import owners, ranges
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.fixed.fitted_model import FittedModel
from hospido_mc.estimators.per_panel import PanelFit, attempt, gather
from hospido_mc.failures import Failure, succeeded
from hospido_mc.inference.covariance import Covariance, covariance, to_natural
from hospido_mc.inference.scores import joint_scores
from hospido_mc.likelihood.joint_likelihood import JointMaximum, find_maximum, unit_effects
from hospido_mc.likelihood.joint_model import all_names, joint_model
from hospido_mc.likelihood.orthogonal import kept_names
from hospido_mc.likelihood.sample import Window
from hospido_mc.margins.moves import Move
from hospido_mc.margins.multi_index_effects import linearised_at
from hospido_mc.margins.variance import Linearised


@dataclass(frozen=True, kw_only=True)
class JointFit(PanelFit):
    """One panel's estimates as they are reported, and the maximum that they come from."""

    maximum: JointMaximum


def _fit_panel(problem: Problem, kind: Covariance, omit: Collection[str]) -> JointFit:
    """Fit one panel by maximum likelihood, without the terms that `omit` names."""
    model = joint_model(problem.family, problem.panel, with_effects=True, omit=omit)
    best = find_maximum(model, problem.solver)
    vcov = covariance(
        kind,
        model.panel,
        bread=best.bread,
        scores=lambda: joint_scores(best, best.likelihood.profile_scores(best.theta, best.alpha)),
    )
    (theta,), (vcov,) = to_natural(model.family, best.theta[None], vcov[None])
    fit = JointFit(
        model.names,
        theta,
        vcov,
        loglik=best.loglik,
        iterations=best.iterations,
        used=model.rows,
        by_unit=unit_effects(best),
        maximum=best,
    )
    return fit.mapped(model.to_terms(len(theta)))


@dataclass(frozen=True)
class MultiIndexFit(FittedModel):
    """The maxima of a batch's panels.

    Attributes:
        maxima: The maximum of each panel that has one, by the panel's number. After `refit`, the
            panel of its model holds only the window's rows.
        gathered: The panels' estimates side by side.
        given: The positions in the batch of the rows that were fitted, before any drops.
    """

    maxima: dict[int, JointMaximum]
    gathered: Estimates
    given: Integers

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Fit every panel of the problem to all of its rows."""
        kind = problem.covariance(problem.family.default_vcov)
        every_row = np.arange(problem.panel.n_rows)
        return cls._fitted(problem, every_row, kind, [()] * problem.panel.n_panels)

    def refit(self, window: Window) -> Self:
        omit = [kept_names(self.gathered.names, np.isnan(theta)) for theta in self.theta]
        has_maximum = succeeded(self.failure)[owners(self.problem.panel.panel_start)]  # by unit
        given = ranges(window.first, (window.end - window.first) * has_maximum)
        return self._fitted(self.problem, given, Covariance.OBSERVED, omit)

    @classmethod
    def _fitted(
        cls, problem: Problem, given: Integers, kind: Covariance, omit: Sequence[Collection[str]]
    ) -> Self:
        """Fit the `given` rows of the batch, without the terms that `omit` names for each panel."""
        is_given = np.isin(np.arange(problem.panel.n_rows), given)
        own = problem if is_given.all() else replace(problem, panel=problem.panel.where(is_given))
        fits = [
            attempt(partial(_fit_panel, kind=kind, omit=left_out), own.part(p, p + 1))
            for p, left_out in enumerate(omit)
        ]
        names = all_names(problem.family, problem.panel, with_effects=True)
        gathered = gather(own, fits, names=names, kind=kind)
        maxima = {p: fit.maximum for p, fit in enumerate(fits) if not isinstance(fit, Failure)}
        unidentified, rows = np.isnan(gathered.theta), [given[:0]]
        for p, best in maxima.items():
            unidentified[p] |= np.isin(names, best.model.entangled)
            rows.append(given[own.panel.row_start[p] + best.model.rows])
        return cls(
            problem=problem,
            theta=gathered.theta,
            unidentified=unidentified,
            failure=gathered.failure,
            iterations=gathered.iterations,
            rows=np.concatenate(rows),
            maxima=maxima,
            gathered=gathered,
            given=given,
        )

    def estimates(self) -> Estimates:
        return self.gathered

    def model_based_vcov(self) -> Floats:
        return self.gathered.vcov

    def influence(self) -> Floats:
        result = np.zeros((self.theta.shape[1], len(self.rows)))
        start = np.searchsorted(self.rows, self.problem.panel.row_start)
        for p, best in self.maxima.items():
            scores = best.likelihood.profile_scores(best.theta, best.alpha)
            estimated = ~np.isnan(self.theta[p])
            result[estimated, start[p] : start[p + 1]] = best.jacobian @ best.bread @ scores
        return result

    def average_effects(self, moves: Sequence[Move], whole: FittedModel) -> Linearised:
        panel = self.problem.panel
        estimate = np.full((panel.n_panels, len(moves)), np.nan)
        influence = np.zeros((len(moves), panel.n_rows))
        start = np.searchsorted(self.given, panel.row_start)
        for p, best in self.maxima.items():
            rows = self.given[start[p] : start[p + 1]]
            estimate[p], influence[:, rows] = linearised_at(best, [m.take(rows) for m in moves])
        return Linearised(estimate, influence)
