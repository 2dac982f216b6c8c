"""A traced formula as LLVM's instructions: a loop that takes a vector of rows at each turn."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from hospido_mc.kernels.traced.program import LANES, Program

INTEGER, BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
_NUMBERS, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(INTEGER, LANES)

# A double has 11 bits that hold its exponent plus 1023, and then 52 bits of mantissa.
# A small whole number that is added to 2^52 therefore stands in the last bits of the sum.
_MANTISSA_BITS, _BIAS = 52, 1023
_SHIFTED_BIAS = _NUMBERS(2.0**_MANTISSA_BITS + _BIAS)


def call_builtin(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Write a call to one of LLVM's own functions, which is declared first if need be."""
    shape = ir.FunctionType(result, [arg.type for arg in args])
    function = builder.module.globals.get(name) or ir.Function(builder.module, shape, name)
    return builder.call(function, args)


def _builtin(name: str) -> Callable[..., Any]:
    return lambda builder, *args: call_builtin(builder, f"llvm.{name}.v{LANES}f64", _NUMBERS, *args)


def _power_of_two(builder: Any, n: Any) -> Any:
    """Write 2^n, for a whole number n."""
    bits = builder.bitcast(builder.fadd(n, _SHIFTED_BIAS), _BITS)
    return builder.bitcast(builder.shl(bits, _BITS(_MANTISSA_BITS)), _NUMBERS)


def _with_exponent(builder: Any, mantissa: Any, exponent: int) -> Any:
    """Write the number that has these bits as its mantissa, and this exponent."""
    bits = builder.or_(mantissa, _BITS((exponent + _BIAS) << _MANTISSA_BITS))
    return builder.bitcast(bits, _NUMBERS)


def _exponent(builder: Any, x: Any) -> Any:
    """Write the n for which x / 2^n lies between 1 and 2, for a positive x."""
    biased = builder.lshr(builder.bitcast(x, _BITS), _BITS(_MANTISSA_BITS))
    return builder.fsub(_with_exponent(builder, biased, _MANTISSA_BITS), _SHIFTED_BIAS)


def _mantissa(builder: Any, x: Any) -> Any:
    """Write x / 2^n, where n is the exponent of a positive x."""
    bits = builder.and_(builder.bitcast(x, _BITS), _BITS(2**_MANTISSA_BITS - 1))
    return _with_exponent(builder, bits, 0)


# Each operation is written by a function of the builder and the operands. The arithmetic is
# strict IEEE, except that fmuladd rounds only once where the processor can do so.
_WRITERS: dict[str, Callable[..., Any]] = {
    "add": ir.IRBuilder.fadd,
    "multiply": ir.IRBuilder.fmul,
    "multiply_add": _builtin("fmuladd"),
    "multiply_subtract": lambda builder, a, b, c: _builtin("fmuladd")(
        builder, builder.fneg(a), b, c
    ),
    "divide": ir.IRBuilder.fdiv,
    "absolute": _builtin("fabs"),
    "sqrt": _builtin("sqrt"),
    "less": lambda builder, a, b: builder.fcmp_ordered("<", a, b),
    "less_equal": lambda builder, a, b: builder.fcmp_ordered("<=", a, b),
    "equal": lambda builder, a, b: builder.fcmp_ordered("==", a, b),
    "and": ir.IRBuilder.and_,
    "or": ir.IRBuilder.or_,
    "not": ir.IRBuilder.not_,
    "where": ir.IRBuilder.select,
    "power_of_two": _power_of_two,
    "exponent": _exponent,
    "mantissa": _mantissa,
}


def write_loop(builder: Any, program: Program, rows: Any, tables: Sequence[Any]) -> None:
    """Write a loop that runs the program on `rows` rows, of which there must be at least LANES.

    `tables` has, for each input and then for the output, the address of its numbers and the
    distance in bytes between its lines. The last turn overlaps the one before, so that every row
    is computed by the same instructions.
    """
    last = builder.sub(rows, INTEGER(LANES))
    before, turn, done = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(turn)
    builder.position_at_end(turn)
    wanted = builder.phi(INTEGER)
    more = builder.icmp_signed("<", wanted, last)
    row_bytes = builder.mul(builder.select(more, wanted, last), INTEGER(8))

    def address(table: int, line: int) -> Any:
        first, stride = tables[table]
        offset = builder.add(builder.mul(stride, INTEGER(line)), row_bytes)
        place = builder.gep(builder.bitcast(first, BYTES), [offset])
        return builder.bitcast(place, _NUMBERS.as_pointer())

    values: list[Any] = []
    for operation, operands, detail in program.steps:
        if operation == "constant":
            values.append(_NUMBERS(float.fromhex(detail)))
        elif operation == "input":
            values.append(builder.load(address(*detail), align=8))
        else:
            values.append(_WRITERS[operation](builder, *(values[each] for each in operands)))
    for line, step in program.outputs:
        builder.store(values[step], address(-1, line), align=8)

    wanted.add_incoming(INTEGER(0), before)
    wanted.add_incoming(builder.add(wanted, INTEGER(LANES)), turn)
    builder.cbranch(more, turn, done)
    builder.position_at_end(done)
