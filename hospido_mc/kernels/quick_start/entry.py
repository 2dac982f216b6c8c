"""The function entry(expected, args), by which Python calls a kernel, written in LLVM's IR.

It checks every argument, and returns NotImplemented if one is not of the kind that the code was
compiled for. Otherwise it unpacks them, and runs the kernel without the interpreter's lock.
It needs only Python's stable C interface and the fields of NumPy's array.
"""

import functools
import itertools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from hospido_mc.kernels.quick_start import arguments
from hospido_mc.kernels.quick_start.arguments import ArrayKind, Kind, TupleKind
from hospido_mc.kernels.quick_start.shortcuts import Library, call_shared

_POINTER, _INT, _SIZE = cgutils.voidptr_t, cgutils.int32_t, cgutils.intp_t
# Every object has a header that ends in its type. An array's fields follow it.
_BEFORE_TYPE = ir.ArrayType(ir.IntType(8), object.__basicsize__ - np.dtype(np.intp).itemsize)
_FIELDS = {
    "header": _BEFORE_TYPE,
    "type": _POINTER,
    "data": _POINTER,
    "ndim": _INT,
    "shape": _SIZE.as_pointer(),
    "strides": _SIZE.as_pointer(),
    "base": _POINTER,
    "dtype": _POINTER,
    "flags": _INT,
}
_EQUAL = 2  # Py_EQ
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64, None: types.none}


def numba_type(kind: Kind) -> Any:
    """Return numba's type for a kind of argument."""
    if isinstance(kind, TupleKind):
        return types.BaseTuple.from_types([numba_type(item) for item in kind.items], kind.cls)
    if isinstance(kind, ArrayKind):
        orders = {arguments.C_ORDER: "C", arguments.FORTRAN_ORDER: "F", 0: "A"}
        return types.Array(
            from_dtype(np.dtype(kind.dtype)),
            kind.ndim,
            orders[kind.flags & (arguments.C_ORDER | arguments.FORTRAN_ORDER)],
            readonly=not kind.flags & arguments.WRITABLE,
            aligned=bool(kind.flags & arguments.ALIGNED),
        )
    return _SCALARS[kind]


def _field(builder: Any, value: Any, name: str) -> Any:
    fields = builder.bitcast(value, ir.LiteralStructType(_FIELDS.values()).as_pointer())
    return builder.load(builder.gep(fields, [_INT(0), _INT([*_FIELDS].index(name))]))


def _fits(builder: Any, args: Any) -> Any:
    """Write the test that gives 1 if an array has this dtype, number of axes and flags."""
    array, dtype, ndim, mask, flags = args
    shape = ir.FunctionType(_INT, [_POINTER, _POINTER, _INT])
    compare = ir.Function(builder.module, shape, "PyObject_RichCompareBool")
    same_dtype = builder.call(compare, [_field(builder, array, "dtype"), dtype, _INT(_EQUAL)])
    same_ndim = builder.icmp_signed("==", _field(builder, array, "ndim"), ndim)
    same_flags = builder.icmp_signed(
        "==", builder.and_(_field(builder, array, "flags"), mask), flags
    )
    return builder.select(builder.and_(same_ndim, same_flags), same_dtype, _INT(0))


def _read_array(context: Any, kind: Any, builder: Any, args: Any) -> Any:
    """Write the conversion of a NumPy array to numba's structure for an array."""

    def by_axis(name: str) -> list[Any]:
        first = _field(builder, args[0], name)
        return [builder.load(builder.gep(first, [_INT(axis)])) for axis in range(kind.ndim)]

    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(_field(builder, args[0], "data"), array.data.type)
    itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    populate_array(array, data, by_axis("shape"), by_axis("strides"), itemsize, meminfo=None)
    return array._getvalue()


class Entry:
    """The writer of the function `entry`, for a kernel that numba has translated."""

    def __init__(self, translated: Any, kinds: TupleKind) -> None:
        self.context = translated.target_context
        self.library = Library("entry")
        self.module = self.context.create_module("entry")
        function = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER] * 2), "entry")
        function.attributes.add("noinline")
        function.attributes.add("optnone")  # it would take longer to optimise than it ever runs
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.python = self.context.get_python_api(self.builder)
        self.expected, args = function.args
        self.places = itertools.count(arguments.FIRST_TYPE)

        self.mismatch = function.append_basic_block()
        with self.builder.goto_block(self.mismatch):
            marker = self.python.tuple_getitem(self.expected, arguments.ON_MISMATCH)
            self.python.incref(marker)
            self.builder.ret(marker)
        self._check_type(args)
        self._run(translated, self._items(args, kinds))
        self.library.add_ir_module(self.module)
        self.library.add_linking_library(translated.library)

    def _run(self, translated: Any, values: list[Any]) -> None:
        builder, python = self.builder, self.python
        with builder.if_then(python.c_api_error()):  # an integer beyond 64 bits
            builder.ret(python.get_null_object())
        thread = python.save_thread()
        status, result = self.context.call_internal_no_propagate(
            builder, translated.fndesc, translated.signature, values
        )
        python.restore_thread(thread)
        with builder.if_then(status.is_error):
            error = python.tuple_getitem(self.expected, arguments.ON_FAILURE)
            python.err_set_string(error, f"The kernel {translated.fndesc.qualname} failed.")
            builder.ret(python.get_null_object())
        builder.ret(self._to_python(translated.signature.return_type, result))

    def _to_python(self, kind: Any, result: Any) -> Any:
        if kind == types.none:
            shape = ir.FunctionType(_POINTER, [_POINTER], var_arg=True)
            nothing = self.context.insert_const_string(self.module, "")
            return self.builder.call(ir.Function(self.module, shape, "Py_BuildValue"), [nothing])
        return self.python.from_native_value(kind, result)

    def _unpack(self, value: Any, kind: Kind) -> Any:
        self._check_type(value)
        if isinstance(kind, TupleKind):
            return self.context.make_tuple(self.builder, numba_type(kind), self._items(value, kind))
        if isinstance(kind, ArrayKind):
            return self._array(value, kind)
        if kind is bool:
            return cgutils.as_bool_bit(self.builder, self.python.object_istrue(value))
        if kind is int:
            return self.python.long_as_longlong(value)
        if kind is float:
            return self.python.float_as_double(value)
        return self.context.get_dummy_value()

    def _items(self, value: Any, kind: TupleKind) -> list[Any]:
        self._require(self.python.tuple_size(value), _SIZE(len(kind.items)))
        return [
            self._unpack(self.python.tuple_getitem(value, position), item)
            for position, item in enumerate(kind.items)
        ]

    def _array(self, value: Any, kind: ArrayKind) -> Any:
        wanted = [self._next_expected(), *map(_INT, [kind.ndim, kind.mask, kind.flags])]
        share = functools.partial(call_shared, self.library, self.builder)
        self._require(share("fits", _INT, [value, *wanted], _fits), _INT(1))
        array = numba_type(kind)
        write = functools.partial(_read_array, self.context, array)
        return share(f"read {array}", self.context.get_value_type(array), [value], write)

    def _next_expected(self) -> Any:
        return self.python.tuple_getitem(self.expected, next(self.places))

    def _check_type(self, value: Any) -> None:
        self._require(_field(self.builder, value, "type"), self._next_expected())

    def _require(self, found: Any, wanted: Any) -> None:
        onward = self.builder.append_basic_block()
        self.builder.cbranch(self.builder.icmp_unsigned("==", found, wanted), onward, self.mismatch)
        self.builder.position_at_end(onward)
