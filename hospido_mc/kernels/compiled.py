"""The decorators that make a plain Python loop a compiled one.

A kernel is compiled at its first call, for the kinds of arguments it gets, and the machine code
is kept on disk. Only compiling needs numba, so a run that finds its code never imports it.

Kernels allocate nothing: callers pass their outputs and scratch space. That lets numba leave
out reference counting, which would otherwise cost more than the sums over a short unit.
"""

import ctypes
import os
from collections.abc import Callable
from typing import Any

from hospido_mc.errors import InputError
from hospido_mc.kernels import arguments, caches
from hospido_mc.kernels.collector import collector_paused
from hospido_mc.kernels.loops import Loop, checksum

if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but hospido-mc's kernels use vector instructions that exist "
        "only when compiled. Unset NUMBA_DISABLE_JIT and start again."
    )

# matplotlib looks for its folder as it is imported, and the kernels always load before it does.
caches.redirect_matplotlib()

_ONE_ARGUMENT = 0x8  # METH_O
_DEFINITIONS: list[ctypes.Structure] = []  # a built-in function does not keep its own alive


class _Definition(ctypes.Structure):
    """PyMethodDef, from which Python makes a built-in function."""

    _fields_ = [
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    ]


def _built_in(name: str, address: int, first: object) -> Any:
    """The C function f(first, x) as a function of x, called much faster than through ctypes."""
    definition = _Definition(name.encode(), address, _ONE_ARGUMENT, None)
    _DEFINITIONS.append(definition)
    shape = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return shape(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.byref(definition), first, None)


class Kernel(Loop):
    """A loop that Python can call, by position, with the arguments that `arguments.py` lists."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._versions: list[Callable[[tuple[Any, ...]], Any]] = []

    def __call__(self, *args: Any) -> Any:
        """Run the version for such arguments. Other threads can run meanwhile."""
        for version in self._versions:
            result = version(args)
            if result is not NotImplemented:
                return result
        version = self._load(args)
        self._versions.append(version)
        result = version(args)
        assert result is not NotImplemented, "a version takes the arguments that it was made for"
        return result

    def _load(self, args: tuple[Any, ...]) -> Callable[[tuple[Any, ...]], Any]:
        from hospido_mc.kernels.machine import function_address

        kinds = arguments.kind_of(args)

        def make_ir() -> str:
            with collector_paused():
                from hospido_mc.kernels.translate import kernel_ir

                return kernel_ir(self, kinds)

        address = function_address(f"{checksum(self)} {kinds}", "entry", make_ir)
        return _built_in(self.function.__name__, address, arguments.expected(args))


def kernel(function: Callable[..., Any]) -> Any:
    """A loop that Python calls. Arithmetic is strict IEEE, so NaN and infinity reach the checks."""
    return Kernel(function)


def helper(function: Callable[..., Any]) -> Any:
    """A loop that only other kernels call."""
    return Loop(function)


def formula(function: Callable[..., Any]) -> Any:
    """A scalar formula, placed inside its caller's loop so that the loop can be vectorised."""
    return Loop(function, forceinline=True)


def reduction(function: Callable[..., Any]) -> Any:
    """A long sum, which the compiler may reorder to vectorise. No other fast-math flag is set."""
    return Loop(function, fastmath={"reassoc", "contract"})
