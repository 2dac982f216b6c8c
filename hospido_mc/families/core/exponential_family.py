"""Families whose expected information follows from their mean."""

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, in_ancillary
from hospido_mc.families.core.base import Family


class ExponentialFamily(Family):
    """A family whose curvature is linear in y, so that its expectation is its value at the mean."""

    @property
    def has_expected_information(self) -> bool:
        return not self.censored

    def expected(self, y: Floats, eta: Floats, phi: Floats) -> Floats:
        d = self.evaluate(y, eta, phi)
        mean, *_ = self.response(eta, phi)
        d[IN_INDEX, CURVATURE] = self.evaluate(mean, eta, phi)[IN_INDEX, CURVATURE]
        d[in_ancillary(0) :, SCORE] = 0  # the index and the dispersion are orthogonal
        return d
