"""Each operation of a formula in LLVM's language, on a vector of rows."""

import struct

LANES = 16  # rows at a time: several of the processor's vectors, whose work can overlap

NUMBERS, BITS, TESTS = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_FUSED = f"call {NUMBERS} @llvm.fmuladd.v{LANES}f64"


def _in_every_lane(kind: str, text: object) -> str:
    return "<" + ", ".join([f"{kind} {text}"] * LANES) + ">"


def _bits_of(value: float) -> int:
    return struct.unpack("<Q", struct.pack("<d", value))[0]


def constant(value: float) -> str:
    """The value in every lane."""
    return _in_every_lane("double", f"0x{_bits_of(value):016X}")


def _integer(value: int) -> str:
    return _in_every_lane("i64", value)


# The instructions of each operation, with its result as {r} and its operands as {0}, {1} and {2}.
# The arithmetic is strict IEEE, but fmuladd rounds only once where the processor can do so.
# The last three rest on the layout of a double: 11 bits of exponent plus 1023, then 52 of mantissa.
INSTRUCTIONS = {
    "add": [f"{{r}} = fadd {NUMBERS} {{0}}, {{1}}"],
    "multiply": [f"{{r}} = fmul {NUMBERS} {{0}}, {{1}}"],
    "multiply_add": [f"{{r}} = {_FUSED}({NUMBERS} {{0}}, {NUMBERS} {{1}}, {NUMBERS} {{2}})"],
    "multiply_subtract": [
        f"{{r}}.a = fneg {NUMBERS} {{0}}",
        f"{{r}} = {_FUSED}({NUMBERS} {{r}}.a, {NUMBERS} {{1}}, {NUMBERS} {{2}})",
    ],
    "divide": [f"{{r}} = fdiv {NUMBERS} {{0}}, {{1}}"],
    "absolute": [f"{{r}} = call {NUMBERS} @llvm.fabs.v{LANES}f64({NUMBERS} {{0}})"],
    "sqrt": [f"{{r}} = call {NUMBERS} @llvm.sqrt.v{LANES}f64({NUMBERS} {{0}})"],
    "less": [f"{{r}} = fcmp olt {NUMBERS} {{0}}, {{1}}"],
    "less_equal": [f"{{r}} = fcmp ole {NUMBERS} {{0}}, {{1}}"],
    "equal": [f"{{r}} = fcmp oeq {NUMBERS} {{0}}, {{1}}"],
    "and": [f"{{r}} = and {TESTS} {{0}}, {{1}}"],
    "or": [f"{{r}} = or {TESTS} {{0}}, {{1}}"],
    "not": [f"{{r}} = xor {TESTS} {{0}}, {_in_every_lane('i1', 1)}"],
    "where": [f"{{r}} = select {TESTS} {{0}}, {NUMBERS} {{1}}, {NUMBERS} {{2}}"],
    "power_of_two": [
        f"{{r}}.a = fadd {NUMBERS} {{0}}, {constant(2**52 + 1023)}",
        f"{{r}}.b = bitcast {NUMBERS} {{r}}.a to {BITS}",
        f"{{r}}.c = shl {BITS} {{r}}.b, {_integer(52)}",
        f"{{r}} = bitcast {BITS} {{r}}.c to {NUMBERS}",
    ],
    "exponent": [
        f"{{r}}.a = bitcast {NUMBERS} {{0}} to {BITS}",
        f"{{r}}.b = lshr {BITS} {{r}}.a, {_integer(52)}",
        f"{{r}}.c = or {BITS} {{r}}.b, {_integer(_bits_of(2**52))}",
        f"{{r}}.d = bitcast {BITS} {{r}}.c to {NUMBERS}",
        f"{{r}} = fsub {NUMBERS} {{r}}.d, {constant(2**52 + 1023)}",
    ],
    "mantissa": [
        f"{{r}}.a = bitcast {NUMBERS} {{0}} to {BITS}",
        f"{{r}}.b = and {BITS} {{r}}.a, {_integer(2**52 - 1)}",
        f"{{r}}.c = or {BITS} {{r}}.b, {_integer(_bits_of(1))}",
        f"{{r}} = bitcast {BITS} {{r}}.c to {NUMBERS}",
    ],
}


DECLARATIONS = f"""
declare {NUMBERS} @llvm.fabs.v{LANES}f64({NUMBERS})
declare {NUMBERS} @llvm.fmuladd.v{LANES}f64({NUMBERS}, {NUMBERS}, {NUMBERS})
declare {NUMBERS} @llvm.sqrt.v{LANES}f64({NUMBERS})
"""
