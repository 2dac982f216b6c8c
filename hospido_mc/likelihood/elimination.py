"""Profiling the unit effects out of a set of blocks."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import group_sums
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.blocks import Blocks, eliminate_all, symmetric


def responses(blocks: Blocks) -> Floats:
    """Return H_aa^-1 H_at, minus the derivative of the ML effects in theta, (q, K, units)."""
    return solve_units(blocks, blocks.unit_hessian[:, len(blocks.unit_gradient) :])


def solve_units(blocks: Blocks, right: Floats) -> Floats:
    """Return H_aa^-1 right for each unit, where `right` is (q, m, units)."""
    q = len(right)
    system = np.concatenate([blocks.unit_hessian[:, :q], right], axis=1)
    for a in range(q):
        system[a, :a] = system[:a, a]
    eliminate_all(system)
    return system[:, q:]


def profile_information(sample: Sample, blocks: Blocks) -> Floats:
    """Return minus the Hessian's Schur complement, with 1 for pinned terms, (panels, K, K)."""
    information = -symmetric(blocks.hessian)
    response = responses(blocks)
    for j in range(information.shape[1]):
        through = (blocks.unit_hessian[:, None, sample.q + j] * response).sum(axis=0)
        information[:, j] += group_sums(through, sample.panel_start).T
    return with_pinned(sample, information)


def with_pinned(sample: Sample, information: Floats) -> Floats:
    """Return the information with a 1 for each pinned parameter, so that it has an inverse."""
    panel, term = np.nonzero(sample.pinned)
    information[panel, term, term] = 1
    return information
