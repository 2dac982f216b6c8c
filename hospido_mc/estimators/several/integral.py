"""`mixed.integral` with several indices: L_i = sum_r w_ir prod_t f(y_it, eta_it + Z_it Gamma v_ir).

Every parameter moves one of the density's variables, an index or one of phi, by a column of the
data times a multiplier. That is 1, but for the entry (a, b) of Gamma, where it is v_b. So one
chain rule serves them all. A unit's score is the posterior mean of its points' scores, and its
Hessian is their mean Hessian plus the scores' covariance.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import owners
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.several.random_terms import MixedModel
from hospido_mc.families.core.joint_rows import JointDerivatives
from hospido_mc.solvers.segments import END_UNIT, FIRST_UNIT, cut_segments

CHUNK = 40_000  # rows times points times indices
NEGLIGIBLE = -50  # the log of a posterior weight


class JointIntegral:
    """Quadrature and simulation differ only in `points`."""

    def __init__(self, model: MixedModel, count: int) -> None:
        self.model, self.count, self.metric = model, count, model.metric
        pooled, terms, panel = model.pooled, model.terms, model.pooled.panel
        self.data, self.weights = replace(pooled.data, weights=None), unit_weights(panel)
        self.scores = np.zeros((panel.n_units, len(model.names)))
        (term, draw), p = terms.spread.entries, len(pooled.family.ancillary)
        ones = np.ones((p, panel.n_rows))
        self.columns = np.vstack([*(part.x for part in pooled.parts), ones, terms.z[term]])
        of_phi = len(pooled.parts) + np.arange(p)
        self.variable = np.r_[owners(pooled.bounds), of_phi, terms.index[term]]
        self.multiplier = np.r_[np.zeros(len(pooled.names), dtype=int), 1 + draw]  # among (1, v)

    def points(self, units: slice) -> tuple[Floats, Floats]:
        """The points v, (q, units, R), and the logs of their weights, (units, R)."""
        raise NotImplementedError

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its gradient and its Hessian. The units' scores go to `scores`."""
        linear, phi, factor = self.model.split(theta)
        value, hessian = 0.0, np.zeros((len(theta), len(theta)))
        for units, rows, start in self.chunks(self.count):
            v, log_prior = self.points(units)
            unit, weights = owners(start), self.weights[units]
            d = self.densities(linear, phi, np.tensordot(factor, v, 1)[:, unit], rows)
            log_joint = log_prior + np.add.reduceat(d.value, start[:-1])
            log_total = special.logsumexp(log_joint, axis=1)
            value += weights @ log_total
            log_posterior = log_joint - log_total[:, None]
            far = log_posterior < NEGLIGIBLE  # there, the derivatives may have overflowed
            for derivatives in (d.gradient, d.hessian):
                np.copyto(derivatives, 0, where=far[unit])
            posterior = np.exp(log_posterior) * weights[:, None]
            multipliers = np.concatenate([np.ones_like(v[:1]), v])

            by_row = self.columns[:, rows, None] * d.gradient[self.variable]
            each = np.add.reduceat(by_row, start[:-1], axis=1) * multipliers[self.multiplier]
            scores = np.einsum("kir,ir->ki", each, posterior)
            self.scores[units] = scores.T
            centred = (each - (scores / weights)[:, :, None]) * np.sqrt(posterior)
            centred = centred.reshape(len(theta), -1)
            hessian += centred @ centred.T
            hessian += self._mean_hessian(d.hessian, multipliers[:, unit], posterior[unit], rows)
        return value, self.scores.sum(axis=0), hessian

    def chunks(self, count: int) -> Iterator[tuple[slice, slice, Integers]]:
        """A few units at a time, for so many points: they, their rows, and offsets among those."""
        pooled = self.model.pooled
        size = max(CHUNK // (count * len(pooled.parts)), 1)
        for segment in cut_segments(pooled.unit_start, pooled.panel.panel_start, size).tolist():
            first, end = segment[FIRST_UNIT], segment[END_UNIT]
            start = pooled.unit_start[first : end + 1]
            yield slice(first, end), slice(start[0], start[-1]), start - start[0]

    def densities(
        self, linear: Floats, phi: Floats, effects: Floats, rows: slice
    ) -> JointDerivatives:
        """At these random terms, (q, rows, R). Each array's last axes are (rows, R) too."""
        terms, shape = self.model.terms, effects.shape[1:]
        indices = np.repeat(linear[:, rows, None], shape[1], axis=2)
        for j, z, effect in zip(terms.index, terms.z[:, rows], effects, strict=True):
            indices[j] += z[:, None] * effect
        repeated = self.data.take(np.repeat(np.arange(rows.start, rows.stop), shape[1]))
        d = repeated.derivatives(indices.reshape(len(indices), -1), phi)
        return JointDerivatives(*(each.reshape(*each.shape[:-1], *shape) for each in d))

    def _mean_hessian(
        self, curvature: Floats, multipliers: Floats, posterior: Floats, rows: slice
    ) -> Floats:
        """The sum over rows of the posterior mean of their Hessians in the parameters."""
        variables, size = len(curvature), len(multipliers)
        products = (multipliers * posterior)[:, None] * multipliers
        # For each row, the mean of each second derivative times each pair of multipliers.
        left = curvature.reshape(variables**2, *posterior.shape).transpose(1, 0, 2)
        right = products.reshape(size**2, *posterior.shape).transpose(1, 2, 0)
        means = (left @ right).reshape(-1, variables, variables, size, size)
        variable, multiplier, columns = self.variable, self.multiplier, self.columns[:, rows]
        picked = means[:, variable[:, None], variable, multiplier[:, None], multiplier]
        return np.einsum("tmn,mt,nt->mn", picked, columns, columns)
