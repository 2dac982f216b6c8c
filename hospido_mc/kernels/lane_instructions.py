"""The operations of `lanes.py`, as instructions for LLVM."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from hospido_mc.kernels import VECTOR_WIDTH as WIDTH
from hospido_mc.kernels.traced.instructions import call_builtin

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, WIDTH), order))


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffle(builder, builder.insert_element(empty, value, _INT(0)), [0] * WIDTH)


def _place(context: Any, builder: Any, kind: Any, array: Any, at: Any, end: Any) -> tuple[Any, ...]:
    """Return the address of array[at], its alignment, and the mask of the lanes before `end`."""
    assert kind.layout == "C" and kind.dtype == types.float64
    first = cgutils.create_struct_proxy(kind)(context, builder, value=array).data
    address = builder.gep(first, [at])
    numbers = ir.Constant(ir.VectorType(at.type, WIDTH), list(range(WIDTH)))
    mask = builder.icmp_signed("<", numbers, _repeat(builder, builder.sub(end, at)))
    return builder.bitcast(address, _VECTOR.as_pointer()), _INT(8), mask


@intrinsic
def repeat(context: Any, value: Any) -> Any:
    """Return a vector with the value in every lane."""
    return _LANES(types.float64), lambda context, builder, signature, args: _repeat(builder, *args)


@intrinsic
def load(context: Any, array: Any, at: Any, end: Any) -> Any:
    """Return a vector with up to eight numbers of array[at:end], padded with zeros."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _place(context, builder, array, *args)
        return call_builtin(builder, "llvm.masked.load.v8f64.p0", _VECTOR, *place, _VECTOR(None))

    return _LANES(array, types.int64, types.int64), generate


@intrinsic
def store(context: Any, lanes: Any, array: Any, at: Any, end: Any) -> Any:
    """Write the vector to array[at:end], or to the first eight places of a longer slice."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _place(context, builder, array, *args[1:])
        call_builtin(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), args[0], *place)

    return types.none(_LANES, array, types.int64, types.int64), generate


@intrinsic
def multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_builtin(builder, "llvm.fmuladd.v8f64", _VECTOR, *args)

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def total(context: Any, lanes: Any) -> Any:
    """Return the sum of the lanes, which are added by halves."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for gap in (4, 2, 1):
            vector = builder.fadd(
                vector, _shuffle(builder, vector, [j ^ gap for j in range(WIDTH)])
            )
        return builder.extract_element(vector, _INT(0))

    return types.float64(_LANES), generate
