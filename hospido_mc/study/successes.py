"""The replications that a study's statistics are taken over."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from hospido_mc.core.arrays import Integers, Mask
from hospido_mc.study.draws import Draws
from hospido_mc.study.records import Manifest, SummaryRow

OWN, COMMON = "own", "common"  # the values of the config's key `successes`
COMMON_SUCCESSES = "common_successes"  # the column that counts them


def common_successes(manifest: Manifest, of_design: Iterable[Draws]) -> Integers | None:
    """Return the replications in which all of a design's methods succeed, if only those count."""
    if manifest.get("successes", OWN) == OWN:
        return None
    each = [draws.replication[draws.failure == ""] for draws in of_design]
    return reduce(np.intersect1d, each) if each else None


def is_counted(draws: Draws, common: Integers | None) -> Mask:
    """Return which of a method's replications its statistics rest on."""
    return draws.failure == "" if common is None else np.isin(draws.replication, common)


def summarised_fits(row: SummaryRow) -> int:
    """Return the number of fits that a row of the summary rests on."""
    return row.get(COMMON_SUCCESSES, row["successes"])
