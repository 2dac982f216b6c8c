"""A plugin's fingerprint: a checksum of all the code and values that it can reach.

The user's own functions, classes and modules count by their content, and installed packages by
their version. What cannot be looked into makes the fingerprint unknown, so nothing is reused.
"""

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib.util
import pickle
import secrets
import sys
import types
import typing
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from hospido_mc.core.digests import digest
from hospido_mc.io.installation import code_fingerprint

PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))
_DESCRIPTORS = (
    types.GetSetDescriptorType,
    types.MemberDescriptorType,
    types.MethodDescriptorType,
    types.WrapperDescriptorType,
)
# Python's own notes in a class or a module. They vary between runs and move no number.
_BOOKKEEPING = {
    "__builtins__", "__cached__", "__doc__", "__file__", "__firstlineno__", "__loader__",
    "__module__", "__path__", "__slotnames__", "__spec__", "__warningregistry__", "_abc_impl",
    "__annotations__", "__annotate__", "__annotate_func__", "__annotations_cache__",
    "__classdictcell__",
}  # fmt: skip
_RUN_TIME_LOOKUPS = {"eval", "exec", "globals", "__import__"}
_RUN_TIME_IMPORTS = {"import_module", "run_path", "run_module", "exec_module"}


@dataclass(frozen=True)
class Fingerprint:
    """A checksum, and what was learnt in taking it."""

    checksum: str
    # The names that it reaches in each of the user's modules.
    uses: Mapping[str, set[str]] = field(compare=False)
    obstacle: str = ""  # why it is unknown, in which case the checksum never recurs


class _Opaque(Exception):
    """Something whose content cannot be known."""


def take_fingerprint(
    own: Any, module: types.ModuleType | None = None, text: str = ""
) -> Fingerprint:
    """Return the fingerprint of a user's object, with the module and text of any plugin file."""
    survey = _Survey(module.__name__ if module else None)
    try:
        with contextlib.redirect_stdout(sys.stderr):  # modules that it imports may print
            checksum, obstacle = digest([text, survey.content(own)]), ""
    except _Opaque as error:
        checksum, obstacle = secrets.token_hex(8), str(error)
    except Exception as error:  # the user's objects can raise anything when they are examined
        checksum = secrets.token_hex(8)
        obstacle = f"something that cannot be examined ({type(error).__name__})"
    return Fingerprint(checksum, dict(survey.uses), obstacle)


def code_content(code: types.CodeType) -> list[Any]:
    """Return what compiled code does, whatever its comments and line numbers."""
    constants = [
        code_content(value) if isinstance(value, types.CodeType) else _Survey(None).content(value)
        for value in code.co_consts
    ]
    arguments = code.co_varnames, code.co_argcount, code.co_kwonlyargcount
    return [code.co_code.hex(), code.co_exceptiontable.hex(), code.co_names, arguments, constants]


class _Survey:
    """A description of an object, and of all that it refers to, in plain lists and text."""

    def __init__(self, file_module: str | None) -> None:
        self.file_module = file_module  # its text stands for its code, in any version of Python
        self.uses: dict[str, set[str]] = defaultdict(set)
        self.seen: dict[int, tuple[int, Any]] = {}  # each object is held, so its id stays its own

    def content(self, value: Any) -> Any:
        kind = type(value)
        if kind in PLAIN:
            return repr(value)
        if kind is tuple:
            return ["tuple", *map(self.content, value)]
        if kind in (set, frozenset):
            return ["set", *sorted(digest(self.content(member)) for member in value)]
        if id(value) in self.seen:
            return ["again", self.seen[id(value)][0]]
        self.seen[id(value)] = (len(self.seen), value)
        if kind is list:
            return ["list", *map(self.content, value)]
        if kind in (dict, types.MappingProxyType):
            return ["dict", *map(self.content, list(value.items()))]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        return [self.content(kind), self.content(self._parts(value))]

    def _members(self, namespace: Mapping[str, Any]) -> list[Any]:
        names = sorted(namespace.keys() - _BOOKKEEPING)
        return [[name, self.content(namespace[name])] for name in names]

    def _module(self, module: types.ModuleType) -> Any:
        if version := installed_version(module.__name__):
            return [module.__name__, version]
        self.uses[module.__name__].update(vars(module))
        file = getattr(module, "__file__", None) or ""
        if file.endswith((".so", ".pyd")):
            return hashlib.sha256(Path(file).read_bytes()).hexdigest()
        return self._members(vars(module))

    def _function(self, function: types.FunctionType) -> Any:
        code, namespace = function.__code__, function.__globals__
        home = namespace.get("__name__", "")
        enclosed = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # the variable has no value yet
                enclosed.append(cell.cell_contents)
        if version := installed_version(home):
            if _is_published(function):
                return [function.__module__, function.__qualname__, version]
            # A library's decorator holds the user's function in its closure.
            return [code.co_qualname, version, self.content((enclosed, function.__defaults__))]
        if "<locals>" not in code.co_qualname:
            self.uses[home].update([code.co_qualname.partition(".")[0], *code.co_names])
        return [
            code.co_qualname if home == self.file_module else code_content(code),
            self.content((enclosed, function.__defaults__, function.__kwdefaults__)),
            self._members(vars(function)),
            [self.content(value) for value in _references(code, namespace)],
        ]

    def _class(self, kind: type) -> Any:
        version = installed_version(kind.__module__)
        if version and (kind.__module__ == "builtins" or _is_published(kind)):
            return [kind.__module__, kind.__qualname__, version]
        if not version:
            self.uses[kind.__module__].add(kind.__qualname__)
        ancestry = self.content((type(kind), *kind.__bases__))
        return [kind.__qualname__, ancestry, self._members(vars(kind))]

    def _parts(self, value: Any) -> Any:
        """Return what any other object is made of."""
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, staticmethod | classmethod):
            return value.__func__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return value.func
        if isinstance(value, _DESCRIPTORS):
            return value.__qualname__
        if isinstance(value, typing.TypeVar):
            return value.__name__
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.BuiltinFunctionType):
            return value.__name__, value.__self__
        home = type(value).__module__
        if installed_version(home):
            for name, member in vars(sys.modules[home]).items():
                if member is value:  # one of the library's own objects, such as scipy's `norm`
                    return name
            if home.startswith("pandas") and hasattr(value, "to_numpy"):
                return _pandas_parts(value)
            if callable(value) and hasattr(value, "__wrapped__"):  # cached, compiled or vectorised
                public = {k: v for k, v in vars(value).items() if not k.startswith("_")}
                return value.__wrapped__, {k: v for k, v in public.items() if type(v) in PLAIN}
        return _pickled_parts(value)


