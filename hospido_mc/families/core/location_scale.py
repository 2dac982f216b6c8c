"""The base class of the families with a latent outcome y* = eta + sigma * error.

Their first ancillary parameter, phi[0], is `spread_power` times log sigma.
"""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.laws import NORMAL, Law


class LocationScale(Family):
    """A family whose latent outcome is the index plus sigma times an error from `law`."""

    support = "real numbers"
    latent = True
    has_units = True
    ancillary: tuple[str, ...] = ("sigma",)
    law: Law = NORMAL
    spread_power = 1.0  # the reported parameter is sigma to this power

    def log_sigma(self, phi: list[Jet]) -> Jet:
        """Return the log of the error's scale."""
        return phi[0] / self.spread_power

    def index_scale(self, phi: Floats) -> float:
        return float(np.exp(phi[0] / self.spread_power))

    def standardise(self, y: Floats | float, eta: Jet, phi: list[Jet]) -> Jet:
        """Return the value of the error at which the latent outcome equals y."""
        return (y - eta) * jet.exp(-self.log_sigma(phi))

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return self.law.log_pdf(self.standardise(y, eta, phi)) - self.log_sigma(phi)

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        return eta

    def separation_sign(self, y: Floats) -> Floats:
        return np.zeros(len(y))

    def working(self, y: Floats) -> Floats:
        return y.copy()

    def has_probability_above(self, value: float) -> bool:
        return self.linear

    def probability_above(self, value: float, eta: Floats, phi: Floats) -> Floats:
        def upper_tail(eta: Jet, phi: list[Jet]) -> Jet:
            return jet.exp(self.law.log_sf(self.standardise(value, eta, phi)))

        return self._in_index(upper_tail, eta, phi)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return self.law.draw(rng, shape)

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        return eta + np.exp(phi[0] / self.spread_power) * noise

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        phi = np.zeros((len(variance), len(self.ancillary)))
        phi[:, :1] = self.spread_power * np.log(np.sqrt(variance) / self.law.sd)[:, None]
        return np.ones_like(variance), phi
