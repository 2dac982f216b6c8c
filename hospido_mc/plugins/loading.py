"""Users' own estimators and generators, as plain Python functions.

A function is found only among those passed with `--plugin` or `plugins=`. A config can name
one, but never makes anything load.
"""

import contextlib
import functools
import inspect
import secrets
import sys
import types
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hospido_mc.core.digests import digest
from hospido_mc.errors import InputError, check_path
from hospido_mc.io.text import decode
from hospido_mc.plugins.fingerprint import Fingerprint, take_fingerprint

PluginSource = str | Path | Callable[..., Any]
MAX_MESSAGE = 200


@dataclass(frozen=True)
class PluginFile:
    """A file of plugins as it was read."""

    name: str
    text: str
    loading: str  # differs each time that the file is loaded


@dataclass(frozen=True)
class Plugin:
    """A function given directly, or by the text of its file, which each worker runs for itself."""

    name: str
    fingerprint: Fingerprint
    function: Callable[..., Any] | None = None
    file: PluginFile | None = None

    def resolve(self) -> Callable[..., Any]:
        """The function itself, in this process."""
        if self.file is not None:
            return vars(_run_file(self.file))[self.name]
        assert self.function is not None
        return self.function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
            return self.resolve()(*args, **kwargs)

    def takes(self, name: str) -> bool:
        """Whether the function has a parameter of this name."""
        return name in inspect.signature(self.resolve()).parameters

    def requires(self, name: str) -> bool:
        """Whether it has one, without a default."""
        parameter = inspect.signature(self.resolve()).parameters.get(name)
        return parameter is not None and parameter.default is parameter.empty

    def check_call(self, *args: Any, **kwargs: Any) -> None:
        """Refuse arguments that the function's signature does not accept."""
        try:
            inspect.signature(self.resolve()).bind(*args, **kwargs)
        except TypeError as error:
            raise InputError(f"the function {self.name} cannot be called: {error}.") from None

    def __str__(self) -> str:
        return f"{self.name} {self.fingerprint.checksum}"


def load_plugins(sources: Iterable[PluginSource]) -> dict[str, Plugin]:
    """The functions given, and the public ones of the files given, by name."""
    found: dict[str, Plugin] = {}
    for source in sources:
        plugins = [_from_function(source)] if callable(source) else _from_file(source)
        for plugin in plugins:
            if plugin.name in found:
                raise InputError(f"two plugins are called '{plugin.name}'. Rename one.")
            found[plugin.name] = plugin
    return found


def _from_file(source: Any) -> list[Plugin]:
    check_path("a plugin that is not a function", source)
    path = Path(source)
    try:
        file = PluginFile(path.name, decode(path.read_bytes(), str(path)), secrets.token_hex(8))
    except OSError as error:
        raise InputError(f"cannot read the plugin {path}: {error.strerror}.") from None
    try:
        module = _run_file(file)
    except (Exception, SystemExit) as error:
        raise InputError(f"the plugin {path} fails when it is loaded: {describe(error)}") from None
    return [
        Plugin(name, take_fingerprint(value, file.text), file=file)
        for name, value in list(vars(module).items())
        if callable(value)
        and getattr(value, "__module__", "") == module.__name__
        and not name.startswith("_")
    ]


@functools.lru_cache(maxsize=32)
def _run_file(file: PluginFile) -> types.ModuleType:
    """Each `loading` runs the file once in a process, since what it reads may have changed."""
    module = types.ModuleType(f"mcsim_plugin_{digest(file.text)}")
    sys.modules[module.__name__] = module
    with contextlib.redirect_stdout(sys.stderr):
        exec(compile(file.text, file.name, "exec"), vars(module))
    return module


def _from_function(function: Callable[..., Any]) -> Plugin:
    name = getattr(function, "__name__", "")
    if not name.isidentifier():
        raise InputError("a plugin needs a name that a config can use. Define it with def.")
    return Plugin(name, take_fingerprint(function), function)


def describe(error: BaseException) -> str:
    """An exception as one short line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:MAX_MESSAGE]