def _pandas_parts(value: Any) -> Any:
    """Return the values, types and labels, but not pandas' layout, which varies between runs."""
    if hasattr(value, "columns"):
        return value.columns, value.index, [column for _, column in value.items()]
    labels = [getattr(value, name, None) for name in ("index", "name", "names", "dtype")]
    return value.to_numpy(), labels


def _pickled_parts(value: Any) -> Any:
    """Return what pickle would rebuild the object from."""
    opaque = _Opaque(f"an object of type {type(value).__name__}")
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        parts = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(parts, str):  # just a name, which is enough only for a library's object
            pickle.dumps(value)
    except Exception:
        raise opaque from None
    if isinstance(parts, str):
        if not installed_version(getattr(value, "__module__", type(value).__module__)):
            raise opaque
        return parts
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _references(code: types.CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield the global variables that the code reads, and the modules that it imports."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for name in _RUN_TIME_IMPORTS.intersection(code.co_names):
        raise _Opaque(f"{name}()")
    for at, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval not in _BOOKKEEPING:
            if step.argval in namespace:
                yield namespace[step.argval]
            elif step.argval in _RUN_TIME_LOOKUPS:
                raise _Opaque(f"{step.argval}()")
        elif step.opname == "IMPORT_NAME":
            dots, members = steps[at - 2].argval, steps[at - 1].argval  # its two arguments
            name = importlib.util.resolve_name(
                "." * dots + step.argval, namespace.get("__package__")
            )
            yield _imported(name, members)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _references(constant, namespace)


def _imported(name: str, members: tuple[str, ...] | None) -> Any:
    """Return the user's module, or a library's version, for which it need not be loaded."""
    if version := installed_version(name):
        return version
    try:
        return __import__(name, fromlist=members or ())
    except ImportError:
        return "not found"


def _is_published(value: Any) -> bool:
    """Say whether a library offers this function or class under its own name."""
    if not installed_version(value.__module__ or ""):
        return False
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def installed_version(module: str) -> str:
    """Return the version of the library that has this module, or '' if it is the user's own."""
    top = module.partition(".")[0]
    if top == "hospido_mc":
        return code_fingerprint()
    if top in sys.modules:
        spec = getattr(sys.modules[top], "__spec__", None)
    else:
        spec = importlib.util.find_spec(top) if top else None
    if spec is None or top == "__main__":
        return ""
    if spec.origin in ("built-in", "frozen"):
        return "python"
    place = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    if {"site-packages", "dist-packages"} & set(place.parts):
        return _package_version(top)
    if top in sys.stdlib_module_names and place.is_relative_to(sys.base_prefix):
        return "python"
    return ""


@functools.cache
def _package_version(top: str) -> str:
    try:
        return metadata.version(top)
    except metadata.PackageNotFoundError:  # it is installed under another name
        names = metadata.packages_distributions().get(top, [])
        return " ".join(sorted(map(metadata.version, names))) or "unknown"
