"""A function that is to be compiled, and the checksum of all that its machine code depends on."""

import functools
import hashlib
import importlib.util
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

# These differ between a run and its workers, and do not bear on the code.
_IDLE_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")


class Loop:
    """A Python function, with numba's options for it."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.function, self.options = function, options

    def __call__(self, *args: Any) -> Any:
        """Refuse: only compiled code can call a helper."""
        raise TypeError(f"{self.function.__name__} can be called only from a kernel.")

    def __reduce__(self) -> str:
        return self.function.__qualname__  # workers import it by name


def reachable(loop: Loop) -> list[Loop]:
    """The loop, those that it calls, and those that they call in turn."""
    found = [loop]
    for caller in found:  # the list grows on the way
        for value in _outside_values(caller.function):
            if isinstance(value, Loop) and value not in found:
                found.append(value)
    return found


def checksum(loop: Loop) -> str:
    """Changes with the loop, with any helper or constant that it uses, and with the compiler."""
    parts: list[object] = [_compiler()]
    for each in reachable(loop):
        function = each.function
        parts += [each.options, function.__code__, function.__defaults__]
        parts += _outside_values(function)
    return hashlib.sha256(_describe(parts).encode()).hexdigest()


def _outside_values(function: Callable[..., Any]) -> Iterator[object]:
    """The globals that a function names, also as module.name, and the values that it encloses."""
    names = list(_names(function.__code__))
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    for name in names:
        value = function.__globals__.get(name)
        yield value
        if isinstance(value, ModuleType) and not value.__name__.startswith("numpy"):
            yield from (vars(value)[each] for each in names if each in vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe(value: Any) -> str:
    """Text that is the same in every process, and differs between values that compile apart."""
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
        case ModuleType():
            return value.__name__
        case _ if hasattr(value, "__qualname__"):
            return f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}"
    return repr(value)


@functools.cache
def _compiler() -> list[object]:
    """This folder's source, numba's settings, and which numba it is, found without importing it."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source.update(path.read_bytes())
    settings = [name for name in sorted(os.environ) if name.startswith("NUMBA_")]
    chosen = {name: os.environ[name] for name in settings if name not in _IDLE_SETTINGS}
    numba = importlib.util.find_spec("numba")
    installed = int(os.stat(numba.origin).st_mtime) if numba and numba.origin else None
    return [source.hexdigest(), chosen, installed]
