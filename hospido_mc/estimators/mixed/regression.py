"""One panel as a regression with a common intercept, which every estimator here starts from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc import failures
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.single import Failed, with_constant
from hospido_mc.families.core.base import pair
from hospido_mc.panel import Array, Panel
from hospido_mc.solvers.common import maximise_common
from hospido_mc.solvers.newton import Solver


@dataclass(frozen=True)
class Maximum:
    theta: Array
    value: float
    information: Array
    iterations: int
    failure: str

    def checked(self) -> "Maximum":
        if self.failure:
            raise Failed(self.failure)
        return self


def maximise_one(
    function: Callable[[Array], tuple[float, Array, Array]],
    theta: Array,
    metric: Array,
    solver: Solver,
    names: Sequence[str] = (),
) -> Maximum:
    """`metric` is as in solvers.newton.Objective, or its diagonal."""
    metric = np.diag(metric) if metric.ndim == 1 else metric
    fresh, free = np.array([""], dtype=object), np.zeros((1, len(theta)), dtype=bool)
    found = maximise_common(
        lambda t, _: function(t), theta[None], metric[None], solver, fresh, free
    )
    failure = found.failure[0]
    if failure == failures.SEPARATION and len(names):
        failure += f": {', '.join(np.array(names)[found.runaway[0]])}"
    return Maximum(
        found.theta[0], found.value[0], found.information[0], found.iterations[0], failure
    )


def pooled_names(panel: Panel, added: Sequence[str] = ()) -> tuple[str, ...]:
    """The intercept and the regressors. Variables with unit slopes get a common or mean slope."""
    constant = [] if panel.constant is None else [panel.constant]
    return tuple(dict.fromkeys([*constant, *panel.x_names, *panel.z_names, *added]))


def unit_covariates(panel: Panel, names: Sequence[str]) -> Array:
    """(len(names), units)."""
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

    def __init__(self, problem: Problem, added: dict[str, Array] | None = None) -> None:
        self.panel, self.family, self.solver = problem.panel, problem.family, problem.solver
        panel = self.panel
        columns = dict(zip(panel.x_names + panel.z_names, [*panel.x, *panel.z], strict=True))
        for name, values in (added or {}).items():
            columns.setdefault(name, values)  # a term that the formula has stays the formula's
        stacked = np.array(list(columns.values())).reshape(len(columns), panel.n_rows)
        self.terms, self.x = with_constant(panel, tuple(columns), stacked)
        self.names, self.k = self.terms + self.family.ancillary, len(self.terms)
        self.y = self.family.encode(panel)
        if abs(self.family.pull(self.y).sum()) == len(self.y):
            raise Failed(failures.NO_INFORMATION)

        working, size = self.family.working(self.y), np.linalg.norm(self.x, axis=1)
        slopes = np.linalg.lstsq(self.x.T / size, working)[0] / size
        variance = max(np.mean((working - slopes @ self.x) ** 2), 1e-300)
        factor, phi = self.family.start(np.array([variance]))
        self.start = np.r_[factor * slopes, phi[0]]
        self.scale = np.sqrt(variance) if self.family.has_units else 1.0  # of the index
        self.metric = panel.n_rows * np.eye(len(self.names))
        self.metric[: self.k, : self.k] = self.x @ self.x.T / self.scale**2

    def phi(self, theta: Array, rows: int) -> Array:
        return np.repeat(theta[self.k : len(self.names), None], rows, axis=1)

    def derivatives(self, theta: Array, shift: Array | float = 0.0) -> Array:
        return self.family.evaluate(
            self.y, theta[: self.k] @ self.x + shift, self.phi(theta, len(self.y))
        )

    def scores(self, d: Array) -> Array:
        """(K, rows)."""
        return np.vstack([d[0, 1] * self.x, d[1 : 1 + len(self.family.ancillary), 0]])

    def hessian(self, d: Array) -> Array:
        p = len(self.family.ancillary)
        cross = self.x @ d[1 : 1 + p, 1].T
        own = [[d[pair(p, min(f, g), max(f, g)), 0].sum() for g in range(p)] for f in range(p)]
        return np.block([[d[0, 2] * self.x @ self.x.T, cross], [cross.T, np.reshape(own, (p, p))]])

    def maximise(
        self, start: Array, weight: Array | float = 1.0, solver: Solver | None = None
    ) -> Maximum:
        """The likelihood that treats all rows as independent, with a weight for each."""

        def function(theta: Array) -> tuple[float, Array, Array]:
            d = np.where(weight, self.derivatives(theta) * weight, 0)
            return d[0, 0].sum(), self.scores(d).sum(axis=1), self.hessian(d)

        return maximise_one(function, start, self.metric, solver or self.solver, self.names)

    def natural(self, theta: Array) -> Array:
        """The first K parameters as reported."""
        phi = theta[None, self.k : len(self.names)]
        if (edge := self.family.at_boundary(phi)[0]).any():
            raise Failed(f"{failures.BOUNDARY}: {', '.join(np.array(self.family.ancillary)[edge])}")
        return np.r_[theta[: self.k], self.family.natural(phi)[0][0]]
