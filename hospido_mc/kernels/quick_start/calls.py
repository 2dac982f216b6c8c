"""Calling cached machine code from Python. numba is imported only if a kernel must be compiled."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

from hospido_mc.kernels.checksums import Loop, checksum, digest
from hospido_mc.kernels.collector import collector_paused
from hospido_mc.kernels.quick_start import arguments
from hospido_mc.kernels.quick_start.machine import function_address
from hospido_mc.kernels.traced.program import Program

_ONE_ARGUMENT = 0x8  # METH_O in Python's C interface
_DEFINITIONS: list[ctypes.Structure] = []  # a built-in function does not keep its own alive


class _Definition(ctypes.Structure):
    """The C structure PyMethodDef, from which Python makes a built-in function."""

    _fields_ = [
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    ]


def _built_in(name: str, address: int, first: object) -> Any:
    """Return the C function f(first, x) as a function of x, which is quicker than with ctypes."""
    definition = _Definition(name.encode(), address, _ONE_ARGUMENT, None)
    _DEFINITIONS.append(definition)
    shape = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return shape(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.byref(definition), first, None)


def compile_kernel(kernel: Loop) -> Callable[[tuple[Any, ...]], Any]:
    """Return a function that runs the kernel on a tuple of arguments, compiling when it must."""
    versions: list[Callable[[tuple[Any, ...]], Any]] = []

    def run(args: tuple[Any, ...]) -> Any:
        for version in versions:
            result = version(args)
            if result is not NotImplemented:
                return result
        version = _load_version(kernel, args)
        versions.append(version)
        result = version(args)
        assert result is not NotImplemented, "a version takes the arguments that it was made for"
        return result

    return run


def _load_version(kernel: Loop, args: tuple[Any, ...]) -> Callable[[tuple[Any, ...]], Any]:
    """Return the kernel's machine code for arguments of the same kinds as these."""
    kinds = arguments.kind_of(args)

    def make_ir() -> str:
        with collector_paused():
            from hospido_mc.kernels.quick_start.translate import kernel_ir

            return kernel_ir(kernel, kinds)

    address = function_address(f"{checksum(kernel)} {kinds}", make_ir)
    return _built_in(kernel.function.__name__, address, arguments.expected(args))


def compile_program(program: Program) -> Callable[..., None]:
    """Return a function of the input tables and the output table that runs a traced formula."""
    address = function_address(digest(repr(program)), functools.partial(_program_ir, program))
    arrays = [ctypes.py_object] * (program.inputs + 1)
    function = ctypes.CFUNCTYPE(None, ctypes.c_int64, *arrays)(address)
    return lambda inputs, out: function(out.shape[1], *inputs, out)


def _program_ir(program: Program) -> str:
    """Return the function entry(rows, *inputs, out) of NumPy arrays, in LLVM's language."""
    from llvmlite import ir

    from hospido_mc.kernels.traced.instructions import BYTES, INTEGER, write_loop

    shape = ir.FunctionType(ir.VoidType(), [INTEGER, *[BYTES] * (program.inputs + 1)])
    function = ir.Function(ir.Module(), shape, "entry")
    function.attributes.add("nounwind")
    builder = ir.IRBuilder(function.append_basic_block())
    rows, *arrays = function.args

    def field(array: Any, position: int, kind: Any) -> Any:
        place = builder.gep(array, [INTEGER(object.__basicsize__ + 8 * position)])
        return builder.load(builder.bitcast(place, kind.as_pointer()))

    # In NumPy's binary interface, the object's header is followed by data, ndim, shape and strides.
    places = [
        (field(array, 0, BYTES), builder.load(field(array, 3, INTEGER.as_pointer())))
        for array in arrays
    ]
    write_loop(builder, program, rows, places)
    builder.ret_void()
    return str(function.module)
