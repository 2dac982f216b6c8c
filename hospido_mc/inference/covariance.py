"""Every covariance matrix is formed here, from the bread and scores of an estimator."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel
from hospido_mc.families import Family
from hospido_mc.inference.scores import Scores, clustered_products, independent_products


class Covariance(StrEnum):
    """The kinds of covariance, as outputs name them."""

    OBSERVED = "observed"  # the inverse of the observed information
    EXPECTED = "expected"  # the inverse of the expected information
    CLASSICAL = "classical"  # of least squares or GMM, with errors of one variance
    MODEL_BASED = "model-based"  # of GEE, if its working correlation is right
    CLUSTER = "cluster"
    SANDWICH = "sandwich"  # clustered, for an estimator that has no other
    WINDMEIJER = "Windmeijer"  # clustered, and corrected for estimated GMM weights
    WHITE = "row-wise White"  # for errors that are independent, with any variances
    HETERO = "hetero"  # clustered, with each row a cluster of its own
    BOOTSTRAP = "bootstrap"
    JACKKNIFE = "jackknife"  # from refits that each leave out one cluster
    SUBSAMPLING = "subsampling"  # the rescaled spread over small sets of units
    PARAMETRIC = "parametric"  # the spread over data sets drawn from the fitted model
    POSTERIOR = "posterior"
    OWN = "own"  # whatever a user's function returns

    @property
    def is_robust(self) -> bool:
        """Say whether this kind of covariance allows for any dependence within clusters."""
        resampled = self in (self.BOOTSTRAP, self.JACKKNIFE, self.SUBSAMPLING)
        return resampled or self in (self.CLUSTER, self.HETERO, self.SANDWICH, self.WINDMEIJER)


# The kinds that users ask for.
COVARIANCES = (
    Covariance.OBSERVED,
    Covariance.EXPECTED,
    Covariance.HETERO,
    Covariance.CLUSTER,
    Covariance.JACKKNIFE,
)
AS_IN_FITS = "fit"  # a study's `vcov` that asks for the defaults of `mcsim fit`
EACH_ROW = "(row)"  # the name of the clustering behind HETERO
ROUNDING = 1e-9  # how far below zero rounding may take an eigenvalue of a correlation matrix


def covariance(
    kind: Covariance,
    panel: Panel,
    *,
    bread: Floats,
    scores: Callable[[], Scores],
    dispersion: float = 1.0,
) -> Floats:
    """Return the covariance of this kind, in the shape of `bread`: (panels, K, K) or (K, K).

    Args:
        bread: The inverse of minus the estimating equations' derivative, at relative weights.
        scores: Gives the equations' terms; it is called only for a sandwich.
        dispersion: Turns the bread into the covariance under the model, as the residual variance
            does in least squares.
    """
    if kind is Covariance.WHITE:
        meat = independent_products(panel, scores())
    elif kind.is_robust:
        meat = clustered_products(panel, scores())
    else:
        if kind in (Covariance.OBSERVED, Covariance.EXPECTED) and panel.weights is not None:
            return bread / panel.mean_weight.reshape(*bread.shape[:-2], 1, 1)  # as frequencies
        return bread * dispersion
    sandwich = bread @ (meat if bread.ndim == 3 else meat[0]) @ bread.mT
    return (sandwich + sandwich.mT) / 2  # rounding spoils its symmetry if terms are near collinear


def with_rows_as_clusters(panel: Panel) -> Panel:
    """Return the batch with each row as a cluster, which gives the HETERO covariance.

    The clusters' small-sample factor then comes to rows / (rows - parameters), as in HC1.
    """
    return replace(panel, clusters={EACH_ROW: np.arange(panel.n_rows)})


def named_clusters(panel: Panel) -> dict[str, Integers]:
    """Return the clusterings that the user named, which leaves out that of HETERO."""
    return {name: codes for name, codes in panel.clusters.items() if name != EACH_ROW}


def without_negative_eigenvalues(vcov: Floats) -> Floats | None:
    """Return the matrix with its negative eigenvalues set to zero, or None if it has none.

    This is the repair of Cameron, Gelbach and Miller (2011). The diagonal must be positive.
    """
    scale = np.sqrt(np.diag(vcov))
    if len(vcov) < 2 or not np.isfinite(vcov).all():
        return None
    if np.linalg.eigvalsh(vcov / np.outer(scale, scale))[0] > -ROUNDING:
        return None
    from scipy import linalg

    # With the largest variances first, the QR algorithm keeps the digits of the smallest.
    order = np.argsort(-scale)
    values, vectors = linalg.eigh(vcov[np.ix_(order, order)], driver="ev")
    vectors = vectors[np.argsort(order)]
    return vcov - (vectors * np.minimum(values, 0)) @ vectors.T


def after_estimated_weights(*, bread: Floats, drift: Floats, first: Floats) -> Floats:
    """Return Windmeijer's (2005) covariance of two-step GMM.

    `drift` is the estimate's derivative in the first step's, whose covariance is `first`.
    """
    return bread + drift @ bread + bread @ drift.T + drift @ first @ drift.T


def from_resamples(theta: Floats, draws: Floats) -> tuple[Floats, int]:
    """Return the covariance of bootstrap draws, (draws, K), and how many failed and are left out.

    It is NaN for the parameters that `theta` does not identify.
    """
    known = np.isfinite(theta)
    good = draws[np.isfinite(draws[:, known]).all(axis=1)]
    vcov = np.full((len(theta), len(theta)), np.nan)
    if len(good) > 1:
        vcov[np.ix_(known, known)] = np.cov(good[:, known].T)
    return vcov, len(draws) - len(good)


def to_natural(family: Family, theta: Floats, vcov: Floats) -> tuple[Floats, Floats]:
    """Return a batch's estimates and covariance, with ancillary parameters as they are reported."""
    k = theta.shape[1] - len(family.ancillary)
    theta, slope = theta.copy(), np.ones_like(theta)
    theta[:, k:], slope[:, k:] = family.natural(theta[:, k:])
    return theta, vcov * slope[:, :, None] * slope[:, None, :]


def to_internal(family: Family, theta: Floats, vcov: Floats) -> tuple[Floats, Floats]:
    """Return a batch's estimates and covariance, with ancillary parameters as they are fitted."""
    k = theta.shape[1] - len(family.ancillary)
    theta, slope = theta.copy(), np.ones_like(theta)
    theta[:, k:] = family.internal(theta[:, k:])
    slope[:, k:] = family.natural(theta[:, k:])[1]
    return theta, vcov / (slope[:, :, None] * slope[:, None, :])


def delta_method(
    function: Callable[[Floats], Floats], theta: Floats, vcov: Floats
) -> tuple[Floats, Floats]:
    """Return function(theta) and its covariance for one panel, from central differences."""
    steps = 1e-4 * np.minimum(np.sqrt(np.abs(np.diag(vcov))), 1 + np.abs(theta))
    # A step far smaller than its parameter is rounded, so divide by the one that was really taken.
    ends = [(theta + step, theta - step) for step in np.diag(steps)]
    slope = np.array([(function(up) - function(down)) / (up - down).sum() for up, down in ends])
    return function(theta), slope.T @ vcov @ slope
