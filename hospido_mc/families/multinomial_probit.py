"""The multinomial probit with independent errors.

Category j is chosen if eta_j + e_j is the largest, with standard normal e. Over that largest value,

    P(j) = integral of pdf(u - eta_j) times the product of cdf(u - eta_k) over the others,

which has one dimension however many the categories. The errors' covariance is fixed because every
regressor enters every index: nothing but the normal's shape would identify it. The units' random
effects may be correlated freely, since repeated choices reveal them.
"""

import math

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.core.derivatives import CURVATURE, SCORE, VALUE
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import INDEX, Jet
from hospido_mc.families.multinomial_logit import MultinomialLogit

NODES = 16  # quadrature nodes, to which each category adds one
CENTRING_STEPS = 3
CHUNK = 1024  # rows that are integrated at a time


class MultinomialProbit(MultinomialLogit):
    """A choice among categories with normal errors, and the multinomial logit's indices.

    With two categories it is a probit whose coefficients are sqrt(2) times the usual ones.
    """

    name = "multinomial-probit"
    summary = "unordered categories with independent normal errors"
    sum_is_sufficient = False
    cost = 200

    def configure(self) -> None:
        super().configure()
        self.nodes, weights = np.polynomial.hermite_e.hermegauss(NODES + self.outcomes)
        self.log_weight = np.log(weights) + self.nodes**2 / 2

    def joint_density(self, y: Floats, eta: list[Jet], phi: list[Jet]) -> Jet:
        return self._log_chance(y[0], eta)

    def chance(self, category: int, eta: list[Jet], phi: list[Jet]) -> Jet:
        return jet.exp(self._log_chance(category, eta))

    def _log_chance(self, category: Floats | int, eta: list[Jet]) -> Jet:
        """Return the log probability of the category, as a jet of the second order."""
        picked, *values = np.broadcast_arrays(category, *(index.value for index in eta))
        indices = np.reshape(values, (len(eta), -1))
        chosen = picked.ravel() == np.arange(len(eta))[:, None]
        chunks = [slice(first, first + CHUNK) for first in range(0, picked.size, CHUNK)]
        parts = [self._integrate(indices[:, rows], chosen[:, rows]) for rows in chunks]
        joined = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        value, gradient, hessian = (d.reshape(*d.shape[:-1], *picked.shape) for d in joined)
        changes, density = [index - index.value for index in eta], Jet({(): value}, 2)
        for j, change in enumerate(changes):
            earlier = sum(changes[k] * hessian[j, k] for k in range(j))
            density += change * (change * (hessian[j, j] / 2) + earlier + gradient[j])
        return density

    def _integrate(self, eta: Floats, chosen: Mask) -> tuple[Floats, Floats, Floats]:
        """Return log P with its gradient and Hessian in eta, by quadrature about the mode of u."""
        mode = eta[chosen.argmax(axis=0), np.arange(eta.shape[1])]
        for _ in range(CENTRING_STEPS):
            d = _log_factors((mode - eta)[:, None], chosen)[:, :, 0].sum(axis=1)
            mode = mode - d[SCORE] / d[CURVATURE]
        spread = (-d[CURVATURE]) ** -0.5
        d = _log_factors(mode + spread * self.nodes[:, None] - eta[:, None], chosen)
        logs = d[VALUE].sum(axis=0) + self.log_weight[:, None]
        largest = logs.max(axis=0)
        shares = np.exp(logs - largest)
        total = shares.sum(axis=0)
        shares /= total
        slope, curvature = np.einsum("ojnt,nt->ojt", d[SCORE:], shares)
        centred = d[SCORE] - slope[:, None]
        hessian = np.einsum("jnt,knt->jkt", centred * shares, centred)
        hessian[np.diag_indices(len(eta))] += curvature
        return largest + np.log(total * spread), -slope, hessian

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> AnyArray:
        noise = np.empty(shape, dtype=[(str(j), float) for j in range(self.outcomes)])
        for j in range(self.outcomes):
            noise[str(j)] = rng.standard_normal(shape)
        return noise

    def draw_jointly(self, eta: list[Floats], phi: Floats, noise: AnyArray) -> list[Floats]:
        utilities = np.broadcast_arrays(*(index + noise[str(j)] for j, index in enumerate(eta)))
        return [np.argmax(utilities, axis=0).astype(float)]


def _log_factors(error: Floats, chosen: Mask) -> Floats:
    """Return the logs of the integrand's factors, and their first two derivatives.

    The chosen category's factor is the pdf of its error, and each other's is the cdf. The result
    has the shape (3, categories, nodes, rows).
    """
    log_cdf = jet.log_normal_cdf(Jet.variable(INDEX, error, order=2))
    d = np.array([log_cdf.derivative((INDEX,) * times) for times in range(3)])
    own = chosen[:, None]
    np.copyto(d[VALUE], -(error**2 + math.log(2 * math.pi)) / 2, where=own)
    np.copyto(d[SCORE], -error, where=own)
    np.copyto(d[CURVATURE], -1, where=own)
    return d
