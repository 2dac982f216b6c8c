"""The units' effects in the user's own variables, with standard errors (Greene 2001, 3.2)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE
from hospido_mc.core.panel import Panel, group_sums, owners
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.sample import Sample
from hospido_mc.prediction.group_effects import (
    ByLevel,
    regress_on_groups,
    source_levels,
    undetermined,
)
from hospido_mc.prediction.index import effects_by_row


@dataclass(frozen=True)
class SlopeBasis:
    """A constant and the standardised slope variables, which keep small regressions well scaled."""

    centre: Floats  # (q - 1,)
    spread: Floats  # (q - 1,)

    @classmethod
    def of(cls, z: Floats) -> "SlopeBasis":
        """Return the basis for these slope variables, (q - 1, rows)."""
        spread = z.std(axis=1)
        return cls(z.mean(axis=1), np.where(spread > 0, spread, 1))

    def at(self, z: Floats, constant: float = 1.0) -> Floats:
        """Return the combination constant * intercept + z'slopes in this basis, (q, rows)."""
        standardised = (z - constant * self.centre[:, None]) / self.spread[:, None]
        return np.vstack([np.full(z.shape[1], constant), standardised])


@dataclass(frozen=True)
class UnitEffects:
    """Each unit's effects, which are known only in some directions if some rows were dropped."""

    basis: SlopeBasis
    alpha: Floats  # (units, q)
    variance: Floats  # (units, q, q)
    projector: Floats  # onto the directions that are known, (units, q, q)
    sign: Floats  # the separation sign that all of a unit's rows share, or else 0, (units,)
    in_theta: Floats  # the derivative of alpha in theta, (units, q, K)

    def at(self, unit: Integers, z: Floats, constant: float = 1.0) -> tuple[Floats, Floats]:
        """Return constant * intercept + z'slopes and its standard error, for z of (q - 1, m)."""
        design = self.basis.at(z, constant).T
        unknown_part = design - np.einsum("iab,ib->ia", self.projector[unit], design)
        known = np.abs(unknown_part).max(axis=1) <= 1e-6 * np.abs(design).max(axis=1)
        variance = np.einsum("ia,iab,ib->i", design, self.variance[unit], design)
        value = np.where(known, (design * self.alpha[unit]).sum(axis=1), np.nan)
        if constant:
            value = np.where(self.sign[unit] != 0, np.copysign(np.inf, self.sign[unit]), value)
        return value, np.sqrt(np.where(known & (variance > 0), variance, np.nan))

    def index_spread(
        self, unit: Integers, z: Floats, x: Floats, vcov: Floats
    ) -> tuple[Floats, Floats]:
        """Return the variance of some rows' index, and its covariance with theta, (rows, K).

        `vcov` is the one that was given to `unit_effects`.
        """
        design = self.basis.at(z).T
        following = np.einsum("ia,iaj->ij", design, self.in_theta[unit])
        own = np.einsum("ia,iab,ib->i", design, self.variance[unit], design)
        own -= (following @ vcov * following).sum(axis=1)
        following[:, : len(x)] += x.T
        return own + (following @ vcov * following).sum(axis=1), following @ vcov

    def covariance(self, units: Integers, vcov: Floats) -> Floats:
        """Return the covariance of theta and these units' intercepts and slopes, unit by unit."""
        q = self.alpha.shape[1]
        to_own = np.column_stack(
            [self.basis.at(np.zeros((q - 1, 1))), self.basis.at(np.eye(q - 1), 0)]
        ).T
        in_theta = np.vstack([np.eye(len(vcov)), *(to_own @ self.in_theta[units])])
        result = in_theta @ vcov @ in_theta.T
        for number, variance in enumerate(to_own @ self.variance[units] @ to_own.T):
            own = slice(len(vcov) + number * q, len(vcov) + (number + 1) * q)
            result[own, own] = variance
        return result


def unit_products(left: Floats, right: Floats, unit_start: Integers) -> Floats:
    """Return each unit's left @ right.T, (units, len(left), len(right))."""
    return np.stack([group_sums(row * right, unit_start).T for row in left], axis=1)


def regress_by_unit(panel: Panel, z: Floats, values: Floats, used: Mask) -> tuple[Floats, Floats]:
    """Regress `values`, (m, rows), on z over each unit's `used` rows.

    Returns the coefficients, (units, q, m), and the projector onto the directions in which they
    are known, (units, q, q).
    """
    moments = unit_products(z * used, z, panel.unit_start)
    inverse = np.linalg.pinv(moments, rcond=1e-12, hermitian=True)
    products = unit_products(z, np.where(used, values, 0), panel.unit_start)
    return inverse @ products, inverse @ moments


