"""Families whose derivatives follow mechanically from a log density written with jets."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE, in_ancillary, pair
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.compiled import fill
from hospido_mc.families.core.jet import INDEX, Jet, Monomial, ancillary_variable
from hospido_mc.kernels.traced.loops import Formula


class Derived(Family):
    """A family that writes only its log density, from which jets take every derivative."""

    cost: ClassVar[float] = 3

    @abstractmethod
    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        """Of the encoded outcome. phi holds the ancillary parameters on their internal scale.

        It is compiled if it treats each row alike: with np.where in place of `if`, and no sums
        over rows or nodes. It may depend on nothing but its arguments and the family's settings.
        """

    def density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        """Without the log. A family need not write it, but may know a quicker way."""
        return jet.exp(self.log_density(y, eta, phi))

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        """What predictions and partial effects are about; by default the index itself."""
        return eta

    def derivatives(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        self._fill(self._by_line, y, eta, phi, out)

    def slopes(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        self._fill(self._slopes_by_line, y, eta, phi, out)

    def chances(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        self._fill(self._chance_by_line, y, eta, phi, out[None, None])

    def _fill(self, formula: Formula, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        variants, orders, room = out.shape
        assert out.flags.c_contiguous, "or `lines` would be a copy"
        lines = out.reshape(variants * orders, room)[:, : len(y)]
        inputs = [y[None], eta[None], phi[: len(self.ancillary)]]
        fill(self, partial(formula, orders - 1), inputs, lines, (formula.__name__, orders))

    def _slopes_by_line(self, order: int, y: Floats, eta: Floats, phi: Floats) -> dict[int, Floats]:
        lines = self._by_line(order, y, eta, phi)
        del lines[VALUE]
        return lines

    def _chance_by_line(self, order: int, y: Floats, eta: Floats, phi: Floats) -> dict[int, Floats]:
        return {VALUE: self.density(y[0], *self._variables(eta[0], phi, order)).value}

    def _by_line(self, order: int, y: Floats, eta: Floats, phi: Floats) -> dict[int, Floats]:
        """The derivatives, by their line in `out` with its first two axes joined."""
        density, p = self.log_density(y[0], *self._variables(eta[0], phi, order)), len(phi)
        # For each place along the first axis of `out`, the ancillary parameters that it is in.
        variants: dict[int, Monomial] = {IN_INDEX: ()}
        for g in range(p):
            variants[in_ancillary(g)] = (ancillary_variable(g),)
            for f in range(g + 1):
                variants[pair(p, f, g)] = (ancillary_variable(f), ancillary_variable(g))
        return {
            variant * (order + 1) + times: density.derivative((INDEX,) * times + in_phi)
            for variant, in_phi in variants.items()
            for times in range(order + 1 - len(in_phi))
        }

    def response(self, eta: Floats, phi: Floats) -> Floats:
        return self._in_index(self.mean, eta, phi)

    def _in_index(self, function: Callable[..., Jet], eta: Floats, phi: Floats) -> Floats:
        """function(eta, phi) and its first three derivatives in eta, (4, rows)."""
        with np.errstate(all="ignore"):
            result = function(*self._variables(eta, phi, 3))
        derivatives = [result.derivative((INDEX,) * times) for times in range(4)]
        return np.array([np.broadcast_to(values, eta.shape) for values in derivatives])

    def _variables(self, eta: Floats, phi: Floats, order: int) -> tuple[Jet, list[Jet]]:
        ancillary = [
            Jet.variable(ancillary_variable(f), phi[f], order) for f in range(len(self.ancillary))
        ]
        return Jet.variable(INDEX, eta, order), ancillary


class ExponentialFamily(Derived):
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
