"""Tobit: a normal linear model censored at known limits."""

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.errors import InputError
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import sign_at_ends
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.options import Option


class Tobit(LocationScale):
    """A normal linear model in which an outcome beyond a limit is recorded as that limit."""

    name = "tobit"
    revision = 2
    summary = "normal outcome, censored below (at 0) and perhaps above"
    support = "between the options lower and upper"
    options = {"lower": Option("number", 0.0), "upper": Option("number")}

    def configure(self) -> None:
        self.lower, upper = self.settings["lower"], self.settings["upper"]
        self.upper = np.inf if upper is None else upper
        self.extremes = (self.lower, self.upper)
        if self.lower >= self.upper:
            raise InputError("the tobit's lower limit must be below its upper limit.")

    @property
    def censored_below_only(self) -> float | None:
        return float(self.lower) if self.upper == np.inf else None

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        sign = self.separation_sign(y)  # -1 at the lower limit and 1 at the upper
        tail = self.law.log_cdf(self.standardise(y, eta, phi) * -sign)
        return jet.where(sign != 0, tail, super().log_density(y, eta, phi))

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        def excess(limit: float) -> Jet:
            """Return the expectation of max(y* - limit, 0)."""
            z = -self.standardise(limit, eta, phi)
            share, density = jet.exp(self.law.log_cdf(z)), jet.exp(self.law.log_pdf(z))
            return (z * share + density) * jet.exp(phi[0])

        mean = self.lower + excess(self.lower)
        return mean - excess(self.upper) if self.upper < np.inf else mean

    def has_probability_above(self, value: float) -> bool:
        return bool(self.lower <= value < self.upper)

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        return np.clip(super().draw(eta, phi, noise), self.lower, self.upper)

    def accepts(self, y: Floats) -> Mask:
        return (y >= self.lower) & (y <= self.upper)

    def separation_sign(self, y: Floats) -> Floats:
        return sign_at_ends(at_bottom=y <= self.lower, at_top=y >= self.upper)
