"""Each row's index and log likelihood, with derivatives. Every estimator gets them from here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import IN_INDEX, SCORE, in_ancillary
from hospido_mc.core.panel import Panel
from hospido_mc.families.core.base import Family


@dataclass(frozen=True)
class Rows:
    """The outcomes, offsets and weights that the likelihood needs of some rows.

    An estimator supplies `linear`, the part of each row's index that its parameters make, and
    `phi`, the ancillary parameters by row. Derivatives are laid out as `Family` describes.
    """

    family: Family
    y: Floats  # as the family encodes it
    offset: Floats | None = None
    weights: Floats | None = None  # relative weights, which multiply every derivative

    @classmethod
    def of(cls, family: Family, panel: Panel) -> "Rows":
        """Return all the rows of a batch of panels."""
        return cls(family, family.encode(panel), panel.offset, panel.relative_weights)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Integers | slice) -> "Rows":
        """Return the chosen rows, which may repeat."""
        return self._rearranged(lambda column: column[rows])

    def repeat(self, times: int) -> "Rows":
        """Return the rows with each one repeated this many times."""
        return self._rearranged(lambda column: np.repeat(column, times))

    def join(self, first: Sequence[int], end: Sequence[int]) -> "Rows":
        """Return the rows first[j]:end[j] for each j, joined end to end."""
        runs = list(map(slice, first, end))
        return self._rearranged(lambda column: np.concatenate([column[run] for run in runs]))

    def _rearranged(self, pick: Callable[[Floats], Floats]) -> "Rows":
        offset = None if self.offset is None else pick(self.offset)
        weights = None if self.weights is None else pick(self.weights)
        return Rows(self.family, pick(self.y), offset, weights)

    def unweighted(self) -> "Rows":
        """Return the same rows without weights, so that their log likelihoods are log densities."""
        return replace(self, weights=None)

    def weighted(self, values: Floats) -> Floats:
        """Return the values, (..., rows), multiplied by the rows' weights."""
        return values if self.weights is None else values * self.weights

    def index(self, linear: Floats) -> Floats:
        """Return each row's index eta, which is the linear part plus any offset."""
        return linear if self.offset is None else linear + self.offset

    def fill(self, linear: Floats, phi: Floats, out: Floats) -> None:
        """Put the derivatives in the first rows of `out`, to the order that it has room for."""
        self.family.derivatives(self.y, self.index(linear), phi, out)
        if self.weights is not None:
            out[:, :, : len(self)] *= self.weights

    def derivatives(self, linear: Floats, phi: Floats, order: int = 2) -> Floats:
        """Return the derivatives of each row's log likelihood, in a new array."""
        out = self.family.allocate(order, len(self))
        self.fill(linear, phi, out)
        return out

    def expected(self, linear: Floats, phi: Floats) -> Floats:
        """Return the derivatives to order 2, averaged over the outcome's distribution."""
        return self.weighted(self.family.expected(self.y, self.index(linear), phi))

    def scores(self, d: Floats, x: Floats) -> Floats:
        """Return each row's scores in the coefficients of x, (k, rows), and then in phi."""
        return np.vstack([d[IN_INDEX, SCORE] * x, self.in_phi(d, 0)])

    def in_phi(self, d: Floats, order: int) -> Floats:
        """Return the derivatives once in each of phi and `order` times in the index, (p, rows)."""
        return d[in_ancillary(0) : in_ancillary(len(self.family.ancillary)), order]
