"""Interval-censored (grouped) regression: y is the number of known cuts below a normal y*."""

import numpy as np

from hospido_mc.errors import InputError
from hospido_mc.families.core.base import Categories
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.options import Option
from hospido_mc.panel import Array


class Interval(Categories, LocationScale):
    name = "interval"
    revision = 2
    summary = "normal outcome, seen only as a bracket between known cuts"
    support = "bracket numbers, from 0 (below the first cut) to the number of cuts"
    options = {"cuts": Option("number", (), many=True)}
    outcomes: int

    def configure(self) -> None:
        self.cuts = np.array(self.settings["cuts"])
        if not 2 <= len(self.cuts) <= 1000 or (np.diff(self.cuts) <= 0).any():
            raise InputError(
                "the interval family needs the option cuts: 2 to 1,000 rising numbers."
            )
        self.outcomes = len(self.cuts) + 1

    def log_density(self, y: Array, eta: Jet, phi: list[Jet]) -> Jet:
        bracket = y.astype(int)
        low, high = (
            self.standardise(self.cuts.take(j, mode="clip"), eta, phi)
            for j in (bracket - 1, bracket)
        )
        return self.law.log_between(low, high, bracket > 0, bracket < len(self.cuts))

    def draw(self, eta: Array, phi: Array, noise: Array) -> Array:
        return np.searchsorted(self.cuts, super().draw(eta, phi, noise)).astype(float)

    def working(self, y: Array) -> Array:
        edges = np.pad(self.cuts, 1, mode="reflect", reflect_type="odd")
        return ((edges[1:] + edges[:-1]) / 2)[y.astype(int)]
