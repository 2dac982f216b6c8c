"""How many clusters a coefficient in effect rests on.

A cluster's share in a term is its part of the weighted sum of squares of the term's regressor, once
the effects and the other terms are taken out. This is the partial leverage of MacKinnon, Nielsen
and Webb (2023). The effective number is 1 over the sum of the squared shares: the number of
clusters if they are all alike, and about 1 if one of them has nearly all the variation.
"""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX
from hospido_mc.likelihood.curvature import Curvature
from hospido_mc.likelihood.sample import Sample


def without_effects(sample: Sample, weights: Floats) -> Floats:
    """Return the residuals of the sample's regressors from a weighted regression on the effects."""
    derivatives = sample.family.allocate(CURVATURE, len(sample.rows))
    derivatives[IN_INDEX, CURVATURE] = -weights
    return sample.x - Curvature(sample, derivatives).absorbed[: sample.k]


def partial_leverages(x: Floats, weights: Floats) -> Floats:
    """Return each row's share in each term, (k, rows). The regressors x, (k, rows), are
    linearly independent."""
    weighted = x * np.sqrt(weights)
    weighted /= np.sqrt(np.einsum("jt,jt->j", weighted, weighted))[:, None]
    # Row j of this product is proportional to the residual of regressor j on all the others.
    squares = (np.linalg.pinv(weighted @ weighted.T, hermitian=True) @ weighted) ** 2
    return squares / squares.sum(axis=1, keepdims=True)


def effective_clusters(leverages: Floats, cluster: Integers) -> Floats:
    """Return each term's effective number of clusters, given each row's cluster."""
    shares = (np.bincount(cluster, of_term) for of_term in leverages)
    return np.array([1 / (each @ each) for each in shares])
