"""One panel as a regression with a common intercept, which every estimator here starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE, pair
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.per_panel import PanelFit, with_constant
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.families.core.rows import Rows
from hospido_mc.families.core.working import Working
from hospido_mc.likelihood.basis import Basis
from hospido_mc.likelihood.degenerate import about_ancillary, exact_fit
from hospido_mc.solvers.common import Maximum, maximise_one
from hospido_mc.solvers.settings import Solver


def unit_covariates(panel: Panel, names: Sequence[str]) -> Floats:
    """Each unit's values of these further columns, (len(names), units)."""
    values = np.array([panel.extra[name] for name in names]).reshape(len(names), panel.n_rows)
    return values[:, panel.unit_start[:-1]]


def varying_covariate(panel: Panel, names: Sequence[str]) -> str | None:
    """An objection to the first of these covariates that is not constant within units."""
    for name, first in zip(names, unit_covariates(panel, names), strict=True):
        if (panel.extra[name] != first[panel.unit]).any():
            return f"the covariate '{name}' changes within a unit. Use mean({name})."
    return None


class Regression:
    """Parameters are the coefficients of `x`, (k, rows), then the family's ancillary ones.

    `x` is an orthonormal `Basis` of the terms. `reported` turns a fit into the terms' own.
    """

    def __init__(self, problem: Problem, added: Mapping[str, Floats] | None = None) -> None:
        self.panel, self.family, self.solver = problem.panel, problem.family, problem.solver
        panel, columns = self.panel, self.panel.terms
        for name, values in (added or {}).items():
            columns.setdefault(name, values)  # a term that the formula has stays the formula's
        stacked = np.array(list(columns.values())).reshape(len(columns), panel.n_rows)
        self.terms, x = with_constant(panel, tuple(columns), stacked)
        self.basis = Basis.of(x, panel.relative_weights)
        self.x = self.basis.columns
        self.names, self.k = self.terms + self.family.ancillary, len(self.terms)
        self.data = Rows.of(self.family, panel)
        if abs(self.family.separation_sign(self.data.y).sum()) == panel.n_rows:
            raise Failed(Reason.NO_INFORMATION)

        outcome, offset = Working.of(self.family, self.data.y, panel.row_start), panel.offset
        of_offset = np.zeros(self.k) if offset is None else self._least_squares(offset)
        working = outcome.values() - (0 if offset is None else offset)
        slopes = self._least_squares(working)
        residual = working - slopes @ self.x
        self._check_residual(working, residual, slopes)
        variance = np.average(residual**2, weights=panel.relative_weights)
        factor, phi = outcome.start(np.array([variance]))
        self.start = np.r_[factor * (slopes + of_offset) - of_offset, phi[0]]
        self.dispersion = float(outcome.dispersion[0])
        self.scale = np.sqrt(variance) if self.family.index_has_units else 1.0  # of the index
        self.metric = panel.n_rows * np.eye(len(self.names))
        self.metric[: self.k, : self.k] /= self.scale**2

    def _least_squares(self, values: Floats) -> Floats:
        """Return the coefficients of `x`. The second pass removes the first's rounding error."""
        weighted = self.x * row_weights(self.panel) / self.panel.n_rows
        rough = weighted @ values
        return rough + weighted @ (values - rough @ self.x)

    def _check_residual(self, working: Floats, residual: Floats, slopes: Floats) -> None:
        """Fail if the regression for the start values fits the outcome exactly."""
        failure = exact_fit(
            self.family,
            self.data.y,
            outcome=working,
            of_effects=working,
            residual=residual,
            subtracted=(self.basis.to_terms @ slopes) ** 2 @ (self.basis.terms**2).sum(axis=1),
        )
        if failure:
            raise Failed(failure)

    def require_changes(self, sd: str) -> None:
        """Fail if no unit's category changes, which makes a random intercept's `sd` infinite."""
        panel = self.panel
        has_repeats = panel.n_rows > panel.n_units
        if self.family.outcomes and has_repeats and panel.is_constant_in_units(panel.y):
            detail = "grows without limit, since no unit's outcome varies"
            raise Failed(Failure(Reason.BOUNDARY, (sd,), detail))

    def reported(self, fit: PanelFit) -> PanelFit:
        """Return a fit that begins with the coefficients of `x` as one in the model's terms."""
        return fit.mapped(self.basis.among(len(fit.theta), 0))

    def require(self, terms: Sequence[str]) -> None:
        """Fail if any of these was dropped as collinear."""
        if lost := tuple(name for name in terms if name not in self.terms):
            raise Failed(Failure(Reason.NOT_IDENTIFIED, lost))

    def linear(self, theta: Floats) -> Floats:
        """x'beta, (rows,)."""
        return theta[: self.k] @ self.x

    def phi(self, theta: Floats, rows: int) -> Floats:
        """The ancillary parameters, repeated for so many rows."""
        return np.repeat(theta[self.k : len(self.names), None], rows, axis=1)

    def derivatives(self, theta: Floats) -> Floats:
        """Of each row's weighted log likelihood."""
        return self.data.weighted(self.densities(theta))

    def densities(self, theta: Floats, shift: Floats | float = 0.0) -> Floats:
        """The derivatives of each row's plain log density, with `shift` added to its index."""
        linear, phi = self.linear(theta) + shift, self.phi(theta, len(self.data))
        return self.data.unweighted().derivatives(linear, phi)

    def scores(self, d: Floats) -> Floats:
        """Each row's derivatives in the parameters, (K, rows)."""
        return self.data.scores(d, self.x)

    def hessian(self, d: Floats) -> Floats:
        """The sum of the rows' second derivatives in the parameters, (K, K)."""
        p = len(self.family.ancillary)
        in_beta = d[IN_INDEX, CURVATURE] * self.x @ self.x.T
        cross = self.x @ self.data.in_phi(d, SCORE).T
        in_phi = np.empty((p, p))
        for g in range(p):
            for f in range(g + 1):
                in_phi[f, g] = in_phi[g, f] = d[pair(p, f, g), VALUE].sum()
        return np.block([[in_beta, cross], [cross.T, in_phi]])

    def maximise(
        self, start: Floats, share: Floats | float = 1.0, solver: Solver | None = None
    ) -> Maximum:
        """The likelihood that treats all rows as independent, counting this share of each."""

        def function(theta: Floats) -> tuple[float, Floats, Floats]:
            d = np.where(share, self.derivatives(theta) * share, 0)
            return d[IN_INDEX, VALUE].sum(), self.scores(d).sum(axis=1), self.hessian(d)

        best = maximise_one(
            function,
            start,
            metric=self.metric,
            solver=solver or self.solver,
            names=self.names,
            dispersion=self.dispersion,
        )
        return self.with_cause(best)

    def with_cause(self, best: Maximum) -> Maximum:
        """Return the maximum with any failure blamed on the parameters that ran away."""
        if best.failure and (boundary := self._about_ancillary(best.theta)):
            return replace(best, failure=boundary)
        return self.basis.naming_terms(best, self.terms)

    def _about_ancillary(self, theta: Floats) -> Failure | None:
        return about_ancillary(self.family, theta[self.k : len(self.names)], self.start[self.k :])

    def checked(self, best: Maximum) -> Maximum:
        """The maximum, unless it failed. A boundary is the better reason, if there is one."""
        self.natural(best.theta)
        return self.with_cause(best).checked()

    def natural(self, theta: Floats) -> Floats:
        """Return the coefficients of `x`, and the ancillary parameters on their reported scale.

        It fails if one of those is at the edge of its range.
        """
        if boundary := self._about_ancillary(theta):
            raise Failed(boundary)
        phi = theta[None, self.k : len(self.names)]
        return np.r_[theta[: self.k], self.family.natural(phi)[0][0]]
