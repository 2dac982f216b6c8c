"""Load users' own families, estimators and generators, from files or as Python objects.

A plugin is found only among those that the user passes, as with `--plugin` or `plugins=`. A config
can name one, but never makes anything load.
"""

import contextlib
import functools
import inspect
import secrets
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Union

from hospido_mc.core.digests import digest
from hospido_mc.errors import InputError, check_path
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.description import Estimator
from hospido_mc.families import Family
from hospido_mc.io.text import decode
from hospido_mc.plugins.fingerprint import Fingerprint, take_fingerprint
from hospido_mc.plugins.r.functions import RFunction, load_r_functions

PluginSource = Union[str, Path, Callable[..., Any], Estimator, "Plugin"]
Call = tuple[dict[str, Any], dict[str, Any]]  # an estimator's data, and its keyword arguments
MAX_MESSAGE = 200


@dataclass(frozen=True)
class PluginFile:
    """A file of plugins as it was read."""

    name: str
    text: str
    loading: str  # differs each time that the file is loaded


@dataclass(frozen=True)
class Plugin:
    """A user's function, `Family` or `Estimator`.

    It is held as the object itself, or as a variable of a file whose text each worker runs.
    A function in R has both its file and an object, which calls it.
    """

    name: str
    fingerprint: Fingerprint
    given: Any = None
    file: PluginFile | None = None
    variable: str = ""

    def resolve(self) -> Any:
        """Return the user's object, in this process."""
        if self.file is None or self.given is not None:
            return self.given
        return vars(_run_file(self.file))[self.variable]

    @property
    def is_family(self) -> bool:
        """Say whether it is a subclass of `Family`."""
        return _is_family(self.resolve())

    @property
    def is_function(self) -> bool:
        """Say whether it is a plain function, which may estimate or draw data."""
        return not (self.is_family or isinstance(self.resolve(), Estimator))

    @property
    def is_in_r(self) -> bool:
        """Say whether it is a function in an R file."""
        return isinstance(self.given, RFunction)

    @property
    def summary(self) -> str:
        """Return the line that `mcsim list` shows: its own summary, or its docstring's first."""
        own = self.resolve()
        return getattr(own, "__dict__", {}).get("summary") or (own.__doc__ or "").split("\n")[0]

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        """Return the function's parameters, by name."""
        return inspect.signature(self.resolve()).parameters

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
            return self.resolve()(*args, **kwargs)

    def call_each(self, calls: Iterable[Call]) -> Iterator[Any]:
        """Yield the result of each call of the function, or the exception that it raised."""
        if self.is_in_r:  # which is quicker if it gets all the calls at once
            yield from self.given.call_each(calls)
            return
        for data, arguments in calls:
            try:
                outcome = self(data, **arguments)
            except (Exception, SystemExit) as error:
                outcome = error
            yield outcome

    def check_call(self, *args: Any, **kwargs: Any) -> None:
        """Refuse arguments that the function's signature does not accept."""
        try:
            inspect.signature(self.resolve()).bind(*args, **kwargs)
        except TypeError as error:
            raise InputError(f"the function {self.name} cannot be called: {error}.") from None

    def __str__(self) -> str:
        return f"{self.name} {self.fingerprint.checksum}"


def load_plugins(sources: Iterable[PluginSource]) -> dict[str, Plugin]:
    """Return the objects that are given, and the public ones of the files, by name."""
    found: dict[str, Plugin] = {}
    for source in sources:
        if isinstance(source, Plugin):
            plugins = [source]
        elif callable(source) or isinstance(source, Estimator):
            plugins = [Plugin(name_of(source), take_fingerprint(source), source)]
        else:
            plugins = _from_file(source)
        for plugin in plugins:
            if found.setdefault(plugin.name, plugin).resolve() is not plugin.resolve():
                raise InputError(f"two plugins are called '{plugin.name}'. Rename one.")
    return found


def name_of(own: Any, variable: str = "") -> str:
    """Return the name of a user's object. `variable` is the one that holds it in a file."""
    if _is_family(own):
        name = vars(own).get("name", own.__name__.lower())
    elif isinstance(own, Estimator):
        name = own.name or variable or getattr(own.estimate, "__name__", "")
    else:
        name = variable or getattr(own, "__name__", "")
    if not str(name).replace("-", "_").isidentifier():
        raise InputError(
            f"a plugin needs a name that a config can use, not '{name}'. Define a function with "
            "def, and give a Family or an Estimator a name of letters, digits, _ and -."
        )
    return name


def _is_family(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Family)


def _from_file(source: Any) -> list[Plugin]:
    check_path("a plugin that is no function, Family or Estimator", source)
    path = Path(source)
    try:
        file = PluginFile(path.name, decode(path.read_bytes(), str(path)), secrets.token_hex(8))
    except OSError as error:
        raise InputError(f"cannot read the plugin {path}: {error.strerror}.") from None
    if path.suffix.lower() == ".r":
        return _from_r_file(file)
    try:
        module = _run_file(file)
    except (Exception, SystemExit) as error:
        raise InputError(f"the plugin {path} fails when it is loaded: {describe(error)}") from None
    offered = {name: own for name, own in vars(module).items() if _is_offered(name, own, module)}
    parts = [own.estimate for own in offered.values() if isinstance(own, Estimator)]
    return [
        Plugin(name_of(own, name), take_fingerprint(own, module, file.text), None, file, name)
        for name, own in offered.items()
        if not any(own is part for part in parts)
    ]


def _from_r_file(file: PluginFile) -> list[Plugin]:
    functions, checksum = load_r_functions(file.name, file.text, file.loading)
    return [
        Plugin(each.name, Fingerprint(digest([checksum, each.name]), {}), each, file, each.name)
        for each in functions
    ]


def _is_offered(name: str, value: Any, module: types.ModuleType) -> bool:
    """Say whether a file's variable is a plugin, and not something private or imported."""
    if isinstance(value, Estimator):
        is_own = not (name in ESTIMATORS and value is get_estimator(name))
    else:
        is_own = callable(value) and getattr(value, "__module__", "") == module.__name__
    return is_own and not name.startswith("_")


@functools.lru_cache(maxsize=32)
def _run_file(file: PluginFile) -> types.ModuleType:
    """Run the file once in a process for each loading, since what it reads may have changed."""
    module = types.ModuleType(f"mcsim_plugin_{digest(file.text)}")
    sys.modules[module.__name__] = module
    with contextlib.redirect_stdout(sys.stderr):
        exec(compile(file.text, file.name, "exec"), vars(module))
    return module


def describe(error: BaseException) -> str:
    """Return an exception as one short line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:MAX_MESSAGE]
