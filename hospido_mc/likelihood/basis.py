"""Orthonormal columns to estimate with, so that no regressor's origin or unit matters.

A year and its square, or a column near 1e9 beside an intercept, are so nearly collinear that their
cross products have few correct digits. An estimator works with orthonormal columns that span the
same space, and maps its coefficients back to the user's terms at the very end.
"""

from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.failures import Failure, Reason
from hospido_mc.likelihood.orthogonal import COLLINEAR, independent
from hospido_mc.solvers.common import Maximum

NOTABLE_PART = 0.01  # of a step's length, from which a term counts as moving with it


@dataclass(frozen=True)
class Basis:
    """Orthonormal columns that span the same space as some terms.

    Column j is what term j adds to the earlier terms, scaled to a mean square of 1.

    An intercept that comes first therefore stays as it is, and the other columns are centred.

    Attributes:
        terms: The columns as they were given, (k, rows).
        columns: The orthonormal columns, (k, rows).
        to_terms: The matrix that turns their coefficients into the terms', (k, k).
        spread: Each term's root mean square beyond the first term, or the first's own, (k,).
    """

    terms: Floats
    columns: Floats
    to_terms: Floats
    spread: Floats

    @classmethod
    def of(cls, x: Floats, weights: Floats | None = None) -> "Basis":
        """Return the basis of independent columns, (k, rows), under any weights of the rows."""
        weighted = x if weights is None else x * np.sqrt(weights)
        loadings = np.asarray(np.linalg.qr(weighted.T, mode="r")) / np.sqrt(max(x.shape[1], 1))
        loadings *= np.sign(np.diag(loadings))[:, None]
        columns = np.empty(x.shape)
        for j in range(len(x)):  # substitution keeps digits that the inverse would lose
            columns[j] = (x[j] - loadings[:j, j] @ columns[:j]) / loadings[j, j]
        spread = np.linalg.norm(loadings[1:], axis=0)
        spread[:1] = np.diag(loadings)[:1]
        return cls(x, columns, np.linalg.inv(loadings), spread)

    def among(self, size: int, *firsts: int) -> Floats:
        """Return the map of `size` parameters in which its coefficients begin at each of `firsts`.

        The map leaves the other parameters as they are.
        """
        matrix = np.eye(size)
        for first in firsts:
            own = slice(first, first + len(self.to_terms))
            matrix[own, own] = self.to_terms
        return matrix

    def moving_terms(self, step: Floats) -> Mask:
        """Return which terms' coefficients take a notable part in this step of the basis's."""
        return np.abs(self.to_terms @ step) * self.spread > NOTABLE_PART * np.linalg.norm(step)

    def naming_terms(self, best: Maximum, names: tuple[str, ...], first: int = 0) -> Maximum:
        """Return the maximum with any separation blamed on the terms, and not on the columns.

        Args:
            names: The names of the terms, whose coefficients begin at the parameter `first`.
        """
        failure = best.failure
        if not (failure and failure.reason is Reason.SEPARATION and {*failure.terms} & {*names}):
            return best
        moving = self.moving_terms(best.step[first : first + len(names)])
        own = Failure.of_terms(Reason.SEPARATION, names, moving).terms
        others = tuple(name for name in failure.terms if name not in names)
        return replace(best, failure=replace(failure, terms=own + others))


def independent_without_intercept(x: Floats) -> Mask:
    """Return which columns, (k, rows), add something to the earlier ones, whatever their origins.

    They are judged as deviations from their means. Of those that then add nothing, the first that
    adds a constant stays, as the last dummy of a category does.
    """
    means = x.mean(axis=1)
    centred = x - means[:, None]
    keep = independent(centred, x)
    for j in np.flatnonzero(~keep):
        earlier = np.flatnonzero(keep[:j])
        basis = Basis.of(centred[earlier])
        slopes = basis.to_terms @ (basis.columns @ centred[j]) / x.shape[1]
        if (means[j] - slopes @ means[earlier]) ** 2 > COLLINEAR * np.mean(x[j] ** 2):
            keep[j] = True
            break
    return keep
