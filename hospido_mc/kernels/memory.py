"""Sparing the page faults of arrays that come and go, which can be a third of a study's time."""

import functools

import numpy as np

LARGEST_KEPT = 31_000_000  # bytes


@functools.cache
def keep_freed_memory() -> None:
    """glibc hands every large block back to the system as it is freed, and gets the next afresh.

    Freeing one block raises what it counts as large to that block's size, up to 32 MB; see
    M_MMAP_THRESHOLD in mallopt(3). With another C library this does nothing.
    """
    np.empty(LARGEST_KEPT, dtype=np.uint8)
