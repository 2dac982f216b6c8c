"""The base class of families with two correlated normal errors, and the bivariate normal cdf."""

import math

import numpy as np
from scipy import special

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Joint

EDGE = 4.0  # atanh(rho) is at its boundary beyond this, where rho is 0.9993
SMALL = 1e-5  # below this, Owen's formula has lost too many digits of a probability
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


class Correlated(Joint):
    """A family whose last ancillary parameter is atanh(rho). Any others are logs of scales."""

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> AnyArray:
        noise = np.empty(shape, dtype=[("first", float), ("own", float)])
        noise["first"], noise["own"] = rng.standard_normal((2, *shape))
        return noise

    def errors(self, phi: Floats, noise: AnyArray) -> tuple[Floats, Floats]:
        """Return two standard normal errors with the correlation rho, from independent noise."""
        rho = np.tanh(phi[-1])
        return noise["first"], rho * noise["first"] + np.sqrt(1 - rho**2) * noise["own"]

    def natural(self, phi: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.exp(phi), np.exp(phi)
        values[..., -1] = np.tanh(phi[..., -1])
        slopes[..., -1] = 1 - values[..., -1] ** 2
        return values, slopes

    def internal(self, values: Floats) -> Floats:
        phi, rho = super().internal(values), values[..., -1]
        phi[..., -1] = np.arctanh(np.where(np.abs(rho) < 1, rho, np.nan))
        return phi

    def at_boundary(self, phi: Floats) -> Mask:
        edge = np.zeros(phi.shape, dtype=bool)
        edge[..., -1] = np.abs(phi[..., -1]) > EDGE
        return edge


def log_joint_cdf(h: Jet, k: Jet, rho: Jet) -> Jet:
    """Return the log of the standard bivariate normal cdf, as a jet of the second order."""
    a, b, r = np.broadcast_arrays(h.value, k.value, rho.value)
    log_p, spread = log_bivariate_cdf(a, b, r), 1 - r * r
    quadratic = (a * a - 2 * r * a * b + b * b) / spread
    # The probability's derivatives, each divided by the probability.
    in_h = np.exp(_log_pdf(a) + special.log_ndtr((b - r * a) / np.sqrt(spread)) - log_p)
    in_k = np.exp(_log_pdf(b) + special.log_ndtr((a - r * b) / np.sqrt(spread)) - log_p)
    in_rho = np.exp(-quadratic / 2 - log_p) / (2 * math.pi * np.sqrt(spread))
    dh, dk, dr = h - a, k - b, rho - r
    ratio = (
        1.0
        + dh * (in_h + dh * (-(a * in_h + r * in_rho) / 2) + dk * in_rho)
        + dk * (in_k + dk * (-(b * in_k + r * in_rho) / 2))
        + dr * (in_rho / spread) * (dh * (r * b - a) + dk * (r * a - b))
        + dr * in_rho * (1.0 + dr * ((r + a * b - r * quadratic) / (2 * spread)))
    )
    return jet.log(ratio) + log_p


def log_bivariate_cdf(h: Floats, k: Floats, rho: Floats) -> Floats:
    """Return the log of the standard bivariate normal cdf at (h, k), with the correlation rho.

    It comes from Owen's T function, or for a small probability from quadrature on the log scale.
    """
    h, k = (np.where(each == 0, 1e-150, each) for each in (h, k))
    root = np.sqrt(1 - rho * rho)
    p = (special.ndtr(h) + special.ndtr(k) - np.where(h * k < 0, 1, 0)) / 2
    p -= special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    small = p < SMALL
    result = np.log(np.where(small, 1, p))
    if small.any():
        low, high = np.minimum(h, k)[small], np.maximum(h, k)[small]
        result[small] = _log_tail(low, high, rho[small], root[small])
    return result


def _log_tail(low: Floats, high: Floats, rho: Floats, root: Floats) -> Floats:
    """Return the log of the integral of pdf(t) cdf((high - rho t) / root) up to `low`.

    The integrand's log is concave, with a curvature of 1 at least, so its slope at the end says how
    far back it matters.
    """
    z = (high - rho * low) / root
    slope = -low - rho / root * np.exp(_log_pdf(z) - special.log_ndtr(z))
    reach = np.sqrt(slope**2 + 80) - slope
    t = low[:, None] - reach[:, None] * (_NODES + 1) / 2
    logs = _log_pdf(t) + special.log_ndtr((high[:, None] - rho[:, None] * t) / root[:, None])
    return special.logsumexp(logs, b=_WEIGHTS, axis=1) + np.log(reach / 2)


def _log_pdf(z: Floats) -> Floats:
    return -(z * z + math.log(2 * math.pi)) / 2
