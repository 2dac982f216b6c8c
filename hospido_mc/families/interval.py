"""Interval-censored (grouped) regression: y is the number of known cuts below a normal y*."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.errors import InputError
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Categories
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.options import Option


class Interval(Categories, LocationScale):
    """A normal linear model in which only the outcome's bracket is observed."""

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

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        # An end bracket lacks one cut. Its other cut stands in, and `log_between` ignores that.
        low = self.standardise(jet.look_up(self.cuts, y - 1), eta, phi)
        high = self.standardise(jet.look_up(self.cuts, y), eta, phi)
        return self.law.log_between(low, high, has_low=y > 0, has_high=y < len(self.cuts))

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        return np.searchsorted(self.cuts, super().draw(eta, phi, noise)).astype(float)

    def working(self, y: Floats) -> Floats:
        # Each end bracket is taken to be as wide as its neighbour.
        edges = np.pad(self.cuts, 1, mode="reflect", reflect_type="odd")
        midpoints = (edges[1:] + edges[:-1]) / 2
        return midpoints[y.astype(int)]
