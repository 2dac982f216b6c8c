"""Symbols: stand-ins for arrays of rows, which record the arithmetic that is done to them.

A formula that is written for NumPy arrays can be called once on symbols. What it returns is then
the formula itself, as a graph, from which `row_loop.py` makes machine code.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

_serials = itertools.count()
_HIGHEST_POWER = 100
# What stands in for each function of NumPy or SciPy, by its name. `special.py` fills this.
STAND_INS: dict[str, Callable[..., Any]] = {}


class NotTraceable(TypeError):
    """Raised when a formula needs the rows' values, or an operation that has no vector code."""


class Symbol:
    """The result of an operation on earlier symbols, in any one row: a number or a truth value.

    `detail` is a constant's value, or an input's place.
    """

    __slots__ = ("detail", "is_test", "operands", "operation", "serial")

    def __init__(
        self, operation: str, *operands: "Symbol", detail: Any = None, is_test: bool = False
    ) -> None:
        self.operation, self.operands, self.detail = operation, operands, detail
        self.is_test, self.serial = is_test, next(_serials)

    def __add__(self, other: Any) -> Any:
        return _operator(add, self, other)

    def __sub__(self, other: Any) -> Any:
        return _operator(subtract, self, other)

    def __rsub__(self, other: Any) -> Any:
        return _operator(subtract, other, self)

    def __mul__(self, other: Any) -> Any:
        return _operator(multiply, self, other)

    def __truediv__(self, other: Any) -> Any:
        return _operator(divide, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _operator(divide, other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Symbol":
        return multiply(-1.0, self)

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> "Symbol":
        return Symbol("absolute", number(self))

    def __pow__(self, power: Any) -> "Symbol":
        if not isinstance(power, int | float) or power % 1 or abs(power) > _HIGHEST_POWER:
            raise NotTraceable("a power that is not a small whole number")
        if power < 0:
            return divide(1.0, self**-power)
        return number(1.0) if power == 0 else self * self ** (power - 1)

    def __lt__(self, other: Any) -> "Symbol":
        return _compare("less", self, other)

    def __le__(self, other: Any) -> "Symbol":
        return _compare("less_equal", self, other)

    def __gt__(self, other: Any) -> "Symbol":
        return _compare("less", other, self)

    def __ge__(self, other: Any) -> "Symbol":
        return _compare("less_equal", other, self)

    def __eq__(self, other: Any) -> "Symbol":  # type: ignore[override]
        return _compare("equal", self, other)

    def __ne__(self, other: Any) -> "Symbol":  # type: ignore[override]
        return ~(self == other)

    def __and__(self, other: Any) -> "Symbol":
        return Symbol("and", _test(self), _test(other), is_test=True)

    def __or__(self, other: Any) -> "Symbol":
        return Symbol("or", _test(self), _test(other), is_test=True)

    def __invert__(self) -> "Symbol":
        return Symbol("not", _test(self), is_test=True)

    def _refuse(self, *args: Any, **keywords: Any) -> Any:
        raise NotTraceable("an operation that needs the rows' values, or has no vector code")

    # An array can do all of these, so they are no fault in the formula. `if` calls __bool__.
    __array__ = __bool__ = __float__ = __int__ = __len__ = __getitem__ = __setitem__ = _refuse
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = __divmod__ = __rdivmod__ = _refuse
    __rpow__ = __matmul__ = __rmatmul__ = __xor__ = __rxor__ = __rand__ = __ror__ = _refuse

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"An array has no attribute {name!r}.")
        raise NotTraceable(f"an array's {name}")

    def __array_ufunc__(self, function: Any, method: str, *args: Any, **keywords: Any) -> Any:
        """Record a NumPy ufunc of symbols, such as np.exp(symbol)."""
        if method != "__call__":
            raise NotTraceable("an operation across rows")
        return self.__array_function__(function, (), args, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        """Record a NumPy function of symbols, such as np.where, or raise NotTraceable."""
        if any(hasattr(type(operand), "holds_symbols") for operand in args):
            return NotImplemented  # NumPy then asks that operand
        is_nonzero = function is np.where and len(args) == 1
        if function.__name__ not in STAND_INS or keywords or is_nonzero:
            raise NotTraceable(function.__name__)
        return STAND_INS[function.__name__](*args)


def number(value: Any) -> Symbol:
    """Return a number or a symbol as a numeric symbol. A truth value becomes 1 or 0."""
    if isinstance(value, Symbol):
        return where(value, 1.0, 0.0) if value.is_test else value
    if not isinstance(value, int | float | np.number):
        raise NotTraceable(f"an operand of the type {type(value).__name__}")
    return Symbol("constant", detail=float(value))


def add(a: Any, b: Any) -> Symbol:
    """Return the symbol for a + b."""
    a, b = number(a), number(b)
    if _is(a, 0):
        return b
    return a if _is(b, 0) else Symbol("add", a, b)


def subtract(a: Any, b: Any) -> Symbol:
    """Return the symbol for a - b."""
    return add(a, multiply(-1.0, b))


def multiply(a: Any, b: Any) -> Symbol:
    """Return the symbol for a * b. Constant factors are gathered in front, where most cancel."""
    a, b = number(a), number(b)
    if b.operation == "constant":
        a, b = b, a
    if a.operation != "constant":
        return Symbol("multiply", a, b)
    if b.operation == "constant":
        return number(a.detail * b.detail)
    if b.operation == "multiply" and b.operands[0].operation == "constant":
        factor, rest = b.operands
        return multiply(a.detail * factor.detail, rest)
    return b if _is(a, 1) else Symbol("multiply", a, b)


def divide(a: Any, b: Any) -> Symbol:
    """Return the symbol for a / b. Division is slow, so a constant divisor becomes a factor."""
    a, b = number(a), number(b)
    if b.operation == "constant" and not _is(b, 0):
        return multiply(a, 1 / b.detail)
    return Symbol("divide", a, b)


def where(test: Any, a: Any, b: Any) -> Symbol:
    """Return the symbol that is a in the rows that pass the test, and b in the others."""
    if isinstance(test, bool | np.bool_):
        return number(a if test else b)
    return Symbol("where", _test(test), number(a), number(b))


def _operator(operation: Callable[[Any, Any], Symbol], a: Any, b: Any) -> Any:
    """Apply the operation, unless an operand such as a jet should do the arithmetic itself."""
    if any(hasattr(type(operand), "holds_symbols") for operand in (a, b)):
        return NotImplemented
    return operation(a, b)


def _compare(operation: str, a: Any, b: Any) -> Symbol:
    return Symbol(operation, number(a), number(b), is_test=True)


def _test(value: Any) -> Symbol:
    if not (isinstance(value, Symbol) and value.is_test):
        raise NotTraceable("a truth value that is no comparison of rows")
    return value


def _is(symbol: Symbol, value: float) -> bool:
    return symbol.operation == "constant" and symbol.detail == value
