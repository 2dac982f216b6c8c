"""The numba settings that all kernels share.

Kernels allocate nothing: callers pass their outputs and scratch space. That lets numba leave
out reference counting, which would otherwise cost more than the sums over a short unit.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# numba notices changes only in a kernel's own file. These files are compiled into kernels
# elsewhere, so their checksum goes into the name under which each kernel is cached.
_SHARED = ("compiled.py", "lanes.py", "solvers/blocks.py")
_STAMP = zlib.crc32(b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED))


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    shared = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
    shared |= {"fastmath": False, "no_cfunc_wrapper": True}

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_STAMP:08x}"
        return numba.njit(**(shared | options))(function)

    return decorate


# A loop that Python calls. Arithmetic is strict IEEE, so NaN and infinity reach the checks.
kernel = _compiler()
# A loop that only other kernels call.
helper = _compiler(no_cpython_wrapper=True)
# A scalar formula, placed inside its caller's loop so that the loop can be vectorised.
formula = _compiler(no_cpython_wrapper=True, forceinline=True)
# A long sum, which the compiler may reorder to vectorise it. No other fast-math flag is set.
reduction = _compiler(no_cpython_wrapper=True, fastmath={"reassoc", "contract"})
