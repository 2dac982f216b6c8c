"""Each row's log likelihood and its derivatives, in a multi-index family."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Joint
from hospido_mc.families.core.tracing import fill


class JointDerivatives(NamedTuple):
    """Each row's log likelihood and its derivatives in V variables: the indices, and then phi."""

    value: Floats  # (rows,)
    gradient: Floats  # (V, rows)
    hessian: Floats  # (V, V, rows)


@dataclass(frozen=True)
class JointRows:
    """The outcomes, offsets and weights that a multi-index likelihood needs of some rows."""

    family: Joint
    y: Floats  # (outcomes, rows)
    offset: Floats  # (indices, rows)
    weights: Floats | None = None  # relative weights, which multiply every derivative

    @classmethod
    def of(cls, family: Joint, panel: Panel) -> "JointRows":
        """Return all the rows of a batch of panels."""
        zeros = np.zeros(panel.n_rows)
        offsets = [zeros if each.offset is None else each.offset for each in family.indices(panel)]
        return cls(family, family.outcomes_of(panel), np.array(offsets), panel.relative_weights)

    def take(self, rows: Integers | slice) -> "JointRows":
        """Return the chosen rows, which may repeat."""
        weights = None if self.weights is None else self.weights[rows]
        return JointRows(self.family, self.y[:, rows], self.offset[:, rows], weights)

    def derivatives(self, linear: Floats, phi: Floats) -> JointDerivatives:
        """Return the contents of `lines` as a value, a gradient and a Hessian for each row."""
        count = len(linear) + len(phi)
        value, gradient, hessian = np.split(self.lines(linear, phi), [1, 1 + count])
        return JointDerivatives(value[0], gradient, hessian.reshape(count, count, linear.shape[1]))

    def lines(self, linear: Floats, phi: Floats) -> Floats:
        """Return each row's log likelihood, then its gradient, then its Hessian, (lines, rows).

        Args:
            linear: The parameters' part of the indices, (indices, rows).
            phi: One panel's ancillary parameters, (p,).
        """
        rows, count = linear.shape[1], len(linear) + len(phi)
        out = np.empty((1 + count + count * count, rows))
        phi_by_row = np.broadcast_to(phi[:, None], (len(phi), rows))
        fill(self.family, self._by_line, [self.y, linear + self.offset, phi_by_row], out, "all")
        if self.weights is not None:
            out *= self.weights
        return out

    def _by_line(self, y: Floats, eta: Floats, phi: Floats) -> dict[int, Floats]:
        """Return the log density, its gradient and its Hessian, with one line for each entry."""
        variables = [Jet.variable(number, value, 2) for number, value in enumerate([*eta, *phi])]
        density = self.family.joint_density(y, variables[: len(eta)], variables[len(eta) :])
        numbers = range(len(variables))
        pairs = [(min(a, b), max(a, b)) for a in numbers for b in numbers]
        monomials = [(), *((a,) for a in numbers), *pairs]
        return dict(enumerate(map(density.derivative, monomials)))
