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
    """

    terms: tuple[str, ...]
    correlated: int

    @cached_property
    def entries(self) -> tuple[Integers, Integers]:
        """The rows and the columns of Gamma's free entries."""
        free = np.eye(len(self.terms), dtype=bool)
        free[np.tril_indices(self.correlated)] = True
        rows, columns = np.nonzero(free)
        return rows, columns

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The later and the earlier term of each correlation."""
        return [(a, b) for a in range(self.correlated) for b in range(a)]

    @property
    def names(self) -> tuple[str, ...]:
        """Of what is reported. There are as many as free entries."""
        joint = spread_names(self.terms[: self.correlated], correlated=True)
        return spread_names(self.terms, correlated=False) + joint[self.correlated :]

    def factor(self, gamma: Floats) -> Floats:
        """Gamma, (q, q), from its free entries."""
        matrix = np.zeros((len(self.terms), len(self.terms)))
        matrix[self.entries] = gamma
        return matrix

    def natural(self, gamma: Floats, to_terms: Floats | None = None) -> Floats:
        """Return the values that go with `names`. If Gamma is in a `Basis`, give its `to_terms`."""
        factor = self.factor(gamma) if to_terms is None else to_terms @ self.factor(gamma)
        covariance = factor @ factor.T
        joint = spreads(covariance[: self.correlated, : self.correlated], correlated=True)
        return np.r_[spreads(covariance, correlated=False), joint[self.correlated :]]

    def reported_factor(self, values: Mapping[str, float]) -> Floats:
        """Gamma, (q, q), from a fit's estimates by name. Its columns' signs are arbitrary, and the
        covariance may be singular, as it is at a correlation of 1."""
        sd, correlations = np.split(np.array([values[n] for n in self.names]), [len(self.terms)])
        left = np.eye(len(sd))
        for (a, b), correlation in zip(self.pairs, correlations, strict=True):
            left[a, b] = left[b, a] = correlation
        root = np.zeros_like(left)
        for b in range(len(sd)):  # Cholesky's method, passing over a term that adds nothing
            if left[b, b] > SINGULAR:
                root[b:, b] = left[b:, b] / np.sqrt(left[b, b])
                left -= np.outer(root[:, b], root[:, b])
        return sd[:, None] * root
