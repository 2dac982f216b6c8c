"""Each row's log likelihood and its derivatives, in a family with several indices."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hospido_mc.arrays import Floats, Integers
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Joint
from hospido_mc.panel import Panel


class JointDerivatives(NamedTuple):
    """In V variables: the indices, and then the ancillary parameters."""

    value: Floats  # (rows,)
    gradient: Floats  # (V, rows)
    hessian: Floats  # (V, V, rows)


@dataclass(frozen=True)
class JointRows:
    """What `Rows` is for one index."""

    family: Joint
    y: Floats  # (outcomes, rows)
    offset: Floats  # (indices, rows)
    weights: Floats | None = None  # relative ones

    @classmethod
    def of(cls, family: Joint, panel: Panel) -> "JointRows":
        """All the rows of a batch."""
        zeros = np.zeros(panel.n_rows)
        offsets = [zeros if each.offset is None else each.offset for each in family.indices(panel)]
        return cls(family, family.outcomes_of(panel), np.array(offsets), panel.relative_weights)

    def take(self, rows: Integers | slice) -> "JointRows":
        """These rows, which may repeat."""
        weights = None if self.weights is None else self.weights[rows]
        return JointRows(self.family, self.y[:, rows], self.offset[:, rows], weights)

    def derivatives(self, linear: Floats, phi: Floats) -> JointDerivatives:
        """At the parameters' part of the indices, (indices, rows), and one panel's phi, (p,)."""
        values, rows = [*(linear + self.offset), *phi], linear.shape[1]
        variables = [Jet.variable(number, value, 2) for number, value in enumerate(values)]
        with np.errstate(all="ignore"):  # both sides of a `where` are computed
            density = self.family.joint_density(
                self.y, variables[: len(linear)], variables[len(linear) :]
            )
        if self.weights is not None:
            density = density * self.weights
        gradient, hessian = (
            np.empty((len(values), rows)),
            np.empty((len(values), len(values), rows)),
        )
        for a in range(len(values)):
            gradient[a] = density.derivative((a,))
        for a, b in itertools.combinations_with_replacement(range(len(values)), 2):
            hessian[a, b] = hessian[b, a] = density.derivative((a, b))
        return JointDerivatives(density.value, gradient, hessian)
