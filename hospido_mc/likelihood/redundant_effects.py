"""Redundant effects: changes in two or more sets of effects that move no row's index."""

import itertools

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import group_sums
from hospido_mc.likelihood.connection import components
from hospido_mc.solvers.conjugate import CrossedSystem
from hospido_mc.solvers.crossing import Crossing

MOST_PROBES = 256
NEGLIGIBLE = 1e-6  # of a probe, whose entries are about 1


def least_squares_effects(crossing: Crossing, z: Floats, values: Floats) -> Floats:
    """Return the effects, (q, m, effects), that best fit these row values, (m, rows)."""
    system = CrossedSystem(crossing, z, z[0], np.arange(len(crossing.panel_cells) - 1))
    return system.solve([(np.ascontiguousarray(each), z[0]) for each in values]).effects


def idle_changes(crossing: Crossing, z: Floats, count: int, seed: int = 0) -> Floats:
    """Return random changes of the groups' effects that the cells' can undo, (count, groups).

    Each is a random *probe*, less the effects that least squares recovers from its index.
    """
    probes = np.random.default_rng(seed).normal(size=(count, crossing.n_groups))
    _, recovered = crossing.split(least_squares_effects(crossing, z, crossing.in_rows(probes)))
    return probes - recovered


def count_redundant(crossing: Crossing, z: Floats) -> Integers:
    """Count each panel's independent changes of the effects that move no index, (panels,).

    Beside unit intercepts, one set has one for each connected part. Slopes or more sets can add
    others, which probes count. Past MOST_PROBES, the count is a lower bound.
    """
    least, groups = np.zeros(len(crossing.panel_cells) - 1, dtype=np.int64), crossing.panel_groups
    for codes in crossing.codes:
        lowest = components(crossing.cell, codes, crossing)[: crossing.n_cells]
        least += group_sums(lowest == np.arange(len(lowest)), crossing.panel_cells).astype(np.int64)
    if len(z) == len(crossing.codes) == 1 or least.min() >= MOST_PROBES:
        return least
    changes = np.empty((0, crossing.n_groups))
    while True:
        changes = np.vstack([changes, idle_changes(crossing, z, 8, seed=len(changes))])
        parts = (changes[:, first:end] for first, end in itertools.pairwise(groups.tolist()))
        rank = np.array(
            [np.linalg.matrix_rank(part, NEGLIGIBLE) if part.size else 0 for part in parts]
        )
        if rank.max() < len(changes) or len(changes) >= MOST_PROBES:
            return np.maximum(rank, least)


def contained_sets(crossing: Crossing) -> Mask:
    """Mark the sets that add no effect to the others, the cells first, (1 + sets, panels).

    Years add nothing to state-years, nor states to the units that lie within them. Of two sets
    that are the same, the later one is marked.
    """
    sets, row_start = [crossing.cell, *crossing.codes], crossing.cell_start[crossing.panel_cells]
    within = np.zeros((len(sets), len(sets), len(row_start) - 1), dtype=bool)
    owner = np.zeros(max(crossing.n_cells, crossing.n_groups), dtype=np.int64)
    for fine, coarse in itertools.permutations(range(len(sets)), 2):
        owner[sets[fine]] = sets[coarse]
        strays = np.flatnonzero(owner[sets[fine]] != sets[coarse])
        within[fine, coarse] = np.diff(np.searchsorted(strays, row_start)) == 0
    is_earlier = np.triu(np.ones((len(sets), len(sets)), dtype=bool))[:, :, None]
    return (within & (is_earlier | ~within.swapaxes(0, 1))).sum(axis=0) > 0
