"""Dates that a file stores as a count from some day."""

from typing import Any

import numpy as np

DAY = 86_400  # seconds
_FIRST, _END = np.datetime64("0001-01-01", "ms"), np.datetime64("10000-01-01", "ms")


def as_datetimes(counts: Any, origin: str, seconds_each: int) -> Any:
    """Return a Series of datetimes from `counts` of `seconds_each` seconds since `origin`.

    The times are rounded to the millisecond.
    """
    import pandas as pd

    start = np.datetime64(origin, "ms")
    milliseconds = np.round(np.asarray(counts, dtype=float) * seconds_each * 1000)
    known = np.isfinite(milliseconds)
    low, high = (float((end - start).astype(np.int64)) for end in (_FIRST, _END))
    if ((milliseconds[known] < low) | (milliseconds[known] >= high)).any():
        raise ValueError("a column has a date's format, but values outside the years 1 to 9999")
    steps = np.where(known, milliseconds, 0).astype("timedelta64[ms]")
    return pd.Series(start + steps).where(known)
