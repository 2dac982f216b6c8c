"""Machine code from LLVM's intermediate representation (IR), kept on disk between runs.

This needs llvmlite alone, which loads in a tenth of numba's time.
"""

import ctypes
import functools
import hashlib
import os
import sys
import threading
from collections.abc import Callable

import llvmlite
from llvmlite import binding as llvm

from hospido_mc.kernels import store

_LOCK = threading.RLock()
_ADDRESSES: dict[tuple[str, str], int] = {}
_ENGINES: list[llvm.ExecutionEngine] = []  # each owns the memory that its code is in
_MATHEMATICS = (
    "acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "ceil", "cos", "cosh", "erf",
    "erfc", "exp", "exp2", "expm1", "fabs", "floor", "fmod", "log", "log10", "log1p", "log2",
    "pow", "sin", "sinh", "sqrt", "tan", "tanh", "trunc",
)  # fmt: skip


def function_address(key: str, name: str, make_ir: Callable[[], str]) -> int:
    """The address of the function `name` in the IR that `make_ir` returns.

    `key` must change whenever the IR does: `make_ir` is called only if this machine has no code
    under that key. The IR is compiled as it is, without optimisation passes, and may call the
    C library's mathematical functions.
    """
    with _LOCK:
        if (key, name) not in _ADDRESSES:
            digest = hashlib.sha256(repr((key, name, _platform())).encode()).hexdigest()
            code = store.fetch(digest[:32], lambda: _generate(make_ir(), name))
            _ADDRESSES[key, name] = _load(code, name)
        return _ADDRESSES[key, name]


@functools.cache
def processor() -> tuple[str, str]:
    """The name and features of the processor to compile for: this one, unless numba is told not."""
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    if "NUMBA_CPU_FEATURES" in os.environ or name.lower() == "generic":
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return name, llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system, and then goes by the name
        return name, ""


def _platform() -> tuple[object, ...]:
    return llvm.get_process_triple(), processor(), llvmlite.__version__, sys.version


def target() -> llvm.TargetMachine:
    """A code generator with the settings of numba's own."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    family = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(family.name[:3], "default")
    return family.create_target_machine(*processor(), opt=3, reloc=relocation, jit=True)


def _generate(ir: str, name: str) -> bytes:
    """The contents of an object file."""
    generator = target()
    module = llvm.parse_assembly(ir, llvm.create_context())
    module.triple, module.data_layout = generator.triple, str(generator.target_data)
    module.verify()
    module.get_function(name)  # raises NameError, where loading would end the process
    return generator.emit_object(module)


def _bind_mathematics() -> None:
    """Make compiled code call the mathematical functions of Python's own C library.

    numba does so when it compiles. Without it, LLVM takes the first function of each name that it
    finds, which on Windows is in the older msvcrt.dll, and has other last digits.
    """
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in _MATHEMATICS:
        if hasattr(library, name):
            llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)


def _load(code: bytes, name: str) -> int:
    _bind_mathematics()
    # An engine to each object file, so that two of them may use one name.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _ENGINES.append(engine)
    return engine.get_function_address(name)
