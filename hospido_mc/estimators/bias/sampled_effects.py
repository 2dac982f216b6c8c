"""Choose the effects from which the bias is estimated.

The bias is a sum over the effects, so in a large panel a small sample of them is enough.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Integers
from hospido_mc.core.panel import offsets, ranges, ranks, run_start
from hospido_mc.estimators.base import Problem
from hospido_mc.likelihood.redundant_effects import contained_sets
from hospido_mc.likelihood.sample import Sample

# A sample has this many rows, this share of the rows, or this many levels, whichever is most.
SAMPLED_ROWS, SAMPLED_SHARE, SAMPLED_LEVELS = 4000, 0.015, 10
# A set of L effects on N rows causes a bias of about L / sqrt(N) standard errors. A set for which
# that is below this number is passed over.
NEGLIGIBLE = 0.1
FEWEST_ROWS_IN_GROUP = 10


class SampledSet(NamedTuple):
    """The rows of some levels of one set of effects, such as some of the units."""

    rows: Integers  # positions in the `Sample`, level by level
    start: Integers  # the levels' offsets among those rows
    levels: int  # the number in the whole set
    is_units: bool


def sampled_levels(levels: int, rows: int) -> Integers:
    """Return evenly spaced numbers below `levels`, or all of them if there are few `rows`."""
    share = max(SAMPLED_ROWS / rows, SAMPLED_SHARE, SAMPLED_LEVELS / levels)
    count = min(levels, int(np.ceil(share * levels)))
    return np.arange(count) * levels // count


def sampled_sets(sample: Sample) -> Iterator[SampledSet]:
    """Sample the units of one panel, and then the levels of each further set of effects."""
    crossing, total = sample.crossing, len(sample.rows)
    is_contained = [False] if crossing is None else contained_sets(crossing)[:, 0]
    if not is_contained[0]:
        sizes = np.diff(sample.cell_start)
        chosen = sampled_levels(len(sizes), total)
        rows = ranges(sample.cell_start[chosen], sizes[chosen])
        yield SampledSet(rows, offsets(sizes[chosen]), len(sizes), is_units=True)
    if crossing is None:
        return
    for number, codes in enumerate(crossing.codes):
        groups = np.flatnonzero(crossing.group_set == number)
        if is_contained[1 + number] or len(groups) < NEGLIGIBLE * np.sqrt(total):
            continue
        is_chosen = np.zeros(crossing.n_groups, dtype=bool)
        is_chosen[groups[sampled_levels(len(groups), total)]] = True
        rows = np.flatnonzero(is_chosen[codes])
        rows = rows[np.argsort(codes[rows], kind="stable")]
        yield SampledSet(rows, run_start(codes[rows]), len(groups), is_units=False)


def on_sampled_units(problem: Problem) -> Problem:
    """Return the problem with a sample of its units, which is quick to fit once more.

    A further set of effects is left out if the sample leaves its groups too few rows.
    """
    panel = problem.panel
    units = sampled_levels(panel.n_units, panel.n_rows)
    if len(units) == panel.n_units:
        return problem
    panel = panel.take(units, np.array([0, len(units)]))
    groups = {
        name: codes
        for name, codes in panel.groups.items()
        if FEWEST_ROWS_IN_GROUP * len(ranks(codes)[1]) <= panel.n_rows
    }
    return replace(problem, panel=replace(panel, groups=groups))
