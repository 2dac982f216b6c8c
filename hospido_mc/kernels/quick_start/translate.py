"""Translating a kernel's Python into optimised LLVM IR, with numba's internals.

`numba.njit` would optimise each helper and generate its machine code, and then do both again
inside each caller. Here numba only translates, and LLVM sees each kernel once, whole.
"""

import dis
import functools
import inspect
from collections import Counter
from collections.abc import Iterator
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core import compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from hospido_mc.kernels import lane_instructions  # noqa: F401 (numba must know the lanes)
from hospido_mc.kernels.checksums import Loop, reachable
from hospido_mc.kernels.quick_start import machine
from hospido_mc.kernels.quick_start.arguments import TupleKind
from hospido_mc.kernels.quick_start.entry import Entry, numba_type
from hospido_mc.kernels.quick_start.shortcuts import Library, Pipeline

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "fastmath": False,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
# The functions that have a `for` loop, formulas aside: each one's library, and its IR.
_LONG: dict[Library, Any] = {}


def kernel_ir(kernel: Loop, kinds: TupleKind) -> str:
    """Return a module whose function `entry` runs the kernel on arguments of these kinds."""
    inspect.signature(kernel.function).bind(*kinds.items)  # Python's error, if they do not fit
    loops = reachable(kernel)
    with global_compiler_lock:
        for loop in loops:
            _make_callable(loop)
        translated = _translate(kernel, tuple(map(numba_type, kinds.items)))
        uses = _count_uses(Entry(translated, kinds).library, Counter())
        for library, function in _LONG.items():
            # A copy of a long loop at each of its uses would take time to compile, and save none.
            function.attributes.discard("noinline")
            if uses[library] > 1 or library is translated.library:
                function.attributes.add("noinline")
        module = _link(list(uses))
        has_shared_loops = any(uses[library] > 1 for library in _LONG)
    # A kernel with shared loops spends its time in vectors, and unrolling those only takes time.
    # But numba writes x**2 as a loop, which must be unrolled to become a product.
    has_power = any(step.argrepr in ("**", "**=") for each in loops for step in _steps(each))
    _optimise(module, unroll=has_power or not has_shared_loops)
    _check_self_contained(module, kernel)
    return str(module)


def _steps(loop: Loop) -> Iterator[dis.Instruction]:
    return dis.get_instructions(loop.function)


@functools.cache
def _translate(loop: Loop, args: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS | loop.options)
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = Library(loop.function.__name__)
    result = compiler.compile_extra(
        *contexts, loop.function, args, None, flags, {}, library, Pipeline
    )
    if any(step.opname == "FOR_ITER" for step in _steps(loop)) and not flags.forceinline:
        _LONG[library] = library.module.get_global(result.fndesc.mangled_name)
    return result


@functools.cache
def _make_callable(loop: Loop) -> None:
    """Tell numba what a call to the loop returns, and how to make it."""
    parameters = inspect.signature(loop.function)

    @functools.wraps(loop.function)
    def call_signature(*args: Any, **named: Any) -> Any:
        given = parameters.bind(*args, **named).args
        return _translate(loop, tuple(map(types.unliteral, given))).signature

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        callee = _translate(loop, signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, args)

    type_callable(loop)(lambda context: call_signature)
    lower_builtin(loop, types.VarArg(types.Any))(call)


def _count_uses(library: Any, uses: Counter[Any]) -> Counter[Any]:
    """Add to `uses` the calls to this library's function and to all that it calls."""
    uses[library] += 1
    if uses[library] == 1 and isinstance(library, Library):
        for callee in library.callees:
            _count_uses(callee, uses)
    return uses


def _link(libraries: list[Any]) -> Any:
    """Return the libraries as one module, in which LLVM may change or drop all but `entry`."""
    context = llvm.create_context()
    module, *others = (llvm.parse_assembly(each.get_llvm_str(), context) for each in libraries)
    for other in others:
        module.link_in(other)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != "entry":
            value.linkage = llvm.Linkage.internal
    return module


def _optimise(module: Any, *, unroll: bool) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    tuning.loop_unrolling = unroll
    passes = llvm.create_pass_builder(machine.target(), tuning)
    passes.getModulePassManager().run(module, passes)


def _check_self_contained(module: Any, kernel: Loop) -> None:
    """Raise TypeError if the code needs numba's runtime, which a run from the cache lacks."""
    for value in (*module.functions, *module.global_variables):
        needs_numba = value.is_declaration and value.name.startswith(("numba", "NRT", "_ZN"))
        if needs_numba or value.name.startswith("numba.dynamic"):
            raise TypeError(f"{kernel.function.__name__} uses numba's runtime: {value.name}.")
