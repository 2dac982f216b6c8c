"""The base classes of the duration families, whose positive outcome may be right-censored.

All are in accelerated-time form: the index is a log duration, so a positive coefficient
lengthens spells. A spell censored at t is encoded as -t.
"""

from abc import abstractmethod

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.core.panel import Panel
from hospido_mc.errors import InputError
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.options import Option


class Duration(Family):
    """A family whose outcome is the length of a spell."""

    support = "above 0"
    extremes = (0, np.inf)
    # `event` is 1 for a completed spell and 0 for a censored one; `limit` censors all alike.
    options = {"event": Option("expression"), "limit": Option("number", low=1e-300)}

    @abstractmethod
    def log_pdf(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        """Return the log density of a spell that ends at t."""

    @abstractmethod
    def log_survival(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        """Return the log of the probability that a spell lasts beyond t."""

    @abstractmethod
    def spell(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        """Return random lengths of spells, before any censoring."""

    def configure(self) -> None:
        self.limit = self.settings["limit"] or np.inf
        self.censored = self.limit < np.inf or bool(self.settings["event"])

    @property
    def needs_censoring_model(self) -> bool:
        return bool(self.settings["event"])

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        completed = self.log_pdf(np.abs(y), eta, phi)
        if not self.censored:
            return completed
        return jet.where(y > 0, completed, self.log_survival(np.abs(y), eta, phi))

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.exp(eta)

    def draw(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        return np.clip(self.spell(eta, phi, noise), 1e-300, self.limit)

    def accepts(self, y: Floats) -> Mask:
        return y > 0

    def encode(self, panel: Panel) -> Floats:
        completed = panel.y < self.limit
        event = self.settings["event"]
        if event:
            if not np.isin(panel.extra[event], (0, 1)).all():
                raise InputError(f"the event '{event}' must be 1 (completed) or 0 (censored).")
            completed &= panel.extra[event] == 1
        return np.where(completed, panel.y, -np.minimum(panel.y, self.limit))

    def separation_sign(self, y: Floats) -> Floats:
        return np.where(y < 0, 1.0, 0.0)  # a censored spell is likelier the longer spells are

    def working(self, y: Floats) -> Floats:
        return np.log(np.abs(y))


class LogLinear(Duration, LocationScale):
    """A duration family in which log t = eta + sigma * error."""

    def log_pdf(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return LocationScale.log_density(self, np.log(t), eta, phi) - np.log(t)

    def log_survival(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return self.law.log_sf(self.standardise(np.log(t), eta, phi))

    def spell(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        return np.exp(LocationScale.draw(self, eta, phi, noise))
