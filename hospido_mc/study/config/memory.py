"""Checking that a study fits in the job's memory, and counting how many workers do."""

from collections.abc import Iterable, Sequence

from hospido_mc.core import resources
from hospido_mc.core.resources import Limit
from hospido_mc.designs.design import Design
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.entries import Entry

# What a process takes apart from large data sets: Python, the libraries, the kernels, and a
# batch of small data sets.
PROCESS_BYTES = 300e6
BATCH_BYTES = 150_000_000  # that batch's share, as `replication_bytes` counts it


def _room(limit: Limit) -> float:
    """Return the bytes that a memory limit leaves for data."""
    return max(limit.size - max(limit.used, PROCESS_BYTES), 0)


def _shortage(needed: float) -> str | None:
    """Say why one process cannot hold so many more bytes, or return None if it can."""
    limit = min([resources.shared_memory_limit(), *resources.process_memory_limits()], key=_room)
    if needed <= _room(limit):
        return None
    return (
        f"about {_in_words(needed)}, and {limit.source} is {_in_words(limit.size)}, of which "
        f"Python and its libraries leave {_in_words(_room(limit))}"
    )


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


def replication_bytes(design: Design) -> int:
    """Return a rough upper bound on the memory that drawing and fitting one data set takes."""
    model, sampling = design.model, design.sampling
    columns = 20 + 3 * len(design.variables) + 5 * len(model.factors + sampling.nodes)
    columns += 3 * len(model.group_factors)
    if model.groups:  # each set's codes, the joint solution for the effects, and half-panels
        columns += 20 + 4 * len(model.groups) + 2 * len(model.factors)
    if design.indices or design.fitted.multi_index:  # each index has its own columns and effects
        indices = max(len(design.all_indices), design.fitted.outcomes or 2)
        columns += indices * (8 + 5 * len(model.nodes))
        if design.margins:  # the second derivatives in all of them
            columns += 6 * (indices + len(design.fitted.ancillary)) ** 2
    if design.margins:  # the process, each move's columns, and the delta method's
        columns += 30 + 2 * len(design.variables) + 4 * len(design.margins)
    return 8 * design.n * design.periods * columns


def too_large(design: Design) -> str | None:
    """Say why this job cannot draw and fit one of the design's data sets, or return None."""
    if shortage := _shortage(replication_bytes(design)):
        return (
            f"one data set of {design.n:,} units and {design.periods:,} periods needs {shortage}. "
            "Lower n or T, or ask for more memory."
        )
    return None


def check_memory(design: Design, entry: Entry) -> None:
    """Refuse a design whose data sets do not fit in this job's memory."""
    if reason := too_large(design):
        raise entry.error(reason)


def _fit_bytes(design: Design) -> int:
    """Roughly what the results of one fit take."""
    return 64 * len(design.targets) * (4 if design.margins else 1) + 64


def check_result_size(entry: Entry, cases: tuple[Case, ...], replications: int) -> None:
    """Refuse a study whose results do not fit. They gather here, wherever they are computed."""
    needed = replications * sum(len(case.methods) * _fit_bytes(case.design) for case in cases)
    if shortage := _shortage(needed):
        raise entry.error(
            f"the results of {replications:,} replications need {shortage}. "
            "Lower the replications or split the study."
        )


def jobs_that_fit(designs: Iterable[Design]) -> int:
    """Return how many workers the memory holds. At 1, this process does the work itself."""
    each = PROCESS_BYTES + max(map(replication_bytes, designs))
    return max(int(_room(resources.shared_memory_limit()) // each), 1)


def default_jobs(cases: Sequence[Case]) -> int:
    """Return one worker for each of the job's cores, as far as its memory holds them."""
    return min(resources.cores(), jobs_that_fit(case.design for case in cases))
