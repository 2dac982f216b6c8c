"""The units' slopes and any further effects, as they are read off the index of a sample's rows.

The effects' part of the index is Z a + G g, where Z has each unit's constant and slope variables
and G the dummies of the further sets. A counterfactual needs a and g apart. Both are linear in
that part, so a gradient in them can be carried back to the rows, where `Curvature` takes it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import group_sums, joint_codes, owners
from hospido_mc.likelihood.sample import Sample
from hospido_mc.margins.moves import Change
from hospido_mc.prediction.unit_effects import unit_products

NEGLIGIBLE = 1e-6  # of a standardised slope variable


@dataclass(frozen=True)
class Parts:
    """The effects, as they bear on each of the source's rows."""

    own: Floats  # the row's unit's, in the coordinates of `EffectReader.design`, (q, rows)
    further: Floats  # the sum of the further effects, (rows,)


class EffectReader:
    """A decomposition of the effects' part of the index. Its arrays cover all the panel's rows."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.panel = sample, sample.source
        panel, first = self.panel, self.panel.unit_start[:-1]
        self.used = np.zeros(panel.n_rows, dtype=bool)
        self.used[sample.rows] = True
        shifted = panel.z - panel.z[:, first[panel.unit]]
        reach = np.maximum.reduceat(np.abs(shifted), first, axis=1)
        self._scale = np.where(reach > 0, reach, 1)[:, panel.unit]
        # A constant and the slope variables, standardised within each unit, (q, rows).
        self.design = np.vstack([np.ones(panel.n_rows), shifted / self._scale])
        self._inverse = _pseudo_inverse(self._moments(self.used))

    def direction(self, change: Change) -> Floats:
        """Return what the change adds to `design`, (q, rows)."""
        result = np.zeros_like(self.design)
        for j, column in change.z.items():
            result[1 + j] = column / self._scale[j]
        return result

    def beyond(self, direction: Floats, rows: Mask) -> Floats:
        """Return the part of each row's direction that these rows of its unit do not span."""
        moments = self._moments(rows)
        projector = (_pseudo_inverse(moments) @ moments)[self.panel.unit]
        rest = direction - np.einsum("tab,bt->at", projector, direction)
        is_real = np.abs(rest).max(axis=0) > NEGLIGIBLE * np.abs(direction).max(axis=0)
        return np.where(is_real, rest, 0)

    def split(self, effects: Floats) -> Parts:
        """Return effects that add up to `effects` in the sample's rows, and are otherwise free."""
        values, further = np.zeros((2, self.panel.n_rows))
        values[self.sample.rows] = effects
        if self.panel.groups:
            further = self._dummies @ _least_squares(self._within_dummies, self._within(values))
        return Parts(self._regress(self.design * self.used * (values - further)), further)

    def to_rows(self, gradient: Parts) -> Floats:
        """Turn a gradient in the parts into one in the sample's rows. It transposes `split`."""
        rows = (self.design * self._regress(gradient.own)).sum(axis=0) * self.used
        if self.panel.groups:
            lacking = self._dummies.T @ (gradient.further - rows)
            rows += _least_squares(self._within_dummies.T, lacking)
        return rows[self.sample.rows]

    @cached_property
    def has_levels(self) -> Mask:
        """Mark the rows whose further effects all have a row in the sample, and so are finite."""
        if not self.panel.groups:
            return np.ones(self.panel.n_rows, dtype=bool)
        is_dropped = self._dummies.T @ self.used.astype(float) == 0
        return self._dummies @ is_dropped.astype(float) == 0

    @cached_property
    def unseen(self) -> Parts:
        """Return effects of size about 1 that change the index of no row of the sample.

        Whatever they do change is not identified, as a common trend is beside period effects.
        """
        if not self.panel.groups:
            return Parts(np.zeros_like(self.design), np.zeros(self.panel.n_rows))
        arbitrary = self._dummies @ np.random.default_rng(0).normal(size=self._dummies.shape[1])
        found = self.split(arbitrary[self.sample.rows])
        return Parts(-found.own, arbitrary - found.further)

    def _moments(self, rows: Mask) -> Floats:
        """Return each unit's cross products of the design over these rows, (units, q, q)."""
        return unit_products(self.design * rows, self.design, self.panel.unit_start)

    def _regress(self, products: Floats) -> Floats:
        """Return each row's unit's coefficients, from the products with the design, (q, rows)."""
        sums = group_sums(products, self.panel.unit_start)
        return np.einsum("iab,bi->ai", self._inverse, sums)[:, self.panel.unit]

    def _within(self, values: Floats) -> Floats:
        """Return what the units' own effects leave of the values in the rows used."""
        fitted = (self.design * self._regress(self.design * self.used * values)).sum(axis=0)
        return (values - fitted) * self.used

    @cached_property
    def _dummies(self) -> Any:
        """Return G, as a sparse matrix of (rows, levels)."""
        from scipy import sparse

        rows, owner = np.arange(self.panel.n_rows), owners(self.panel.row_start)
        levels = (joint_codes(owner, codes) for codes in self.panel.groups.values())
        return sparse.hstack([sparse.csr_array((np.ones(len(rows)), (rows, j))) for j in levels])

    @cached_property
    def _within_dummies(self) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            self._dummies.shape,
            matvec=lambda effects: self._within(self._dummies @ effects),
            rmatvec=lambda values: self._dummies.T @ self._within(values),
            dtype=float,
        )


def _pseudo_inverse(moments: Floats) -> Floats:
    return np.linalg.pinv(moments, rcond=NEGLIGIBLE**2, hermitian=True)


def _least_squares(operator: Any, right: Floats) -> Floats:
    """Return the shortest least-squares solution."""
    from scipy.sparse.linalg import lsqr

    return lsqr(operator, right, atol=1e-12, btol=1e-12, iter_lim=100_000)[0]
