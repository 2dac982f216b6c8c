"""Bivariate Poisson models (Greene 2001, section 4.6), with or without a common shock."""

from functools import partial

import numpy as np
from scipy import special

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.core.panel import Panel
from hospido_mc.core.roles import Role
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Alone, Index, Joint, Quantity, first_index, second_index
from hospido_mc.families.poisson import Poisson

MAX_COUNT = 1000  # the limit with a common shock, whose density sums up to the smaller count
NO_SHOCK = -12  # the log of a mean that is as good as zero


class BivariatePoisson(Joint):
    """Poisson counts with means exp(eta1) and exp(eta2), independent given the indices."""

    name = "bivariate-poisson"
    summary = "two counts, tied by correlated effects"
    support = second_support = "whole numbers, 0 or more"
    role = Role.EXPLAINS
    equidispersed = True
    cost = 8

    def configure(self) -> None:
        self.count = Poisson()

    def indices(self, panel: Panel) -> list[Index]:
        return [first_index(panel, Alone(self.count, panel.y)), second_index(panel, self.count)]

    def joint_density(self, y: Floats, eta: list[Jet], phi: list[Jet]) -> Jet:
        return self.count.log_density(y[0], eta[0], []) + self.count.log_density(y[1], eta[1], [])

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> AnyArray:
        noise = np.empty(shape, dtype=[("first", float), ("second", float), ("shock", float)])
        noise["first"], noise["second"], noise["shock"] = self.count.noise(rng, (3, *shape))
        return noise

    def draw_jointly(self, eta: list[Floats], phi: Floats, noise: AnyArray) -> list[Floats]:
        pairs = zip(eta, (noise["first"], noise["second"]), strict=True)
        return [self.count.draw(index, phi, own) for index, own in pairs]

    def quantities(self, panel: Panel) -> dict[str, Quantity]:
        assert panel.second is not None

        def mean(count: int, eta: list[Jet], phi: list[Jet]) -> Jet:
            return sum(map(jet.exp, phi), start=jet.exp(eta[count]))  # phi has any shock's mean

        return {
            "the mean": Quantity(partial(mean, 0), (0,)),
            f"the mean of {panel.second.name}": Quantity(partial(mean, 1), (1,)),
        }

    def accepts(self, y: Floats) -> Mask:
        return (y >= 0) & (y % 1 == 0)

    def accepts_second(self, y: Floats) -> Mask:
        return self.accepts(y)


class CommonShockPoisson(BivariatePoisson):
    """Two Poisson counts, to both of which a third count with the mean `shock` is added."""

    name = "common-shock-poisson"
    summary = "two counts that share a Poisson shock"
    support = second_support = f"whole numbers from 0 to {MAX_COUNT:,}"
    ancillary = ("shock",)
    cost = 60

    def joint_density(self, y: Floats, eta: list[Jet], phi: list[Jet]) -> Jet:
        (log_shock,) = phi
        without_shock = super().joint_density(y, eta, []) - jet.exp(log_shock)
        tilt = log_shock - eta[0] - eta[1]
        cumulants = _shock_cumulants(y, tilt.value)
        return without_shock + tilt.compose(lambda n: cumulants[n])

    def draw_jointly(self, eta: list[Floats], phi: Floats, noise: AnyArray) -> list[Floats]:
        shock = self.count.draw(phi[0], phi, noise["shock"])
        return [own + shock for own in super().draw_jointly(eta, phi, noise)]

    def accepts(self, y: Floats) -> Mask:
        return super().accepts(y) & (y <= MAX_COUNT)

    def at_boundary(self, phi: Floats) -> Mask:
        return phi < NO_SHOCK


def _shock_cumulants(y: Floats, tilt: Floats) -> Floats:
    """Return the log of the sum over shocks k of P(y, k) / P(y, 0), and two derivatives.

    The ratio is exp(k tilt) k! C(y1, k) C(y2, k), so its log sum has the mean and the variance of k
    given y as its derivatives in `tilt`.
    """
    result, most = np.zeros((3, len(tilt))), y.min(axis=0)
    log_total, mean, variance = result
    at, term = np.arange(len(tilt)), np.zeros(len(tilt))
    for k in range(1, int(most.max(initial=0)) + 1):
        possible = most[at] >= k
        at, term = at[possible], term[possible]
        term += tilt[at] + np.log((y[0, at] - k + 1) * (y[1, at] - k + 1) / k)
        share, gap = special.expit(term - log_total[at]), k - mean[at]
        log_total[at] = np.logaddexp(log_total[at], term)
        mean[at] += share * gap
        variance[at] = (1 - share) * (variance[at] + share * gap**2)
    return result
