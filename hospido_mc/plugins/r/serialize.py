"""Python's values in R's own binary format, which R reads at once and without rounding.

This is version 2 of the format that "R Internals" describes under "Serialization Formats".
"""

import functools
import struct
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

# R's codes for the types of its objects.
_SYMBOL, _PAIR, _CHARACTERS, _LOGICAL, _INTEGER, _DOUBLE, _TEXT, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_NULL = 254
_HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 15
_R_2_3_0 = 0x020300  # the first release of R that reads this version


def serialize(value: Any) -> bytes:
    """Return the bytes for R's `unserialize`. A dict becomes a named list, and None NULL."""
    return b"X\n" + _integers(2, _R_2_3_0, _R_2_3_0) + _object(value)


def _object(value: Any) -> bytes:
    if value is None:
        return _integers(_NULL)
    if isinstance(value, Mapping):
        names = _integers(_PAIR | _HAS_TAG, _SYMBOL) + _characters("names")
        names += _texts([str(name) for name in value]) + _integers(_NULL)
        members = b"".join(map(_object, value.values()))
        return _integers(_LIST | _HAS_ATTRIBUTES, len(value)) + members + names
    if isinstance(value, np.ndarray):
        return _numbers(value)
    items = list(value) if isinstance(value, list | tuple) else [value]
    if all(isinstance(item, str) for item in items):
        return _texts(items)
    if all(isinstance(item, bool) for item in items):
        return _integers(_LOGICAL, len(items), *items)
    if all(isinstance(item, Real) for item in items):
        return _numbers(np.array(items, dtype=float))
    if not isinstance(value, list | tuple):
        raise TypeError(f"R cannot be given a {type(value).__name__}")
    return _integers(_LIST, len(items)) + b"".join(map(_object, items))


def _numbers(values: Any) -> bytes:
    is_integer = values.dtype.kind in "iu" and np.abs(values).max(initial=0) < 2**31
    kind, layout = (_INTEGER, ">i4") if is_integer else (_DOUBLE, ">f8")
    return _integers(kind, values.size) + bytes(values.astype(layout).tobytes())


def _texts(texts: Sequence[str]) -> bytes:
    return _integers(_TEXT, len(texts)) + b"".join(map(_characters, texts))


@functools.lru_cache(maxsize=256)  # the same names recur in every data set
def _characters(text: str) -> bytes:
    encoded = text.encode(errors="backslashreplace")
    return _integers(_CHARACTERS | _IS_UTF8, len(encoded)) + encoded


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)
