"""Times and ratios as the tables show them."""

from collections.abc import Mapping

import numpy as np
from builds import Build, pairs
from measure import Timing

from hospido_mc.report.table import significant

AGREEMENT = 1e-3  # the peers' default stopping rules leave them up to about 1e-4 from the MLE
BESIDE_RELEASE = ["Instructions", "1.0.0 ms", "Now ms", "Speed-up"]
RATIOS = ["1.0.0 ratio", "Now ratio"]


def milliseconds(timing: Timing | None) -> str:
    """A time as a table shows it."""
    return significant(1e3 * timing.seconds) if timing else "absent"


def megabytes(size: float) -> str:
    """A size in bytes as a table shows it."""
    return f"{size / 1e6:,.0f}"


def gap(peer: Timing, own: Timing) -> float:
    """The largest difference over the data sets and leading coefficients that both report."""
    theirs, mine = np.array(peer.estimates), np.array(own.estimates)
    sets, terms = np.minimum(theirs.shape, mine.shape)
    return np.abs(theirs[:sets, :terms] - mine[:sets, :terms]).max()


def ratio(peer: Timing | None, own: Timing | None) -> str:
    """The peer's time over ours, if the estimates agree."""
    if not (peer and own):
        return ""
    return significant(peer.seconds / own.seconds) if gap(peer, own) < AGREEMENT else "disagrees"


def described(peer: Timing | None, own: Timing) -> list[str]:
    """The peer's version, time and gap from our estimates."""
    return (
        [peer.version, milliseconds(peer), f"{gap(peer, own):.0e}"] if peer else ["absent", "", ""]
    )


def beside_release(timings: Mapping[Build, Timing], *peers: Timing | None) -> list[list[str]]:
    """A row for each instruction set measured: BESIDE_RELEASE, then RATIOS for each peer."""
    rows = []
    for instructions, pair in pairs().items():
        release, now = timings.get(pair.release), timings.get(pair.now)
        if now:
            gain = significant(release.seconds / now.seconds) if release else ""
            ratios = [ratio(peer, own) for peer in peers for own in (release, now)]
            rows.append([instructions, milliseconds(release), milliseconds(now), gain, *ratios])
    return rows


def growth(now: Timing, before: Timing | None) -> list[str]:
    """The time and the memory added, each with its growth since the smaller size."""
    added = now.memory_peak - now.memory_before
    if before is None:
        return [milliseconds(now), "", megabytes(added), ""]
    slower = significant(now.seconds / before.seconds)
    larger = significant(added / max(before.memory_peak - before.memory_before, 1))
    return [milliseconds(now), slower, megabytes(added), larger]
