"""One panel of a family with one index, as a regression with a common intercept."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE, pair
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.per_panel import with_constant
from hospido_mc.estimators.random.pooled_model import PooledModel
from hospido_mc.failures import Failed, Reason
from hospido_mc.families.core.rows import Rows
from hospido_mc.families.core.working import Working
from hospido_mc.integration.integral import Layout
from hospido_mc.likelihood.basis import Basis
from hospido_mc.likelihood.degenerate import exact_fit
from hospido_mc.solvers.common import Maximum


def unit_covariates(panel: Panel, names: Sequence[str]) -> Floats:
    """Return each unit's values of these further columns, (len(names), units)."""
    values = np.array([panel.extra[name] for name in names]).reshape(len(names), panel.n_rows)
    return values[:, panel.unit_start[:-1]]


def varying_covariate(panel: Panel, names: Sequence[str]) -> str | None:
    """Return an objection to the first of these covariates that is not constant within units."""
    for name, first in zip(names, unit_covariates(panel, names), strict=True):
        if (panel.extra[name] != first[panel.unit]).any():
            return f"the covariate '{name}' changes within a unit. Use mean({name})."
    return None


@cache
def _layout(p: int) -> Layout:
    """Return the lines of a family's derivatives to order 2, with p ancillary parameters."""
    line = np.arange(3 * pair(p, 0, p)).reshape(-1, 3)  # by the variant and the order in the index
    first = line[: 1 + p]  # the variants in the index alone, and once in each ancillary parameter
    hessian = np.empty((1 + p, 1 + p), dtype=int)
    hessian[0] = hessian[:, 0] = np.r_[line[IN_INDEX, CURVATURE], first[1:, SCORE]]
    for f, g in combinations_with_replacement(range(p), 2):
        hessian[1 + f, 1 + g] = hessian[1 + g, 1 + f] = line[pair(p, f, g), VALUE]
    return Layout(np.r_[line[IN_INDEX, SCORE], first[1:, VALUE]], hessian)


class Regression(PooledModel):
    """The pooled model of a family with one index. `x`, (k, rows), holds the basis's columns."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        panel, common = self.panel, self.panel.with_common_slopes()
        self.terms, x = with_constant(panel, common.x_names, common.x)
        self.basis = Basis.of(x, panel.relative_weights)
        self.x = self.basis.columns
        self.names, self.k = self.terms + self.family.ancillary, len(self.terms)
        self.data = Rows.of(self.family, panel)
        self.unweighted = self.data.unweighted()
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
        self.start = np.concatenate([factor * (slopes + of_offset) - of_offset, phi[0]])
        self.dispersion = float(outcome.dispersion[0])
        self.scale = np.sqrt(variance) if self.family.index_has_units else 1.0  # of the index
        self.metric = panel.n_rows * np.eye(len(self.names))
        self.metric[: self.k, : self.k] /= self.scale**2
        p = len(self.family.ancillary)
        self.scales, self.layout = np.array([self.scale]), _layout(p)
        self.variable = np.array([0] * self.k + list(range(1, 1 + p)))
        self.columns = np.vstack([self.x, np.ones((p, panel.n_rows))])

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

    def linear(self, theta: Floats) -> Floats:
        """Return each row's x'beta."""
        return theta[: self.k] @ self.x

    def densities(self, theta: Floats) -> Floats:
        """Return each row's unweighted log density and its derivatives, as `layout` orders them."""
        return self._lines(self.unweighted, self.linear(theta), theta)

    def at_points(self, theta: Floats, rows: slice, shift: Floats) -> Floats:
        linear = (theta[: self.k] @ self.x[:, rows])[:, None] + shift[0]
        data = self.unweighted.take(rows).repeat(linear.shape[1])
        return self._lines(data, linear.ravel(), theta).reshape(-1, *linear.shape)

    def _lines(self, data: Rows, linear: Floats, theta: Floats) -> Floats:
        phi = np.repeat(theta[self.k : len(self.names), None], len(data), axis=1)
        return data.derivatives(linear, phi).reshape(-1, len(data))

    def scores(self, d: Floats) -> Floats:
        """Return each row's derivatives in the parameters, (K, rows), from its `densities`."""
        return self.columns * d[self.layout.gradient[self.variable]]

    def hessian(self, d: Floats) -> Floats:
        """Return the sum of the rows' second derivatives, (K, K), from their `densities`."""
        lines = self.layout.hessian[self.variable]
        in_beta = self.columns * d[lines[:, 0]] @ self.x.T
        in_phi = [(self.columns * d[of_one]).sum(axis=1) for of_one in lines.T[1:]]
        return np.column_stack([in_beta, *in_phi])

    def likelihood(
        self, theta: Floats, share: Floats | None = None
    ) -> tuple[float, Floats, Floats]:
        """Return the pooled log likelihood and its derivatives, counting a `share` of each row."""
        d = self.data.weighted(self.densities(theta))
        if share is not None:
            d = np.where(share, d * share, 0)
        return d[0].sum(), self.scores(d).sum(axis=1), self.hessian(d)

    def row_scores(self, theta: Floats) -> Floats:
        return self.scores(self.data.weighted(self.densities(theta)))

    def with_cause(self, best: Maximum) -> Maximum:
        if best.failure and (boundary := self.boundary(best.theta)):
            return replace(best, failure=boundary)
        return self.basis.naming_terms(best, self.terms)

    def to_terms(self, size: int) -> Floats:
        return self.basis.among(size, 0)
