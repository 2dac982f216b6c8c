"""Times and ratios as the tables show them."""

import numpy as np
from measure import Timing

from hospido_mc.arrays import Floats
from hospido_mc.report.table import significant

AGREEMENT = 1e-3  # the peers' default stopping rules leave them up to about 1e-4 from the MLE


def milliseconds(seconds: float) -> str:
    """A time as a table shows it."""
    return significant(1e3 * seconds)


def versus(peer: Timing | None, theta: Floats, *own_seconds: float) -> list[str]:
    """The peer's version, time and largest gap from our estimates, then its ratios to our times."""
    if peer is None:
        return ["absent", "", "", *[""] * len(own_seconds)]
    gap = np.abs(peer.estimates - theta[: len(peer.estimates)]).max()
    ratios = [
        significant(peer.seconds / s) if gap < AGREEMENT else "disagrees" for s in own_seconds
    ]
    return [peer.version, milliseconds(peer.seconds), f"{gap:.0e}", *ratios]
