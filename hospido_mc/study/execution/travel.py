"""Checking that plugins reach a worker process as they are in this one."""

import contextlib
import importlib
import pickle
import sys
import types
from collections.abc import Mapping, Sequence
from typing import Any

from joblib.externals import loky
from joblib.externals.loky.backend.reduction import dumps

from hospido_mc.core.digests import digest
from hospido_mc.plugins.fingerprint import PLAIN, code_content
from hospido_mc.plugins.loading import Plugin, describe
from hospido_mc.study.execution.batch import Batch


def plugins_in(batches: Sequence[Batch]) -> list[Plugin]:
    """Return the user's families, estimators and generators that these batches call."""
    used: list[Any] = [each for batch in batches for each in batch.design.plugins]
    used += [method.plugin for batch in batches for method in batch.methods]
    return list({each.name: each for each in used if isinstance(each, Plugin)}.values())


def find_obstacle(plugins: Sequence[Plugin]) -> str | None:
    """Send the plugins to a new process, and say which does not arrive whole, and why."""
    if not plugins:
        return None
    # Workers that an earlier run left waiting would keep the user's modules as they were then.
    loky.get_reusable_executor(reuse=True).shutdown(wait=True)
    with loky.ProcessPoolExecutor(max_workers=1) as worker:
        for plugin in plugins:
            if reason := _send(plugin, worker):
                return f"the plugin {plugin.name} cannot be sent to a worker process ({reason})"
    return None


def _send(plugin: Plugin, worker: loky.ProcessPoolExecutor) -> str | None:
    modules = _imported_modules(plugin)
    try:
        there = worker.submit(_receive, bytes(dumps(plugin)), modules).result()
    except Exception as error:  # pickling runs the user's code, which can raise anything
        return describe(error)
    for name, outline in there.items():
        if outline != _outline(sys.modules[name], modules[name]):
            return f"the module {name} as loaded here differs from its file, which workers import"
    return None


def _receive(pickled: bytes, modules: Mapping[str, set[str]]) -> dict[str, str]:
    """Load a plugin in the worker, and return the checksum of each module that it can import."""
    pickle.loads(pickled).resolve()
    outlines = {}
    for name in modules:
        with contextlib.suppress(ImportError), contextlib.redirect_stdout(sys.stderr):
            outlines[name] = _outline(importlib.import_module(name), modules[name])
    return outlines


def _imported_modules(plugin: Plugin) -> dict[str, set[str]]:
    """Return the user's modules that a worker imports for itself, with the names that are used."""
    return {
        name: members
        for name, members in plugin.fingerprint.uses.items()
        if name != "__main__" and getattr(sys.modules.get(name), "__spec__", None)
    }


def _outline(module: types.ModuleType, names: set[str]) -> str:
    """Return a checksum of a module's functions, methods and plain constants of these names.

    Lists and dicts are left out, since a cache fills up without changing any result.
    """
    members = {name: value for name, value in vars(module).items() if name in names}
    for name, value in list(members.items()):
        if isinstance(value, type) and value.__module__ == module.__name__:
            members |= {f"{name}.{key}": member for key, member in vars(value).items()}
    outline: dict[str, Any] = {}
    for name, value in members.items():
        if isinstance(value, types.FunctionType) and value.__module__ == module.__name__:
            defaults = [repr(each) for each in value.__defaults__ or () if type(each) in PLAIN]
            outline[name] = [code_content(value.__code__), defaults]
        elif type(value) in (bool, int, float, str) and not name.endswith("__"):
            outline[name] = repr(value)
    return digest(outline)
