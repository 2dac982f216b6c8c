"""Two probits whose errors are correlated."""

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.core.panel import Panel
from hospido_mc.core.roles import Role
from hospido_mc.families import get_family
from hospido_mc.families.core import jet
from hospido_mc.families.core.correlated import Correlated, log_joint_cdf
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Alone, Index, Quantity, first_index, second_index


class BivariateProbit(Correlated):
    """Two binary outcomes 1(eta + e > 0), whose normal errors have the correlation rho."""

    name = "bivariate-probit"
    summary = "two binary outcomes with correlated normal errors"
    support = "0 or 1"
    role = Role.EXPLAINS
    ancillary = ("rho",)
    cost = 150

    def indices(self, panel: Panel) -> list[Index]:
        probit = get_family("probit")
        return [first_index(panel, Alone(probit, panel.y)), second_index(panel, probit)]

    def joint_density(self, y: Floats, eta: list[Jet], phi: list[Jet]) -> Jet:
        first, second = 2 * y[0] - 1, 2 * y[1] - 1
        return log_joint_cdf(eta[0] * first, eta[1] * second, jet.tanh(phi[0]) * (first * second))

    def draw_jointly(self, eta: list[Floats], phi: Floats, noise: AnyArray) -> list[Floats]:
        pairs = zip(eta, self.errors(phi, noise), strict=True)
        return [(index + error > 0).astype(float) for index, error in pairs]

    def quantities(self, panel: Panel) -> dict[str, Quantity]:
        assert panel.second is not None

        def both(eta: list[Jet], phi: list[Jet]) -> Jet:
            return jet.exp(log_joint_cdf(eta[0], eta[1], jet.tanh(phi[0])))

        return {
            "P(first)": Quantity(lambda eta, phi: jet.normal_cdf(eta[0]), (0,)),
            f"P({panel.second.name})": Quantity(lambda eta, phi: jet.normal_cdf(eta[1]), (1,)),
            "P(both)": Quantity(both, (0, 1)),
        }

    def accepts(self, y: Floats) -> Mask:
        return (y == 0) | (y == 1)
