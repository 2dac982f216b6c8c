"""From a kernel's Python to optimised LLVM IR, with numba.

`numba.njit` would optimise each helper and generate its machine code, and then do both again
inside each caller. Here numba only translates, and LLVM sees each kernel once, whole.
"""

import functools
import inspect
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from hospido_mc.kernels import lane_instructions, machine  # noqa: F401  (numba must know them first)
from hospido_mc.kernels.arguments import TupleKind
from hospido_mc.kernels.entry import Entry, numba_type
from hospido_mc.kernels.loops import Loop, reachable

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "fastmath": False,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


class _Library(JITCodeLibrary):
    """Keeps a function's IR as it is, and the libraries of the functions that it calls."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.texts: list[str] = []
        self.callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)


def kernel_ir(kernel: Loop, kinds: TupleKind) -> str:
    """A module whose function `entry` runs the kernel on such arguments."""
    inspect.signature(kernel.function).bind(*kinds.items)  # Python's error, if they do not fit
    with global_compiler_lock:
        for loop in reachable(kernel):
            _make_callable(loop)
        translated = _translate(kernel, tuple(map(numba_type, kinds.items)))
        entry = Entry(translated, kinds).module
        module = _link([str(entry), *_texts(translated.library)])
    _optimise(module)
    _check_self_contained(module, kernel)
    return str(module)


@functools.cache
def _translate(loop: Loop, args: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS | loop.options)
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Library(loop.function.__name__)
    return compiler.compile_extra(*contexts, loop.function, args, None, flags, {}, library)


@functools.cache
def _make_callable(loop: Loop) -> None:
    """Tell numba what a call to the loop returns, and how to make it."""
    parameters = inspect.signature(loop.function)

    @functools.wraps(loop.function)
    def result_type(*args: Any, **named: Any) -> Any:
        given = parameters.bind(*args, **named).args
        return _translate(loop, tuple(map(types.unliteral, given))).signature

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        callee = _translate(loop, signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, args)

    type_callable(loop)(lambda context: result_type)
    lower_builtin(loop, types.VarArg(types.Any))(call)


def _texts(library: Any) -> list[str]:
    """The IR of a function and of all below it, each once."""
    if not isinstance(library, _Library):  # one of numba's own, such as min
        return [library.get_llvm_str()]
    below = [text for callee in dict.fromkeys(library.callees) for text in _texts(callee)]
    return list(dict.fromkeys(library.texts + below))


def _link(texts: list[str]) -> Any:
    """One module, in which all but `entry` is private, so that LLVM may change or drop it."""
    context = llvm.create_context()
    module, *others = (llvm.parse_assembly(text, context) for text in texts)
    for other in others:
        module.link_in(other)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != "entry":
            value.linkage = llvm.Linkage.internal
    return module


def _optimise(module: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    passes = llvm.create_pass_builder(machine.target(), tuning)
    passes.getModulePassManager().run(module, passes)


def _check_self_contained(module: Any, kernel: Loop) -> None:
    """Code that needs numba's runtime would work now, and crash the next run, which has none."""
    for value in (*module.functions, *module.global_variables):
        needs_numba = value.is_declaration and value.name.startswith(("numba", "NRT", "_ZN"))
        if needs_numba or value.name.startswith("numba.dynamic"):
            raise TypeError(f"{kernel.function.__name__} uses numba's runtime: {value.name}.")
