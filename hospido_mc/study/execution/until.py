"""Adding replications to each design until its Monte Carlo errors are small enough.

A design stops at the first of some fixed counts at which replications 1 to that count meet the
goals. So its count depends on neither the workers, nor interruptions, nor what else is stored.
"""

import itertools
import math
from collections.abc import Iterator
from copy import deepcopy

from hospido_mc.errors import InputError
from hospido_mc.study.config.study import Study
from hospido_mc.study.execution.rounds import Round, Stored, is_stored, summary_of
from hospido_mc.study.precision import PAIRED_NAMES, Goals, least_precise
from hospido_mc.study.records import DesignRecord
from hospido_mc.study.statistics import read_rejection_column, rejection_column
from hospido_mc.study.storage.manifest import THIRD_FORMAT, describe

# Each is about a quarter above the last. They go on times 10, times 100 and so on.
FIRST_COUNTS = (100, 125, 160, 200, 250, 320, 400, 500, 630, 800)


def fixed_counts(most: int, design_draws: int) -> Iterator[int]:
    """Yield the counts at which a design may stop, ending with the most that it may have.

    Those before the last give every draw of the variables the same number of replications.
    """
    for power in itertools.count():
        for first in FIRST_COUNTS:
            count = math.ceil(first * 10**power / design_draws) * design_draws
            if count >= most:
                yield most
                return
            yield count


def check_goals(study: Study, goals: Goals, shard: tuple[int, int] | None) -> None:
    """Refuse goals that this run could never judge."""
    if goals and shard:
        raise InputError(
            "--until decides from all of a design's replications, and a shard sees only its own. "
            "Use --jobs or --scheduler instead. Or merge shards of a fixed size, and then run "
            "with --until on the merged folder, which reuses them."
        )
    for name in goals:
        if name in PAIRED_NAMES and study.baseline is None:
            raise InputError(
                f"{name} compares estimators with a baseline, and the study has none. Name one in "
                f"the config, as in 'baseline: {study.cases[0].methods[0].label}'."
            )
        test, size = read_rejection_column(name) or ("", None)
        if size and name not in [rejection_column(test, each) for each in study.test_levels]:
            raise InputError(
                f"the study has no {name}. Add 'test_levels: [{size:g}]' to the config, or use "
                f"{rejection_column(test)}, which is at the study's own level."
            )


class UntilPrecise:
    """The schedule that gives each design the next fixed count, until it meets the goals."""

    def __init__(self, study: Study, goals: Goals) -> None:
        self.study, self.goals = study, goals
        self.manifest = describe(study, None)
        self.manifest["until"] = dict(goals)
        # An earlier release would take every stored replication, and not each design's count.
        self.manifest["format_version"] = THIRD_FORMAT
        self.counts = list(fixed_counts(study.replications, study.streams.design_draws))
        # The designs that have not stopped, each with the count that it is likely to stop at.
        self.likely_counts = {}
        for design in self.manifest["designs"]:
            design["replications"] = self.counts[0]
            self.likely_counts[design["key"]] = study.replications

    def __call__(self, stored: Stored) -> Round:
        """Raise each design's count for as long as the stored results say that it needs more."""
        expected = {}
        for design in self.manifest["designs"]:
            key = design["key"]
            while key in self.likely_counts and is_stored(self.manifest, design, stored):
                self._stop_or_extend(design, stored)
            if key in self.likely_counts:
                expected[key] = max(self.likely_counts[key] - design["replications"], 0)
        return Round(self.study, deepcopy(self.manifest), expected)

    def _stop_or_extend(self, design: DesignRecord, stored: Stored) -> None:
        rows = summary_of(self.manifest, design, stored)
        unmet = [each for each in least_precise(rows, self.goals) if not each.is_reached]
        larger = [count for count in self.counts if count > design["replications"]]
        if unmet and larger:
            design["replications"] = larger[0]
            needed = max(each.needed for each in unmet)
            self.likely_counts[design["key"]] = int(min(needed, self.study.replications))
        else:
            del self.likely_counts[design["key"]]
