"""Whether a study fits in memory, and how many workers do."""

import os
from collections.abc import Sequence

import joblib

from hospido_mc.designs.design import Design
from hospido_mc.study.entries import Entry
from hospido_mc.study.method_config import Case


def memory_limit() -> float:
    """The machine's memory in bytes, or a generous guess where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 64e9


def replication_bytes(design: Design) -> int:
    """A rough upper bound on the memory that drawing and fitting one data set takes."""
    columns = 20 + 3 * len(design.variables) + 5 * len(design.model.factors)
    return 8 * design.n * design.periods * columns


def check_memory(design: Design, entry: Entry) -> None:
    if replication_bytes(design) > memory_limit():
        raise entry.error(
            f"one data set of {design.n:,} units and {design.periods:,} periods needs about "
            f"{replication_bytes(design) / 1e9:,.0f} GB, and this machine has "
            f"{memory_limit() / 1e9:,.0f} GB of memory. Lower n or T."
        )


def check_result_size(entry: Entry, cases: tuple[Case, ...], replications: int) -> None:
    needed = replications * sum(len(c.methods) * (32 * len(c.design.targets) + 64) for c in cases)
    if needed > memory_limit():
        raise entry.error(
            f"the results of {replications:,} replications need about {needed / 1e9:,.0f} GB, "
            "more than this machine's memory. Lower the replications or split the study."
        )


def default_jobs(cases: Sequence[Case]) -> int:
    """One worker for each core, as far as the memory holds their data sets."""
    largest = max(replication_bytes(case.design) for case in cases)
    return min(joblib.cpu_count(), int(memory_limit() // largest))
