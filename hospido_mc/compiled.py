"""The numba settings that all kernels share.

Kernels allocate nothing: callers pass their outputs and scratch space. That lets numba leave
out reference counting, which would otherwise cost more than the sums over a short unit.
"""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
_HELPER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

Decorator = Callable[[Callable[..., Any]], Any]

# A loop that Python calls. Arithmetic is strict IEEE, so NaN and infinity reach the checks.
kernel: Decorator = numba.njit(fastmath=False, no_cfunc_wrapper=True, **_OPTIONS)
# A loop that only other kernels call.
helper: Decorator = numba.njit(fastmath=False, **_HELPER, **_OPTIONS)
# A scalar formula, placed inside its caller's loop so that the loop can be vectorised.
formula: Decorator = numba.njit(fastmath=False, forceinline=True, **_HELPER, **_OPTIONS)
# A long sum, which the compiler may reorder to vectorise it. No other fast-math flag is set.
reduction: Decorator = numba.njit(fastmath={"reassoc", "contract"}, **_HELPER, **_OPTIONS)
