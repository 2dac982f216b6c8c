"""Avoiding the page faults of short-lived arrays, which can take a third of a study's time."""

import functools

import numpy as np

LARGEST_KEPT = 31_000_000  # bytes


@functools.cache
def keep_freed_memory() -> None:
    """Make glibc keep large blocks of memory when they are freed, so that it can reuse them.

    By default it hands every large block back to the system. Freeing one block raises what it
    counts as large to that block's size, up to 32 MB; see M_MMAP_THRESHOLD in mallopt(3). With
    another C library this function does nothing.
    """
    np.empty(LARGEST_KEPT, dtype=np.uint8)
