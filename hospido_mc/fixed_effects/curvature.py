"""What the Hessian says once the effects are profiled out."""

from functools import cached_property

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.derivatives import IN_INDEX, SCORE
from hospido_mc.fixed_effects.likelihood import Likelihood
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.panel import group_sums
from hospido_mc.solvers.blocks import Blocks, eliminate_all, symmetric
from hospido_mc.solvers.matrices import invert


class Curvature:
    """The second derivatives of a sample's likelihood, observed or expected, at one point."""

    def __init__(self, sample: Sample, d: Floats) -> None:
        self.sample, self.blocks = sample, Likelihood(sample).from_rows(d)

    @cached_property
    def bread(self) -> Floats:
        """The inverse of the profile information, (panels, K, K)."""
        return invert(profile_information(self.sample, self.blocks))

    @cached_property
    def absorbed(self) -> Floats:
        """How much of each common parameter's move the effects undo in each row, (K, rows).

        For a coefficient it is the projection of its regressor on the effects, with the rows'
        curvatures as weights.
        """
        return self._in_rows(responses(self.blocks))

    def project(self, gradient: Floats) -> Floats:
        """How each row's index moves when the effects answer a gradient in the index, (m, rows).

        With w the rows' curvatures, it is the w-weighted projection of gradient / w on the effects.
        """
        sample = self.sample
        by_cell = group_sums(sample.z[:, None] * gradient, sample.cell_start)
        return self._in_rows(-solve_units(self.blocks, by_cell))

    def profile_scores(self, d: Floats) -> Floats:
        """Each row's derivative in theta when the effects follow theta, (K, rows)."""
        return self.sample.data.scores(d, self.sample.x) - d[IN_INDEX, SCORE] * self.absorbed

    def _in_rows(self, effects: Floats) -> Floats:
        """z'effects, from (q, m, cells) to (m, rows)."""
        return np.einsum("ajt,at->jt", effects[..., self.sample.cell], self.sample.z)


def responses(blocks: Blocks) -> Floats:
    """H_aa^-1 H_at: minus the derivative of each unit's ML effects in theta, (q, K, units)."""
    return solve_units(blocks, blocks.unit_hessian[:, len(blocks.unit_gradient) :])


def solve_units(blocks: Blocks, right: Floats) -> Floats:
    """H_aa^-1 right for each unit, where `right` is (q, m, units)."""
    q = len(right)
    system = np.concatenate([blocks.unit_hessian[:, :q], right], axis=1)
    for a in range(q):
        system[a, :a] = system[:a, a]
    eliminate_all(system)
    return system[:, q:]


def profile_information(sample: Sample, blocks: Blocks) -> Floats:
    """Minus the Schur complement of the Hessian, with 1 for pinned parameters, (panels, K, K)."""
    information = -symmetric(blocks.hessian)
    response = responses(blocks)
    for j in range(information.shape[1]):
        through = (blocks.unit_hessian[:, None, sample.q + j] * response).sum(axis=0)
        information[:, j] += group_sums(through, sample.panel_start).T
    panel, term = np.nonzero(sample.pinned)
    information[panel, term, term] = 1
    return information
