"""The probit and logit log densities and their derivatives, as loops that LLVM vectorises.

A call to libm or a branch would stop vectorisation, so exp, log and the normal hazard are
polynomials written out here.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hospido_mc.arrays import Floats
from hospido_mc.derivatives import CURVATURE, FOURTH, SCORE, THIRD, VALUE
from hospido_mc.kernels.compiled import formula, helper, kernel

# Printed by tools/derive_hazard_polynomial.py. Highest power first, like the two series below.
HAZARD_EXCESS = (
    4.861118831737671e-08,
    -5.758154730748812e-07,
    -4.325850106203624e-08,
    5.552337172428697e-06,
    -2.8963738589122534e-06,
    -2.811684666836474e-05,
    2.6866094168557687e-05,
    0.0001016056039574222,
    -0.00015108724827217072,
    -0.0002872814143784525,
    0.0006658013546922561,
    0.0005940270115250867,
    -0.002485874442278416,
    -0.0003733595953788336,
    0.007961425277866013,
    -0.004488629246346234,
    -0.020800455752336886,
    0.03165653153985306,
    0.03370366772968806,
    -0.1382244916950516,
    0.0675179279211914,
    0.40195670381075316,
    -1.1822045015192741,
    1.804857155915753,
)
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(9, -1, -1))

LOG_2 = math.log(2)
LOG_2_HEAD = math.floor(LOG_2 * 2**32) / 2**32  # its products with exponents are exact
LOG_2_TAIL = 1.9082149292705877e-10
ROOT_2_PI = math.sqrt(2 * math.pi)
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
TILE = 512  # rows that stay in the L1 cache between loops
ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the lowest bits


def _emit_fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    shape = ir.FunctionType(a.type, [a.type] * 3)
    return builder.call(
        builder.module.declare_intrinsic("llvm.fmuladd", [a.type], shape), [a, b, c]
    )


@intrinsic
def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction on processors that have it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _emit_fma(builder, *args)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def _polynomial(context: Any, coefficients: Any, u: Any) -> Any:
    """Horner's rule, unrolled, on the odd and the even powers apart to halve its latency."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        odd, even, *rest = cgutils.unpack_tuple(builder, args[0])
        square = builder.fmul(args[1], args[1])
        for next_odd, next_even in zip(rest[::2], rest[1::2], strict=True):
            odd = _emit_fma(builder, odd, square, next_odd)
            even = _emit_fma(builder, even, square, next_even)
        return _emit_fma(builder, odd, args[1], even)

    return types.float64(coefficients, types.float64), generate


@intrinsic
def _recast(context: Any, value: Any) -> Any:
    """The bits of a float as an integer, or the reverse."""
    target = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    return target(value), generate


@formula
def _exp(x: float) -> float:
    """exp(x) for x <= 0, as 2^n exp(x - n log 2). It is 0 below the normal range."""
    shifted = _fma(x, 1 / LOG_2, ROUNDER)
    n = shifted - ROUNDER
    remainder = _fma(n, -LOG_2_TAIL, _fma(n, -LOG_2_HEAD, x))
    value = _polynomial(EXP_SERIES, remainder) * _recast((_recast(shifted) + 1023) << 52)
    return 0.0 if x < -708 else value


@formula
def _log1p(x: float) -> float:
    """log(1 + x) for finite x >= 0, as n log 2 + 2 atanh((m - 1) / (m + 1)), 1 + x = m 2^n."""
    n = (_recast(1 + x) - ROOT_HALF_BITS) >> 52
    m = _recast(_recast(1 + x) - (n << 52))
    s = (m - 1 if n else x) / (m + 1)  # x itself keeps the digits that 1 + x loses
    power = _recast(_recast(ROUNDER) + n) - ROUNDER
    return _fma(power, LOG_2, s * _polynomial(ATANH_SERIES, s * s)) + (x - x)  # x - x keeps NaN


@helper
def _probit_tile(y: Floats, eta: Floats, value: Floats, first: Floats, second: Floats) -> None:
    """Four short loops, with the outputs as scratch: in one long loop the processor would wait
    on each step's result, and take twice the time."""
    for t in range(len(y)):  # by how much the hazard at a = |eta| exceeds a
        scale = 1 / (abs(eta[t]) + 4)
        second[t] = _polynomial(HAZARD_EXCESS, (abs(eta[t]) - 4) * scale) * scale
    for t in range(len(y)):  # the density
        first[t] = _exp(-0.5 * eta[t] * eta[t]) * (1 / ROOT_2_PI)
    for t in range(len(y)):
        sign, excess, density = 2 * y[t] - 1, second[t], first[t]
        z, hazard = sign * eta[t], abs(eta[t]) + excess
        # The tail beyond a is density / hazard, so 1 / cdf(a) is 1 + odds.
        odds = density / (hazard - density)
        mills = hazard if z < 0 else hazard * odds
        value[t] = hazard * ROOT_2_PI - 1 if z < 0 else odds
        first[t] = sign * mills
        second[t] = -mills * (excess if z < 0 else mills + z)
    for t in range(len(y)):
        z = (2 * y[t] - 1) * eta[t]
        value[t] = (-0.5 * z * z if z < 0 else 0.0) - _log1p(value[t])


@kernel
def probit(y: Floats, eta: Floats, out: Floats) -> None:
    """out[a, t] is the a-th derivative of log cdf((2 y - 1) eta); out has 3 or 5 rows."""
    value, first, second = out[VALUE], out[SCORE], out[CURVATURE]
    for at in range(0, len(y), TILE):
        _probit_tile(y[at : at + TILE], eta[at:], value[at:], first[at:], second[at:])
    if len(out) > THIRD:
        third, fourth = out[THIRD], out[FOURTH]
        for t in range(len(y)):
            s, w = first[t], -second[t]
            gap = w / s if s != 0 else 0.0
            third[t] = s * (gap * gap + w - 1)
            fourth[t] = s * (2 * gap * (1 - w) - third[t]) - w * (gap * gap + w - 1)


@kernel
def logit(y: Floats, eta: Floats, out: Floats) -> None:
    """out[a, t] is the a-th derivative of -log(1 + exp(-(2 y - 1) eta)); out has 3 or 5 rows."""
    value, first, second = out[VALUE], out[SCORE], out[CURVATURE]
    for t in range(len(y)):
        sign = 2 * y[t] - 1
        z = sign * eta[t]
        odds = _exp(-abs(z))
        likelier = 1 / (1 + odds)
        value[t] = (z if z < 0 else 0.0) - _log1p(odds)
        first[t] = sign * (likelier if z < 0 else odds * likelier)
        second[t] = -odds * likelier * likelier
    if len(out) > THIRD:
        third, fourth = out[THIRD], out[FOURTH]
        for t in range(len(y)):
            third[t] = second[t] * (1 - 2 * (y[t] - first[t]))
            fourth[t] = second[t] * (1 + 6 * second[t])
