"""Making machine code from LLVM's intermediate representation (IR), and loading it from disk.

This needs llvmlite alone, which loads in a tenth of numba's time.
"""

import ctypes
import sys
import threading
from collections.abc import Callable

from llvmlite import binding as llvm

from hospido_mc.kernels import store

_LOCK = threading.RLock()
_ADDRESSES: dict[str, int] = {}
_ENGINES: list[llvm.ExecutionEngine] = []  # each owns the memory that its code is in
_MATHEMATICS = (
    "acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "ceil", "cos", "cosh", "erf",
    "erfc", "exp", "exp2", "expm1", "fabs", "floor", "fmod", "log", "log10", "log1p", "log2",
    "pow", "sin", "sinh", "sqrt", "tan", "tanh", "trunc",
)  # fmt: skip


def function_address(key: str, make_ir: Callable[[], str]) -> int:
    """Return the address of the function `entry` in the IR that `make_ir` returns.

    `key` must change whenever the IR does: `make_ir` is called only if this machine has no code
    under that key. The IR is compiled as it is, without optimisation passes, and may call the
    C library's mathematical functions.
    """
    with _LOCK:
        if key not in _ADDRESSES:
            path = store.path_for(key, ".bin")
            code = store.fetch(path, lambda: _generate(make_ir)) if path else _generate(make_ir)
            _ADDRESSES[key] = _load(code)
        return _ADDRESSES[key]


def target() -> llvm.TargetMachine:
    """Return a code generator with the same settings as numba's."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    family = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(family.name[:3], "default")
    return family.create_target_machine(*store.processor(), opt=3, reloc=relocation, jit=True)


def _generate(make_ir: Callable[[], str]) -> bytes:
    """Compile the IR that `make_ir` returns, and return the contents of an object file."""
    store.announce()
    generator = target()
    module = llvm.parse_assembly(make_ir(), llvm.create_context())
    module.triple, module.data_layout = generator.triple, str(generator.target_data)
    module.verify()
    module.get_function("entry")  # raises NameError, where loading would end the process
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


def _load(code: bytes) -> int:
    _bind_mathematics()
    # An engine to each object file, so that two of them may use one name.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _ENGINES.append(engine)
    return engine.get_function_address("entry")
