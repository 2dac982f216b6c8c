"""The kinds of a kernel's arguments: arrays of numbers, numbers, None, and tuples of them.

A kernel has a version of its machine code for each kind of arguments.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# The bits of an array's flags, as in NumPy's C interface.
C_ORDER, FORTRAN_ORDER, ALIGNED, WRITABLE = 0x1, 0x2, 0x100, 0x400
# These are the first positions in the tuple that `expected` returns.
ON_MISMATCH, ON_FAILURE, FIRST_TYPE = range(3)


class ArrayKind(NamedTuple):
    """The properties of an array that machine code relies on."""

    dtype: str
    ndim: int
    flags: int  # only the bits that `mask` has
    mask: int


class TupleKind(NamedTuple):
    """The class of a tuple or named tuple, with the kinds of its items."""

    cls: type
    fields: tuple[str, ...]
    items: tuple["Kind", ...]


Kind = ArrayKind | TupleKind | type[bool] | type[int] | type[float] | None


def kind_of(value: Any) -> Any:
    """Return the `Kind` of an argument, or raise TypeError if a kernel cannot take it."""
    match value:
        case np.ndarray() if value.dtype.kind in "biuf" and value.dtype.isnative:
            mask = C_ORDER | ALIGNED | WRITABLE
            if not value.flags.c_contiguous:  # an array in both orders counts as in C's
                mask |= FORTRAN_ORDER
            return ArrayKind(value.dtype.name, value.ndim, value.flags.num & mask, mask)
        case tuple():
            return TupleKind(type(value), getattr(value, "_fields", ()), tuple(map(kind_of, value)))
        case bool() | np.bool_():
            return bool
        case int() | np.integer():
            return int
        case float() | np.floating():
            return float
        case None:
            return None
    raise TypeError(f"A kernel cannot take a {getattr(value, 'dtype', '')} {type(value).__name__}.")


def expected(args: tuple[Any, ...]) -> tuple[object, ...]:
    """Return the Python objects with which machine code checks later arguments against these."""
    return (NotImplemented, RuntimeError, *_types(args))


def _types(value: Any) -> Iterator[object]:
    yield type(value)
    if isinstance(value, np.ndarray):
        yield value.dtype
    elif isinstance(value, tuple):
        for item in value:
            yield from _types(item)
