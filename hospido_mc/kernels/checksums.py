"""A function that is to be compiled, and the checksum of all that its machine code depends on."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np


class Loop:
    """A Python function that is to be compiled, with numba's options for it."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.function, self.options = function, options

    def __call__(self, *args: Any) -> Any:
        """Raise TypeError, since only compiled code can call a helper."""
        raise TypeError(f"{self.function.__name__} can be called only from a kernel.")

    def __reduce__(self) -> str:
        return self.function.__qualname__  # workers import it by name


def reachable(loop: Loop) -> list[Loop]:
    """Return the loop and every loop that it calls, directly or through others."""
    found = [loop]
    for caller in found:  # the list grows on the way
        for value in _outside_values(caller.function):
            if isinstance(value, Loop) and value not in found:
                found.append(value)
    return found


def checksum(loop: Loop) -> str:
    """Return a digest of the loop and of every helper and constant that it uses."""
    parts: list[object] = []
    for each in reachable(loop):
        function = each.function
        parts += [each.options, function.__code__, function.__defaults__]
        parts += _outside_values(function)
    return digest(parts)


def digest(value: Any) -> str:
    """Return 24 hexadecimal digits that identify the value, and are the same in every process."""
    return hashlib.sha256(_describe(value).encode()).hexdigest()[:24]


def _outside_values(function: Callable[..., Any]) -> list[object]:
    """Return the globals and enclosed values that a function uses, also as `module.Class.name`."""
    names = list(_names(function.__code__))
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__.get(name) for name in names]
    searched = {id(np)}
    for value in values:  # the list grows on the way
        if isinstance(value, ModuleType | type) and id(value) not in searched:
            searched.add(id(value))
            members = vars(value).get("_member_map_") or vars(value)  # the first is an Enum's
            values += [members[name] for name in names if name in members]
    return values


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe(value: Any) -> str:
    """Return text that is the same in every process, and differs if the compiled code would."""
    match value:
        case CodeType():
            return _describe([value.co_code, value.co_consts, value.co_names, value.co_varnames])
        case tuple() | list():
            return f"{getattr(value, '_fields', '')}({', '.join(map(_describe, value))})"
        case dict():
            return _describe(list(value.items()))
        case set() | frozenset():
            return str(sorted(map(_describe, value)))
        case np.ndarray():
            return str([value.dtype, value.shape, value.tobytes()])
        case bytes():
            return hashlib.sha256(value).hexdigest()
        case ModuleType():
            return value.__name__
        case _ if hasattr(value, "__qualname__"):
            return f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}"
    return repr(value)
