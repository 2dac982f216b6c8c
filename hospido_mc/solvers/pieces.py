"""Cutting a batch into pieces (see `blocks`), and sharing them among threads."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from hospido_mc.panel import Array, offsets

PIECE_ROWS = 2048
THREAD_ROWS = 100_000  # a smaller share is not worth a thread


def thread_count(threads: int, rows: int) -> int:
    return max(1, min(threads, rows // THREAD_ROWS))


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Kept between calls, since starting a thread can take as long as a pass over the rows."""
    return ThreadPoolExecutor(threads, initializer=np.seterr, initargs=("ignore",))


def in_threads(work: Callable[[Array, Any], None], pieces: Array, scratch: Sequence[Any]) -> None:
    """work(some pieces, scratch[j]), in as many threads as there are sets of scratch space.

    Each thread takes the next share when it is free, so one that wakes late holds nothing up.
    """
    if len(scratch) == 1:
        work(pieces, scratch[0])
        return
    shares = iter(np.array_split(pieces, 8 * len(scratch)))

    def drain(space: Any) -> None:
        for share in shares:
            work(share, space)

    helpers = [_pool(len(scratch) - 1).submit(drain, space) for space in scratch[1:]]
    drain(scratch[0])
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def cut_pieces(unit_start: Array, panel_start: Array, size: int = PIECE_ROWS) -> Array:
    """The table of pieces. A panel's cuts do not depend on the rest of the batch."""
    row_start = unit_start[panel_start]
    counts = -(-np.diff(row_start) // size)
    panel = np.repeat(np.arange(len(counts)), counts)
    marks = row_start[panel] + size * (np.arange(len(panel)) - offsets(counts)[panel])
    cuts = np.unique(np.r_[np.searchsorted(unit_start, marks), panel_start[-1]])
    first, end = cuts[:-1], cuts[1:]
    panel = np.searchsorted(panel_start, first, side="right") - 1
    number = np.arange(len(first))
    return np.column_stack([panel, first, end, unit_start[first], unit_start[end], number])
