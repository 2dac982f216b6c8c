"""Cutting a batch into segments, and sharing them among threads.

A *segment* is a run of whole units from one panel, small enough to stay in the processor's cache.
Segments are the rows of an integer table, whose columns are named below.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from hospido_mc.core.arrays import Integers
from hospido_mc.core.panel import offsets

PANEL, FIRST_UNIT, END_UNIT, FIRST_ROW, END_ROW, NUMBER = range(6)
SEGMENT_ROWS = 2048
THREAD_ROWS = 100_000  # a smaller share is not worth a thread
SHARES_PER_THREAD = 8

Scratch = TypeVar("Scratch")


def segment_size(columns: int) -> int:
    """Return the number of rows in a segment, so that all its columns stay in the cache."""
    return SEGMENT_ROWS if columns <= 4 else SEGMENT_ROWS // 4


def cut_segments(unit_start: Integers, panel_start: Integers, size: int = SEGMENT_ROWS) -> Integers:
    """Return the table of segments of about `size` rows.

    A panel's cuts do not depend on its batch.
    """
    row_start = unit_start[panel_start]
    counts = (np.diff(row_start) + size - 1) // size
    panel = np.repeat(np.arange(len(counts)), counts)
    marks = row_start[panel] + size * (np.arange(len(panel)) - offsets(counts)[panel])
    cuts = np.unique(np.r_[np.searchsorted(unit_start, marks), panel_start[-1]])
    first, end = cuts[:-1], cuts[1:]
    panel = np.searchsorted(panel_start, first, side="right") - 1
    number = np.arange(len(first))
    return np.column_stack([panel, first, end, unit_start[first], unit_start[end], number])


def segment_rows(segments: Integers) -> Integers:
    """Return the number of rows in each segment."""
    return segments[:, END_ROW] - segments[:, FIRST_ROW]


def segment_units(segments: Integers) -> Integers:
    """Return the number of units in each segment."""
    return segments[:, END_UNIT] - segments[:, FIRST_UNIT]


def segment_start(segments: Integers, panels: int) -> Integers:
    """Return each panel's offsets among the segments, (panels + 1,)."""
    return np.searchsorted(segments[:, PANEL], np.arange(panels + 1))


def thread_count(threads: int, rows: int) -> int:
    """Return how many of the threads on offer so many rows can keep busy."""
    return max(1, min(threads, rows // THREAD_ROWS))


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Return a lasting pool, since starting a thread can take as long as a pass over the rows."""
    return ThreadPoolExecutor(threads, initializer=np.seterr, initargs=("ignore",))


def in_threads(
    work: Callable[[Integers, Scratch], None], segments: Integers, scratch: Sequence[Scratch]
) -> None:
    """Call `work` on shares of the segments, in one thread for each set of scratch space.

    Each thread takes the next share when it is free, so one that wakes late holds nothing up.
    """
    if len(scratch) == 1:
        work(segments, scratch[0])
        return
    shares = iter(np.array_split(segments, SHARES_PER_THREAD * len(scratch)))

    def drain(space: Scratch) -> None:
        for share in shares:
            work(share, space)

    helpers = [_pool(len(scratch) - 1).submit(drain, space) for space in scratch[1:]]
    drain(scratch[0])
    for helper in helpers:
        if not helper.cancel():
            helper.result()
