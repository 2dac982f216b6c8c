"""The covariance of random terms: its triangular factor, and how it is reported.

The terms are Gamma v, where Gamma is lower triangular and v has independent entries of variance 1.
They are reported as standard deviations, and then correlations.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import Floats, Integers

SINGULAR = 1e-12  # the share of a term's variance that is its own, below which it has none


def spread_names(random: Sequence[str], correlated: bool) -> tuple[str, ...]:
    """Return the names of the standard deviations of these terms, and of any correlations."""
    names = [f"sd({name})" for name in random]
    if correlated:
        pairs = ((a, b) for a in range(len(random)) for b in range(a))
        names += [f"corr({random[b]}, {random[a]})" for a, b in pairs]
    return tuple(names)


def spreads(covariance: Floats, correlated: bool) -> Floats:
    """Return the values that go with `spread_names`, from covariance matrices, (..., q, q)."""
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    if not correlated:
        return sd
    a, b = np.tril_indices(sd.shape[-1], -1)
    return np.concatenate([sd, covariance[..., a, b] / (sd[..., a] * sd[..., b])], axis=-1)


@dataclass(frozen=True)
class Spread:
    """Gamma's free entries are the parameters. Standard deviations and correlations are reported.

    Attributes:
        terms: The random terms' names.
        correlated: How many of them, from the first on, are correlated with each other.
        to_terms: If Gamma is for combinations of the terms, the matrix that takes it to theirs.
    """

    terms: tuple[str, ...]
    correlated: int
    to_terms: Floats | None = None

    @cached_property
    def entries(self) -> tuple[Integers, Integers]:
        """The row numbers and the column numbers of Gamma's free entries."""
        free = np.eye(len(self.terms), dtype=bool)
        free[: self.correlated, : self.correlated] = np.tri(self.correlated)
        rows, columns = map(np.ascontiguousarray, np.nonzero(free))
        return rows, columns

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the reported parameters, which are as many as the free entries."""
        joint = spread_names(self.terms[: self.correlated], correlated=True)
        return spread_names(self.terms, correlated=False) + joint[self.correlated :]

    def factor(self, gamma: Floats) -> Floats:
        """Return Gamma, (q, q), from its free entries."""
        matrix = np.zeros((len(self.terms), len(self.terms)))
        matrix[self.entries] = gamma
        return matrix

    def natural(self, gamma: Floats, near: Floats | None = None) -> Floats:
        """Return the values that go with `names`, from Gamma's free entries.

        A standard deviation is the length of a row of Gamma, which has a kink at zero. For the
        delta method, give the estimates as `near`: each length is then measured along their row.
        """
        factor, rows = self.factor(gamma), self.factor(gamma if near is None else near)
        if self.to_terms is not None:
            factor, rows = self.to_terms @ factor, self.to_terms @ rows
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        directions = np.divide(rows, lengths, out=np.eye(len(rows)), where=lengths > 0)
        sd, joint = (directions * factor).sum(axis=1), factor[: self.correlated]
        if self.correlated < 2:
            return sd
        return np.r_[sd, spreads(joint @ joint.T, correlated=True)[self.correlated :]]

    def reported_factor(self, values: Mapping[str, float]) -> Floats:
        """Return Gamma, (q, q), from a fit's estimates by name.

        Its columns' signs are arbitrary. The covariance may be singular, as at a correlation of 1.
        """
        sd, correlations = np.split(np.array([values[n] for n in self.names]), [len(self.terms)])
        left = np.eye(len(sd))
        later, earlier = np.tril_indices(self.correlated, -1)
        left[later, earlier] = left[earlier, later] = correlations
        root = np.zeros_like(left)
        for b in range(len(sd)):  # Cholesky's method, passing over a term that adds nothing
            if left[b, b] > SINGULAR:
                root[b:, b] = left[b:, b] / np.sqrt(left[b, b])
                left -= np.outer(root[:, b], root[:, b])
        return sd[:, None] * root
