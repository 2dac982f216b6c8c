"""The decorators that turn a plain Python loop into a compiled one, and the choice of compiler.

A kernel is compiled at its first call, for the types of its arguments, and the machine code is
kept on disk. `plain.py` does this with `numba.njit`, and is the reference. The optional folder
`quick_start/` does the same in less time, on the library versions that it was tested with.

Kernels allocate nothing: callers pass their outputs and scratch space.
"""

import functools
import os
from collections.abc import Callable
from types import ModuleType
from typing import Any

from hospido_mc.errors import InputError
from hospido_mc.kernels import caches
from hospido_mc.kernels.checksums import Loop
from hospido_mc.kernels.collector import collector_paused

if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but hospido-mc's kernels use vector instructions that exist "
        "only when compiled. Unset NUMBA_DISABLE_JIT and start again."
    )

# matplotlib looks for its folder as it is imported, and the kernels always load before it does.
caches.redirect_matplotlib()


def uses_quick_start() -> bool:
    """Return True if the quick start is present, tested on these libraries, and not turned off."""
    try:
        from hospido_mc.kernels.quick_start import versions
    except ImportError:
        return False
    return os.environ.get("MCSIM_QUICK_START") != "0" and versions.installed() in versions.TESTED


@functools.cache
def compiler() -> ModuleType:
    """Return the module whose `compile_kernel` and `compile_program` this process uses."""
    if uses_quick_start():
        from hospido_mc.kernels.quick_start import calls

        return calls
    with collector_paused():
        from hospido_mc.kernels import plain
    return plain


class Kernel(Loop):
    """A loop that Python can call, with arrays of numbers, numbers, None and tuples of them."""

    @functools.cached_property
    def _compiled(self) -> Callable[[tuple[Any, ...]], Any]:
        return compiler().compile_kernel(self)

    def __call__(self, *args: Any) -> Any:
        """Run the machine code for these types of arguments. Other threads can run meanwhile."""
        return self._compiled(args)


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a loop that Python calls. Arithmetic is strict, so NaN and infinity are never hidden."""
    return Kernel(function)


def helper(function: Callable[..., Any]) -> Any:
    """Mark a loop that only other kernels call."""
    return Loop(function)


def formula(function: Callable[..., Any]) -> Any:
    """Mark a scalar formula, which is inlined so that its caller's loop can be vectorised."""
    return Loop(function, forceinline=True)


def reduction(function: Callable[..., Any]) -> Any:
    """Mark a long sum, whose terms the compiler may reorder so as to vectorise it."""
    return Loop(function, fastmath={"reassoc", "contract"})
