"""Compiling with plain `numba.njit`. This is the reference, and needs no particular numba.

numba's own cache notices only edits to the file that holds a kernel, not those to a helper in
another file. So each compiled function gets a cache folder of its own, whose name is a checksum
of everything that its machine code depends on.
"""

import contextlib
import functools
import os
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from hospido_mc.kernels import lane_instructions, store  # noqa: F401 (numba must know the lanes)
from hospido_mc.kernels.checksums import Loop, checksum, digest, reachable
from hospido_mc.kernels.collector import collector_paused
from hospido_mc.kernels.traced.instructions import write_loop
from hospido_mc.kernels.traced.program import Program

# Division by zero gives infinity or NaN, and a helper does not inherit its caller's fast-math.
_OPTIONS = {"error_model": "numpy", "fastmath": False}
# Kernels allocate nothing, so numba need not count references to arrays, which slows a study by
# a third. The option that says so is undocumented, and is passed only to a numba that has it.
with contextlib.suppress(AttributeError):
    if numba.core.cpu.CPUTargetOptions._nrt:
        _OPTIONS["_nrt"] = False
_LAYOUT_FLAGS = 0x1 | 0x2 | 0x400  # C order, Fortran order and writable, in NumPy's C interface
_LOCK = threading.RLock()
_jit = functools.partial(numba.njit, nogil=True, **_OPTIONS)


def compile_kernel(kernel: Loop) -> Callable[[tuple[Any, ...]], Any]:
    """Return a function that runs the kernel on a tuple of arguments, compiling when it must."""
    versions: dict[object, Any] = {}

    def run(args: tuple[Any, ...]) -> Any:
        kinds = _kind(args)
        if kinds not in versions:
            with _LOCK:
                for loop in reachable(kernel):
                    _make_callable(loop)
                signature = tuple(map(numba.typeof, args))
                key = digest([checksum(kernel), kinds, str(signature)])
                versions[kinds] = _compile(kernel.function, signature, key)
        return versions[kinds](*args)

    return run


def _kind(value: Any) -> object:
    """Return all that decides an argument's type in numba, far sooner than `numba.typeof` does."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num & _LAYOUT_FLAGS
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    return type(value)


@functools.cache
def _make_callable(loop: Loop) -> None:
    """Tell numba that a call to the loop is a call to its Python function, compiled."""
    register = overload(loop, jit_options=_OPTIONS | loop.options, strict=False)
    register(lambda *args, **named: loop.function)


def _run_program(inputs: Any, out: Any) -> None:
    """Run a traced formula. `compile_program` copies this, and supplies `vector_loop`."""
    vector_loop(out.shape[1], (*inputs, out))  # type: ignore[name-defined] # noqa: F821


@functools.cache
def compile_program(program: Program) -> Callable[..., None]:
    """Return a function of the input tables and the output table that runs a traced formula."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, tables = args
        places = []
        for position, kind in enumerate(signature.args[1]):
            table = builder.extract_value(tables, position)
            array = cgutils.create_struct_proxy(kind)(context, builder, value=table)
            places.append((array.data, builder.extract_value(array.strides, 0)))
        write_loop(builder, program, rows, places)

    vector_loop = intrinsic(lambda context, rows, tables: (types.none(rows, tables), generate))
    key = digest([checksum(Loop(_run_program)), repr(program)])
    scope = {"__name__": __name__, "vector_loop": vector_loop}
    function = FunctionType(_run_program.__code__, scope)
    function.__qualname__ = f"program_{key}"  # two cached functions must not share a symbol
    table = types.Array(types.float64, 2, "A", readonly=True)
    with _LOCK:
        return _compile(function, (types.UniTuple(table, program.inputs), types.float64[:, :]), key)


def _compile(function: Any, signature: tuple[Any, ...], key: str) -> Any:
    """Return the function compiled for one signature, from the cache if that is possible."""
    with collector_paused():
        # A full disk, a path that is too long or a function without a file costs only time.
        with contextlib.suppress(OSError):
            # numba also compiles anew if the function's file has changed, so the key says so too.
            file = function.__code__.co_filename
            if record := store.path_for([key, file, os.stat(file).st_mtime], ".sum"):
                return _through_cache(function, signature, record)
        store.announce()
        return _jit([signature])(function)


def _through_cache(function: Any, signature: tuple[Any, ...], record: Path) -> Any:
    """Let numba keep the function in a folder of its own, which is emptied if it is damaged.

    numba does not check its files, so `record`, beside the folder, holds their checksum.
    """
    folder = record.with_suffix("")

    def contents() -> bytes:
        return digest([file.read_bytes() for file in sorted(folder.rglob("*.nb?"))]).encode()

    @functools.cache
    def load_or_compile() -> Any:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            # If numba cannot write there, it silently takes a folder that may not be safe.
            if not Path(_jit(cache=True)(function).stats.cache_path).is_relative_to(folder):
                raise OSError(f"numba cannot use {folder}.")
            return _jit([signature], cache=True)(function)
        finally:
            numba.config.CACHE_DIR = usual

    def compile_afresh() -> bytes:
        store.announce()
        shutil.rmtree(folder, ignore_errors=True)
        load_or_compile()
        return contents()

    store.fetch(record, compile_afresh, is_sound=lambda kept: kept == contents())
    return load_or_compile()
