"""What a kernel can be given: arrays of numbers, numbers, None, and tuples or named tuples of them.

A kernel has a version of its machine code for each kind of arguments.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# The bits of an array's flags, as in NumPy's C interface.
C_ORDER, FORTRAN_ORDER, ALIGNED, WRITABLE = 0x1, 0x2, 0x100, 0x400
# The first places in `expected`.
ON_MISMATCH, ON_FAILURE, FIRST_TYPE = range(3)


class ArrayKind(NamedTuple):
    """All that machine code assumes of an array."""

    dtype: str
    ndim: int
    flags: int  # of those in `mask`
    mask: int


class TupleKind(NamedTuple):
    """A tuple, or a named tuple."""

    cls: type
    fields: tuple[str, ...]
    items: tuple["Kind", ...]


Kind = ArrayKind | TupleKind | type[bool] | type[int] | type[float] | None


def kind_of(value: Any) -> Any:
    """The `Kind` of an argument."""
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
    """The Python objects that a version's entry needs, to check later arguments against these."""
    return (NotImplemented, RuntimeError, *_types(args))


def _types(value: Any) -> Iterator[object]:
    yield type(value)
    if isinstance(value, np.ndarray):
        yield value.dtype
    elif isinstance(value, tuple):
        for item in value:
            yield from _types(item)
