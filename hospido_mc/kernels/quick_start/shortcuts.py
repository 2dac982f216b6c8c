"""Shortcuts through numba's compiler, which shorten the first run and change no result."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, compiler, lowering, typed_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.registry import cpu_target

Writer = Callable[[Any, Sequence[Any]], Any]

_ARITHMETIC = (operator.add, operator.sub, operator.mul, operator.truediv, operator.lt, operator.gt)
# Passes for what plain loops do not have: `with`, inner functions, branches on types, array sums.
_IDLE_PASSES = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteSemanticConstants",
    "WithLifting",
}


class Library(JITCodeLibrary):
    """A library that keeps a function's IR unoptimised, with the libraries of its callees."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.module: Any = None
        self.callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        """Keep the module as it is, where numba would optimise it."""
        assert self.module is None, "a library holds one module"
        self.module = module

    def get_llvm_str(self) -> str:
        """Return the IR as text."""
        return str(self.module)

    def add_linking_library(self, library: Any) -> None:
        """Record the callee's library, where numba would generate its machine code."""
        self.callees.append(library)


_SHARED: dict[str, Library] = {}


def call_shared(
    caller: Library, builder: Any, name: str, result: Any, args: Sequence[Any], write: Writer
) -> Any:
    """Do what write(builder, args) does, through a function `name` that is written only once."""
    shape = ir.FunctionType(result, [arg.type for arg in args])
    if name not in _SHARED:
        function = ir.Function(cpu_target.target_context.create_module(name), shape, name)
        function.attributes.add("alwaysinline")
        inner = ir.IRBuilder(function.append_basic_block())
        inner.ret(write(inner, function.args) or result(None))  # an assignment has no value
        _SHARED[name] = Library(name)
        _SHARED[name].add_ir_module(function.module)
    caller.add_linking_library(_SHARED[name])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)


class _Lower(lowering.Lower):
    """A variant of numba's lowering pass that writes less IR for the same function."""

    def delvar(self, name: str) -> None:
        """Do nothing: no references are counted, so no variable needs to be freed."""

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        """Write array[index] as a call to a shared function, since it takes up to 200 lines."""
        if result == signature.return_type and _cannot_fail(*signature.args):
            return self._shared(operator.getitem, signature, array, index)
        return super().lower_getitem(result, expr, array, index, signature)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        """Write array[index] = number as a call to a shared function."""
        if isinstance(signature.args[2], types.Number) and _cannot_fail(*signature.args[:2]):
            return self._shared(operator.setitem, signature, array, index, value)
        return super().lower_setitem(array, index, value, signature)

    def lower_binop(self, result: Any, expr: Any, operation: Any) -> Any:
        """Write arithmetic on numbers without working out its types a second time."""
        signature = self.fndesc.calltypes[expr]
        on_numbers = all(isinstance(kind, types.Number) for kind in signature.args)
        if operation not in _ARITHMETIC or not on_numbers or result != signature.return_type:
            return super().lower_binop(result, expr, operation)
        write = self.context.get_function(operation, signature)
        return write(self.builder, self._values(signature, expr.lhs, expr.rhs))

    def _shared(self, operation: Any, signature: Any, *variables: Any) -> Any:
        return call_shared(
            self.library,
            self.builder,
            f"{operation.__name__}{signature}",
            self.context.get_value_type(signature.return_type),
            self._values(signature, *variables),
            self.context.get_function(operation, signature),
        )

    def _values(self, signature: Any, *variables: Any) -> list[Any]:
        return [
            self.context.cast(self.builder, self.loadvar(each.name), self.typeof(each.name), kind)
            for each, kind in zip(variables, signature.args, strict=True)
        ]


def _cannot_fail(array: Any, index: Any) -> bool:
    """Return True if an array is indexed, unchecked, by integers and by slices without a step."""
    parts = index if isinstance(index, types.BaseTuple) else [index]
    plain = all(isinstance(part, types.Integer) or part == types.slice2_type for part in parts)
    return plain and isinstance(array, types.Array) and not config.BOUNDSCHECK


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "hospido_mc_lowering"
    lowering_class = _Lower


class Pipeline(compiler.CompilerBase):
    """numba's compiler, without the passes that kernels do not need, and with `_Lower`."""

    def define_pipelines(self) -> list[Any]:
        """Return the list of pipelines for numba to try, which has only this one."""
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, about)
            for step, about in manager.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        manager.finalize()
        return [manager]
