"""The zero-inflated Poisson."""

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.core.panel import Panel
from hospido_mc.core.roles import Role
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Alone, Index, Joint, Quantity, first_index, second_index
from hospido_mc.families.poisson import Poisson


class ZeroInflatedPoisson(Joint):
    """A Poisson count with mean exp(eta1), which a logit in eta2 replaces by zero.

    Only the count's index has unit effects.
    """

    name = "zip"
    summary = "Poisson counts with further zeros from a logit"
    support = "whole numbers, 0 or more"
    role = Role.SHIFTS
    revision = 2

    def configure(self) -> None:
        self.count = Poisson()

    def indices(self, panel: Panel) -> list[Index]:
        return [first_index(panel, Alone(self.count, panel.y)), second_index(panel, None, "zero")]

    def joint_density(self, y: Floats, eta: list[Jet], phi: list[Jet]) -> Jet:
        count, (log_mean, log_odds) = y[0], eta
        poisson = self.count.log_density(count, log_mean, [])
        either = jet.where(count == 0, jet.log_sum_exp([log_odds, poisson]), poisson)
        return either + jet.log_logistic_cdf(-log_odds)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> AnyArray:
        noise = np.empty(shape, dtype=[("count", float), ("zero", float)])
        noise["count"], noise["zero"] = self.count.noise(rng, shape), rng.logistic(size=shape)
        return noise

    def draw_jointly(self, eta: list[Floats], phi: Floats, noise: AnyArray) -> list[Floats]:
        log_mean, log_odds = eta
        count = self.count.draw(log_mean, phi, noise["count"])
        return [np.where(log_odds + noise["zero"] > 0, 0.0, count)]

    def quantities(self, panel: Panel) -> dict[str, Quantity]:
        def mean(eta: list[Jet], phi: list[Jet]) -> Jet:
            return jet.exp(eta[0] + jet.log_logistic_cdf(-eta[1]))

        return {"the mean": Quantity(mean, (0, 1))}

    def accepts(self, y: Floats) -> Mask:
        return (y >= 0) & (y % 1 == 0)
