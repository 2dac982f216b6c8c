"""One panel as a regression with a common intercept, which every estimator here starts from."""

from collections.abc import Mapping, Sequence

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE, pair
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.single import with_constant
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.families.core.rows import Rows
from hospido_mc.panel import Panel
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
    """Parameters are the coefficients of `x`, (k, rows), then the family's ancillary ones."""

    def __init__(self, problem: Problem, added: Mapping[str, Floats] | None = None) -> None:
        self.panel, self.family, self.solver = problem.panel, problem.family, problem.solver
        panel, columns = self.panel, self.panel.terms
        for name, values in (added or {}).items():
            columns.setdefault(name, values)  # a term that the formula has stays the formula's
        stacked = np.array(list(columns.values())).reshape(len(columns), panel.n_rows)
        self.terms, self.x = with_constant(panel, tuple(columns), stacked)
        self.names, self.k = self.terms + self.family.ancillary, len(self.terms)
        self.data = Rows.of(self.family, panel)
        if abs(self.family.pull(self.data.y).sum()) == panel.n_rows:
            raise Failed(Reason.NO_INFORMATION)

        root = np.sqrt(row_weights(panel))
        x, working = self.x * root, self.family.working(self.data.y) * root
        offset = np.zeros(panel.n_rows) if panel.offset is None else panel.offset * root
        size = np.linalg.norm(x, axis=1)
        slopes, of_offset = np.linalg.lstsq(x.T / size, np.c_[working, offset])[0].T / size
        variance = max(np.mean((working - offset - (slopes - of_offset) @ x) ** 2), 1e-300)
        factor, phi = self.family.start(np.array([variance]))
        self.start = np.r_[factor * slopes - of_offset, phi[0]]
        self.scale = np.sqrt(variance) if self.family.has_units else 1.0  # of the index
        self.metric = panel.n_rows * np.eye(len(self.names))
        self.metric[: self.k, : self.k] = x @ x.T / self.scale**2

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

        return maximise_one(
            function, start, metric=self.metric, solver=solver or self.solver, names=self.names
        )

    def checked(self, best: Maximum) -> Maximum:
        """The maximum, unless it failed. A boundary is the better reason, if there is one."""
        self.natural(best.theta)
        return best.checked()

    def natural(self, theta: Floats) -> Floats:
        """The first K parameters as reported. It fails if one is at the edge of its range."""
        phi = theta[None, self.k : len(self.names)]
        edge = self.family.at_boundary(phi)[0]
        if edge.any():
            raise Failed(Failure.of_terms(Reason.BOUNDARY, self.family.ancillary, edge))
        return np.r_[theta[: self.k], self.family.natural(phi)[0][0]]
