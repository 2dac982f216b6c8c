"""GMM in one or two steps, for the moment conditions E z e(beta) = 0 of independent units."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, group_sums, ranks
from hospido_mc.estimators.base import ChiSquared, Estimates, Problem
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance, after_estimated_weights, covariance
from hospido_mc.inference.reference import joint_p
from hospido_mc.inference.scores import Scores, clustered_products
from hospido_mc.likelihood.basis import Basis
from hospido_mc.solvers.matrices import inverse

TOO_FEW = Failure(Reason.NOT_IDENTIFIED, detail="too few instruments")
HANSEN_SIZE = 0.05  # a test that cannot reject at this level, whatever the data, is withheld


class Weight(NamedTuple):
    """A weight matrix for the moments."""

    matrix: Floats
    rank: int

    @classmethod
    def inverse_of(cls, products: Floats) -> "Weight":
        """Return a generalised inverse that does not depend on the instruments' scales."""
        size = np.sqrt(np.diag(products))
        size[size == 0] = 1
        values, vectors = np.linalg.eigh(products / np.outer(size, size))
        keep = values > 1e-12 * values[-1]
        root = vectors[:, keep] / np.sqrt(values[keep]) / size[:, None]
        return cls(root @ root.T, int(keep.sum()))


class Step(NamedTuple):
    """The result of GMM with one weight matrix."""

    beta: Floats
    residual: Floats
    x: Floats  # minus the residuals' derivatives, (k, equations)
    weight: Weight
    bread: Floats
    gain: Floats  # the map from the moments to the estimate


class Conditions(ABC):
    """One panel's equations, in the order of their rows, and their instruments z.

    Both are multiplied by the root of the unit's weight, so that its moments are weighted.
    """

    names: tuple[str, ...]  # of the terms
    basis: Basis  # of their columns; every step's coefficients are in it

    def __init__(self, panel: Panel, rows: Integers, z: Floats, terms: int) -> None:
        filled = z.any(axis=1)
        self.panel, self.rows, self.z = panel, rows, z if filled.all() else z[filled]
        self.start = np.searchsorted(rows, panel.unit_start)  # the units' offsets
        if not 0 < terms <= len(self.z):
            raise Failed(TOO_FEW)
        if len(rows) <= terms:
            raise Failed(Failure(Reason.NO_INFORMATION, detail="no more equations than terms"))

    @property
    def n_units(self) -> int:
        """The number of units that have an equation."""
        return int(np.count_nonzero(np.diff(self.start)))

    @abstractmethod
    def solve(self, weight: Weight) -> Step:
        """Return the estimate that makes the weighted moments smallest."""

    def linearised(self, x: Floats, weight: Weight) -> tuple[Floats, Floats]:
        """Return the `bread` and `gain` of a step at which the residuals have the slopes `x`."""
        slopes = x @ self.z.T
        information = slopes @ weight.matrix @ slopes.T
        if Weight.inverse_of(information).rank < len(x):
            raise Failed(TOO_FEW)
        bread = inverse(information)
        return bread, bread @ slopes @ weight.matrix

    def by_unit(self, values: Floats) -> Floats:
        """Return each unit's sums of the instruments times the values, (instruments, units)."""
        return group_sums(self.z * values, self.start)

    def by_cluster(self, terms: Floats) -> Floats:
        """Return the sums of terms, (m, equations), within one-way clusters or else units."""
        if not self.panel.clusters:
            return group_sums(terms, self.start)
        (codes,) = self.panel.clusters.values()
        cluster = ranks(codes[self.rows])[0]
        return np.array([np.bincount(cluster, each) for each in terms])

    def second_weight(self, first: Step) -> Weight:
        """Return the inverse of the sum of the units' outer products of moments."""
        moments = self.by_unit(first.residual)
        return Weight.inverse_of(moments @ moments.T)

    def influence(self, step: Step, errors: Floats) -> Floats:
        """Return how far each equation's error moves the step's estimate, (k, equations)."""
        return (step.gain @ self.z) * errors

    def covariance(self, kind: Covariance, step: Step, dispersion: float = 1.0) -> Floats:
        """Return the covariance of a step's estimate, as if its weight matrix were known."""

        def scores() -> Scores:
            return Scores(
                np.linalg.solve(step.bread, self.influence(step, step.residual)), self.rows
            )

        return covariance(kind, self.panel, bread=step.bread, scores=scores, dispersion=dispersion)

    def drift(self, first: Step, second: Step) -> Floats:
        """Return the second step's derivative in the first's estimate, through the weights."""
        moments = self.by_unit(first.residual)
        weighted = second.weight.matrix @ (self.z @ second.residual)
        slopes = map(self.by_unit, first.x)
        moves = [slope @ (weighted @ moments) + moments @ (weighted @ slope) for slope in slopes]
        return second.gain @ np.transpose(moves)

    def two_step_covariance(self, kind: Covariance, first: Step, second: Step) -> Floats:
        """Return the classical covariance, or Windmeijer's, which allows for estimated weights."""
        if kind is not Covariance.WINDMEIJER:
            return self.covariance(kind, second)
        drift = self.drift(first, second)
        if not self.panel.clusters:
            known = self.covariance(Covariance.CLUSTER, first)
            return after_estimated_weights(bread=second.bread, drift=drift, first=known)
        # His formula sums these within units and squares them. Here the sums are within clusters.
        direct, through = (self.influence(step, first.residual) for step in (second, first))
        scores = Scores(direct + drift @ through, self.rows)
        return clustered_products(self.panel, scores)[0]

    def hansen(self, first: Step, weight: Weight, at: Step) -> float:
        """Return Hansen's statistic at the first step, or at the second, which has `weight`.

        With one-way clusters it has a weight matrix and a second step of its own. It is NaN if the
        clusters, or the units, are too few to estimate the weight matrix or to let the test
        reject: the statistic cannot exceed the number of them whose moments are not all 0.
        """
        if self.panel.clusters:
            moments = self.by_cluster(self.z * first.residual)
        else:
            moments = self.by_unit(first.residual)
        largest, instruments = int(moments.any(axis=0).sum()), first.weight.rank
        freedom = instruments - len(first.beta)
        if largest <= instruments or (freedom and joint_p(largest, freedom) > HANSEN_SIZE):
            return np.nan
        if self.panel.clusters:
            weight = Weight.inverse_of(moments @ moments.T)
            at = first if at is first else self.solve(weight)
        total = self.z @ at.residual
        return float(total @ weight.matrix @ total)


def covariance_kind(problem: Problem, steps: int, *, spherical: bool = False) -> Covariance:
    """Return the kind of covariance. One step's can be classical only with `spherical` errors."""
    if problem.covariance(Covariance.CLUSTER).is_robust:
        return Covariance.WINDMEIJER if steps == 2 else Covariance.CLUSTER
    return Covariance.CLASSICAL if steps == 2 or spherical else Covariance.CLUSTER


def with_hansen_test(estimates: Estimates) -> Estimates:
    """Return the estimates with the test that their details `hansen` and `hansen_df` describe."""
    if "hansen" not in estimates.details:
        return estimates
    statistic, df = (estimates.details[key].astype(float) for key in ("hansen", "hansen_df"))
    test = ChiSquared(
        np.where(df > 0, statistic, np.nan),
        np.nan_to_num(df).astype(int),
        "that all the instruments are valid",
    )
    # A study follows tests term by term.
    p_value = joint_p(test.statistic, test.df)[:, None]
    by_term = np.repeat(p_value, len(estimates.names), axis=1)
    return replace(estimates, tests={"Hansen": test}, p_values={"hansen": by_term})
