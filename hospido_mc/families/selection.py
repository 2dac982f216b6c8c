"""Heckman's sample selection: a linear outcome that is seen only where a probit selects it."""

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats
from hospido_mc.core.panel import Panel
from hospido_mc.core.roles import Role
from hospido_mc.families import get_family
from hospido_mc.families.core import jet
from hospido_mc.families.core.correlated import Correlated
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Alone, Index, Quantity, first_index, second_index
from hospido_mc.families.core.laws import NORMAL


class Selection(Correlated):
    """A linear outcome y = eta1 + sigma e1 that is observed only if s = 1(eta2 + e2 > 0) is 1.

    The two errors are standard normal, with the correlation rho.
    """

    name = "selection"
    summary = "linear outcome, seen where a probit selects it"
    support = "real numbers"
    role = Role.SELECTS
    has_units = True
    ancillary = ("sigma", "rho")
    spread_power = 1.0

    def indices(self, panel: Panel) -> list[Index]:
        _, selected = self.outcomes_of(panel)
        outcome = Alone(get_family("gaussian"), panel.y, informs=selected == 1)
        return [first_index(panel, outcome), second_index(panel, get_family("probit"))]

    def joint_density(self, y: Floats, eta: list[Jet], phi: list[Jet]) -> Jet:
        (outcome, selected), (mean, propensity), (log_sigma, atanh_rho) = y, eta, phi
        error = (outcome - mean) * jet.exp(-log_sigma)
        # (propensity + rho error) / sqrt(1 - rho^2), by the cosh and sinh of atanh(rho)
        up, down = jet.exp(atanh_rho), jet.exp(-atanh_rho)
        given_error = propensity * ((up + down) / 2) + error * ((up - down) / 2)
        seen = selected == 1
        of_outcome = jet.where(seen, NORMAL.log_pdf(error) - log_sigma, 0.0)
        return of_outcome + NORMAL.log_cdf(jet.where(seen, given_error, -propensity))

    def draw_jointly(self, eta: list[Floats], phi: Floats, noise: AnyArray) -> list[Floats]:
        (mean, propensity), (first, second) = eta, self.errors(phi, noise)
        selected = propensity + second > 0
        return [np.where(selected, mean + np.exp(phi[0]) * first, np.nan), selected.astype(float)]

    def quantities(self, panel: Panel) -> dict[str, Quantity]:
        assert panel.second is not None
        selected = panel.second.y == 1

        def if_selected(eta: list[Jet], phi: list[Jet]) -> Jet:
            (mean, propensity), (log_sigma, atanh_rho) = eta, phi
            mills = jet.exp(NORMAL.log_pdf(propensity) - NORMAL.log_cdf(propensity))
            return mean + jet.tanh(atanh_rho) * jet.exp(log_sigma) * mills

        return {
            "the mean": Quantity(lambda eta, phi: eta[0], (0,), selected),
            "the mean if selected": Quantity(if_selected, (0, 1), selected),
            f"P({panel.second.name})": Quantity(lambda eta, phi: jet.normal_cdf(eta[1]), (1,)),
        }

    def joint_start(self, alone: list[Floats]) -> Floats:
        (log_variance,), _ = alone
        return np.array([log_variance / 2, 0])
