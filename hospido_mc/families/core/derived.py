"""Families whose derivatives follow mechanically from a log density written with jets."""

from abc import abstractmethod

import numpy as np

from hospido_mc.families.core.base import Family, pair
from hospido_mc.families.core.jet import Jet
from hospido_mc.panel import Array


class Derived(Family):
    cost = 15

    @abstractmethod
    def log_density(self, y: Array, eta: Jet, phi: list[Jet]) -> Jet:
        """Of the encoded outcome. phi holds the ancillary parameters on their internal scale."""

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        """What predictions and partial effects are about; by default the index itself."""
        return eta

    def derivatives(self, y: Array, eta: Array, phi: Array, out: Array) -> None:
        order, p = out.shape[1] - 1, len(self.ancillary)
        with np.errstate(all="ignore"):  # both sides of a `where` are computed
            density = self.log_density(y, *self._variables(eta, phi, order))
        variants = {0: (), **{1 + f: (1 + f,) for f in range(p)}}
        variants |= {pair(p, f, g): (1 + f, 1 + g) for g in range(p) for f in range(g + 1)}
        for variant, in_phi in variants.items():
            for a in range(order + 1 - len(in_phi)):
                out[variant, a, : len(y)] = density.derivative((0,) * a + in_phi)

    def response(self, eta: Array, phi: Array) -> Array:
        with np.errstate(all="ignore"):
            mean = self.mean(*self._variables(eta, phi, 3))
        return np.array([np.broadcast_to(mean.derivative((0,) * a), eta.shape) for a in range(4)])

    def _variables(self, eta: Array, phi: Array, order: int) -> tuple[Jet, list[Jet]]:
        ancillary = [Jet.variable(1 + f, phi[f], order) for f in range(len(self.ancillary))]
        return Jet.variable(0, eta, order), ancillary


class ExponentialFamily(Derived):
    """The curvature is linear in y, so its expectation is its value at the mean."""

    @property
    def has_expected_information(self) -> bool:
        return not self.censored

    def expected(self, y: Array, eta: Array, phi: Array) -> Array:
        d = self.evaluate(y, eta, phi)
        d[0, 2] = self.evaluate(self.response(eta, phi)[0], eta, phi)[0, 2]
        d[1:, 1] = 0  # the index and the dispersion are orthogonal
        return d
