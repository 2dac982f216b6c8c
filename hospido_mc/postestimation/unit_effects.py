"""The units' effects in the user's own variables, with standard errors (Greene 2001, 3.2)."""

from dataclasses import dataclass

import numpy as np

from hospido_mc.fixed_effects.point import Point
from hospido_mc.panel import Array, group_sums


@dataclass(frozen=True)
class UnitEffects:
    """A unit's effects may be known only in some directions, as when one of its cells is dropped.

    They are kept for the standardised variables (1, (z - centre) / spread).
    """

    centre: Array  # (q - 1,)
    spread: Array  # (q - 1,)
    alpha: Array  # (units, q)
    variance: Array  # (units, q, q)
    projector: Array  # onto the directions that are known, (units, q, q)
    pull: Array  # 1 or -1 for a unit whose every row pulls that way, else 0, (units,)

    def at(self, unit: Array, one: float, z: Array) -> tuple[Array, Array]:
        """one * intercept + z'slopes and its standard error, for z of shape (q - 1, len(unit))."""
        standard = (z.T - one * self.centre) / self.spread
        design = np.column_stack([np.full(len(unit), one), standard])
        left = design - np.einsum("iab,ib->ia", self.projector[unit], design)
        known = np.abs(left).max(axis=1) <= 1e-6 * np.abs(design).max(axis=1)
        variance = np.einsum("ia,iab,ib->i", design, self.variance[unit], design)
        value = np.where(known, (design * self.alpha[unit]).sum(axis=1), np.nan)
        if one:
            value = np.where(self.pull[unit] != 0, np.copysign(np.inf, self.pull[unit]), value)
        return value, np.sqrt(np.where(known & (variance > 0), variance, np.nan))


def standardised(z: Array) -> tuple[Array, Array, Array]:
    centre, spread = z.mean(axis=1), z.std(axis=1)
    spread[spread == 0] = 1
    return centre, spread, np.vstack([np.ones(z.shape[1]), (z - centre[:, None]) / spread[:, None]])


def row_effects(point: Point) -> Array:
    """z'alpha for every row of the source, infinite where the row was dropped."""
    sample, panel = point.sample, point.sample.source
    effect = np.copysign(np.inf, sample.family.pull(sample.family.encode(panel)))
    common = point.theta[0, : sample.k] @ panel.x[:, sample.rows]
    effect[sample.rows] = sample.index(point.theta, point.alpha) - common
    return effect


def unit_products(left: Array, right: Array, unit_start: Array) -> Array:
    """Each unit's left @ right.T, (units, len(left), len(right))."""
    return np.stack([group_sums(row * right, unit_start).T for row in left], axis=1)


def unit_effects(point: Point, vcov: Array) -> UnitEffects:
    """Var(alpha_i) = H_i^-1 + G_i vcov G_i', where G_i is its derivative in theta."""
    sample, panel = point.sample, point.sample.source
    centre, spread, z = standardised(panel.z)
    effect, start = row_effects(point), panel.unit_start
    used = np.isfinite(effect)
    moments = unit_products(z * used, z, start)
    inverse = np.linalg.pinv(moments, rcond=1e-12, hermitian=True)
    alpha = inverse @ unit_products(z, np.where(used, effect, 0)[None], start)

    d = np.zeros((1 + len(sample.family.ancillary), panel.n_rows))
    derivatives = sample.derivatives(point.theta, point.alpha)
    d[0, sample.rows], d[1:, sample.rows] = derivatives[0, 2], derivatives[1 : len(d), 1]
    own = np.linalg.pinv(unit_products(-d[0] * z, z, start), rcond=1e-13, hermitian=True)
    slope = own @ unit_products(z, np.vstack([d[0] * panel.x, d[1:]]), start)
    pull = np.trunc(group_sums(np.sign(effect) * ~used, start) / np.diff(start))
    variance = own + slope @ vcov @ slope.mT
    return UnitEffects(centre, spread, alpha[..., 0], variance, inverse @ moments, pull)


def broken_collinearity(point: Point, unit: Array, x: Array, z: Array) -> dict[int, Array]:
    """For each regressor that was dropped as collinear, the new rows in which it is not.

    The fit credits such a regressor's effect to the unit effects and the other regressors. That
    holds only for rows in which it is the same combination of them as in the fitted ones.
    """
    sample, panel = point.sample, point.sample.source
    dropped = sample.pinned[0, : sample.k]
    if not dropped.any():
        return {}
    centre, spread, basis = standardised(panel.z)
    used = np.zeros(panel.n_rows, dtype=bool)
    used[sample.rows] = True
    inverse = np.linalg.pinv(unit_products(basis * used, basis, panel.unit_start), rcond=1e-12)
    loadings = inverse @ unit_products(basis * used, panel.x, panel.unit_start)  # (units, q, k)

    size = np.abs(panel.x).max(axis=1, keepdims=True)
    size[size == 0] = 1
    new_basis = np.vstack([np.ones(len(unit)), (z - centre[:, None]) / spread[:, None]])
    within = (panel.x - np.einsum("at,taj->jt", basis, loadings[panel.unit]))[:, used] / size
    new_within = (x - np.einsum("at,taj->jt", new_basis, loadings[unit])) / size
    combination = np.linalg.lstsq(within[~dropped].T, within[dropped].T)[0]
    departure = np.abs(new_within[dropped] - combination.T @ new_within[~dropped])
    return dict(zip(np.flatnonzero(dropped).tolist(), departure > 1e-5, strict=True))