def unit_effects(
    point: Point,
    vcov: Floats,
    groups: ByLevel | None = None,
    *,
    dispersion: float = 1.0,
    frequency_weights: bool = False,
) -> UnitEffects:
    """Return the units' effects at this point, with their variances.

    Var(alpha_i) = H_i^-1 + G_i vcov G_i', where G_i is the effects' derivative in theta.
    `vcov` is each panel's covariance of theta on the internal scale, (panels, K, K). Beside the
    effects of `groups`, a unit's depend on how those are normalised, and get no variance.
    `dispersion` multiplies H_i^-1, and `frequency_weights` says that weights count repeated rows.
    """
    sample, panel = point.sample, point.sample.source
    basis, effect, start = SlopeBasis.of(panel.z), effects_by_row(point), panel.unit_start
    z, used = basis.at(panel.z), np.isfinite(effect)
    sign = np.trunc(group_sums(np.where(used, 0, np.sign(effect)), start) / np.diff(start))
    if groups is not None:
        effect = effect - groups.at(source_levels(sample))[0]
    alpha, projector = regress_by_unit(panel, z, effect[None], used)
    if groups is not None:
        unknown = np.full(projector.shape, np.nan)
        slope = np.full((panel.n_units, len(z), vcov.shape[1]), np.nan)
        return UnitEffects(basis, alpha[..., 0], unknown, projector, sign, slope)

    d = sample.derivatives(point.theta, point.alpha)
    curvature = np.zeros(panel.n_rows)
    curvature[sample.rows] = d[IN_INDEX, CURVATURE]
    in_phi = np.zeros((len(sample.family.ancillary), panel.n_rows))
    in_phi[:, sample.rows] = sample.data.in_phi(d, SCORE)
    own = np.linalg.pinv(unit_products(-curvature * z, z, start), rcond=1e-13, hermitian=True)
    slope = own @ unit_products(z, np.vstack([curvature * panel.x, in_phi]), start)
    if frequency_weights:
        own /= panel.mean_weight[owners(panel.panel_start), None, None]
    elif panel.relative_weights is not None:  # the score's variance then has the weights squared
        own = own @ unit_products(-curvature * panel.relative_weights * z, z, start) @ own
    variance = dispersion * own + slope @ vcov[owners(panel.panel_start)] @ slope.mT
    return UnitEffects(basis, alpha[..., 0], variance, projector, sign, slope)


class Places(NamedTuple):
    """The units, slope variables and levels of some rows, which place them among the effects."""

    unit: Integers  # (rows,)
    z: Floats  # (q - 1, rows)
    levels: Integers  # in each further set, or -1 for one that the panel lacks, (sets, rows)


def _beyond_units(sample: Sample, old: Floats, new: Floats, at: Places) -> tuple[Floats, Floats]:
    """Return the residuals of the units' regressions of m columns, in fitted and in new rows."""
    panel = sample.source
    basis, used = SlopeBasis.of(panel.z), np.zeros(panel.n_rows, dtype=bool)
    used[sample.rows] = True
    loadings, _ = regress_by_unit(panel, basis.at(panel.z), old, used)

    def residual(values: Floats, unit: Integers, z: Floats) -> Floats:
        return values - np.einsum("at,taj->jt", basis.at(z), loadings[unit])

    return residual(old, panel.unit, panel.z)[:, used], residual(new, at.unit, at.z)


def unconnected(sample: Sample, at: Places) -> Mask:
    """Mark the new rows whose unit and groups the fitted rows do not tie together."""
    changes = undetermined(sample)
    _, left = _beyond_units(sample, changes.at(source_levels(sample)), changes.at(at.levels), at)
    return np.abs(left).max(axis=0) > 1e-5


def broken_collinearity(point: Point, x: Floats, at: Places) -> dict[int, Mask]:
    """Mark, for each regressor that was dropped as collinear, the new rows in which it is not.

    The fit credits such a regressor's effect to the effects and the other regressors. That holds
    only for rows in which it is the same combination of them as in the fitted ones.
    """
    sample, fitted_x = point.sample, point.sample.source.x
    dropped = sample.omitted[0]
    if not dropped.any():
        return {}
    size = np.abs(fitted_x).max(axis=1, keepdims=True)
    size[size == 0] = 1
    old, new = fitted_x / size, x / size
    if sample.crossing is not None:
        groups = regress_on_groups(sample, old)
        old, new = old - groups.at(source_levels(sample)), new - groups.at(at.levels)
    old, new = _beyond_units(sample, old, new, at)
    combination = np.linalg.lstsq(old[~dropped].T, old[dropped].T)[0]
    departure = np.abs(new[dropped] - combination.T @ new[~dropped])
    return dict(zip(np.flatnonzero(dropped).tolist(), departure > 1e-5, strict=True))
