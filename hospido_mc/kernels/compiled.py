"""The numba settings that all kernels share.

Kernels allocate nothing: callers pass their outputs and scratch space. That lets numba leave
out reference counting, which would otherwise cost more than the sums over a short unit.
"""

import contextlib
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from hospido_mc.errors import InputError
from hospido_mc.kernels import lane_instructions  # noqa: F401  (numba must know them first)
from hospido_mc.kernels.caches import kernel_folder

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but hospido-mc's kernels use vector instructions that exist "
        "only when compiled. Unset NUMBA_DISABLE_JIT and start again."
    )

# numba notices changes only in a kernel's own file. These files are compiled into kernels
# elsewhere, so their checksum goes into the name under which each kernel is cached.
_SHARED = (
    "kernels/compiled.py",
    "kernels/lanes.py",
    "kernels/lane_instructions.py",
    "solvers/blocks.py",
    "solvers/segments.py",
    "derivatives.py",
)
_STAMP = zlib.crc32(b"".join((Path(__file__).parents[1] / name).read_bytes() for name in _SHARED))


class _Cache(FunctionCache):
    """numba's cache on disk, except that a full disk or a damaged file costs only time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self._forget()  # the index is written first, and might now point to older code

    def _forget(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self._cache_file._index_path)


def _keep_on_disk(compiled: Any) -> None:
    """What numba's `cache=True` does, in a folder that is writable and safe, if there is one."""
    folder = kernel_folder(Path(compiled.py_func.__code__.co_filename).parent)
    if folder is None:
        return
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        with contextlib.suppress(RuntimeError):  # numba cannot write there after all
            compiled._cache = _Cache(compiled.py_func)
    finally:
        numba.config.CACHE_DIR = usual  # the user's own numba code keeps its setting


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    shared = {"nogil": True, "error_model": "numpy", "_nrt": False}
    shared |= {"fastmath": False, "no_cfunc_wrapper": True}

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_STAMP:08x}"
        compiled = numba.njit(**(shared | options))(function)
        _keep_on_disk(compiled)
        return compiled

    return decorate


# A loop that Python calls. Arithmetic is strict IEEE, so NaN and infinity reach the checks.
kernel = _compiler()
# A loop that only other kernels call.
helper = _compiler(no_cpython_wrapper=True)
# A scalar formula, placed inside its caller's loop so that the loop can be vectorised.
formula = _compiler(no_cpython_wrapper=True, forceinline=True)
# A long sum, which the compiler may reorder to vectorise it. No other fast-math flag is set.
reduction = _compiler(no_cpython_wrapper=True, fastmath={"reassoc", "contract"})
