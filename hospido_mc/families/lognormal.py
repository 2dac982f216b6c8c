"""Lognormal durations: log t = eta + sigma * a standard normal."""

from hospido_mc.families.core import jet
from hospido_mc.families.core.duration import LogLinear
from hospido_mc.families.core.jet import Jet


class Lognormal(LogLinear):
    """Durations whose log is the index plus a scaled normal error."""

    name = "lognormal"
    revision = 2
    summary = "durations with a normal log"

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.exp(eta + jet.exp(2 * phi[0]) / 2)
